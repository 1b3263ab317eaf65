"""Whether a scenario can work with the policies that it names, and if not, which limit binds."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import floor, inf, sqrt
from typing import Literal, NamedTuple

import numpy as np

from ...core.profiles import Access
from ...core.scenario.schema import Scenario
from .bursts import Chain
from .demands import PlantDemand
from .distribution import POINTS, QDistribution
from .energy import overhead
from .headroom import RateDemand, frontier
from .moments import least_rate
from .plan import Finding, PlantPlan, Severity
from .requirements import Requirement


class Feasibility(NamedTuple):
    basis: Literal["random access", "turns", "unknown", "infeasible"]
    headroom: float | None
    findings: Sequence[Finding] = ()
    """Why it is infeasible, or why the plan cannot know."""


def feasibility_of(scenario: Scenario, needs: list[PlantDemand], headroom: float) -> Feasibility:
    """Refuse a scenario only if it cannot work. `headroom` is that of random access for all."""
    for need in needs:
        if need.bursty and isinstance(need.bursty.bursts, Chain) and need.bursty.is_hopeless:
            return Feasibility("infeasible", 0.0, [hopeless_link(need, need.bursty.best_load)])
    if all(need.profile.takes_turns for need in needs):
        # Equal turns are a baseline, which runs wherever the policies that it is set against do.
        equal = all(need.profile.access is Access.EQUAL_TURNS for need in needs)
        found = _in_turns(needs, headroom if equal else 0.0)
        if found.basis == "infeasible" and equal and _equal_turns_do(needs):
            return Feasibility("unknown", None, [Finding("even_turns", "doubt")])
        return found
    if headroom >= 1:
        return Feasibility("random access", None if headroom == inf else headroom)
    bound = [need for need in needs if need.profile.contends]
    demands, names = [need.demand for need in bound], [need.name for need in bound]
    if (theirs := frontier(demands).headroom) < 1:
        limits = _binding_limits(demands, names, scenario.medium.air == "pairwise")
        return Feasibility("infeasible", theirs, [*limits, *_on_decays(bound)])
    free = [need for need in needs if not need.profile.contends]
    for need in free:
        requirement = need.requirement
        load = requirement.load(requirement.covariance(need.best_rate))
        if load > 1 and not requirement.holds_without_packets:
            return Feasibility("infeasible", 0.0, [hopeless_link(need, load)])
    names = [need.name for need in free]
    doubt = Finding("beyond_random_access", "doubt", names, {"headroom": headroom})
    return Feasibility("unknown", None, [doubt])


def hopeless_link(need: PlantDemand, load: float, severity: Severity = "refusal") -> Finding:
    """Return the finding that a loop has this load even if it sends alone and in every slot."""
    on_rms = bool(need.requirement.limits)
    ratio = None if load == inf else sqrt(load) if on_rms else load
    figures = {"ratio": ratio, "on_rms": on_rms, "fades": need.has_memory}
    return Finding("hopeless_link", severity, [need.name], figures)


def _refusal(kind: str, plants: Sequence[str] = (), **figures: object) -> Finding:
    return Finding(kind, "refusal", list(plants), figures)


def _in_turns(needs: list[PlantDemand], at_random: float) -> Feasibility:
    """Each plant needs the share p / E q of all slots to itself, and the harvest for them."""
    shares = [need.demand.rate / max(need.best_rate, 1e-300) for need in needs]
    if not any(shares):
        return Feasibility("turns", None)
    spare = [
        need.demand.harvest / share if share else inf
        for need, share in zip(needs, shares, strict=True)
    ]
    headroom = min(1 / sum(shares), *spare)
    if headroom >= 1:
        return Feasibility("turns", headroom)
    if at_random >= 1:
        return Feasibility("random access", at_random)
    if sum(shares) > 1:
        return Feasibility("infeasible", headroom, [_refusal("too_few_slots", slots=sum(shares))])
    worst = spare.index(headroom)
    name, harvest = needs[worst].name, needs[worst].demand.harvest
    refusal = _refusal("energy_for_turns", [name], needed=shares[worst], harvest=harvest)
    return Feasibility("infeasible", headroom, [refusal])


def _equal_turns_do(needs: list[PlantDemand]) -> bool:
    return all(
        need.requirement.moments
        and not need.has_memory
        and need.demand.harvest * len(needs) >= 1
        and load_in_turns(need.requirement, len(needs), need.best_rate) <= 1
        for need in needs
    )


@lru_cache(64)
def load_in_turns(requirement: Requirement, period: int, q: float) -> float:
    moments = requirement.moments
    return requirement.load(moments and moments.covariance_in_turns(period, q))


def _binding_limits(demands: list[RateDemand], names: list[str], pairwise: bool) -> list[Finding]:
    """Return the limits whose removal would make the rates feasible."""
    if weak := [index for index, each in enumerate(demands) if each.raw_rate > each.link.mean]:
        return [_channel(demands, names, weak)]
    on_mains = [demand._replace(harvest=1.0) for demand in demands]
    with_energy = frontier(on_mains)
    if with_energy.headroom >= 1:
        return [_energy("energy", demands, names, with_energy.mean_zs(1.0))]
    if frontier(_with_q_c(demands, 0.0)).headroom >= 1:
        return [_collisions(demands, with_energy.headroom, pairwise)]
    alone = frontier(_with_q_c(on_mains, 0.0)).mean_zs(1.0)
    return [
        _collisions(on_mains, with_energy.headroom, pairwise),
        _energy("energy_without_collisions", demands, names, alone),
    ]


def _channel(demands: list[RateDemand], names: list[str], weak: list[int]) -> Finding:
    worst = min(weak, key=lambda index: demands[index].link.mean / demands[index].raw_rate)
    demand, name = demands[worst], names[worst]
    if demand.efficiency < 0.9:
        return _refusal("short_slot", [name], efficiency=demand.efficiency)
    if demand.raw_rate < demand.link.mean / demand.link.awake:
        return _refusal("asleep", [name], rate=demand.rate, awake=demand.link.awake)
    perfect = QDistribution(np.ones(POINTS))
    improved = [d._replace(link=perfect) if i in weak else d for i, d in enumerate(demands)]
    figures = {"plant": name, "rate": demand.rate, "mean_q": demand.link.mean}
    only = frontier(improved).headroom >= 1
    return _refusal("weak_channel", [names[index] for index in weak], only_limit=only, **figures)


def _energy(kind: str, demands: list[RateDemand], names: list[str], sent: list[float]) -> Finding:
    worst = min(range(len(sent)), key=lambda i: demands[i].harvest / sent[i] if sent[i] else 2)
    short = [names[i] for i, z in enumerate(sent) if z > demands[i].harvest or i == worst]
    harvest = demands[worst].harvest
    return _refusal(kind, short, plant=names[worst], needed=sent[worst], harvest=harvest)


def _collisions(demands: list[RateDemand], on_mains: float, pairwise: bool) -> Finding:
    if not pairwise:
        return _refusal("interference", headroom=on_mains)
    low, high = 0.0, demands[0].q_c
    for _ in range(14):
        middle = (low + high) / 2
        fits = frontier(_with_q_c(demands, middle)).headroom >= 1
        low, high = (middle, high) if fits else (low, middle)
    return _refusal("collisions", headroom=on_mains, most=floor(low * 1000) / 1000)


def _with_q_c(demands: list[RateDemand], q_c: float) -> list[RateDemand]:
    return [demand._replace(q_c=q_c) for demand in demands]


def _on_decays(needs: list[PlantDemand]) -> Iterator[Finding]:
    """A decay asks for a rate that is enough, and says nothing of what is necessary."""
    kinds = {need.requirement: need for need in needs if need.requirement.judged_on_v}
    exact = {
        kind: least_rate(lambda rate, kind=kind: kind.load(kind.covariance(rate)) <= 1)
        for kind in kinds
    }
    if loose := [kind for kind in kinds if exact[kind] < 0.95 * kind.rate]:
        kind = min(loose, key=lambda kind: exact[kind] / kind.rate)
        yield _refusal("decay_is_sufficient", [kinds[kind].name], rate=kind.rate, exact=exact[kind])
    critical = {kind: kind.critical_rate or 0 for kind in kinds}
    least = [n.demand._replace(rate=critical.get(n.requirement, n.demand.rate)) for n in needs]
    if kinds and frontier(least).headroom > 1:
        yield _refusal("slower_decays")


def with_overhead(
    findings: Sequence[Finding], scenario: Scenario, plants: Sequence[PlantPlan]
) -> list[Finding]:
    """Add to a refusal for energy how much of a harvest a radio takes before it sends."""

    def share(plant: PlantPlan) -> float:
        spent = {use: each for use, each in plant.joules.items() if use != "harvested"}
        return overhead(spent) / (plant.joules.get("harvested") or 1e-300)

    harvesting = [own for own, p in zip(plants, scenario.plants, strict=True) if not p.mains]
    worst = max(harvesting, key=share, default=None)
    if (
        worst
        and any("harvest" in each.figures for each in findings)
        and 0.05 < share(worst) < 1e100
    ):
        return [*findings, _refusal("radio_overhead", [worst.name], share=share(worst))]
    return list(findings)
