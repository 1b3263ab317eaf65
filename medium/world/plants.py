# cython: boundscheck=False, initializedcheck=False
"""A linear plant whose whole state is measured."""

import math

import numpy as np

from ...core.arrays import Floats, Vector, buffer
from ...core.models.control_loop import ControlLoop
from ...core.models.linear import LinearMap
from .draws import Draws

# A state saturates at this many times its usual size, far short of overflow.
SATURATION = 1e9


class Plant:
    """`x` is the state, followed by the inputs that are held or on their way."""

    def __init__(self, loop: ControlLoop, start: Floats, first_state: int) -> None:
        """`first_state` is where its states begin, among those of all plants side by side."""
        dynamics = loop.plant
        self.first_state, self._shown = first_state, loop.plain.states
        self.diverged = False
        self.command: Vector | None = None
        """What its controller has answered in this slot."""
        self.x = buffer(np.pad(start, (0, dynamics.states - len(start))))
        self._next = buffer(self.x)
        self._a, self._b = buffer([dynamics.a_open, dynamics.a_driven]), LinearMap(dynamics.b)
        self._scales = loop.scales[: dynamics.states]
        self._limits = buffer(SATURATION * self._scales)
        for state in np.flatnonzero(start).tolist():
            self.allow_for(state, start[state])

    def allow_for(self, state: int, size: float) -> None:
        """A start or a kick may be far larger than anything that the noise does."""
        limits = SATURATION * self._scales * abs(size) / self._scales[state]
        self._limits = buffer(np.maximum(self._limits, np.minimum(limits, 1e60)))

    def measurement(self) -> Vector:
        if self._shown == 1:  # as most are; it spares a list
            return (self.x[0],)
        return tuple([self.x[i] for i in range(self._shown)])

    def step(self, draws: Draws) -> None:
        self._propagate(draws)
        self._move()

    def _propagate(self, draws: Draws) -> None:
        """Ax + Bu + w, equation (1)."""
        states, driven = len(self.x), self.command is not None
        for i in range(states):
            x = draws.noises[draws.now, self.first_state + i]
            for j in range(states):
                x += self._a[driven, i, j] * self.x[j]
            if self.command is not None:
                x = self._b.row_times(i, self.command, x)
            self._next[i] = x

    def _move(self) -> None:
        for i in range(len(self.x)):
            x = self._next[i]
            if not abs(x) <= self._limits[i]:  # NaN lands here too, since it compares false
                x, self.diverged = math.copysign(self._limits[i], x), True
            self.x[i] = x
        if self.command is not None:
            self.command = None
