"""The doubts and notes of a plan about arrivals and loops: what it cannot know, or leaves out."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from math import erfc, inf, log1p, sqrt

import numpy as np

from ...core.models.control_loop import ControlLoop
from ...core.models.fading import GainTrace
from ...core.models.scaling import rescaled
from ...core.profiles import Access
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Scenario
from ...core.user_code.loading import label
from .analysed import Analysed, Findings, doubt, if_any, merged, slack, steers
from .battery_checks import battery_doubts
from .feasibility import hopeless_link
from .plan import Finding
from .requirements import DEFAULT_SLACK, Requirement, least_possible_rate
from .transients import load_with, upsets_of

_THIN_HEADROOM = 1.15
_COINCIDING, _RARE_TRAFFIC = 1.25, 0.02  # a factor on the others' traffic, and packets a slot
_LONGER_WAIT = 1.05
_SATURATED_SHARE = 1e-4  # of commands
_LOST_SHARE = 1e-9  # of slots in which an unstable loop passes its input's limit


def doubts(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    """Yield each part that the plan does not know, or knows to fail. With none, it is assured."""
    yield from merged(scenario, plants, _on_arrivals)
    yield from merged(scenario, plants, _on_window)
    yield from merged(scenario, plants, _on_loop)
    yield from battery_doubts(scenario, plants)
    yield from _on_upsets(scenario, plants)
    yield from _on_fleet(scenario, plants)


def _on_loop(scenario: Scenario, each: Analysed) -> Findings:
    yield from _on_model(each.keys, each.loop, each.need.requirement)
    yield from _on_saturation(each)


def _on_arrivals(scenario: Scenario, each: Analysed) -> Findings:
    need, plan, delivery, loop = each.need, each.plan, each.delivery, each.loop
    policy, requirement = label(scenario.policy_of(each.place).name), need.requirement
    load = requirement.load(delivery.steady)
    is_spaced = need.profile.takes_turns and delivery.is_analysed and not need.has_memory
    if need.bursty and need.bursty.is_hopeless:
        yield hopeless_link(need, need.bursty.best_load, "doubt")
    elif not need.profile.is_analysed:
        yield doubt("unknown_arrivals", policy=policy)
        is_hidden = loop.sends_outputs or any(loop.delay)
        mirrors = loop.predicts and scenario.medium.acknowledges
        if need.profile.access is Access.TRIGGER and is_hidden and not mirrors:
            yield doubt("trigger_blind")
    elif requirement.is_bound and (load > 1 or delivery.rate < plan.required_rate):
        yield doubt("bound_does_not_fit")
    elif is_spaced and load > 1 and delivery.rate * need.clock.period >= requirement.rate:
        yield doubt("bad_phase", period=round(1 / max(delivery.sent, 1e-9)))
    elif delivery.rate < 0.999 * plan.required_rate:
        yield doubt("rate_short", policy=policy, rate=delivery.rate, required=plan.required_rate)
    elif requirement.moments and not delivery.is_analysed:
        yield doubt("fades_unknown" if need.has_memory else "turns_unknown")
    elif load > 1 and need.has_memory:
        yield doubt("fades_too_long")
    elif load > 1 + 1e-9 and not each.keys.required_rate:
        yield doubt("over_limits", policy=policy, rate=delivery.rate)
    elif delivery.rate < slack(scenario, each) * plan.required_rate:
        yield doubt("no_margin", rate=delivery.rate, required=plan.required_rate)


def _on_window(scenario: Scenario, each: Analysed) -> Findings:
    """Yield what the mean over a period hides: all tries come within one window."""
    need, own, window = each.need, each.plan, each.loop.clock.window
    if window == 1 or not (need.profile.is_analysed and each.delivery.sent):
        return
    if steers(each) and each.delivery.waiting > _LONGER_WAIT * need.waiting and need.has_memory:
        yield doubt("fades_fill_windows")
    if each.keys.mains:
        return
    tries = own.turn_share * need.clock.period
    if not need.profile.takes_turns:
        tries = min(1 + 2 * window * each.delivery.sent / each.delivery.waiting, window)
    radio, unit = each.keys.radio, own.packet_joules or 1.0
    sensing = window * own.awake / own.waiting * need.profile.senses
    packets = tries * need.attempts + (sensing * radio.costs.sense_joules / unit if radio else 0)
    packets += (each.keys.sample_joules or 0) / unit
    if packets > own.capacity + (window - 1) * own.mean_harvest:
        yield doubt(
            "battery_below_a_window",
            capacity=own.capacity,
            packets=packets,
            key=each.keys.battery.size_key,
        )


def on_windows(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    """Yield the findings on windows that bear on a refusal as well."""
    if not scenario.has_periods:
        return
    in_turns = np.array([each.need.profile.takes_turns for each in plants])
    sent = np.array([each.delivery.sent for each in plants])
    # Turns do not collide, but may find no room.
    wanted = np.where(in_turns, [each.plan.turn_share for each in plants], sent)
    crowded = []
    for each in plants:
        assert each.need.overlaps is not None
        met, usual = each.need.overlaps @ wanted, wanted.sum() - wanted[each.place]
        harms = _may_collide(scenario)
        if each.need.profile.takes_turns:
            harms = each.delivery.rate < each.plan.required_rate
        if harms and each.need.ratio and met > _COINCIDING * usual + _RARE_TRAFFIC:
            crowded.append((met / usual, each.keys.name))
    if crowded:
        names = [name for _, name in crowded]
        yield Finding("windows_coincide", "doubt", names, {"factor": max(crowded)[0]})
    if 0 < in_turns.sum() < len(plants):
        yield Finding("turns_among_windows", "doubt", np.array(scenario.names)[in_turns].tolist())
    delayed = (e.keys.name for e in plants if e.loop.clock.window > 1 and not e.keys.continuous)
    yield from if_any("window_delay_ignored", "note", delayed)
    if not scenario.medium.acknowledges:
        repeating = (each.keys.name for each in plants if each.loop.clock.window > 1)
        yield from if_any("window_unacknowledged", "note", repeating)


def _may_collide(scenario: Scenario) -> bool:
    return scenario.medium.air != "pairwise" or scenario.medium.collision_probability > 0


def _on_upsets(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    """Yield the doubts that an initial state or an event raises of a loop that otherwise holds."""
    names, slots = defaultdict[str | None, list[str]](list), scenario.run.slots
    for each, upset in zip(plants, upsets_of(scenario), strict=True):
        requirement, rate = each.need.requirement, each.plan.reception_rate
        is_upset = upset.outage_slots or upset.kick.any()
        if not (is_upset and rate is not None and each.steady) or requirement.load(each.steady) > 1:
            continue
        left = rate * max(1 - upset.outage_slots / slots, 0)
        is_short = upset.outage_slots and left < slack(scenario, each) * each.plan.required_rate
        if (
            is_short
            or load_with(upset, requirement, each.steady, rate, slots, each.loop.clock.period) > 1
        ):
            names[upset.event].append(each.keys.name)
    for event, struck in names.items():
        yield Finding("events" if event else "large_start", "doubt", struck, {"event": event})


def _on_fleet(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    """Yield the doubts that come of several plants together, or of the scenario as a whole."""
    in_turns = [each for each in plants if each.need.profile.takes_turns]
    if len({each.need.profile.access for each in in_turns}) > 1:
        yield Finding("frames_clash", "doubt", [each.keys.name for each in in_turns])
    sensing = [each.keys for each in plants if each.need.profile.senses]
    traces = {
        p.name: p.channel.model_dump_json() for p in sensing if isinstance(p.channel, GainTrace)
    }
    copies = Counter(traces.values())
    yield from if_any(
        "shared_trace", "doubt", (name for name in traces if copies[traces[name]] > 1)
    )
    uneven = [
        each for each in plants if each.keys.channel.channels and each.keys.channel.has_memory
    ]
    if len(uneven) > 1 and _may_collide(scenario):
        choosing = (each.keys.name for each in uneven if each.need.profile.senses)
        yield from if_any("shared_channels", "doubt", choosing)
    if limited := [each.keys for each in plants if each.keys.worst_case_keys]:
        keys = list(dict.fromkeys(key for plant in limited for key in plant.worst_case_keys))
        yield Finding("worst_case", "doubt", [plant.name for plant in limited], {"keys": keys})


def _on_model(plant: Plant, loop: ControlLoop, requirement: Requirement) -> Findings:
    rate = requirement.rate
    for caveat in plant.linearisation.caveats if plant.linearisation else ():
        yield doubt(caveat.kind, states=", ".join(caveat.states))
    if not requirement.moments:
        yield doubt("no_model", failure=plant.brief_failure)
        if 0 < rate <= (least := least_possible_rate(loop)):
            yield doubt("stated_rate_unstable", least=least / loop.clock.period)
        return
    if plant.code:
        yield doubt("linearised", continuous=plant.continuous)
        yield from _on_linearisation(plant, loop, requirement)
    if plant.controller:
        yield doubt("own_controller")
    if plant.required_rate and requirement.load(requirement.steady(rate)) > 1:
        yield doubt("stated_rate_low")


def _on_linearisation(plant: Plant, loop: ControlLoop, requirement: Requirement) -> Findings:
    found, scales = plant.linearisation, loop.plant.scales
    if not found or found.a is None or found.drift is None:
        yield doubt("matrices_unchecked", failure=plant.brief_failure)
        return
    given, own = (rescaled(np.array(a), scales[: loop.order]) for a in (plant.a, found.a))
    if np.abs(given - own).max() > 0.01 * np.abs(own).max() + 1e-9:
        yield doubt("matrices_differ")
    drift = np.pad(found.drift, (0, loop.plant.states - loop.order))
    offsets = np.linalg.solve(np.eye(len(drift)) - loop.plant.a_closed, drift)
    for name, offset in zip(plant.state_names, offsets.tolist(), strict=False):
        if abs(offset) > 0.1 * (requirement.best_rms[name] or 0) + 1e-9:
            yield doubt("no_equilibrium", state=name, offset=offset)
            return


def _on_saturation(each: Analysed) -> Findings:
    """An unstable loop is lost by one large state, and its tails are far heavier than Gaussian."""
    limits = [] if each.keys.limits is None else each.keys.limits.tolist()
    # A run of n losses has the chance (1 − p)ⁿ, and multiplies the state by ρⁿ: a power law.
    growth = -log1p(-min(least_possible_rate(each.loop), 1 - 1e-12)) / 2
    power = (
        -log1p(-min(each.delivery.rate * each.loop.clock.period, 1 - 1e-12)) / growth
        if growth
        else inf
    )
    for (name, rms), (low, high) in zip(each.plan.input_rms.items(), limits, strict=False):
        share = sum(erfc(abs(end) / rms / sqrt(2)) / 2 for end in (low, high)) if rms else 0
        may_be_lost = (
            growth and min(3 * rms / (min(-low, high) or 1e-300), 1) ** power > _LOST_SHARE
        )
        if share > _SATURATED_SHARE or may_be_lost:
            yield doubt(
                "saturation", input=name, rms=rms, low=low, high=high, unstable=bool(growth)
            )
            return


def on_headroom(headroom: float, wanted_margin: float, margin: float) -> Findings:
    if headroom >= 1 and margin < wanted_margin:
        yield Finding("margin_cut", "warning", [], {"wanted": wanted_margin, "margin": margin})
    if 1 <= headroom < _THIN_HEADROOM:
        yield Finding(
            "thin_headroom", "warning", [], {"headroom": headroom, "safe": _THIN_HEADROOM}
        )


def notes(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    """Yield notes on how the requirements came about, and on what the analysis leaves out."""

    def note(kind: str, applies: Callable[[Analysed], object], **figures: object) -> Findings:
        return if_any(kind, "note", (e.keys.name for e in plants if applies(e)), **figures)

    def is_raised(each: Analysed) -> bool:
        need = each.need
        return each.plan.required_rate == need.required_rate and need.ratio > need.requirement.rate

    yield from note("default_limits", lambda e: e.need.requirement.by_default, slack=DEFAULT_SLACK)
    if first := next((each.need for each in plants if is_raised(each)), None):
        rates = {
            "rate": first.required_rate,
            "independent": first.requirement.rate / first.clock.period,
        }
        yield from note("rate_raised", is_raised, **rates)
    yield from note(
        "constant_filter", lambda e: e.need.requirement.moments and e.loop.sends_outputs
    )
    yield from note("limits_ignored", lambda e: e.keys.input_limits and least_possible_rate(e.loop))
    yield from note(
        "kicks_ignored", lambda e: e.need.requirement.moments and scenario.is_kicked(e.keys)
    )
    if not scenario.medium.acknowledges:
        triggers = Access.TRIGGER
        yield from note(
            "could_acknowledge", lambda e: e.loop.predicts and e.need.profile.access is triggers
        )
