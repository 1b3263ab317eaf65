# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""The plants as they move from sample to sample, with their actuators and measurements."""

import math
from math import nan

import numpy as np

from ...core.arrays import Floats, Vector, buffer
from ...core.models.control_loop import ControlLoop
from ...core.models.linear import LinearMap
from ...core.nonlinear.plant import NonlinearStep
from ...core.protocol.messages import Measure, Measurement
from ...core.scenario.schema import Scenario
from ...core.streams import Purpose, Uniforms, stream
from .draws import Draws
from .interfaces import OutsidePlants
from .measurement import OutputMeasurement
from .record import Record

# A state saturates at this many times its usual size, far short of overflow.
SATURATION = 1e9
# No state or input exceeds this, so that even the variance of its square is finite.
_LARGEST = 1e60


class Plant:
    """A linear plant whose whole state is measured.

    `x` holds the state, followed by the inputs that are held or delayed.
    """

    def __init__(self, loop: ControlLoop, start: Floats, first_state: int) -> None:
        """`first_state` is the column at which its states begin, in a row of its draws."""
        dynamics = loop.plant
        self.first_state, self._measured = first_state, loop.plain.states
        self.diverged = self.is_absent = False
        self.command: Vector | None = None
        """Its controller's command for this sample, if there is one."""
        self.x = buffer(np.pad(start, (0, dynamics.states - len(start))))
        self._next = buffer(self.x)
        self._a, self._b = buffer([dynamics.a_open, dynamics.a_driven]), LinearMap(dynamics.b)
        self._scales = loop.scales[: dynamics.states]
        self._limits = buffer(SATURATION * self._scales)
        for state in np.flatnonzero(start).tolist():
            self.raise_limits(state, start[state])

    def raise_limits(self, state: int, size: float) -> None:
        """Raise the saturation limits for a start or a disturbance that far exceeds the noise."""
        limits = SATURATION * self._scales * abs(size) / self._scales[state]
        self._limits = buffer(np.maximum(self._limits, np.minimum(limits, _LARGEST)))

    def measurement(self) -> Vector:
        if self._measured == 1:  # the common case, which needs no list
            return (self.x[0],)
        return tuple([self.x[i] for i in range(self._measured)])

    def record_state(self, record: Record, row: int) -> None:
        for i in range(self._measured):
            record.state.append(row, self.x[i])

    def act(self, record: Record, row: int) -> None:
        """End a window: give the actuator any command, and record the sample's signals."""
        if record.loop_states is not None:
            for i in range(len(self.x)):
                record.loop_states.append(row, self.x[i])

    def step(self, draws: Draws) -> None:
        """Move on to the next sample."""
        self._propagate(draws)
        self._commit()

    def _propagate(self, draws: Draws) -> None:
        """Compute the next state Ax + Bu + w, equation (1)."""
        states, driven = len(self.x), self.command is not None
        for i in range(states):
            x = draws.noises[draws.sample, self.first_state + i]
            for j in range(states):
                x += self._a[driven, i, j] * self.x[j]
            if self.command is not None:
                x = self._b.row_times(i, self.command, x)
            self._next[i] = x

    def _commit(self) -> None:
        for i in range(len(self.x)):
            x = self._next[i]
            if not abs(x) <= self._limits[i]:  # NaN lands here too, since it compares false
                x, self.diverged = math.copysign(self._limits[i], x), True
            self.x[i] = x
        if self.command is not None:
            self.command = None


