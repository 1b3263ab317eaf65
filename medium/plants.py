"""The plants' dynamics, in plain floats: at these sizes numpy takes several times as long."""

from math import copysign, sqrt
from operator import mul

import numpy as np

from ..core.dynamics import Dynamics, as_rows
from ..core.radio import Vector

# A state saturates at this many standard deviations of the noise, far short of overflow.
SATURATION = 1e9


class Plant:
    def __init__(self, dynamics: Dynamics) -> None:
        self.state: Vector = (0.0,) * dynamics.states
        self.diverged = False
        self._limit = SATURATION * (sqrt(np.trace(dynamics.noise)) or 1.0)

    def _saturated(self, state: Vector) -> Vector:
        self.diverged = True  # NaN lands here too, since it compares false
        return tuple(x if abs(x) <= self._limit else copysign(self._limit, x) for x in state)


class VectorPlant(Plant):
    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._open = as_rows(dynamics.a_open)
        self._driven = as_rows(np.hstack([dynamics.a_driven, dynamics.b]))

    def step(self, command: Vector | None, noise: list[float]) -> Vector:
        """x ← Ax + Bu + w, equation (1)."""
        if command is None:
            rows, given = self._open, self.state
        else:
            rows, given = self._driven, self.state + command
        state = tuple([sum(map(mul, row, given), w) for row, w in zip(rows, noise, strict=True)])
        self.state = state if sum(map(abs, state)) <= self._limit else self._saturated(state)
        return self.state


class ScalarPlant(Plant):
    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._a: float = dynamics.a_open.item()
        self._b: Vector = as_rows(dynamics.b)[0]

    def step(self, command: Vector | None, noise: float) -> Vector:
        x = self._a * self.state[0] + noise
        if command is not None:
            x += sum(map(mul, self._b, command))
        self.state = state = (x,) if abs(x) <= self._limit else self._saturated((x,))
        return state


def make_plant(dynamics: Dynamics) -> ScalarPlant | VectorPlant:
    return ScalarPlant(dynamics) if dynamics.states == 1 else VectorPlant(dynamics)
