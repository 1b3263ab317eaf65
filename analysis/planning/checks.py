"""The doubts, warnings and notes of a plan: what it cannot know, and what deserves a look."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import erfc, sqrt
from pathlib import Path

import numpy as np

from ...core.models.control_loop import ControlLoop
from ...core.models.scaling import rescaled
from ...core.profiles import NU_LIMIT, NU_STEP, Access
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Medium, Scenario, is_placed
from ...core.user_code.loading import label
from .demands import PlantDemand
from .energy import HarvestGap, Outages
from .feasibility import hopeless_link, load_in_turns
from .plan import Finding, PlantPlan, Severity
from .requirements import DEFAULT_SLACK, Requirement, least_possible_rate

_THIN_HEADROOM = 1.15
_SMALL_BATTERY = 5  # packets
# Of commands. An unstable plant may be lost by a single long run of them that are cut short.
_SATURATED_SHARE = 1e-4
_EXCHANGE_KEYS = {
    "overhear_probability": "piggyback",
    "availability": "intermittent",
    "staleness_bound": "intermittent",
}
Findings = Iterator[Finding]


def _if_any(kind: str, severity: Severity, names: Iterable[str], **figures: object) -> Findings:
    if plants := list(names):
        yield Finding(kind, severity, plants, figures)


def on_fades(needs: Sequence[PlantDemand], plants: Sequence[PlantPlan]) -> Findings:
    """Yield the doubts about channels with memory."""
    fates = [(need, plant.through_fades) for need, plant in zip(needs, plants, strict=True)]
    for need in [need for need, fate in fates if fate == "hopeless"][:1]:
        assert need.bursty
        yield hopeless_link(need, need.bursty.best_load, "doubt")
    yield from _if_any("fades_too_long", "doubt", (n.name for n, fate in fates if fate == "short"))
    free = (n.name for n, fate in fates if fate == "holds" and not n.profile.promises_rate)
    yield from _if_any("fades_without_rate", "doubt", free)
    yield from _if_any("fades_unknown", "doubt", (n.name for n, fate in fates if fate == "unknown"))


def on_fixed_rules(
    scenario: Scenario, needs: Sequence[PlantDemand], plants: Sequence[PlantPlan]
) -> Findings:
    """Yield a doubt if equal turns or a blind z give less than the plan's schedules would."""
    rules = {need.profile.access for need in needs}
    if rules == {Access.EQUAL_TURNS}:
        sent = [min(1 / len(needs), need.demand.harvest) for need in needs]
    elif rules == {Access.BLIND}:
        zs = np.array([plant.blind_z for plant in plants])
        sent = [
            zs[index] * np.prod(1 - need.demand.q_c * np.delete(zs, index))
            for index, need in enumerate(needs)
        ]
    else:
        return
    rates = [(need, share * need.best_rate) for need, share in zip(needs, sent, strict=True)]
    if short := [(need, rate) for need, rate in rates if rate < 0.999 * need.demand.rate]:
        (need, rate), policy = short[0], label(scenario.policy_names[0])
        figures = {"policy": policy, "rate": float(rate), "required": need.demand.rate}
        yield Finding("rate_short", "doubt", [need.name for need, _ in short], figures)


def on_turns(needs: Sequence[PlantDemand], plants: Sequence[PlantPlan]) -> Findings:
    """Yield a doubt if packets at a fixed period meet an oscillation at a bad phase."""
    periods = {}
    for need, plant in zip(needs, plants, strict=True):
        shares = {Access.EQUAL_TURNS: 1 / len(needs), Access.PLANNED_TURNS: plant.turn_share}
        share = shares.get(need.profile.access, 0)
        if share * need.best_rate >= need.demand.rate > 0 and not need.has_memory:
            period = max(int(1 / share + 1e-9), 1)
            if load_in_turns(need.requirement, period, need.best_rate) > 1.01:
                periods[need.name] = period
    yield from _if_any("bad_phase", "doubt", periods, period=next(iter(periods.values()), None))


def on_energy_prices(scenario: Scenario, plants: Sequence[PlantPlan]) -> Findings:
    """Yield a doubt where β rises as a battery drains, and a rate falls until ν catches up."""

    def option(index: int, name: str, default: float) -> float:
        given = scenario.policy_of(index).options.get(name)  # the policy refuses a bad one
        return given if isinstance(given, int | float) and given > 0 else default

    names = []
    for index, (own, plant) in enumerate(zip(plants, scenario.plants, strict=True)):
        if not (
            scenario.profile_of(index).prices_energy and plant.harvest.has_memory and own.mean_z
        ):
            continue
        drawn, q = (own.battery_needed or 1) - 1, own.target_rate / own.mean_z
        nu_step, nu_limit = option(index, "nu_step", NU_STEP), option(index, "nu_limit", NU_LIMIT)
        at_once = nu_limit * own.nu * drawn / (2 * own.capacity * own.mean_z)
        while_adapting = nu_limit / (nu_step * own.capacity * q * q)
        margin = max(1 - own.required_rate / own.target_rate, 0.05)
        if drawn < own.capacity and min(at_once, while_adapting) > margin:
            names.append(own.name)
    yield from _if_any("energy_price", "doubt", names)


