# cython: initializedcheck=False
"""A plant that is given as a Python function, which returns its derivative or its next state.

A slot mostly takes one step of the integrator, and SciPy spends far longer around that step than
in the function. So the step is taken here, and SciPy gets the slots in which that fails.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Buffer, Floats, Vector, buffer, view
from ..scenario.loop import Caveat
from ..user_code.answers import plain_floats
from ..user_code.timeout import WrongAnswer
from .model import Diverged, Point, checked_state, jacobians

_TOLERANCE, _ROUNDING = 1e-8, 1e-14
_STEPS_OF_A_STIFF_PLANT, _MOST_STEPS = 100, 1000
_DIVERGED = 1e9  # times a state's usual size

# The pair of orders 5 and 4 of Dormand and Prince (1980). The last stage is at the step's result.
_NODES = (0.0, 0.2, 0.3, 0.8, 8.0 / 9, 1.0, 1.0)
_WEIGHTS = (
    (),
    (1.0 / 5,),
    (3.0 / 40, 9.0 / 40),
    (44.0 / 45, -56.0 / 15, 32.0 / 9),
    (19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729),
    (9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656),
    (35.0 / 384, 0.0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84),
)
_ERRORS = (-71.0 / 57600, 0.0, 71.0 / 16695, -71.0 / 1920, 17253.0 / 339200, -22.0 / 525, 0.025)


class _Function:
    """Calls a user's function with absolute values, and checks its answer."""

    def __init__(self, function: Callable[[float, Floats, Floats], Any], point: Point) -> None:
        self._function, self._point = function, point
        self._rest_x, self._rest_u = buffer(point.x), buffer(point.u)
        self._limits = buffer(_DIVERGED * point.scales)
        self._x_array, self._u_array = np.zeros(len(point.x)), np.zeros(len(point.u))
        self._x, self._u = view(self._x_array), view(self._u_array)

    def hold(self, u: Vector) -> None:
        for j in range(len(self._u)):
            deviation = u[j]
            self._u[j] = self._rest_u[j] + deviation

    def at(self, time: float, x: Buffer) -> Vector:
        for i in range(len(self._x)):
            if not abs(x[i]) <= self._limits[i]:
                raise Diverged
            self._x[i] = self._rest_x[i] + x[i]
        try:  # with copies, which the function may change or keep
            answer = self._function(time, self._x_array.copy(), self._u_array.copy())
        except OverflowError:
            if self._point.is_far(np.array(x)):
                raise Diverged from None
            raise
        values = plain_floats(answer, len(x))
        if values is None:
            return tuple(checked_state(answer, len(x), np.array(x), self._point).tolist())
        return values


class _DormandPrince:
    """The method of SciPy's RK45, with the same test of the error and control of the step."""

    def __init__(self, function: _Function, tolerances: Floats) -> None:
        self._function, self._absolute, self._relative = function, buffer(tolerances), _TOLERANCE
        self._nodes, self._errors = buffer(_NODES), buffer(_ERRORS)
        self._weights = buffer([np.pad(row, (0, 6 - len(row))) for row in _WEIGHTS])
        self._x, self._trial = buffer(0 * tolerances), buffer(0 * tolerances)
        self._slopes = buffer(np.zeros((7, len(tolerances))))
        self._step = float("inf")

    def integrate(self, x: Vector, start: float, seconds: float) -> Vector | None:
        """Return the state after `seconds`, or None if that takes too many steps."""
        states, time, growth = len(self._x), 0.0, 10.0
        for i in range(states):
            self._x[i] = x[i]
        self._evaluate(0, start, self._x)
        for _ in range(_STEPS_OF_A_STIFF_PLANT):
            is_last = time + self._step >= seconds
            step = seconds - time if is_last else self._step
            error = self._try_step(start + time, step)
            factor = 0.9 * math.pow(error, -0.2) if error > 0 else growth
            if not error < 1:
                self._step, growth = step * max(0.2, factor), 1.0
                continue
            if is_last:  # it was cut short, which is no reason to shorten the next one
                self._step = max(self._step, step * min(growth, factor))
                return tuple([self._trial[i] for i in range(states)])
            time, self._step, growth = time + step, step * min(growth, factor), 10.0
            for i in range(states):
                self._x[i], self._slopes[0, i] = self._trial[i], self._slopes[6, i]
        return None

    def _try_step(self, time: float, step: float) -> float:
        """Leave the result in `_trial`. Return the RMS of its error, in units of the tolerance."""
        states, squares = len(self._x), 0.0
        for stage in range(1, 7):
            for i in range(states):
                slope = 0.0
                for j in range(stage):
                    slope += self._weights[stage, j] * self._slopes[j, i]
                self._trial[i] = self._x[i] + step * slope
            self._evaluate(stage, time + self._nodes[stage] * step, self._trial)
        for i in range(states):
            error, size = 0.0, max(abs(self._x[i]), abs(self._trial[i]))
            for j in range(7):
                error += self._errors[j] * self._slopes[j, i]
            error *= step / (self._absolute[i] + self._relative * size)
            squares += error * error
        return math.sqrt(squares / states)

    def _evaluate(self, stage: int, time: float, x: Buffer) -> None:
        slopes = self._function.at(time, x)
        for i in range(len(x)):
            self._slopes[stage, i] = slopes[i]


