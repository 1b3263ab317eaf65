"""How much more than their required rates the sensors could be given.

With the least energy, sensor i sends in the best share z̄_i of its slots and gets s_i(z̄_i) through
the fading. Its rate is then s_i Π / (1 − q_c z̄_i), where Π = Π_j (1 − q_c z̄_j) over all. If every
rate is f p_i, all sensors share one value of u = f / Π = s_i / (p_i (1 − q_c z̄_i)), which rises
with z̄_i. So u fixes every z̄_i, and the headroom is the peak of f(u) = u Π(u), along one line.

That takes one q_c for all. With one for each victim, the sensors answer each other's collisions in
turn from silence on, which rises to the least z̄ that will do if there is one.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from .distribution import QDistribution


class RateDemand(NamedTuple):
    """One plant in the problem of random access."""

    rate: float
    link: QDistribution
    harvest: float
    """The packets that it can pay for in a slot."""
    q_c: float
    """The chance that one other packet destroys its own."""
    efficiency: float = 1.0
    """The factor by which retries and the end of the slot change a rate."""

    @property
    def raw_rate(self) -> float:
        """The rate that equation (2) must give."""
        return self.rate / self.efficiency


class _Curve:
    """One sensor's z̄ as a function of u."""

    def __init__(self, demand: RateDemand, blind: bool) -> None:
        link = demand.link
        self._q_c, self._shares = demand.q_c, link.shares
        self._gets = _gets(link, blind) / demand.raw_rate
        self._slopes = np.diff(self._gets) / np.diff(link.shares)
        self._us = self._u(link.shares)
        self.top = float(self._u(min(demand.harvest, link.awake)))
        """The largest u that its harvest and its channel allow."""

    def mean_z(self, us: Floats) -> Floats:
        # s is straight between two shares, and u is not, so solve on that piece.
        piece = self._us[1:-1].searchsorted(us)
        start = self._shares[piece]
        short = us * (1 - self._q_c * start) - self._gets[piece]
        return (start + short / (self._slopes[piece] + us * self._q_c + 1e-300)).clip(0.0, 1.0)

    def _u(self, mean_z: Floats | float) -> Floats:
        return np.interp(mean_z, self._shares, self._gets) / np.maximum(
            1 - self._q_c * mean_z, 1e-6
        )


class _EvenFrontier:
    def __init__(self, demands: Sequence[RateDemand], blind: bool) -> None:
        self._demands = demands
        self._counts = Counter(demand for demand in demands if demand.rate > 0)
        self._curves = {demand: _Curve(demand, blind) for demand in self._counts}
        self._peak, self.headroom = self._find_peak()

    def reaches(self, factor: float) -> bool:
        return self.headroom >= factor

    def mean_zs(self, factor: float) -> list[float]:
        """Return each mean z for `factor` times the rates, or for the headroom if that is less."""
        low, high = 0.0, self._peak
        for _ in range(5):
            us = np.linspace(low, high, 256)
            above = min(max(int(np.searchsorted(self._factors(us), factor)), 1), len(us) - 1)
            low, high = us[above - 1], us[above]
        found = {d: float(curve.mean_z(np.array(high))) for d, curve in self._curves.items()}
        return [found.get(demand, 0.0) for demand in self._demands]

    def _factors(self, us: Floats) -> Floats:
        factors = us.copy()
        for demand, count in self._counts.items():
            factors *= (1 - demand.q_c * self._curves[demand].mean_z(us)) ** count
        return factors

    def _find_peak(self) -> tuple[float, float]:
        if not self._curves:
            return 0.0, inf
        top = min(curve.top for curve in self._curves.values())
        if top <= 0:
            return 0.0, 0.0
        us = np.geomspace(top * 1e-15, top, 512)
        for _ in range(3):
            best = int(np.argmax(self._factors(us)))
            us = np.linspace(us[max(best - 1, 0)], us[min(best + 1, len(us) - 1)], 64)
        factors = self._factors(us)
        return float(us[np.argmax(factors)]), float(factors.max())


