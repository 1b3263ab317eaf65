"""One policy, at one set of values and one seed: the unit of a sweep."""

from dataclasses import dataclass
from typing import Literal

from ...analysis.runs import Summary
from .grid import Label


@dataclass(frozen=True)
class Cell:
    policy: str
    values: dict[str, Label]
    """By varied key."""
    seed: int
    status: Literal["finished", "infeasible", "invalid", "failed"]
    reason: str | None
    summary: Summary | None
    """None unless it finished."""
