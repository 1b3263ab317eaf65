"""The exact second moments of a loop whose packets arrive independently.

With a mode ξ ← F_k ξ + w for each outcome, the covariance solves Σ = Σ_k π_k F_k Σ F_kᵀ + W. Here
states are divided by their scales, and a symmetric matrix is the vector of its upper triangle.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from ...core.arrays import Floats
from ...core.models.control_loop import ControlLoop
from ...core.models.scaling import rescaled

# From 1 down. Neither stability nor an RMS need improve as the rate rises, so all are tried.
_RATES = [*np.linspace(1, 0, 50, endpoint=False), *np.geomspace(0.014, 1e-9, 24), 0.0]
_BISECTIONS, _DOUBLINGS = 26, 36


class Moments:
    def __init__(self, loop: ControlLoop) -> None:
        self._loop, self.scales = loop, loop.scales
        self._upper = np.triu_indices(loop.states)
        self._places = np.zeros((loop.states, loop.states), int)
        self._places[self._upper] = self._places[self._upper[::-1]] = range(len(self._upper[0]))
        self.noise = self.packed(loop.noise / np.outer(self.scales, self.scales))
        self.identity = self.packed(np.eye(loop.states))
        self._operators = lru_cache(2)(self._make_operators)

    @property
    def lost(self) -> Floats:
        """What a slot without a reception makes of Σ, but for the noise."""
        return self._operators(self._tuned_to(None), False)[0]

    @property
    def received(self) -> Floats:
        return self._operators(self._tuned_to(None), False)[1]

    def covariance(self, rate: float) -> Floats | None:
        """Return Σ in the user's units, or None if it is infinite at this rate."""
        packed = self._driven(rate, self.noise)
        return None if packed is None else self.in_units(packed)

    def covariance_in_turns(self, period: int, q: float) -> Floats | None:
        """Return the mean Σ for one packet in `period` slots, which arrives with chance q."""
        size = len(self.noise)
        # As maps of [Σ, 1, the sum of Σ so far], whose powers are then quick to take.
        lost = np.eye(2 * size + 1)
        lost[:size, size], lost[size + 1 :, :size] = self.noise, np.eye(size)
        turn = lost.copy()
        lost[:size, :size], turn[:size, :size] = self._mean_step(0.0), self._mean_step(q)
        with np.errstate(all="ignore"):
            cycle = np.linalg.matrix_power(lost, period - 1) @ turn
            start = self._settled(cycle[:size, :size], cycle[:size, size])
        if start is None:
            return None
        return self.in_units(cycle[size + 1 :, : size + 1] @ np.append(start, 1) / period)

    @cached_property
    def critical_rate(self) -> float:
        """Under this rate the loop is mean-square unstable."""
        return least_rate(lambda rate: self._driven(rate, self.noise) is not None)

    def least_rate_for_decay(self, decay: float) -> float:
        """Return the rate from which second moments shrink by more than this factor in a slot."""
        return least_rate(
            lambda rate: self._settled(self._mean_step(rate) / decay, self.noise) is not None
        )

    def cost_to_go(self, rate: float, stage: Floats, decay: float = 1.0) -> Floats | None:
        """Return P = Q + E FᵀPF / decay for scaled states, or None if there is none."""
        lost, received = self._operators(self._tuned_to(rate), True)
        packed = self._settled((lost + rate * (received - lost)) / decay, self.packed(stage))
        return None if packed is None else self.unpacked(packed)

    def settling(self, rate: float) -> Floats | None:
        """Return how much a start at rest takes from the sum of a run's second moments."""
        packed = self._driven(rate, self.noise)
        packed = None if packed is None else self._driven(rate, packed)
        return None if packed is None else self.in_units(packed)

    def packed(self, matrix: Floats) -> Floats:
        return matrix[self._upper]

    def unpacked(self, packed: Floats) -> Floats:
        return packed[self._places]

    def in_units(self, packed: Floats) -> Floats:
        return self.unpacked(packed) * np.outer(self.scales, self.scales)

    def is_positive(self, packed: Floats) -> bool:
        return bool(np.isfinite(packed).all() and np.linalg.eigvalsh(self.unpacked(packed))[0] > 0)

    def _mean_step(self, rate: float) -> Floats:
        lost, received = self._operators(self._tuned_to(rate), False)
        return lost + rate * (received - lost)

    def _driven(self, rate: float, source: Floats) -> Floats | None:
        """Return the limit from rest. Without packets a held input never settles, nor moves."""
        settled = self._settled(self._mean_step(rate), source)
        if settled is not None or rate:
            return settled
        step, total, more = self._mean_step(0.0), source, source
        with np.errstate(all="ignore"):
            for _ in range(_DOUBLINGS):
                more = step @ total
                step, total = step @ step, total + more
            return total if np.abs(more).max() <= 1e-12 * np.abs(total).max() < np.inf else None

    def _settled(self, step: Floats, source: Floats) -> Floats | None:
        """Solve X = step X + source. The step contracts exactly if X > 0 for a source of I."""
        if len(step) == 1:  # a tenth of the time, for the commonest loop
            return source / (1 - step[0]) if -np.inf < step[0, 0] < 1 else None
        try:
            solved = np.linalg.solve(np.eye(len(step)) - step, np.array([source, self.identity]).T)
        except np.linalg.LinAlgError:
            return None
        return solved[:, 0] if self.is_positive(solved[:, 1]) else None

    def _tuned_to(self, rate: float | None) -> float:
        """Return the rate that a filter at the controller is tuned to: a low one for bursts."""
        if not self._loop.sends_outputs or rate == 0:
            return 1.0
        return rate or min(max(1.25 * self.critical_rate, 0.02), 1.0)

    def _make_operators(self, rate: float, adjoint: bool) -> tuple[Floats, Floats]:
        i, j = self._upper
        lost, received = np.zeros((2, len(i), len(i)))
        for mode in self._loop.modes(rate):
            f = rescaled(mode.step, self.scales)
            f = f.T if adjoint else f
            fi, fj = f[i], f[j]
            product = fi[:, i] * fj[:, j] + fi[:, j] * fj[:, i] * (i < j)
            lost += mode.if_lost * product
            received += mode.if_received * product
        return lost, received


def least_rate(holds: Callable[[float], bool]) -> float:
    """Return the least rate from which something holds, or 1 if it fails even there."""
    high = 1.0
    for low in map(float, _RATES):
        if not holds(low):
            for _ in range(_BISECTIONS if 0 < low < high else 0):
                middle = (low + high) / 2
                low, high = (low, middle) if holds(middle) else (middle, high)
            return high
        high = low
    return 0.0
