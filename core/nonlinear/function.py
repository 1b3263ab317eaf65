"""A plant that is given as a Python function, which returns its derivative or its next state."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import RK45, Radau

from ..arrays import Floats
from ..user_code.timeout import WrongAnswer
from .model import Diverged, Point, checked_state, jacobians

_TOLERANCE, _ROUNDING = 1e-8, 1e-14
_STEPS_OF_A_STIFF_PLANT, _MOST_STEPS = 100, 1000
_DIVERGED = 1e9  # times a state's usual size


class FunctionModel:
    fixed_start: Floats | None = None

    def __init__(
        self, function: Callable[[float, Floats, Floats], Any], continuous: bool, point: Point
    ) -> None:
        """`function` takes the time, the state and the input."""
        self._function, self.continuous, self._point = function, continuous, point
        self._solver: Any = RK45
        self._step: float | None = None

    def advance(self, x: Floats, u: Floats, start: float, seconds: float) -> Floats:
        if not self.continuous:
            return self._evaluate(x, u, start) - self._point.x
        after = self._integrated(x, u, start, seconds)
        if after is None and self._solver is RK45:
            self._solver = Radau
            after = self._integrated(x, u, start, seconds)
        if after is None:
            raise WrongAnswer(
                f"it cannot be integrated from the state {(self._point.x + x).tolist()}; smooth "
                "any jump in it, as with tanh in place of sign"
            )
        return after

    def linearise(self, slot_seconds: float, step: float) -> tuple[Floats, Floats]:
        return jacobians(lambda x, u: self._evaluate(x, u, 0.0), self._point, step)

    def close(self) -> None:
        """A function holds no resources."""

    def _integrated(self, x: Floats, u: Floats, start: float, seconds: float) -> Floats | None:
        """Return the state after `seconds`, or None if the solver fails or takes too many steps."""
        solver = self._solver(
            lambda time, x: self._evaluate(x, u, start + time),
            0.0,
            x,
            seconds,
            first_step=self._step and min(self._step, seconds),
            rtol=_TOLERANCE,
            atol=_TOLERANCE * self._point.detail + _ROUNDING * np.abs(self._point.x),
        )
        for _ in range(_STEPS_OF_A_STIFF_PLANT if self._solver is RK45 else _MOST_STEPS):
            self._step = solver.h_abs if solver.t else None
            try:
                solver.step()
            except Diverged:  # at a trial point of the solver, which the plant may never reach
                break
            if solver.status != "running":
                break
        if solver.status == "finished":
            self._step = self._step or 2 * seconds
            return solver.y
        if self._point.is_far(solver.y):
            raise Diverged
        return None

    def _evaluate(self, x: Floats, u: Floats, time: float) -> Floats:
        point = self._point
        if np.abs(x / point.scales).max() > _DIVERGED:
            raise Diverged
        try:
            answer = self._function(time, point.x + x, point.u + u)
        except OverflowError:
            if point.is_far(x):
                raise Diverged from None
            raise
        return checked_state(answer, len(x), x, point)
