"""A loop's second moments on a channel with memory, where losses come in bursts.

Fading that is a Markov chain gets a covariance for each of its states. A trace, or fading with
Clarke's spectrum, is no such chain, and the covariance is carried along its slots instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from math import ceil, sqrt

import numpy as np

from ...core.arrays import Floats
from ...core.models.decoding import Decoding
from ...core.models.fading import Channel, ConstantGain, GainTrace, LogNormal, Rician
from ...core.streams import CHUNK, Purpose, stream
from .distribution import QDistribution
from .moments import Moments
from .optimum import Schedule
from .requirements import Requirement

_MAX_UNKNOWNS = 3000
_LEVELS_IN_A_STATE = 16
_MAX_PATH_SLOTS, _MAX_PATH_WORK, _LEAST_PATH_SLOTS = 400_000, 2e9, 20_000
_STRETCHES = 512


def bursts_of(channel: Channel, moments: Moments, slot_seconds: float) -> "Chain | Path | None":
    """Return the model of a channel's bursts, or None if it would be too large to solve."""
    assert not isinstance(channel, ConstantGain), "it has no memory"
    size = len(moments.noise)
    if isinstance(channel, GainTrace) or not channel.correlation:
        most = min(_MAX_PATH_SLOTS, _MAX_PATH_WORK / size**3)
        slots = channel.slots(slot_seconds) if isinstance(channel, GainTrace) else int(most)
        too_short = slots < _LEAST_PATH_SLOTS and not isinstance(channel, GainTrace)
        return None if slots > most or too_short else Path(channel, slot_seconds, slots)
    centre = sqrt(2 * channel.k_factor) if isinstance(channel, Rician) else 0.0
    low, high = (-5.0, 5.0) if isinstance(channel, LogNormal) else (max(centre - 5, 0), centre + 5)
    # The states lie closer together than a slot's step, or the chain would move too slowly.
    states = max(32, ceil((high - low) / (0.5 * sqrt(1 - channel.correlation**2))))
    if states * size > _MAX_UNKNOWNS:
        return None
    fine = np.linspace(low, high, 2 * states * _LEVELS_IN_A_STATE + 1)[1::2].reshape(states, -1)
    if isinstance(channel, LogNormal):
        return _shadowing(channel.gain_at(fine), fine, channel.correlation)
    gains = fine**2 * channel.mean_gain / (centre**2 + 2)
    return _multipath(gains, fine, channel.correlation, centre)


class Chain:
    def __init__(self, gains: Floats, density: Floats, moves: Floats) -> None:
        """Each state has a row of `gains` with their `density`, and a row of weights of `moves`."""
        self.gains = gains
        self._within = density / density.sum(axis=1, keepdims=True)
        self._shares = density.sum(axis=1) / density.sum()
        self._moves = moves / moves.sum(axis=1, keepdims=True)

    def covariance(self, moments: Moments, receptions: Floats) -> Floats | None:
        """Return the mean Σ for a chance of reception at each gain, or None if it is infinite."""
        rates = (receptions * self._within).sum(axis=1)
        steps = moments.lost + rates[:, None, None] * (moments.received - moments.lost)
        # The chain is reversible, so its moves also say where it came from.
        step = np.einsum("ji,iab->jaib", self._moves, steps).reshape(steps[..., 0].size, -1)
        sources = np.tile([moments.noise, moments.identity], len(rates)).T
        try:
            solved = np.linalg.solve(np.eye(len(step)) - step, sources).T.reshape(2, len(rates), -1)
        except np.linalg.LinAlgError:
            return None
        stable = all(map(moments.is_positive, solved[1]))
        return moments.in_units(self._shares @ solved[0]) if stable else None


def _shadowing(gains: Floats, gaussians: Floats, kept: float) -> Chain:
    middles = gaussians.mean(axis=1)
    moves = np.exp(-((middles - kept * middles[:, None]) ** 2) / (2 * (1 - kept**2)))
    return Chain(gains, np.exp(-(gaussians**2) / 2), moves)


