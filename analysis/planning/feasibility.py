"""Whether a scenario can work with the policies that it names, and if not, which limit binds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from math import floor, inf, sqrt
from typing import Literal, NamedTuple

import numpy as np

from ...core.errors import BadKey
from ...core.models.control_loop import ControlLoop
from ...core.profiles import Access
from ...core.scenario.loop import Lqr, loop_of
from ...core.scenario.schema import Scenario
from .arrivals import Delivery
from .demands import PlantDemand
from .distribution import POINTS, QDistribution
from .energy import OVERHEADS
from .headroom import RateDemand, frontier
from .moments import least_rate
from .plan import Finding, PlantPlan, Severity
from .requirements import least_possible_rate, requirement_of
from .turns import Turns

_STARVED = 0.01  # of the critical rate
_MOST_STATES = 12  # of a loop for which other gains are tried


class Feasibility(NamedTuple):
    basis: Literal["random access", "turns", "unknown", "infeasible"]
    headroom: float | None
    findings: Sequence[Finding] = ()
    """Why it is infeasible, or why the plan cannot know."""


def feasibility_of(
    scenario: Scenario,
    needs: list[PlantDemand],
    headroom: float,
    turns: Turns,
    delivered: list[Delivery],
) -> Feasibility:
    """Refuse a scenario only if it cannot work. `headroom` is that of random access for all."""
    found = _by_rates(scenario, needs, headroom, turns.needed)
    bounded = [need.name for need in needs if need.requirement.is_bound]
    if found.basis == "infeasible" and bounded:
        # A bound never refuses, so those plants ask only for what no controller can do without.
        relaxed = [_necessary(need, loop) for need, loop in zip(needs, scenario.loops, strict=True)]
        shares = [
            min(share, need.required_rate / max(chance, 1e-300))
            for share, need, chance in zip(turns.needed, relaxed, turns.chances, strict=True)
        ]
        headroom = frontier([need.demand for need in relaxed]).headroom
        if _by_rates(scenario, relaxed, headroom, shares).basis != "infeasible":
            return Feasibility("unknown", None, [Finding("bound_does_not_fit", "doubt", bounded)])
    if found.basis != "infeasible" and (starved := _starved(scenario, needs, delivered)):
        return Feasibility("infeasible", 0.0, [starved])
    return found


def _necessary(need: PlantDemand, loop: ControlLoop) -> PlantDemand:
    if not need.requirement.is_bound:
        return need
    need = need.with_ratio(least_possible_rate(loop))
    return replace(need, bursty=None, requirement=replace(need.requirement, moments=None))


def _by_rates(
    scenario: Scenario, needs: list[PlantDemand], headroom: float, shares: list[float]
) -> Feasibility:
    for need in needs:
        if need.bursty and need.bursty.fades.is_exact and need.bursty.is_hopeless:
            return Feasibility("infeasible", 0.0, [hopeless_link(need, need.bursty.best_load)])
    if short := [need for need in needs if _window_is_short(need)]:
        return Feasibility("infeasible", 0.0, [_short_window(short)])
    if all(need.profile.takes_turns for need in needs):
        # Equal turns are a baseline, which runs wherever the policies that it is set against do.
        equal = all(need.profile.access is Access.EQUAL_TURNS for need in needs)
        return _in_turns(needs, shares, headroom if equal else 0.0)
    if headroom >= 1:
        return Feasibility("random access", None if headroom == inf else headroom)
    bound = [need for need in needs if need.profile.contends]
    demands, names = [need.demand for need in bound], [need.name for need in bound]
    if (theirs := frontier(demands).headroom) < 1:
        limits = _binding_limits(
            demands, names, scenario.medium.air == "pairwise" and not scenario.has_periods
        )
        return Feasibility("infeasible", theirs, [*limits, *_on_decays(bound)])
    free = [need for need in needs if not need.profile.contends]
    for need in free:
        requirement = need.requirement
        load = requirement.load(requirement.steady(need.best_ratio))
        if load > 1 and not requirement.holds_without_packets:
            return Feasibility("infeasible", 0.0, [hopeless_link(need, load)])
    names = [need.name for need in free]
    doubt = Finding("beyond_random_access", "doubt", names, {"headroom": headroom})
    return Feasibility("unknown", None, [doubt])


def _window_is_short(need: PlantDemand) -> bool:
    is_bound = need.clock.period > 1 and need.profile.promises_rate
    return is_bound and need.ratio > need.best_ratio * (1 + 1e-9)


def _short_window(needs: list[PlantDemand]) -> Finding:
    first = needs[0]
    figures = {"required": first.ratio, "most": first.best_ratio, "window": first.clock.window}
    return _refusal("short_window", [need.name for need in needs], **figures)


def _starved(
    scenario: Scenario, needs: list[PlantDemand], delivered: list[Delivery]
) -> Finding | None:
    """Return a refusal if sensors that always send leave a loop next to no packets.

    A fixed rule that merely falls short is not refused, since it is a baseline to compare with.
    """
    if not all(need.profile.is_analysed for need in needs):
        return None
    on_mains = zip(needs, scenario.plants, strict=True)
    if not any(need.profile.access is Access.ALWAYS and plant.mains for need, plant in on_mains):
        return None
    pairs = zip(needs, delivered, strict=True)
    starved = [
        (n, d)
        for n, d in pairs
        if d.rate * n.clock.period < _STARVED * (n.requirement.critical_rate or 0)
    ]
    if not starved:
        return None
    figures = {"rate": starved[0][1].rate, "required": starved[0][0].required_rate}
    return _refusal("starved", [need.name for need, _ in starved], **figures)


def hopeless_link(need: PlantDemand, load: float, severity: Severity = "refusal") -> Finding:
    """Return the finding that a loop has this load even if it sends alone and in every slot."""
    on_rms = bool(need.requirement.limits)
    ratio = None if load == inf else sqrt(load) if on_rms else load
    figures = {"ratio": ratio, "on_rms": on_rms, "fades": need.has_memory}
    return Finding("hopeless_link", severity, [need.name], figures)


def _refusal(kind: str, plants: Sequence[str] = (), **figures: object) -> Finding:
    return Finding(kind, "refusal", list(plants), figures)


def _in_turns(needs: list[PlantDemand], shares: list[float], at_random: float) -> Feasibility:
    """Each plant needs its share of all slots to itself, and the harvest for them."""
    if not any(shares):
        return Feasibility("turns", None)
    # A sensor with a period need not pay for the turns of its window that it does not use.
    packets = [
        share
        if need.clock.period == 1
        else min(need.required_rate / max(need.best_rate, 1e-300), share)
        for need, share in zip(needs, shares, strict=True)
    ]
    spare = [
        need.demand.harvest / each if each else inf
        for need, each in zip(needs, packets, strict=True)
    ]
    headroom = min(1 / sum(shares), *spare)
    if headroom >= 1:
        return Feasibility("turns", headroom)
    if at_random >= 1:
        return Feasibility("random access", at_random)
    if sum(shares) > 1:
        return Feasibility("infeasible", headroom, [_refusal("too_few_slots", slots=sum(shares))])
    worst = spare.index(headroom)
    short = [need.name for need, each in zip(needs, spare, strict=True) if each < 1]
    figures = {"needed": packets[worst], "harvest": needs[worst].demand.harvest}
    refusal = _refusal("energy_for_turns", short, plant=needs[worst].name, **figures)
    return Feasibility("infeasible", headroom, [refusal])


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
        kind: least_rate(lambda rate, kind=kind: kind.load(kind.steady(rate)) <= 1)
        for kind in kinds
    }
    if loose := [kind for kind in kinds if exact[kind] < 0.95 * kind.rate]:
        kind = min(loose, key=lambda kind: exact[kind] / kind.rate)
        name, period = kinds[kind].name, kinds[kind].clock.period
        yield _refusal(
            "decay_is_sufficient", [name], rate=kind.rate / period, exact=exact[kind] / period
        )
    critical = {kind: kind.critical_rate or 0 for kind in kinds}
    least = [
        (n.with_ratio(critical[n.requirement]) if n.requirement in critical else n).demand
        for n in needs
    ]
    if kinds and frontier(least).headroom > 1:
        yield _refusal("slower_decays")


def with_hints(
    findings: Sequence[Finding],
    scenario: Scenario,
    needs: list[PlantDemand],
    plants: Sequence[PlantPlan],
) -> list[Finding]:
    """Add to a refusal what else bears on it: a radio's overhead, and a gain that needs less."""
    findings = [_with_totals(each, scenario, needs, plants) for each in findings]
    if not (refusals := [each for each in findings if each.severity == "refusal"]):
        return findings
    named = refusals[0].figures.get("plant") or next(iter(refusals[0].plants), None)
    rates = [need.requirement.rate / need.clock.period for need in needs]
    index = scenario.names.index(named) if named else rates.index(max(rates))
    starved = [scenario.names.index(f.figures["plant"]) for f in refusals if "income" in f.figures]
    overheads = _on_overhead(plants[starved[0]], scenario.run.slots) if starved else ()
    return [*findings, *overheads, *_on_gain(scenario, index, needs[index])]


