"""The optimum of (17): the schedules z_i(q) = clip((ν_ii q − c_i) / 2, 0, 1) of least cost."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .acceleration import Acceleration
from .headroom import Demand, Kinds, frontier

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


def optimum(demands: Sequence[Demand]) -> list[Schedule]:
    """A damped fixed point of the optimality conditions. The rates must be feasible.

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


def deliver(schedules: Sequence[Schedule], demands: Sequence[Demand]) -> bool:
    """Whether equation (2) gives each plant its rate."""
    crowd, by_kind = Kinds(demands), dict(zip(demands, schedules, strict=True))
    own = [by_kind[kind] for kind in crowd.demands]
    clear = crowd.clear(np.array([schedule.mean_z for schedule in own]))
    return all(
        kind.link.means(schedule.nu, schedule.threshold)[1] * through
        >= (1 - _RATE_TOLERANCE) * kind.raw_rate
        for kind, schedule, through in zip(crowd.demands, own, clear, strict=True)
    )


def _best_reply(demand: Demand, needed: float, price: float, last: Schedule) -> Schedule:
    """The cheapest schedule with E[q z] = `needed` that the harvest can pay for."""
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


def _root(rising: Callable[[float], float], guess: float) -> float:
    """The positive root of a rising function, by false position with the Illinois rule.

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
