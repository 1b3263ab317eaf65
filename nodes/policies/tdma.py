"""A baseline from industry: slots of its own for each sensor, in proportion to its need."""

from functools import lru_cache
from math import inf

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Vector, buffer
from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ...core.protocol.setups import Setup
from ..policy import Policy

_TURNS_IN_A_FRAME, _LONGEST_FRAME = 200, 100_000


class Tdma(Policy):
    _profile = PROFILES["tdma"]

    def __init__(self, setup: Setup) -> None:
        """Every sensor works out the same frame from the plan."""
        super().__init__(setup)
        self._mine, self._slot = buffer(_frame(setup.turn_shares) == setup.index, "B"), 0

    def decide(self, reading: Reading) -> float:
        self._slot = reading.slot
        return 1.0 if self._mine[self._slot % len(self._mine)] else 0.0

    def silent_below(self, ahead: int, coin: float) -> float:
        return 0.0 if self._mine[(self._slot + ahead) % len(self._mine)] else inf


@lru_cache(1)
def _frame(shares: Vector) -> NDArray[np.intp]:
    """Return the owner of each slot. Each sensor's turns are evenly spaced, as are idle slots."""
    wanted = np.array(shares) / max(sum(shares), 1.0)
    length = min(_TURNS_IN_A_FRAME / min(wanted[wanted > 0], default=1.0), _LONGEST_FRAME)
    turns = np.ceil(np.append(wanted, 1 - wanted.sum()) * length - 1e-6).astype(int).clip(0)
    # Their first turns are staggered, or all would fall due together.
    due = [(np.arange(count) + (i + 0.5) / len(turns)) / count for i, count in enumerate(turns)]
    return np.repeat(np.arange(len(turns)), turns)[np.argsort(np.concatenate(due), kind="stable")]