def on_models(
    scenario: Scenario, needs: Sequence[PlantDemand], plants: Sequence[PlantPlan]
) -> Findings:
    """Yield the doubts about loops that are not wholly linear or known, each for all its plants."""
    merged: dict[str, Finding] = {}
    alike: dict[tuple[ControlLoop, float], list[Finding]] = {}
    for plant, loop, need, own in zip(scenario.plants, scenario.loops, needs, plants, strict=True):
        if (key := (loop, own.target_rate)) not in alike:
            alike[key] = [*_on_model(plant, loop, need.requirement), *_on_saturation(plant, own)]
        mirrors = loop.predicts and scenario.medium.acknowledges
        is_hidden = not mirrors and (loop.sends_outputs or any(loop.delay))
        is_blind = need.profile.access is Access.TRIGGER and is_hidden
        for doubt in [*alike[key], _doubt("trigger_blind")] if is_blind else alike[key]:
            first = Finding(doubt.kind, doubt.severity, [], doubt.figures)
            merged.setdefault(repr(doubt), first).plants.append(plant.name)
    yield from merged.values()


def _doubt(kind: str, **figures: object) -> Finding:
    return Finding(kind, "doubt", [], figures)


def _on_model(plant: Plant, loop: ControlLoop, requirement: Requirement) -> Findings:
    rate = requirement.rate
    if not requirement.moments:
        yield _doubt("no_model", failure=plant.brief_failure)
        if 0 < rate <= (least := least_possible_rate(loop)):
            yield _doubt("stated_rate_unstable", least=least)
        return
    if plant.code:
        yield _doubt("linearised", continuous=plant.continuous)
        yield from _on_linearisation(plant, loop, requirement)
    if plant.controller:
        yield _doubt("own_controller")
    if plant.required_rate and requirement.load(requirement.covariance(rate)) > 1:
        yield _doubt("stated_rate_low")


def _on_linearisation(plant: Plant, loop: ControlLoop, requirement: Requirement) -> Findings:
    found, scales = plant.linearisation, loop.plant.scales
    if not found or found.a is None or found.drift is None:
        yield _doubt("matrices_unchecked", failure=plant.brief_failure)
        return
    given, own = (rescaled(np.array(a), scales[: loop.order]) for a in (plant.a, found.a))
    if np.abs(given - own).max() > 0.01 * np.abs(own).max() + 1e-9:
        yield _doubt("matrices_differ")
    drift = np.pad(found.drift, (0, loop.plant.states - loop.order))
    offsets = np.linalg.solve(np.eye(len(drift)) - loop.plant.a_closed, drift)
    for name, offset in zip(plant.state_names, offsets.tolist(), strict=False):
        if abs(offset) > 0.1 * (requirement.best_rms[name] or 0) + 1e-9:
            yield _doubt("no_equilibrium", state=name, offset=offset)
            return


def _on_saturation(plant: Plant, planned: PlantPlan) -> Findings:
    limits = [] if plant.limits is None else plant.limits.tolist()
    for (name, rms), (low, high) in zip(planned.input_rms.items(), limits, strict=False):
        share = sum(erfc(abs(end) / rms / sqrt(2)) / 2 for end in (low, high)) if rms else 0
        if share > _SATURATED_SHARE:
            yield _doubt("saturation", input=name, rms=rms, low=low, high=high)
            return


def on_headroom(headroom: float, wanted_margin: float, margin: float) -> Findings:
    if headroom >= 1 and margin < wanted_margin:
        yield Finding("margin_cut", "warning", [], {"wanted": wanted_margin, "margin": margin})
    if 1 <= headroom < _THIN_HEADROOM:
        yield Finding(
            "thin_headroom", "warning", [], {"headroom": headroom, "safe": _THIN_HEADROOM}
        )