def _with_totals(
    finding: Finding, scenario: Scenario, needs: list[PlantDemand], plants: Sequence[PlantPlan]
) -> Finding:
    """The solver's figures are of a waiting sample's packets alone. Add those that a user knows."""
    figures = dict(finding.figures)
    if finding.kind in ("weak_channel", "asleep"):
        need = needs[scenario.names.index(figures.get("plant", finding.plants[0]))]
        figures |= {"needed_rate": need.required_rate, "decoded": need.link.mean}
        figures["best_rate"] = need.best_ratio / need.clock.period
    elif "harvest" in figures:
        index = scenario.names.index(figures["plant"])
        overheads = _overheads(plants[index], scenario.run.slots)
        figures["spending"] = figures["needed"] * needs[index].attempts + sum(overheads.values())
        figures["income"] = plants[index].mean_harvest
    return replace(finding, figures=figures)


def _on_gain(scenario: Scenario, index: int, need: PlantDemand) -> Iterator[Finding]:
    """A held input overshoots, and the more so for a high gain. A gentler one may need far less."""
    plant, rates = scenario.plants[index], {}
    if not (plant.a and plant.max_rms) or plant.controller or plant.decay or plant.required_rate:
        return
    weights = plant.lqr or Lqr()
    for factor in (3, 10, 100, 10_000) if scenario.loops[index].states <= _MOST_STATES else ():
        gentler = Lqr.model_construct(q=weights.q, r=(factor * np.array(weights.r)).tolist())
        other = plant.model_copy(update={"k": None, "lqr": gentler})
        with suppress(BadKey):
            loop = loop_of(other, scenario.run.slot_seconds)
            rates[requirement_of(other, loop, False).rate] = loop.plain.k[:, : plant.order].tolist()
    if rates and (rate := min(rates)) < min(0.9 * need.requirement.rate, need.best_ratio):
        figures = {
            "rate": rate / need.clock.period,
            "now": need.requirement.rate / need.clock.period,
        }
        yield _refusal("gentler_gain", [plant.name], k=rates[rate], **figures)


def _overheads(plant: PlantPlan, slots: int) -> dict[str, float]:
    """Return the packets' worth of energy in a slot that is not for its own packets, by use."""
    unit = slots * (plant.packet_joules or 1)
    return {use: plant.joules[use] / unit for use in OVERHEADS if plant.joules.get(use)}


def _on_overhead(plant: PlantPlan, slots: int) -> Iterator[Finding]:
    """Name the uses that matter, from the largest down."""
    by_use = _overheads(plant, slots)
    total = sum(by_use.values())
    if 0.05 < (share := total / (plant.mean_harvest or 1e-300)) < 1e100:
        uses = sorted(by_use, key=by_use.__getitem__, reverse=True)
        uses = [use for use in uses if by_use[use] > 0.01 * total]
        yield _refusal("radio_overhead", [plant.name], share=share, overhead=total, overheads=uses)
