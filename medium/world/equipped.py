# cython: boundscheck=False, initializedcheck=False
"""A plant with its equipment: an actuator that may lose or limit a command, and a meter."""

from math import nan

import numpy as np

from ...core.arrays import Vector, buffer
from ...core.scenario.schema import Scenario
from ...core.streams import Purpose, stream
from ...core.uniforms import Uniforms
from .draws import Draws
from .meter import Meter
from .plants import Plant


class EquippedPlant(Plant):
    def __init__(self, scenario: Scenario, index: int, first_state: int, first_signal: int) -> None:
        keys, loop, seed = scenario.plants[index], scenario.loops[index], scenario.run.seed
        self._motion, start = None, keys.start
        if keys.code:
            from .motion import Motion  # which loads scipy

            self._motion = Motion(keys, loop, scenario.run.slot_seconds)
            start = self._motion.start
        super().__init__(loop, start, first_state)
        self._order, self._inputs, self._delay = loop.order, keys.input_count, loop.delay.slots
        self._holds, self._loss = keys.on_loss == "hold", loop.command_loss
        self._coins = Uniforms(stream(seed, Purpose.COMMAND, index))
        self._saturates = keys.limits is not None
        self._input_limits = buffer(np.zeros((1, 2)) if keys.limits is None else keys.limits)
        self._meter = None
        if loop.outputs:
            self._meter = Meter(loop, stream(seed, Purpose.MEASUREMENT, index))
            self._meter.sample(self.x)
        self.index, self.first_signal = index, first_signal
        self.signals = buffer([nan] * sum(keys.signal_widths(loop)))
        """Of the last slot, end to end in the order of `SIGNALS`."""
        self._estimate = buffer([nan] * keys.signal_widths(loop)[3])
        self.has_estimate = len(self._estimate) > 0
        if loop.estimates and not keys.controller:
            self.note_estimate((0.0,) * loop.order)

    def measurement(self) -> Vector:
        if self._meter is None:
            return Plant.measurement(self)
        return self._meter.reading(self.x, self._shown)

    def note_estimate(self, estimate: Vector) -> None:
        """The state that its controller expects in the coming slot, if it says."""
        for i in range(len(self._estimate)):
            self._estimate[i] = estimate[i] if i < len(estimate) else nan

    def step(self, draws: Draws) -> None:
        self._actuate()
        self._note_signals()
        self._propagate(draws)
        if self._motion is not None:
            self._follow_motion(draws)
        if self._meter is not None:
            self._meter.predict(self.x, self.command)
        self._move()
        if self._meter is not None:
            self._meter.sample(self.x)

    def close(self) -> None:
        if self._motion is not None:
            self._motion.close()

    def _actuate(self) -> None:
        if self._loss > 0 and self._coins.next() < self._loss:
            self.command = None
        if self._saturates and self.command is not None:
            limited = []
            for j in range(self._inputs):
                u = self.command[j]
                limited.append(min(max(u, self._input_limits[j, 0]), self._input_limits[j, 1]))
            self.command = tuple(limited)

    def _input(self, age: int, j: int) -> float:
        """What the actuator made of the command of so many slots ago."""
        if age == 0 and self.command is not None:
            return self.command[j]
        if age == 0 and not self._holds:
            return 0.0
        return self.x[self._order + max(age - 1, 0) * self._inputs + j]

    def _note_signals(self) -> None:
        for j in range(self._inputs):
            self.signals[j] = self._input(self._delay, j)
        place = self._inputs
        if self._meter is not None:
            place = self._meter.write(self.signals, place)
        for i in range(len(self._estimate)):
            self.signals[place + i] = self._estimate[i]

    def _follow_motion(self, draws: Draws) -> None:
        """A plant that has diverged is left where it is, since its code may not hold out there."""
        motion, after = self._motion, None
        if motion is not None and not self.diverged:
            ages = range(self._delay, self._delay + motion.inputs_in_a_slot)
            inputs = [[self._input(age, j) for j in range(self._inputs)] for age in ages]
            after = motion.after_slot(np.array(self.x)[: self._order], np.array(inputs))
        self.diverged = after is None
        for i in range(self._order):
            noise = draws.noises[draws.now, self.first_state + i]
            self._next[i] = self.x[i] if after is None else after[i] + noise