class _UnevenFrontier:
    def __init__(self, demands: Sequence[RateDemand], blind: bool) -> None:
        self._demands, self._kinds = demands, Kinds(demands)
        kinds = self._kinds.demands
        self._rates = np.array([kind.raw_rate for kind in kinds])
        self._most = np.array(
            [np.interp(d.harvest, d.link.shares, _gets(d.link, blind)) for d in kinds]
        )
        # The curves lie end to end, so that one call inverts them all.
        self._offsets = 2.0 * np.arange(len(kinds))
        self._gets = np.concatenate([_gets(d.link, blind) + 2 * k for k, d in enumerate(kinds)])
        self._shares = np.concatenate([kind.link.shares for kind in kinds])
        self._silence = np.zeros(len(kinds))

    @property
    def headroom(self) -> float:
        return self._peak[0]

    def reaches(self, factor: float) -> bool:
        """Return whether the headroom reaches `factor`, which is far quicker than to find it."""
        return self._least(factor, self._silence) is not None

    def mean_zs(self, factor: float) -> list[float]:
        least = self._least(factor, self._silence)
        least = self._peak[1] if least is None else least
        found = dict(zip(self._kinds.demands, least.tolist(), strict=True))
        return [found.get(demand, 0.0) for demand in self._demands]

    @cached_property
    def _peak(self) -> tuple[float, Floats]:
        """The headroom, and the mean z there."""
        low, high, mean_zs = 0.0, float(min(self._most / self._rates)), self._silence
        while high - low > 1e-4 * high and high > 1e-12:
            found = self._least((low + high) / 2, mean_zs)
            if found is None:
                high = (low + high) / 2
            else:
                low, mean_zs = (low + high) / 2, found
        return low, mean_zs

    def _least(self, factor: float, mean_zs: Floats) -> Floats | None:
        for _ in range(300):
            needed = factor * self._rates / np.maximum(self._kinds.clear(mean_zs), 1e-200)
            if (needed > self._most).any():
                return None
            mean_zs, before = np.interp(needed + self._offsets, self._gets, self._shares), mean_zs
            if (mean_zs - before <= 1e-6 * mean_zs).all():
                return mean_zs
        return None


class Kinds:
    """The distinct demands among the plants that send, and how they harm each other."""

    def __init__(self, demands: Sequence[RateDemand]) -> None:
        counts = Counter(demand for demand in demands if demand.rate > 0)
        self.demands, self._copies = list(counts), np.array(list(counts.values()))
        self._own = np.array([demand.q_c for demand in counts])
        self._q_cs, self._rows = np.unique(self._own, return_inverse=True)
        self._suffers, self._columns = self._own == self._q_cs[:, None], np.arange(len(counts))

    def clear(self, mean_zs: Floats) -> Floats:
        """Return Π_j (1 − q_c,i z̄_j) over the others."""
        shares = self._shares(mean_zs)
        own = shares[self._rows, self._columns]
        powers = shares**self._copies if self._copies.max(initial=1) > 1 else shares
        return powers.prod(axis=1)[self._rows] / own

    def prices(self, mean_zs: Floats, phis: Floats) -> Floats:
        """Return Σ_j q_c,j φ_j / (1 − q_c,j z̄_i) over the others."""
        by_q_c = phis * self._suffers
        others = (by_q_c @ self._copies)[:, None] - by_q_c
        return (self._q_cs[:, None] * others / self._shares(mean_zs)).sum(axis=0)

    def _shares(self, mean_zs: Floats) -> Floats:
        return np.maximum(1 - self._q_cs[:, None] * mean_zs, 1e-9)


def clear_shares(q_cs: Sequence[float], mean_zs: Floats) -> Floats:
    """Return Π_j (1 − q_c,i z̄_j) over the others, for each sensor i."""
    distinct, rows = np.unique(q_cs, return_inverse=True)
    logs = np.log(np.maximum(1 - distinct[:, None] * mean_zs, 1e-30))
    return np.exp(logs.sum(axis=1)[rows] - logs[rows, np.arange(len(rows))])


def frontier(
    demands: Sequence[RateDemand], *, blind: bool = False
) -> _EvenFrontier | _UnevenFrontier:
    """Return the least mean z that give every plant the same multiple of its rate.

    Sensors that are `blind` send without regard to their channel.
    """
    uneven = len({demand.q_c for demand in demands if demand.rate > 0}) > 1
    return _UnevenFrontier(demands, blind) if uneven else _EvenFrontier(demands, blind)


def _gets(link: QDistribution, blind: bool) -> Floats:
    return link.shares * (link.mean / link.awake) if blind else link.best