class FunctionModel:
    def __init__(
        self, function: Callable[[float, Floats, Floats], Any], continuous: bool, point: Point
    ) -> None:
        """`function` takes the time, the state and the input."""
        self.continuous = continuous
        self.fixed_start: Floats | None = None
        self.caveats: list[Caveat] = []
        self._function, self._point = _Function(function, point), point
        self._tolerances = _TOLERANCE * point.detail + _ROUNDING * np.abs(point.x)
        self._explicit = _DormandPrince(self._function, self._tolerances)
        self._is_stiff = False
        self._stiff_step: float | None = None

    def advance(self, x: Vector, u: Vector, start: float, seconds: float) -> Vector:
        self._function.hold(u)
        if not self.continuous:
            return tuple((self._evaluate(start, 0.0, x) - self._point.x).tolist())
        after = None
        if not self._is_stiff:
            try:
                after = self._explicit.integrate(x, start, seconds)
            except (Diverged, ArithmeticError, ValueError):
                # A long step may have left the function's domain. SciPy begins with a short one.
                after = None
        if after is None:
            after = self._by_scipy(x, start, seconds)
        if after is None and not self._is_stiff:
            self._is_stiff = True
            after = self._by_scipy(x, start, seconds)
        if after is None:
            raise WrongAnswer(
                f"it cannot be integrated from the state {(self._point.x + x).tolist()}; smooth "
                "any jump in it, as with tanh in place of sign"
            )
        return after

    def linearise(self, step: float) -> tuple[Floats, Floats]:
        return jacobians(self._at_time_zero, self._point, step)

    def close(self) -> None:
        """A function holds no resources."""

    def _by_scipy(self, x: Vector, start: float, seconds: float) -> Vector | None:
        """Return the state after `seconds`, or None if the solver fails or takes too many steps."""
        from scipy.integrate import RK45, Radau  # slow to import, and seldom needed

        method: Any = Radau if self._is_stiff else RK45
        solver = method(
            partial(self._evaluate, start),
            0.0,
            np.array(x),
            seconds,
            first_step=self._stiff_step and min(self._stiff_step, seconds),
            rtol=_TOLERANCE,
            atol=self._tolerances,
        )
        for _ in range(_MOST_STEPS if self._is_stiff else _STEPS_OF_A_STIFF_PLANT):
            if self._is_stiff:
                self._stiff_step = solver.h_abs if solver.t else 2 * seconds
            try:
                solver.step()
            except Diverged:  # at a trial point of the solver, which the plant may never reach
                break
            if solver.status != "running":
                break
        if solver.status == "finished":
            return tuple(solver.y.tolist())
        if self._point.is_far(solver.y):
            raise Diverged
        return None

    def _at_time_zero(self, x: Floats, u: Floats) -> Floats:
        self._function.hold(tuple(u.tolist()))
        return self._evaluate(0.0, 0.0, x)

    def _evaluate(self, start: float, time: float, x: Floats | Vector) -> Floats:
        return np.array(self._function.at(start + time, buffer(x)))
