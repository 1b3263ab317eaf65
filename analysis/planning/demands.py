"""What each plant asks of the channel, with the bursts of its link taken into account."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...core.arrays import Floats
from ...core.errors import BadKey, InputError
from ...core.models.control_loop import ControlLoop
from ...core.profiles import Profile
from ...core.scenario.schema import Scenario
from .bursts import BurstyLink, fades_of
from .distribution import QDistribution
from .headroom import RateDemand
from .moments import Arrivals, Steady
from .optimum import OperatingPoint, Schedule, solve_for
from .requirements import Requirement, requirement_of

_ROUNDS = 4


@dataclass(frozen=True)
class PlantDemand:
    name: str
    profile: Profile
    requirement: Requirement
    demand: RateDemand
    """Links that are alike share one distribution, which makes their demands compare equal."""
    has_memory: bool
    bursty: BurstyLink | None
    """None without memory, and where its effect cannot be worked out."""
    link: QDistribution
    """The true link. `demand` has it as the sensor sees it, which may be asleep or blind."""
    blind: bool = False
    attempts: float = 1.0
    """How often a packet is sent, with its retries."""
    listen: float = 1.0

    @property
    def best_rate(self) -> float:
        """The rate of a sensor that sends alone and in every slot."""
        return min(self.link.mean * self.demand.efficiency, 1.0)

    def schedule(self, point: OperatingPoint, index: int) -> Schedule:
        """Return its schedule as a function of the true q."""
        schedule = point.schedules[index]
        return schedule._replace(nu=0.0, threshold=-2 * schedule.mean_z) if self.blind else schedule

    def through(self, point: OperatingPoint, index: int) -> float:
        """Return the share of E[q z] on the true link that arrives."""
        return min(point.clear[index] * self.demand.link.awake * self.demand.efficiency, 1.0)

    def in_turns(self, slots: Floats, length: int, through: float) -> tuple[Steady | None, bool]:
        """Return its moments with these slots of each frame, and whether they could be found."""
        moments = self.requirement.moments
        if not moments or (self.has_memory and not self.bursty):
            return None, False
        if not len(slots):
            return moments.independent(0.0), True
        gaps = np.diff(slots, append=slots[0] + length)
        if (gaps == gaps[0]).all():
            slots, gaps, length = slots[:1], gaps[:1], gaps[0]
        arrivals = Arrivals(np.full((len(gaps), 1), min(through * self.link.mean, 1.0)), gaps)
        if self.bursty:
            arrivals = self.bursty.in_turns(slots, length, through)
        return (moments.under(arrivals), True) if moments.can_solve(arrivals) else (None, False)


def demands_of(scenario: Scenario) -> list[PlantDemand]:
    """Return the demands for independent losses. What plants share is worked out once."""
    decoding, seconds = scenario.medium.decoding, scenario.run.slot_seconds
    requirements: dict[ControlLoop, Requirement] = {}
    links: dict[str, QDistribution] = {}
    bursty: dict[tuple[ControlLoop, str], BurstyLink | None] = {}
    needs, q_c = [], scenario.medium.collision_probability
    for index, (plant, loop) in enumerate(zip(scenario.plants, scenario.loops, strict=True)):
        profile = scenario.profile_of(index)
        channel, key = plant.channel, plant.channel.model_dump_json()
        try:
            if loop not in requirements or not requirements[loop].moments:
                requirements[loop] = requirement_of(plant, loop, profile.needs_rate)
        except BadKey as error:
            path = f"plants.{plant.name}.{error.key}"
            raise InputError.of(error, origin=scenario.origin, key=path) from None
        if key not in links:
            links[key] = QDistribution.of(channel, decoding)
        requirement, link = requirements[loop], links[key]
        if channel.has_memory and requirement.moments and (loop, key) not in bursty:
            fades = fades_of(channel, requirement.moments, seconds)
            bursty[loop, key] = fades and BurstyLink(
                requirement, requirement.moments, fades, decoding, link
            )
        demand = RateDemand(requirement.rate, link, plant.mean_harvest(seconds), q_c)
        own, has_memory = bursty.get((loop, key)), channel.has_memory and bool(requirement.moments)
        needs.append(PlantDemand(plant.name, profile, requirement, demand, has_memory, own, link))
    return needs


def allow_for_bursts(
    needs: list[PlantDemand], point: OperatingPoint, margins: list[float]
) -> tuple[list[PlantDemand], OperatingPoint]:
    """Raise the rates until the schedules keep each requirement, as far as such rates fit.

    A higher rate brings more collisions and a new schedule, so this takes a few rounds.
    """
    needed_rate = cache(BurstyLink.needed_rate)
    for _ in range(_ROUNDS if point.fits else 0):
        raised = list(needs)
        for index, need in enumerate(needs):
            if need.bursty and need.demand.rate:
                clear = round(need.through(point, index), 9)
                rate = needed_rate(
                    need.bursty, need.schedule(point, index), clear, need.demand.rate
                )
                if rate and rate > 1.002 * need.demand.rate:
                    raised[index] = replace(need, demand=need.demand._replace(rate=rate))
        if raised == needs:
            break
        higher = solve_for([need.demand for need in raised], margins)
        if not higher.fits:
            break
        needs, point = raised, higher
    return needs, point
