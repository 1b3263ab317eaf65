"""A sensor's energy: what its radio spends, its duty cycles, and the battery that it needs."""

from math import ceil, exp, expm1, inf, log, log1p
from typing import NamedTuple

import numpy as np

from ...core.models.energy import Costs
from ...core.models.harvest import Scale, Stationary
from ...core.profiles import Profile
from ...core.records import USES
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Run, Scenario
from .demands import PlantDemand
from .optimum import OperatingPoint

OVERHEADS = tuple(use for use in USES if use not in ("transmit", "acknowledge"))
"""The uses of energy other than a sensor's own packets."""
# A stretch this near to the worst one tests a battery as well.
_AS_BAD = 0.95
# At exactly the mean harvest no battery would do, and the formulas below would give 0 / 0.
_EDGE = 1e-3
# A harvest under this share of the spending counts as none, since their ratio might overflow.
_NEGLIGIBLE = 1e-15


class HarvestGap(NamedTuple):
    """The worst stretch of a harvest that is known in advance."""

    packets: float
    """What a battery must hold for it, with what the next sample takes at once."""
    end: float
    """The slot by which a run has come through it, or through one as bad."""
    slots: float
    """Its length."""
    harvested: float
    at_start: float
    """What a battery must hold at the start of a run, to come through to its first full charge."""

    def is_carried_by(self, plant: Plant) -> bool:
        return self.packets <= plant.capacity and self.at_start <= plant.initial_charge


class Outages(NamedTuple):
    """How a battery fares when its harvest or its spending is random."""

    packets: float
    """What it must hold for its `risk`."""
    empty_share: float
    """The share of slots in which its present battery is empty."""
    interval: float
    """The mean number of slots from one outage to the next."""
    gap_slots: float = 1.0
    """The mean length of an outage."""

    def gap_samples(self, period: int) -> float:
        """Return the mean number of samples in an outage that takes any."""
        if period == 1 or self.gap_slots <= 1:
            return self.gap_slots
        return -1 / expm1(period * log1p(-1 / self.gap_slots))


def worst_gap(plant: Plant, run: Run, spending: float, profile: Profile) -> HarvestGap | None:
    """Return the worst gap when spending so many packets a slot. None if steady or random."""
    depths, ends, least, at_start = [np.zeros(1)], [np.zeros(1)], inf, 0.0
    began = length = 0.0
    for stretch in plant.harvest.running_total(plant.harvest_scale(run.slot_seconds), run.slots):
        owed = spending * stretch.slots - stretch.harvested
        least_so_far = np.minimum(np.minimum.accumulate(owed), least)
        beginnings = np.maximum.accumulate(np.where(owed <= least_so_far, stretch.slots, began))
        deepest = np.maximum.accumulate(np.append(depths[-1][-1], owed - least_so_far))
        if len(deeper := np.flatnonzero(np.diff(deepest))):
            depths.append(deepest[deeper + 1])
            ends.append(stretch.slots[deeper])
            length = float(stretch.slots[deeper[-1]] - beginnings[deeper[-1]])
        least, began, at_start = least_so_far[-1], beginnings[-1], max(at_start, float(owed.max()))
    if least == inf:
        return None
    depth, end = np.concatenate(depths), np.concatenate(ends)
    deficit, lump = (
        float(depth[-1]),
        1 + plant.paid_before_sending(run.slot_seconds, profile.senses),
    )
    end = float(np.interp(_AS_BAD * deficit, depth, end))
    harvested = max(0.0, round(spending * length - deficit, 6))
    return HarvestGap(deficit + lump, end, length, harvested, at_start + lump)


def outages(
    plant: Plant,
    run: Run,
    spending: float,
    profile: Profile,
    unused: float = 0.0,
) -> Outages | None:
    """Return how a battery fares when spending so much a slot under a policy.

    A policy that senses pays for that with each packet, and leaves `unused` packets in the
    battery. The result is None on mains, and for a harvest whose gaps are known in advance.

    Energy that is wanted from an empty battery, over energy that spills from a full one, falls as
    exp(−θ capacity), where θ is the Cramér–Lundberg exponent of spending less harvest. The two
    differ by the mean surplus, which fixes both.
    """
    harvest, scale = plant.harvest, plant.harvest_scale(run.slot_seconds)
    if not isinstance(harvest, Stationary):
        return None
    mean, dry = harvest.mean_packets(scale), harvest.dry_share(scale)
    gap = harvest.mean_gap_slots(scale)
    keeps_up = spending <= mean * (1 + 1e-9)
    if not spending or (keeps_up and not dry):
        return Outages(1.0, 0.0, inf)
    if not dry or (profile.spends_evenly and not harvest.is_random):
        if keeps_up and plant.capacity >= 2:
            return Outages(2.0, 0.0, inf)
        return Outages(2.0, max(1 - mean / spending, dry), 1.0)
    if mean <= _NEGLIGIBLE * spending:
        return Outages(spending * run.slots + 1, 1.0, 1.0)
    if abs(spending / mean - 1) < _EDGE:
        spending = (1 - _EDGE) * mean

    def ratio_at_one_packet(spending: float) -> float:
        return spending * dry / max(mean - spending * (1 - dry), 1e-12 * mean)

    lump = 1 + plant.paid_before_sending(0.0, profile.senses)
    theta = _exponent(harvest, scale, spending, lump)
    spare = max(plant.capacity - unused - lump, 0)
    ratio = ratio_at_one_packet(spending) * exp(min(-theta * spare, 300))
    share = min((mean / spending - 1) * ratio / (1 - ratio), 1.0) if ratio != 1 else dry
    interval = gap / share if share > 0 else inf

    longer = 1.0
    if harvest.is_random and (restart := plant.restart_charge):
        # A brown-out lasts until the restart, but takes the place of the outages that would follow.
        leak = plant.battery.leak_watts * run.slot_seconds / (plant.packet_joules or 1)
        wait, between_gaps = restart / max(mean - leak, 1e-9 * mean), mean * gap / dry
        rarer = (
            expm1(-theta * min(between_gaps, restart)) / expm1(-theta * restart) if theta > 0 else 1
        )
        longer, gap, interval = rarer * (1 + wait / gap), gap + wait, interval / rarer
        share *= (longer := max(longer, 1.0)) / (1 + share * (longer - 1))
    spending, risk = min(spending, (1 - _EDGE) * mean), plant.battery.risk / longer
    allowed = risk / (risk + mean / spending - 1)
    packets = log(ratio_at_one_packet(spending) / allowed) / _exponent(
        harvest, scale, spending, lump
    )
    return Outages(lump + max(packets, 0.0), max(share, 0.0), interval, gap)


