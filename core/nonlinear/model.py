"""What the world and the plan ask of a plant that is given as code."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats
from ..user_code.timeout import WrongAnswer

# Against a state's usual size: from here on, an overflow is the loop's failure and not the code's.
FAR = 100.0


class Diverged(Exception):
    """The state has run away, and the model cannot follow it."""


@dataclass(frozen=True)
class Point:
    """The equilibrium. Outside a model, states and inputs are deviations from it."""

    x: Floats
    u: Floats
    scales: Floats
    """How far each state may go from it, by what the plant states."""
    detail: Floats
    """The least size at which each state still matters."""

    def is_far(self, x: Floats) -> bool:
        return bool(np.any(np.abs(x) > FAR * self.scales))


class Model(Protocol):
    continuous: bool
    fixed_start: Floats | None
    """Where it begins, if its state cannot be set as noise, a kick and a linearisation need."""

    def advance(self, x: Floats, u: Floats, start: float, seconds: float) -> Floats:
        """x after so long with a constant input."""
        ...

    def linearise(self, slot_seconds: float, step: float) -> tuple[Floats, Floats]:
        """A and B, by differences of this relative size."""
        ...

    def close(self) -> None: ...


def jacobians(function: Any, point: Point, step: float) -> tuple[Floats, Floats]:
    """Central differences of a function of deviations (x, u)."""
    states = len(point.x)
    sizes = np.maximum(np.abs([*point.x, *point.u]), [*point.scales, *np.ones(len(point.u))])
    columns = [
        (function(move[:states], move[states:]) - function(-move[:states], -move[states:]))
        / (2 * move.sum())
        for move in np.diag(step * sizes)
    ]
    return np.transpose(columns[:states]), np.transpose(columns[states:])


def checked_state(answer: Any, states: int, x: Floats, point: Point) -> Floats:
    """What a user's code gave at the deviation x, if it has a finite number for each state."""
    try:
        values = np.asarray(answer)
        is_real = values.dtype.kind in "fiub"
    except ValueError:
        values, is_real = np.zeros(0), False
    if not is_real or values.size != states or (states > 1 and states not in values.shape):
        raise WrongAnswer(
            f"it gave {answer!r:.200}; it must give {states} numbers, one for each state"
        )
    if not np.isfinite(values).all():
        if point.is_far(x) and not np.isnan(values).any():
            raise Diverged
        raise WrongAnswer(
            f"it gave {values.ravel().tolist()} at the state {(point.x + x).tolist()}; "
            "all must be finite"
        )
    return values.ravel().astype(float)
