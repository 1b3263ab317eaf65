"""A controller that estimates its plant's state, to filter outputs or to predict through losses.

It is not told which commands arrive, so it weights each by the probability that it does.
"""

import numpy as np

from ...core.arrays import Buffer, Vector, buffer
from ...core.models.linear import LinearMap
from ...core.models.scaling import correlations
from ...core.protocol.readings import Packet
from ...core.protocol.setups import ControllerSetup
from ..controller import Controller

_LARGEST = 1e100  # bounds the estimate of a plant that diverges
_LOOKAHEAD = 12  # slots


# The limit on a variance, as a multiple of its steady value. Beyond it, a correction would be lost
# in the rounding of P.
_MOST_VARIANCE = 1e10


class KalmanFilter:
    """The time-varying Kalman filter, for outputs that arrive intermittently.

    It keeps only P. The outputs are decorrelated, and then applied one at a time.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        assumed = setup.estimator
        deviations, correlation = correlations(np.array(assumed["measurement_noise"]))
        variances, axes = np.linalg.eigh(correlation)
        decorrelate = axes.T / deviations
        self._c, self._decorrelate = LinearMap(setup.c), LinearMap(decorrelate)
        self._rows, self._variances = buffer(decorrelate @ setup.c), buffer(variances.clip(1e-12))
        self._a, self._noise = buffer(setup.a), buffer(assumed["noise"])
        self._p, self._ap = buffer(assumed["covariance"]), buffer(assumed["covariance"])
        self._most_variances = buffer(_MOST_VARIANCE * np.diag(assumed["covariance"]))
        self._spread = buffer([0.0] * len(setup.a))

    def innovation(self, x: Buffer, y: Vector) -> Vector:
        return tuple([y[j] - self._c.row_dot(j, x, 0.0) for j in range(min(self._c.rows, len(y)))])

    def correct(self, x: Buffer, y: Vector) -> None:
        states = len(self._spread)
        for output in range(len(self._variances)):
            variance, error = self._variances[output], self._decorrelate.row_times(output, y, 0.0)
            for i in range(states):
                self._spread[i] = 0.0
                for j in range(states):
                    self._spread[i] += self._p[i, j] * self._rows[output, j]
                variance += self._rows[output, i] * self._spread[i]
                error -= self._rows[output, i] * x[i]
            for i in range(states if variance > 0 else 0):
                x[i] += self._spread[i] * error / variance
                for j in range(states):
                    self._p[i, j] -= self._spread[i] * self._spread[j] / variance

    def predict(self) -> None:
        """P ← APAᵀ + W."""
        states, a, p, ap = len(self._spread), self._a, self._p, self._ap
        for i in range(states):
            if p[i, i] > self._most_variances[i] > 0:
                return
        for i in range(states):
            for j in range(states):
                total = 0.0
                for k in range(states):
                    total += a[i, k] * p[k, j]
                ap[i, j] = total
        for i in range(states):
            for j in range(i + 1):
                total = self._noise[i, j]
                for k in range(states):
                    total += ap[i, k] * a[j, k]
                p[i, j] = p[j, i] = total


class Estimator(Controller):
    """`belief` holds x̂ and the past inputs, at the start of `slot`."""

    def __init__(self, setup: ControllerSetup) -> None:
        super().__init__(setup)
        a_open, a_driven, b, k = [
            np.array(setup.estimator[m]) for m in ("a_open", "a_driven", "b", "k")
        ]
        loss = setup.command_loss
        self._idle, self._k = LinearMap(a_open), LinearMap(k)
        self._driven = LinearMap((1 - loss) * a_driven + loss * a_open)
        self._b = LinearMap((1 - loss) * b)
        self._limits = buffer(setup.input_limits or [(-np.inf, np.inf)] * len(k))
        self._filter = KalmanFilter(setup) if setup.sends == "outputs" else None
        self._order, self._predicts = len(setup.states), setup.on_loss == "predict"
        self.belief, self._next = buffer([0.0] * len(b)), buffer([0.0] * len(b))
        self._u = buffer([0.0] * len(k))
        self.slot = -1

    def command(self, packet: Packet) -> Vector:
        self.catch_up(packet.slot)
        self.correct(packet.state)
        return self._answer(True)

    def coast(self, slot: int) -> Vector:
        self.catch_up(slot)
        return self._answer(self._predicts)

    def look_ahead(self) -> tuple[tuple[Vector, Vector], ...]:
        """Return the commands and estimates that `coast` would give in the coming slots."""
        belief, slot, estimate, kalman = buffer(self.belief), self.slot, self.estimate, self._filter
        self._filter, answers = None, []
        for _ in range(_LOOKAHEAD):
            answers.append((self._answer(self._predicts), self.estimate))
        self.belief, self.slot, self.estimate, self._filter = belief, slot, estimate, kalman
        return tuple(answers)

    def catch_up(self, slot: int) -> None:
        """Advance the estimate through the slots before this one, in which it was not called."""
        if self.slot < 0:
            self.slot = slot
        while self.slot < slot:
            self.step(self._predicts)

    def correct(self, measurement: Vector) -> None:
        if self._filter is not None:
            self._filter.correct(self.belief, measurement)
        else:
            for i in range(min(self._order, len(measurement))):
                self.belief[i] = measurement[i]

    def innovation(self, measurement: Vector) -> Vector:
        """Return the innovation: the measurement less its expected value."""
        if self._filter is not None:
            return self._filter.innovation(self.belief, measurement)
        count = min(self._order, len(measurement))
        return tuple([measurement[i] - self.belief[i] for i in range(count)])

    def step(self, acts: bool) -> None:
        """u = −Kx̂, and x̂ ← Ax̂ + Bu."""
        for j in range(len(self._u) if acts else 0):
            u = -self._k.row_dot(j, self.belief, 0.0)
            self._u[j] = min(max(u, self._limits[j, 0]), self._limits[j, 1])
        for i in range(len(self.belief)):
            if acts:
                x = self._b.row_dot(i, self._u, self._driven.row_dot(i, self.belief, 0.0))
            else:
                x = self._idle.row_dot(i, self.belief, 0.0)
            self._next[i] = min(max(x, -_LARGEST), _LARGEST)
        for i in range(len(self.belief)):
            self.belief[i] = self._next[i]
        if self._filter is not None:
            self._filter.predict()
        self.slot += 1

    def _answer(self, acts: bool) -> Vector:
        self.step(acts)
        self.estimate = tuple([self.belief[i] for i in range(self._order)])
        return tuple([self._u[j] for j in range(len(self._u))]) if acts else ()
