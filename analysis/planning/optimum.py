"""The optimum of (17): the schedules z_i(q) = clip((ν_ii q − c_i) / 2, 0, 1) of least cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from .distribution import QDistribution
from .headroom import Kinds, RateDemand, clear_shares, frontier

_DAMPING = 0.3
_MAX_ROUNDS = 4000
_TOLERANCE = 1e-7
_RATE_TOLERANCE = 1e-3


class Schedule(NamedTuple):
    nu: float = 0.0
    threshold: float = 0.0
    """c_i: the price of the collisions that it causes, plus β."""
    beta: float = 0.0
    phi: float = 0.0
    mean_z: float = 0.0
    cost: float = 0.0


def optimum(demands: Sequence[RateDemand]) -> list[Schedule]:
    """Return a damped fixed point of the optimality conditions. The rates must be feasible.

    Near the edge of what is feasible it may not be found, which `deliver` shows.
    """
    crowd = Kinds(demands)
    kinds = crowd.demands
    least = dict(zip(demands, frontier(demands).mean_zs(1.0), strict=True))
    point = np.array([[least[kind] for kind in kinds], np.zeros(len(kinds))])
    replies, acceleration = [Schedule(nu=1.0) for _ in kinds], Acceleration()

    for _ in range(_MAX_ROUNDS if kinds else 0):
        mean_zs, phis = point
        clear, prices = crowd.clear(mean_zs), crowd.prices(mean_zs, phis)
        replies = [
            _best_reply(kind, kind.raw_rate / through, price, last)
            for kind, through, price, last in zip(
                kinds, clear.tolist(), prices.tolist(), replies, strict=True
            )
        ]
        steps = np.array([(reply.mean_z, reply.phi) for reply in replies]).T - point
        if (np.abs(steps) <= _TOLERANCE * point).all():
            break
        # While the others still overspend, a reply can ask for a price that knows no bounds.
        steps[1] = np.minimum(steps[1], phis + 1)
        point = acceleration.next(point.ravel(), (point + _DAMPING * steps).ravel()).reshape(2, -1)

    found = {
        kind: reply._replace(cost=kind.link.cost(reply.nu, reply.threshold))
        for kind, reply in zip(kinds, replies, strict=True)
    }
    return [found.get(demand, Schedule()) for demand in demands]


def deliver(schedules: Sequence[Schedule], demands: Sequence[RateDemand]) -> bool:
    """Return whether equation (2) gives each plant its rate."""
    crowd, by_kind = Kinds(demands), dict(zip(demands, schedules, strict=True))
    own = [by_kind[kind] for kind in crowd.demands]
    clear = crowd.clear(np.array([schedule.mean_z for schedule in own]))
    return all(
        kind.link.means(schedule.nu, schedule.threshold)[1] * through
        >= (1 - _RATE_TOLERANCE) * kind.raw_rate
        for kind, schedule, through in zip(crowd.demands, own, clear, strict=True)
    )


def _best_reply(demand: RateDemand, needed: float, price: float, last: Schedule) -> Schedule:
    """Return the cheapest schedule with E[q z] = `needed` that the harvest can pay for."""
    link, nu = demand.link, last.nu
    needed = min(needed, (1 - 1e-7) * link.most(demand.harvest))

    def unspent(beta: float) -> float:
        nonlocal nu
        nu = _root(lambda nu: link.means(nu, price + beta)[1] - needed, nu)
        return demand.harvest - link.means(nu, price + beta)[0]

    beta = 0.0
    if (left := unspent(beta)) < 0:
        beta = _root(unspent, last.beta or 1.0)
        left = unspent(beta)
    return Schedule(nu, price + beta, beta, nu * needed, demand.harvest - left)


def schedule_for(link: QDistribution, needed: float, planned: Schedule, limit: float) -> Schedule:
    """Return the planned schedule with the ν that gives E[q z] = `needed`, up to `limit` times."""
    if not planned.nu:
        return planned
    nu = _root(lambda nu: link.means(nu, planned.threshold)[1] - needed, planned.nu)
    nu = min(nu, limit * planned.nu)
    return planned._replace(nu=nu, mean_z=link.means(nu, planned.threshold)[0])


def _root(rising: Callable[[float], float], guess: float) -> float:
    """Return the positive root of a rising function, by false position (Illinois rule).

    scipy has this, but importing its optimisers would add a third to the time of `racnet up`.
    """
    low = high = guess
    below = above = rising(guess)
    stride = 1.01
    while above < 0 and high < 1e12:
        low, below, high = high, above, high * stride
        above, stride = rising(high), min(stride**3, 16)
    while below > 0 and low > 1e-30:
        high, above, low = low, below, low / stride
        below, stride = rising(low), min(stride**3, 16)
    if not below < 0 < above:
        return low if below >= 0 else high

    point, side = high, 0
    for _ in range(100):
        point = (low * above - high * below) / (above - below)
        value = rising(point)
        if abs(value) < 1e-14 or high - low < 1e-11 * high:
            break
        if value < 0:
            low, below, above, side = point, value, above / 2 if side < 0 else above, -1
        else:
            high, above, below, side = point, value, below / 2 if side > 0 else below, 1
    return point


_MEMORY = 3
# On the relative change in one round. Farther from the fixed point the map is not nearly linear.
_NEAR = 0.3
_LONGEST_LEAP = 0.5
# Leaps may go round in circles where plain rounds would not, so they come to an end.
_MOST_LEAPS = 100


class Acceleration:
    """Anderson's acceleration of a slow fixed-point iteration (Walker and Ni, 2011).

    It works on logarithms, since scipy's lets the iterates turn negative, and is slow to import.
    """

    def __init__(self) -> None:
        self._rounds: list[tuple[Floats, Floats]] = []
        self._leaps = 0

    def next(self, before: Floats, after: Floats) -> Floats:
        """Return the next iterate, after a plain round has led from `before` to `after`."""
        if self._leaps == _MOST_LEAPS or not min(before.min(), after.min()) > 0:
            return after
        change = np.log(after / before)
        if np.abs(change).max() > _NEAR:
            self._rounds = []
            return after
        self._rounds = [*self._rounds[-_MEMORY:], (np.log(after), change)]
        if len(self._rounds) == 1:
            return after
        self._leaps += 1
        moves, changes = np.diff(self._rounds, axis=0).swapaxes(0, 1)
        # Not by matmul, whose rounding may depend on how many threads BLAS has.
        gram, wanted = np.einsum("ik,jk", changes, changes), np.einsum("ik,k", changes, -change)
        leap = np.einsum("i,ik", np.linalg.lstsq(gram, wanted, rcond=1e-13)[0], moves)
        return after * np.exp(leap / max(np.abs(leap).max() / _LONGEST_LEAP, 1))


# Nearer to the edge than this, the optimum's prices grow without bound.
_EDGE = 0.9999
# Where random access cannot give the rates, its schedules aim at this share of what it can.
_BEST_EFFORT = 0.9


@dataclass(frozen=True)
class OperatingPoint:
    """The rates that a plan aims at, and the schedules of random access that give them."""

    demands: list[RateDemand]
    fits: bool
    """Whether random access can give the required rates."""
    targets: list[RateDemand]
    margin: float
    """The largest margin in the targets."""
    schedules: list[Schedule]
    delivered: bool
    """Whether the schedules give the targets."""

    @cached_property
    def headroom(self) -> float:
        headroom = frontier(self.demands).headroom
        return max(headroom, 1.0) if self.fits else headroom

    @cached_property
    def clear(self) -> list[float]:
        """The share of each sensor's packets that the others leave unharmed."""
        mean_zs = np.array([schedule.mean_z for schedule in self.schedules])
        return clear_shares([target.q_c for target in self.targets], mean_zs).tolist()