class PlantWithIO(Plant):
    """A plant that records its inputs and outputs. It may be delayed, limited or nonlinear."""

    def __init__(
        self, scenario: Scenario, index: int, first_state: int, is_outside: bool = False
    ) -> None:
        keys, loop, seed = scenario.plants[index], scenario.loops[index], scenario.run.seed
        self._nonlinear, start = None, keys.start
        if keys.code and not is_outside:
            self._nonlinear = NonlinearStep(keys, loop, scenario.run.slot_seconds)
            start = self._nonlinear.start
        super().__init__(loop, start, first_state)
        self._order, self._inputs, self._delay = loop.order, keys.input_count, loop.delay.slots
        self._holds, self._loss = keys.on_loss == "hold", loop.command_loss
        self._loss_draws = Uniforms(stream(seed, Purpose.COMMAND, index))
        limits = [(-np.inf, np.inf)] * self._inputs if keys.limits is None else keys.limits
        self._input_limits = buffer(np.clip(limits, -_LARGEST, _LARGEST).reshape(-1, 2))
        self._outputs = None
        if loop.outputs:
            rng = stream(seed, Purpose.MEASUREMENT, index)
            self._outputs = OutputMeasurement(loop, rng, is_outside)
            if not is_outside:
                self._outputs.sample(self.x)
        self._estimates = loop.estimates
        self._estimate = buffer([nan] * keys.signal_widths(loop)[3])
        self.has_estimate = len(self._estimate) > 0
        if loop.estimates and not keys.controller:
            self.set_estimate((0.0,) * loop.order)

    def measurement(self) -> Vector:
        if self._outputs is None:
            return Plant.measurement(self)
        return self._outputs.reading(self.x, self._measured)

    def set_estimate(self, estimate: Vector) -> None:
        """Keep the controller's estimate of the coming sample's state. It may be empty."""
        for i in range(len(self._estimate)):
            self._estimate[i] = estimate[i] if i < len(estimate) else nan

    def act(self, record: Record, row: int) -> None:
        Plant.act(self, record, row)
        self._actuate()
        inputs, outputs, filtered, estimate = record.signals
        for j in range(self._inputs):
            inputs.append(row, self._input(self._delay, j))
        if self._outputs is not None:
            self._outputs.write(outputs, filtered, row)
        for i in range(len(self._estimate)):
            is_given = not math.isnan(self._estimate[i])  # a controller need not give it
            if is_given:
                estimate.append(row, self._estimate[i])
            if self._estimates and record.loop_states is not None:
                record.loop_states.append(row, self._estimate[i] if is_given else 0.0)

    def step(self, draws: Draws) -> None:
        self._propagate(draws)
        if self._nonlinear is not None:
            self._propagate_nonlinear(draws)
        if self._outputs is not None:
            self._outputs.predict(self.x, self.command)
        self._commit()
        if self._outputs is not None:
            self._outputs.sample(self.x)

    def close(self) -> None:
        if self._nonlinear is not None:
            self._nonlinear.close()

    def _actuate(self) -> None:
        if self._loss > 0 and self._loss_draws.next() < self._loss:
            self.command = None
        if self.command is not None and self._saturates():
            limited = []
            for j in range(self._inputs):
                u = self.command[j]
                limited.append(min(max(u, self._input_limits[j, 0]), self._input_limits[j, 1]))
            self.command = tuple(limited)

    def _saturates(self) -> bool:
        for j in range(self._inputs):
            u = self._input(0, j)
            if not self._input_limits[j, 0] <= u <= self._input_limits[j, 1]:
                return True
        return False

    def _input(self, age: int, j: int) -> float:
        """Return input j as the actuator applied it for the command of `age` samples ago."""
        if age == 0 and self.command is not None:
            return self.command[j]
        if age == 0 and not self._holds:
            return 0.0
        return self.x[self._order + max(age - 1, 0) * self._inputs + j]

    def _applied(self, age: int) -> Vector:
        return tuple([self._input(age, j) for j in range(self._inputs)])

    def _propagate_nonlinear(self, draws: Draws) -> None:
        """Compute the next state by the plant's code. After divergence, that code is not called."""
        nonlinear, after = self._nonlinear, None
        if nonlinear is not None and not self.diverged:
            ages = range(self._delay, self._delay + nonlinear.inputs_in_a_step)
            inputs = [self._applied(age) for age in ages]
            after = nonlinear.next_sample(tuple([self.x[i] for i in range(self._order)]), inputs)
        self.diverged = after is None
        for i in range(self._order):
            noise = draws.noises[draws.sample, self.first_state + i]
            self._next[i] = self.x[i] if after is None else after[i] + noise


class OutsidePlant(PlantWithIO):
    """A plant in another process. The world keeps its actuator, its filter and its last state."""

    def __init__(
        self, scenario: Scenario, index: int, first_state: int, others: OutsidePlants
    ) -> None:
        super().__init__(scenario, index, first_state, True)
        keys, loop = scenario.plants[index], scenario.loops[index]
        self.index, self._others, self._has_signals = index, others, any(keys.signal_widths(loop))
        early, seconds = loop.delay.seconds, keys.timing(scenario.run.slot_seconds).seconds
        self._stretches = [(early, self._delay + 1)] if early > 0 else []
        self._stretches.append((seconds - early, self._delay))
        self.request = Measure(0, self._state(), (), (0.0,) * self._order)
        """What it is asked for its next sample."""
        self.absent_samples, self.is_estimated = 0, False

    def act(self, record: Record, row: int) -> None:
        if self._has_signals:
            PlantWithIO.act(self, record, row)
        else:
            Plant.act(self, record, row)
        self._others.actuate(self.index, self.request.slot, self._applied(0))

    def step(self, draws: Draws) -> None:
        """Move the actuator and the filter on. The state stands until it is measured."""
        inputs = tuple([(seconds, self._applied(age)) for seconds, age in self._stretches])
        noise = [draws.noises[draws.sample, self.first_state + i] for i in range(self._order)]
        self.request = Measure(self.request.slot + 1, self._state(), inputs, tuple(noise))
        self._propagate(draws)
        for i in range(self._order):
            self._next[i] = self.x[i]
        if self._outputs is not None and not self.is_absent:
            self._outputs.predict(self.x, self.command)
        self._commit()

    def take(self, answer: Measurement | None) -> None:
        """Begin a sample with its answer. Without one, the sensor has nothing to send."""
        self.is_absent = answer is None
        if answer is None:
            self.absent_samples += 1
            return
        state, outputs = answer.state, self._outputs
        if outputs is not None and answer.output:
            estimate = outputs.take(
                tuple([min(max(y, -_LARGEST), _LARGEST) for y in answer.output])
            )
            state, self.is_estimated = state or estimate, self.is_estimated or not state
        for i in range(len(self.x)):
            self._next[i] = state[i] if i < self._order else self.x[i]
        self._commit()
        if outputs is not None and not answer.output:
            outputs.sample(self.x)

    def _state(self) -> Vector:
        return tuple([self.x[i] for i in range(self._order)])
