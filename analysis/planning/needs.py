"""What each plant asks of the channel, with the bursts of its link taken into account."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from ...core.arrays import Floats
from ...core.errors import BadKey, InputError
from ...core.models.control_loop import ControlLoop
from ...core.profiles import Access, Traits
from ...core.scenario.schema import Scenario
from .bursts import bursts_of
from .distribution import QDistribution
from .headroom import Demand
from .memory import BurstyLink
from .models_at_hand import best_known_requirement, needs_a_rate
from .optimum import Schedule
from .requirements import Requirement
from .targets import Aim, aim_at

_ROUNDS = 4


@dataclass(frozen=True)
class Need:
    name: str
    traits: Traits
    requirement: Requirement
    demand: Demand
    """Links that are alike share one distribution, which makes their demands compare equal."""
    has_memory: bool
    bursty: BurstyLink | None
    """None without memory, and where its effect cannot be worked out."""
    link: QDistribution
    """As it is. The demand has it as the sensor sees it, which may be asleep or blind."""
    blind: bool = False
    attempts: float = 1.0
    """How often a packet is sent, with its retries."""
    listen: float = 1.0

    @property
    def access(self) -> Access:
        return self.traits.access

    @property
    def best_rate(self) -> float:
        """Of a sensor that sends in every slot, and alone."""
        return min(self.link.mean * self.demand.efficiency, 1.0)

    def schedule(self, aim: Aim, index: int) -> Schedule:
        """On the true q."""
        schedule = aim.schedules[index]
        return schedule._replace(nu=0.0, threshold=-2 * schedule.mean_z) if self.blind else schedule

    def through(self, aim: Aim, index: int) -> float:
        """The share of E[q z] on the true link that arrives."""
        return min(aim.clear_share(index) * self.demand.link.awake * self.demand.efficiency, 1.0)

    def covariance(self, aim: Aim, index: int) -> Floats | None:
        """Under the plan's schedule."""
        if self.bursty:
            return self.bursty.covariance(self.schedule(aim, index), self.through(aim, index))
        rate = aim.targets[index].rate
        return None if self.has_memory else self.requirement.covariance(rate)

    def through_fades(
        self, covariance: Floats | None
    ) -> Literal["holds", "short", "hopeless", "unknown"] | None:
        if self.bursty is None:
            return "unknown" if self.has_memory else None
        if self.bursty.is_hopeless:
            return "hopeless"
        return "short" if self.requirement.load(covariance) > 1.01 else "holds"


def needs_of(scenario: Scenario, traits: list[Traits]) -> list[Need]:
    """For independent losses. What plants have in common is worked out once."""
    decoding, seconds = scenario.medium.decoding, scenario.run.slot_seconds
    requirements: dict[ControlLoop, Requirement] = {}
    links: dict[str, QDistribution] = {}
    bursty: dict[tuple[ControlLoop, str], BurstyLink | None] = {}
    needs, q_c = [], scenario.medium.collision_probability
    for index, use in enumerate(traits):
        plant, loop = scenario.plants[index], scenario.loops[index]
        channel, key = plant.channel, plant.channel.model_dump_json()
        try:
            rate_is_needed = needs_a_rate(scenario.policy_of(index).name)
            if loop not in requirements or not requirements[loop].moments:
                requirements[loop] = best_known_requirement(plant, loop, rate_is_needed)
        except BadKey as error:
            raise InputError(f"{scenario.origin}: plants.{plant.name}.{error}") from None
        if key not in links:
            links[key] = QDistribution.of(channel, decoding)
        requirement, link = requirements[loop], links[key]
        if channel.has_memory and requirement.moments and (loop, key) not in bursty:
            bursts = bursts_of(channel, requirement.moments, seconds)
            bursty[loop, key] = bursts and BurstyLink(
                requirement, requirement.moments, bursts, decoding, link
            )
        demand = Demand(requirement.rate, link, plant.mean_harvest(seconds), q_c)
        own, has_memory = bursty.get((loop, key)), channel.has_memory and bool(requirement.moments)
        needs.append(Need(plant.name, use, requirement, demand, has_memory, own, link))
    return needs


def allow_for_bursts(needs: list[Need], aim: Aim, margins: list[float]) -> tuple[list[Need], Aim]:
    """Raises the rates until the schedules keep each requirement, as far as such rates fit.

    A higher rate brings more collisions and a new schedule, so this takes a few rounds.
    """
    needed_rate = cache(BurstyLink.needed_rate)
    for _ in range(_ROUNDS if aim.headroom >= 1 else 0):
        raised = list(needs)
        for index, need in enumerate(needs):
            if need.bursty and need.demand.rate:
                clear = round(need.through(aim, index), 9)
                rate = needed_rate(need.bursty, need.schedule(aim, index), clear, need.demand.rate)
                if rate and rate > 1.002 * need.demand.rate:
                    raised[index] = replace(need, demand=need.demand._replace(rate=rate))
        if raised == needs:
            break
        higher = aim_at([need.demand for need in raised], margins)
        if higher.headroom < 1:
            break
        needs, aim = raised, higher
    return needs, aim
