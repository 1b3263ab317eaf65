"""The rates that a plan aims at, and the schedules of random access that give them."""

from typing import NamedTuple

from .headroom import Demand, frontier
from .optimum import Schedule, deliver, optimum

# Nearer to the edge than this, the optimum's prices grow without bound.
_EDGE = 0.9999
# Where random access cannot give the rates, its schedules aim at this share of what it can.
_BEST_EFFORT = 0.9


class Aim(NamedTuple):
    headroom: float
    targets: list[Demand]
    margin: float
    """The largest one in the targets."""
    schedules: list[Schedule]
    delivered: bool
    """Whether the schedules give the targets."""

    def clear_share(self, index: int) -> float:
        """The share of a sensor's packets that the others leave unharmed."""
        clear = 1.0
        for other, schedule in enumerate(self.schedules):
            clear *= 1 - self.targets[index].q_c * schedule.mean_z * (other != index)
        return clear


def aim_at(demands: list[Demand], margins: list[float]) -> Aim:
    headroom, factors = frontier(demands).headroom, [1 + margin for margin in margins]

    def aim(targets: list[Demand], margin: float) -> Aim:
        schedules = optimum(targets)
        return Aim(headroom, targets, margin, schedules, deliver(schedules, targets))

    wanted = _scaled(demands, factors)
    if headroom < 1:
        return aim(_best_effort(wanted), 0.0)
    if frontier(wanted).reaches(1 / _EDGE) and (whole := aim(wanted, max(margins))).delivered:
        return whole
    factors = [min(factor, (1 + headroom) / 2, headroom * _EDGE) for factor in factors]
    return aim(_scaled(demands, factors), max(0.0, max(factors) - 1))


def _best_effort(demands: list[Demand]) -> list[Demand]:
    """Caps each rate at one share of what it could be alone: a hopeless plant sinks no other."""

    def capped(share: float) -> list[Demand]:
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


def _scaled(demands: list[Demand], factors: list[float]) -> list[Demand]:
    return [d._replace(rate=d.rate * factor) for d, factor in zip(demands, factors, strict=True)]
