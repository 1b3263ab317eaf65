"""What the world and the plan ask of a plant that is given as code."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Vector
from ..scenario.loop import Caveat
from ..user_code.timeout import WrongAnswer
from ..wording import counted

# Beyond this multiple of a state's usual size, an overflow counts as divergence and not as a bug.
_FAR = 100.0


class Diverged(Exception):
    """The state has run away, and the model cannot follow it."""


@dataclass(frozen=True)
class Point:
    """A plant's equilibrium. Outside a model, states and inputs are deviations from it."""

    x: Floats
    u: Floats
    scales: Floats
    """How far each state may deviate, according to the scenario."""
    detail: Floats
    """The least size at which each state still matters."""

    def is_far(self, x: Floats) -> bool:
        return bool(np.any(np.abs(x) > _FAR * self.scales))


class Model(Protocol):
    continuous: bool
    fixed_start: Floats | None
    """The state in which it starts, if its state cannot be set. Otherwise it is None."""
    caveats: list[Caveat]

    def advance(self, x: Vector, u: Vector, start: float, seconds: float) -> Vector:
        """Return x after `seconds` from the time `start`, with a constant input."""
        ...

    def linearise(self, step: float) -> tuple[Floats, Floats]:
        """Return A and B, by finite differences of the relative size `step`."""
        ...

    def close(self) -> None: ...


def jacobians(function: Any, point: Point, step: float) -> tuple[Floats, Floats]:
    """Return the Jacobians of a function of the deviations (x, u), by central differences."""
    states = len(point.x)
    sizes = np.maximum(np.abs([*point.x, *point.u]), [*point.scales, *np.ones(len(point.u))])
    columns = [
        (function(move[:states], move[states:]) - function(-move[:states], -move[states:]))
        / (2 * move.sum())
        for move in np.diag(step * sizes)
    ]
    return np.transpose(columns[:states]), np.transpose(columns[states:])


def checked_state(answer: Any, states: int, x: Floats, point: Point) -> Floats:
    """Return a user's answer at the deviation x, if it has a finite number for each state."""
    try:
        values = np.asarray(answer)
        is_real = values.dtype.kind in "fiub"
    except ValueError:
        values, is_real = np.zeros(0), False
    if not is_real or values.size != states or (states > 1 and states not in values.shape):
        raise WrongAnswer(
            f"it gave {answer!r:.200}; it must give {counted(states, 'number')}, one for each state"
        )
    if not np.isfinite(values).all():
        if point.is_far(x) and not np.isnan(values).any():
            raise Diverged
        raise WrongAnswer(
            f"it gave {values.ravel().tolist()} at the state {(point.x + x).tolist()}; "
            "all must be finite"
        )
    return values.ravel().astype(float)