def _exponent(harvest: Stationary, scale: Scale, spending: float, lump: float) -> float:
    """Return the θ ≠ 0 with E exp(θ (spent − harvested)) = 1. It is negative for a deficit."""
    sign = 1.0 if spending < harvest.mean_packets(scale) else -1.0
    low, high, draws = 1e-13, 30.0, ceil(spending / lump)  # it may spend more than one lump
    for _ in range(40):
        tilt = (low * high) ** 0.5
        rise = spending / lump / draws * expm1(min(sign * tilt * lump, 300))
        growth = draws * log1p(rise) if rise > -1 else draws * sign * tilt * lump
        growth += harvest.cumulant(sign * tilt, scale)
        low, high = (tilt, high) if growth < 0 else (low, tilt)
    return sign * high


# A sensor listens often enough to hear one in so many of a neighbour's packets. Prices move slowly.
_PACKETS_FOR_ONE_HEARD = 20


def listen_share(scenario: Scenario, index: int, need: PlantDemand) -> float:
    radio, medium = scenario.plants[index].radio, scenario.medium
    if radio is None or medium.exchange in ("ideal", "intermittent"):
        return 1.0
    if medium.exchange == "acknowledgement" or not need.profile.listens:
        return 0.0
    if radio.listen is not None:
        return radio.listen
    if len(scenario.plants) == 1 or not medium.overhear_probability:
        return 0.0
    return min(1 / (_PACKETS_FOR_ONE_HEARD * medium.overhear_probability), 1.0)


def awake_share(
    scenario: Scenario, index: int, need: PlantDemand, needed: float, room: float
) -> float:
    """Return the cheapest share of slots to measure for an E[q z] of `needed`, and `room` times it.

    To measure more often costs more, and finds better slots, in which fewer packets do.
    """
    plant, link = scenario.plants[index], need.link
    if plant.radio is None or not need.profile.senses:
        return 1.0
    if plant.radio.awake is not None:
        return plant.radio.awake
    assert plant.packet_joules
    least = min(max(room * needed / max(link.mean, 1e-300), 1e-4), 1.0)
    awake = np.geomspace(least, 1, 64)
    packets = awake * np.interp(needed / awake, link.best, link.shares) * need.attempts
    joules = packets * plant.packet_joules + awake * plant.radio.costs.sense_joules
    return float(f"{awake[np.argmin(joules)]:.3g}")


def overhearing_joules(
    scenario: Scenario, needs: list[PlantDemand], point: OperatingPoint
) -> list[float]:
    """Return what the frames that each sensor overhears add to a slot in which it listens."""
    if not any(plant.radio for plant in scenario.plants):
        return [0.0] * len(scenario.plants)
    frames = np.array([schedule.mean_z for schedule in point.schedules]) * point.clear
    frames *= scenario.medium.overhear_probability
    frames *= [min(need.demand.efficiency, 1.0) for need in needs]  # some may not fit in the slot
    sizes = frames * [scenario.usual_frame(index) for index in range(len(frames))]
    of_others = zip(sizes.sum() - sizes, frames.sum() - frames, strict=True)
    return [
        float(plant.radio.costs.receiving(*heard)) if plant.radio else 0.0
        for plant, heard in zip(scenario.plants, of_others, strict=True)
    ]


def joules_in_a_slot(
    scenario: Scenario,
    index: int,
    need: PlantDemand,
    mean_z: float,
    waiting: float,
    overheard: float,
) -> dict[str, float]:
    """Return a sensor's mean joules in a slot by use, or nothing if energy has no unit."""
    plant, seconds = scenario.plants[index], scenario.run.slot_seconds
    if not plant.packet_joules:
        return {}
    costs = plant.radio.costs if plant.radio else Costs(plant.packet_joules)
    frame, sent = scenario.usual_frame(index), mean_z * need.attempts
    listening = need.listen * max(waiting - mean_z, 0) * (scenario.medium.exchange == "piggyback")
    joules = (
        sent * costs.sending(frame),
        sent * costs.acknowledging(frame) * scenario.medium.acknowledges,
        listening * (costs.listen_joules + overheard),
        need.demand.link.awake
        * (waiting / need.waiting)
        * costs.sense_joules
        * need.profile.senses,
        (plant.sample_joules or 0.0) / need.clock.period,
        costs.sleep_watts * seconds,
        plant.battery.leak_watts * seconds,
    )
    return dict(zip(USES, joules, strict=True))
