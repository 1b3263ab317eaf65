"""Measured outputs y = Cx + v, and the constant gains of a filter for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..errors import BadKey
from .dynamics import riccati_gain
from .scaling import balance, rescaled, spectral_radius

_ROUNDS = 60
# These shares of a usual variance keep the equations regular where a noise is 0.
_FLOOR, _ADDED_NOISE = 1e-12, 1e-6


@dataclass(frozen=True, eq=False)
class Outputs:
    a: Floats
    c: Floats
    noise: Floats
    measurement_noise: Floats
    at_sensor: bool
    """Whether the sensor filters and sends its estimate, or sends y."""

    @property
    def gain(self) -> Floats:
        """The gain L of the steady-state Kalman filter: x̂ ← x̂ + L (y − C x̂)."""
        return self._gain_for(self.covariance)

    @property
    def covariance(self) -> Floats:
        """The covariance of the steady-state filter's error, before it is corrected by y."""
        return self._steady[0]

    @property
    def assumed_noises(self) -> tuple[Floats, Floats]:
        """The covariances of process and measurement noise that the filter assumes."""
        return self._steady[1], self._regular_noise

    def best_gain(self, rate: float) -> Floats:
        """Return the constant L of least mean error if y arrives at this rate (Sinopoli et al.).

        It is found by policy iteration. If the error under a gain is unbounded, it is discounted
        until it is bounded, so that the next gain lowers its growth.
        """
        scales = np.sqrt(np.diag(self.covariance))
        scales, gain = np.where(scales > 0, scales, 1.0), self.gain
        a, squares = rescaled(self.a, scales), np.outer(scales, scales)
        for _ in range(_ROUNDS if rate < 1 else 0):
            taken = self.a @ gain
            corrected = rescaled(self.a - taken @ self.c, scales)
            step = (1 - rate) * np.kron(a, a) + rate * np.kron(corrected, corrected)
            source = (self._steady[1] + rate * taken @ self._regular_noise @ taken.T) / squares
            step /= max(spectral_radius(step) * (1 + 1e-9), 1.0)
            error = np.linalg.solve(np.eye(len(step)) - step, source.ravel()).reshape(a.shape)
            before, gain = gain, self._gain_for(error * squares)
            if np.abs(rescaled((gain - before) @ self.c, scales)).max() < 1e-5:
                break
        return gain

    def _gain_for(self, error: Floats) -> Floats:
        innovation = self.c @ error @ self.c.T + self._regular_noise
        return np.linalg.solve(innovation, self.c @ error).T

    @cached_property
    def _regular_noise(self) -> Floats:
        """R with a small floor, since a noiseless or repeated output would make it singular."""
        spread, step = self.noise, self.a / max(spectral_radius(self.a), 1)
        for _ in self.a:
            spread = self.noise + step @ spread @ step.T
        usual = np.diag(self.c @ spread @ self.c.T + self.measurement_noise)
        return self.measurement_noise + _FLOOR * np.diag(np.where(usual > 0, usual, 1.0))

    @cached_property
    def _steady(self) -> tuple[Floats, Floats]:
        """The steady-state covariance of the error, and the process noise for which it holds."""
        # A filter comes to ignore y for a state that no noise reaches, so add a little if need be.
        sizes, variances = balance(self.a) ** 2, np.diag(self.noise)
        added = np.diag(_ADDED_NOISE * sizes * ((variances / sizes).max() or 1.0))
        for noise in (self.noise, self.noise + added):
            taken = riccati_gain(self.a.T, self.c.T, noise, self._regular_noise)
            if taken is None:
                continue
            step = self.a - taken.T @ self.c
            if spectral_radius(step) < 1 - 1e-9:
                error = noise + taken.T @ self._regular_noise @ taken
                for _ in range(_ROUNDS):
                    error, step = error + step @ error @ step.T, step @ step
                return error, noise
        raise BadKey(
            "c",
            "cannot see every mode that drifts or grows, so no filter can follow x; measure more",
        )