def _multipath(gains: Floats, amplitudes: Floats, kept: float, centre: float) -> Chain:
    """Return the chain of the field's amplitude, which is exact without a steady path."""
    middles = amplitudes.mean(axis=1)[:, None]
    phases = np.linspace(0, min(np.pi, 8 / (centre or 1)), 49)[1::2] if centre else np.zeros(1)
    likelihoods = np.exp(middles * centre * (np.cos(phases) - 1))
    means = np.abs(kept * middles * np.exp(1j * phases) + (1 - kept) * centre)
    moves = sum(
        likelihood[:, None] * _rice(middles.T, mean[:, None], 1 - kept**2)
        for likelihood, mean in zip(likelihoods.T, means.T, strict=True)
    )
    return Chain(gains, _rice(amplitudes, centre, 1.0), np.asarray(moves))


def _rice(amplitude: Floats, mean: Floats | float, variance: float) -> Floats:
    from scipy.special import i0e

    gaussian = np.exp(-((amplitude - mean) ** 2) / (2 * variance))
    return amplitude * gaussian * i0e(amplitude * mean / variance)


class Path:
    def __init__(self, channel: Channel, slot_seconds: float, slots: int) -> None:
        repeats = isinstance(channel, GainTrace) and channel.at_end == "repeat"
        if repeats and slots < _LEAST_PATH_SLOTS:  # so that the start at rest does not count
            slots *= ceil(_LEAST_PATH_SLOTS / slots)
        chunks = channel.draw(stream(0, Purpose.FADING), slot_seconds)
        gains = np.concatenate(list(islice(chunks, ceil(slots / CHUNK))))
        stretches = min(_STRETCHES, ceil(sqrt(slots)))
        self.gains = gains[: slots // stretches * stretches].reshape(stretches, -1)

    def covariance(self, moments: Moments, receptions: Floats) -> Floats | None:
        """All stretches are stepped at once, as maps of the [Σ, 1] that they begin with."""
        size = len(moments.noise)
        lost, gained = np.eye(size + 1), np.pad(moments.received - moments.lost, (0, 1))
        lost[:size, :size], lost[:size, size] = moments.lost, moments.noise
        maps = np.tile(np.eye(size + 1), (len(receptions), 1, 1))
        sums, start, total = np.zeros_like(maps), np.eye(size + 1)[-1], np.zeros(size + 1)
        with np.errstate(all="ignore"):
            for rates in receptions.T:
                sums += maps
                maps = (lost + rates[:, None, None] * gained) @ maps
            for whole, summed in zip(maps, sums, strict=True):
                total, start = total + summed @ start, whole @ start
        finite = np.abs(total).max() < 1e100
        return moments.in_units(total[:size] / receptions.size) if finite else None


_ACCURACY = 0.03  # of a mean square, for the chain's few states
_BISECTIONS = 12
_STEEPEST = 1e4  # as a multiple of the plan's ν: it then sends in almost every slot


@dataclass(frozen=True, eq=False)
class BurstyLink:
    """A loop on a channel with memory: it may need more packets, or be lost whatever is sent."""

    requirement: Requirement
    moments: Moments
    bursts: Chain | Path
    decoding: Decoding
    link: QDistribution

    @cached_property
    def best_load(self) -> float:
        """The loop's load when it sends alone and in every slot."""
        return self.requirement.load(self.bursts.covariance(self.moments, self._qs))

    @property
    def is_hopeless(self) -> bool:
        return self.best_load > 1 + _ACCURACY and not self.requirement.holds_without_packets

    def covariance(self, schedule: Schedule, clear: float) -> Floats | None:
        """Return Σ under a schedule, when the share `clear` of packets escapes collisions."""
        z = np.clip((schedule.nu * self._qs - schedule.threshold) / 2, 0, 1)
        return self.bursts.covariance(self.moments, clear * self._qs * z)

    def needed_rate(self, schedule: Schedule, clear: float, least: float) -> float | None:
        """Return the least rate, from `least` up, at which such a schedule keeps the limits."""

        def rate(nu: float) -> float:
            return clear * self.link.means(nu, schedule.threshold)[1]

        def holds(nu: float) -> bool:
            return self.requirement.load(self.covariance(schedule._replace(nu=nu), clear)) <= 1

        top = _STEEPEST * max(schedule.nu, 1.0)
        nu = _least(lambda nu: rate(nu) >= least, 1e-9, top, 60)
        if holds(nu):
            return least
        return rate(_least(holds, nu, top, _BISECTIONS)) if holds(top) else None

    @cached_property
    def _qs(self) -> Floats:
        return self.decoding.probability(self.bursts.gains)


def _least(holds: Callable[[float], bool], low: float, high: float, bisections: int) -> float:
    for _ in range(bisections):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