def solve_for(demands: list[RateDemand], margins: list[float]) -> OperatingPoint:
    fits, factors = frontier(demands).reaches(1), [1 + margin for margin in margins]

    def point_at(targets: list[RateDemand], margin: float) -> OperatingPoint:
        schedules = optimum(targets)
        return OperatingPoint(
            demands, fits, targets, margin, schedules, deliver(schedules, targets)
        )

    wanted = _scaled(demands, factors)
    if not fits:
        return point_at(_best_effort(wanted), 0.0)
    if frontier(wanted).reaches(1 / _EDGE) and (whole := point_at(wanted, max(margins))).delivered:
        return whole
    headroom = frontier(demands).headroom
    factors = [min(factor, (1 + headroom) / 2, headroom * _EDGE) for factor in factors]
    return point_at(_scaled(demands, factors), max(0.0, max(factors) - 1))


def _best_effort(demands: list[RateDemand]) -> list[RateDemand]:
    """Cap each rate at one share of what it could be alone, so a hopeless plant sinks no other."""

    def capped(share: float) -> list[RateDemand]:
        return [
            d._replace(rate=min(d.rate, share * d.efficiency * d.link.most(d.harvest)))
            for d in demands
        ]

    low, high = 0.0, 1.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if frontier(capped(middle)).reaches(1) else (low, middle)
    # The optimum would never settle on a rate that is only rounding.
    return [d._replace(rate=d.rate * (d.rate > 1e-9)) for d in capped(_BEST_EFFORT * low)]


def _scaled(demands: list[RateDemand], factors: list[float]) -> list[RateDemand]:
    return [d._replace(rate=d.rate * factor) for d, factor in zip(demands, factors, strict=True)]
