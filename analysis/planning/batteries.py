"""What a battery must hold for a sensor that spends so many packets a slot on average."""

from math import ceil, exp, expm1, inf, log, log1p
from typing import NamedTuple

import numpy as np

from ...core.models.harvest import RandomHarvest, Scale
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Run

# A stretch this near to the worst one tests a battery as well.
_AS_BAD = 0.95
# At exactly the mean harvest no battery would do, and the formulas below would give 0 / 0.
_EDGE = 1e-3


class Lull(NamedTuple):
    """The worst stretch of a harvest that is known ahead."""

    packets: float
    """What a battery must hold for it, with the one packet that a transmission needs."""
    end: float
    """The slot by which a run has come through it, or through one as bad."""


class Outages(NamedTuple):
    """How a battery fares on a random harvest."""

    packets: float
    """What it must hold for its `risk`."""
    empty_share: float
    """Of slots, with the battery that it has."""
    interval: float
    """The mean number of slots from one outage to the next."""


def worst_lull(plant: Plant, run: Run, spending: float) -> Lull | None:
    """None for a steady or a random harvest."""
    depths, ends, least = [np.zeros(1)], [np.zeros(1)], inf
    for stretch in plant.harvest.course(plant.harvest_scale(run.slot_seconds), run.slots):
        owed = spending * stretch.slots - stretch.harvested
        least_so_far = np.minimum(np.minimum.accumulate(owed), least)
        deepest = np.maximum.accumulate(np.append(depths[-1][-1], owed - least_so_far))
        if len(deeper := np.flatnonzero(np.diff(deepest))):
            depths.append(deepest[deeper + 1])
            ends.append(stretch.slots[deeper])
        least = least_so_far[-1]
    if least == inf:
        return None
    depth, end = np.concatenate(depths), np.concatenate(ends)
    return Lull(float(depth[-1]) + 1, float(np.interp(_AS_BAD * depth[-1], depth, end)))


def outages(plant: Plant, run: Run, spending: float) -> Outages | None:
    """None unless the harvest is random.

    Energy that is wanted from an empty battery, over energy that spills from a full one, falls as
    exp(−θ capacity), where θ is the Cramér–Lundberg exponent of spending less harvest. The two
    differ by the mean surplus, which fixes both.
    """
    harvest, scale = plant.harvest, plant.harvest_scale(run.slot_seconds)
    if not isinstance(harvest, RandomHarvest):
        return None
    mean, dry = harvest.mean_packets(scale), harvest.dry_share(scale)
    if not spending or not dry:
        return Outages(1.0, 0.0, inf)
    if not mean:
        return Outages(spending * run.slots + 1, 1.0, 1.0)
    if abs(spending / mean - 1) < _EDGE:
        spending = (1 - _EDGE) * mean

    def ratio_at_one_packet(spending: float) -> float:
        return spending * dry / max(mean - spending * (1 - dry), 1e-12 * mean)

    theta = _exponent(harvest, scale, spending)
    ratio = ratio_at_one_packet(spending) * exp(min(-theta * (plant.capacity - 1), 300))
    share = min((mean / spending - 1) * ratio / (1 - ratio), 1.0) if ratio != 1 else dry
    interval = harvest.lull_slots(scale) / share if share > 0 else inf

    spending = min(spending, (1 - _EDGE) * mean)
    allowed = plant.battery.risk / (plant.battery.risk + mean / spending - 1)
    packets = log(ratio_at_one_packet(spending) / allowed) / _exponent(harvest, scale, spending)
    return Outages(1 + max(packets, 0.0), max(share, 0.0), interval)


def _exponent(harvest: RandomHarvest, scale: Scale, spending: float) -> float:
    """The θ ≠ 0 with E exp(θ (spent − harvested)) = 1. It is negative for a deficit."""
    sign = 1.0 if spending < harvest.mean_packets(scale) else -1.0
    low, high, draws = 1e-13, 30.0, ceil(spending)  # a radio may spend more than a packet
    for _ in range(40):
        tilt = (low * high) ** 0.5
        growth = draws * log1p(spending / draws * expm1(sign * tilt))
        growth += harvest.cumulant(sign * tilt, scale)
        low, high = (tilt, high) if growth < 0 else (low, tilt)
    return sign * high