def on_batteries(scenario: Scenario, reserves: Sequence[HarvestGap | Outages | None]) -> Findings:
    """Yield a finding for each group of plants, with the figures of the one that is worst off."""
    groups = defaultdict[tuple[type, bool, bool], list[tuple[Plant, HarvestGap | Outages]]](list)
    for index, (plant, reserve) in enumerate(zip(scenario.plants, reserves, strict=True)):
        short = reserve is not None and reserve.packets > plant.capacity
        if reserve and (short or (plant.harvest.has_memory and isinstance(reserve, Outages))):
            promises_rate = scenario.profile_of(index).promises_rate
            groups[type(reserve), short, promises_rate].append((plant, reserve))
    for (_, short, promises_rate), group in groups.items():
        plant, reserve = max(group, key=lambda pair: pair[1].packets / pair[0].capacity)
        names = [each.name for each, _ in group]
        figures = {"plant": plant.name, "needed": reserve.packets, "capacity": plant.capacity}
        figures["packet_joules"] = plant.packet_joules
        if not promises_rate:
            yield Finding("battery_unknown", "note", names, figures)
        elif isinstance(reserve, HarvestGap):
            yield Finding("harvest_gap", "warning", names, figures)
        else:
            seconds = reserve.interval * scenario.run.slot_seconds
            figures["interval_seconds"] = seconds if reserve.interval < 1e15 else None
            figures |= {"empty_share": reserve.empty_share, "risk": plant.battery.risk}
            yield Finding("random_outages", "warning" if short else "note", names, figures)


def on_settings(scenario: Scenario) -> Findings:
    """Yield warnings of settings that the plan ignores, or that cannot mean what they seem to."""
    medium, default, plants = scenario.medium, Medium(), scenario.plants
    small = (
        plant.name
        for plant in plants
        if plant.capacity < _SMALL_BATTERY and plant.mean_harvest(scenario.run.slot_seconds) < 1
    )
    yield from _if_any("small_battery", "warning", small, packets=_SMALL_BATTERY)
    still = (
        plant.name
        for plant, loop in zip(plants, scenario.loops, strict=True)
        if not (plant.code or plant.controller or loop.noise.any() or scenario.is_kicked(plant))
    )
    yield from _if_any("no_noise", "warning", still)
    conditions = {key: ("exchange", value) for key, value in _EXCHANGE_KEYS.items()}
    for key, (other, value) in (
        conditions | {"collision_probability": ("air", "pairwise")}
    ).items():
        if getattr(medium, other) != value and getattr(medium, key) != getattr(default, key):
            yield Finding("unused_key", "warning", [], {"key": key, "other": other, "value": value})
    if medium.path_loss != default.path_loss and not any(map(is_placed, plants)):
        yield Finding("unused_path_loss", "warning")
    if medium.exchange in ("ideal", "intermittent") and any(plant.radio for plant in plants):
        yield Finding("free_prices", "warning", [], {"exchange": medium.exchange})
    for clash in filter(None, dict.fromkeys(trace.unit_clash for *_, trace in scenario.traces())):
        yield Finding("file", "warning", [], {"text": clash})


def on_requirements(needs: Sequence[PlantDemand]) -> Findings:
    unstated = (need.name for need in needs if need.requirement.by_default)
    yield from _if_any("default_limits", "note", unstated, slack=DEFAULT_SLACK)
    if raised := [need for need in needs if need.demand.rate > need.requirement.rate]:
        figures = {"rate": raised[0].demand.rate, "independent": raised[0].requirement.rate}
        yield Finding("rate_raised", "note", [need.name for need in raised], figures)


def on_simplifications(scenario: Scenario, plans: Sequence[PlantPlan]) -> Findings:
    """Yield notes on what the analysis of a loop leaves out."""
    loops = list(zip(scenario.plants, scenario.loops, plans, strict=True))
    modelled = [(plant, loop) for plant, loop, own in loops if own.critical_rate is not None]
    filtered = (plant.name for plant, loop in modelled if loop.sends_outputs)
    yield from _if_any("constant_filter", "note", filtered)
    limited = (p.name for p, loop, _ in loops if p.input_limits and least_possible_rate(loop))
    yield from _if_any("limits_ignored", "note", limited)
    kicked = (plant.name for plant, _ in modelled if scenario.is_kicked(plant))
    yield from _if_any("kicks_ignored", "note", kicked)
    could_mirror = (
        plant.name
        for index, (plant, loop, _) in enumerate(loops)
        if loop.predicts and scenario.profile_of(index).access is Access.TRIGGER
    )
    if not scenario.medium.acknowledges:
        yield from _if_any("could_acknowledge", "note", could_mirror)


def on_inputs(scenario: Scenario) -> Findings:
    """Yield notes on energy that is left out, and on what the readers of files had to decide."""
    bare = (plant.name for plant in scenario.plants if plant.joules_per_packet)
    yield from _if_any("no_radio", "note", bare)
    by_file: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for _, _, trace in scenario.traces():
        by_file[Path(trace.file).name].update(dict.fromkeys(trace.notes))
    for file, notes in by_file.items():
        yield from (Finding("trace", "note", [], {"file": file, "text": note}) for note in notes)
    yield from (Finding("file", "note", [], {"text": note}) for note in scenario.notes)
