"""Where a continuous plant is between two samples, given the first and its inputs."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, sqrt

import numpy as np
from numpy.polynomial.legendre import leggauss

from ..arrays import Floats
from .dynamics import sampled_noise, zero_order_hold

_MOST_NODES = 64


@dataclass(frozen=True, eq=False)
class BetweenSamples:
    """The path through a slot at Gauss–Legendre nodes, as linear maps of ζ = [x, u, the u before].

    The last part is there only if the old input acts for the first `delay` seconds of the slot.
    The nodes give Van Loan's integral for a mean square, and also show a peak.
    """

    a: Floats
    b: Floats
    noise_density: Floats
    seconds: float
    delay: float

    @cached_property
    def weights(self) -> Floats:
        """The share of the slot that each node stands for."""
        return self._nodes[1]

    @cached_property
    def maps(self) -> Floats:
        """For each node, the matrix that maps ζ to the mean of x."""
        order, inputs = self.b.shape
        x, u, before = np.split(
            np.eye(order + inputs * (2 if self.delay else 1)), [order, order + inputs]
        )

        def moved(start: Floats, held: Floats, seconds: float) -> Floats:
            step, drive = zero_order_hold(self.a, self.b, seconds)
            return step @ start + drive @ held

        switch = moved(x, before, self.delay) if self.delay else x
        return np.array(
            [
                moved(x, before, time) if time < self.delay else moved(switch, u, time - self.delay)
                for time in self._nodes[0]
            ]
        )

    @cached_property
    def noise(self) -> Floats:
        """What the noise within a slot adds to the mean square of each state."""
        spreads = [sampled_noise(self.a, self.noise_density, time) for time in self._nodes[0]]
        return np.einsum("n,nii->i", self.weights, spreads)

    @cached_property
    def forms(self) -> Floats:
        """For each state, the Q with which its mean square over the slot is ζᵀQζ + `noise`."""
        return np.einsum("n,nsi,nsj->sij", self.weights, self.maps, self.maps)

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats]:
        """The times and the weights. An oscillation needs many, and a fast decay some."""
        poles, times, weights = np.linalg.eigvals(self.a), [], []
        for start, length in ((0.0, self.delay), (self.delay, self.seconds - self.delay)):
            if length:
                turn, decay = np.abs(poles.imag).max() * length, np.abs(poles.real).max() * length
                places, shares = leggauss(
                    min(2 + ceil(1.5 * turn + 3 * sqrt(decay) + 0.01), _MOST_NODES)
                )
                times.append(start + (places + 1) / 2 * length)
                weights.append(shares / 2 * length / self.seconds)
        return np.concatenate(times), np.concatenate(weights)
