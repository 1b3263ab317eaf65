"""The sentence for each kind of finding.

A template is given the finding's figures, which a format such as `{rate:rate}` or `{needed:power}`
puts in the scenario's units. It names all the finding's `plants`, or the one `plant` that the
figures are of, and the others then follow it. `at` is that plant's or its class's path in keys,
and `stated` are its keys.
"""

from collections.abc import Callable, Iterable
from string import Formatter
from typing import Any

from ...core.errors import printable
from ...core.profiles import PRICED_PACKETS
from ...core.scenario.names import in_classes, key_path
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Scenario, is_placed
from ...core.wording import listed
from ..planning.plan import Finding, Severity
from .units import Units

Figures = dict[str, Any]

_GO_BY_A_RUN = "Go by the control verdict of a run."
_GO_BY_A_LONG_RUN = "Go by the control verdict of a long run."
_MORE_HARVEST = "Raise {at}.{stated.harvest_key}."
_MORE_BATTERY = "Raise {at}.battery.{stated.battery.size_key}."
_ENERGY = "{plant} needs about {spending:power} and harvests {income:power}. " + _MORE_HARVEST
_COLLISIONS = (
    "Packets collide too often: even on mains the plants get {headroom:.1%} of their rates"
)
_OTHER_POLICY = 'Go by the verdicts of a run, or set policy.name to "tdma" or "aloha".'

_TEMPLATES = {
    # Why a scenario is infeasible.
    "hopeless_link": "The link of {plant} is too weak. Through its {losses} no policy keeps this "
    "loop {fate}, even if it sends in every slot and nothing collides. {stronger}{or_shorter}.",
    "weak_channel": "The link of {plant} is too weak: {decoded:.1%} of its packets get through. It "
    "needs {needed_rate:rate}, and sending in every slot would deliver {best_rate:rate}. "
    "{stronger}.{others}",
    "short_slot": "The slot is too short: even alone, only {efficiency:.0%} of the packets of "
    "{plant} get through their back-off in time. Raise run.slot_seconds.",
    "short_window": "The window of {plant} is too short: it needs {required:.1%} of its samples, "
    "and sending for all {window:slots} of it delivers {most:.1%}. Raise {at}.window_seconds, "
    "lower its period_seconds, or strengthen its link.",
    "asleep": "{plant} sleeps too much: it needs {needed_rate:rate}, and is awake in {awake:.1%} "
    "of the slots. Raise {at}.radio.awake, or leave that key out.",
    "energy": _ENERGY,
    "energy_without_collisions": f"And even with no collisions, {_ENERGY}",
    "energy_for_turns": _ENERGY,
    "radio_overhead": "Before it sends anything, {plant} spends {overhead:power} on {uses}, "
    "which is {share:.0%} of its harvest.",
    "collisions": _COLLISIONS
    + ". Use fewer plants, or a medium.collision_probability of {most:g} or less.",
    "interference": _COLLISIONS
    + ', by a model fitted to samples of this air. Use fewer plants, or policy.name = "tdma".',
    "too_few_slots": "TDMA needs {slots:.3g} times as many slots as there are. Use fewer plants "
    "or stronger links, or lower run.slot_seconds.",
    "starved": "Sensors that send in every slot collide so often that {plant} gets {rate:rate}, "
    'and it needs {required:rate}. Choose another policy.name, such as "dual".',
    "gentler_gain": "A gentler gain may do as well: with {at}.k = {gain}, {plant} needs "
    "{rate:rate} in place of {now:rate}.",
    "decay_is_sufficient": "The decay of {plant} asks for {rate:rate}, and {exact:rate} would "
    "keep its bound on mean V. State {at}.max_rms in place of decay, and the plan asks only for "
    "what is needed.",
    "slower_decays": "It would also do to set plants.decay nearer to 1.",
    # What the plan cannot know of the packets.
    "unknown_arrivals": "The plan cannot know when {policy} sends for {plants}, and so knows "
    "neither the RMS nor the collisions that it causes. Go by the verdicts of a run.",
    "bound_does_not_fit": "The required rate of {plants} does not fit, but with a filter at the "
    "controller that rate is only a bound, and far less may do. " + _GO_BY_A_LONG_RUN,
    "no_margin": "{plant} gets {rate:rate} and needs {required:rate}, which is too close to be "
    "sure of. Raise policy.margin if the headroom allows it, or loosen its limits.",
    "over_limits": "With {policy}, {plant} gets {rate:rate}, as required, but with that timing the "
    "loop is over its limits. Raise policy.margin, or change its gain or policy.name.",
    "turns_unknown": "The loop of {plants} is too large to analyse over the frame of its turns. "
    + _GO_BY_A_LONG_RUN,
    "frames_clash": "{plants} take turns by different rules, so they may always send in the same "
    "slots. Give them one policy.name.",
    "windows_coincide": "The windows of {plants} coincide with those of others, so they meet up to "
    "{factor:.2g} times the mean traffic, and the plan may be far off. Move them apart with "
    "phase_seconds, which by default staggers only plants of equal period.",
    "turns_among_windows": "Some plants take turns ({plants}), and others send at random. With "
    "periods their slots may meet again and again, which the plan cannot know. Give all plants "
    "one policy.name.",
    "fades_fill_windows": "A fade of {plants} often lasts through a window, so the policy will "
    "send more than is planned. " + _OTHER_POLICY,
    "window_delay_ignored": "The matrices of {plants} are for a whole period, so the wait for "
    "the end of its window is not counted as a delay. To count it, give them in continuous time, "
    "with {at}.continuous = true.",
    "window_unacknowledged": "The sensor of {plants} cannot know that its sample has arrived, and "
    "goes on trying until its window ends. Set medium.acknowledge = true to save that energy.",
    "shared_trace": "{plants} have the same channel trace, so they send at the same times and "
    "collide more than the plan assumes. Give each its own channel.column or offset_seconds.",
    "shared_channels": "{plants} may favour the same good channels, and then collide more than the "
    "plan assumes. " + _OTHER_POLICY,
    "period_in_step_with_hopping": "The period of {plant} shares a factor with the {hops} steps "
    "of medium.hopping, so its windows begin on only {used} of its {all} channels. Set "
    "{at}.period_seconds to {seconds:.10g}, or hop over a prime number of steps.",
    "turns_in_step_with_hopping": "The turns of {plant} keep in step with medium.hopping, so it "
    "uses only {used} of its {all} channels. Hop over a prime number of steps.",
    "events": "The {event} fault may take {plants} past a limit in a run of this length. Go by the "
    "verdicts of a run.",
    "worst_case": "The plan is for means, and cannot assure the {limits} of {plants}. Go by the "
    "control verdict of a run that is as long as the time that matters to you.",
    "large_start": "The initial_state of {plants} may take its RMS over the limit in a run of this "
    "length. Raise {length_key}, or go by the control verdict.",
    "beyond_random_access": "Random access could give only {headroom:.1%} of the required rates. "
    "The policy of {plants} promises no rate or takes turns, so it may do all the same. The plan "
    "cannot tell: go by a run.",
    "no_schedules": "The required rates are so close to all that can be delivered that the plan "
    "found no schedule for them. Go by the verdicts of a long run.",
    "rate_short": "With {policy}, {plant} gets {rate:rate}, which is {shortfall} short: it needs "
    "{required:rate}. {better_policy}",
    "bad_phase": "Evenly spaced turns do not keep the limits of {plant}, although as many packets "
    "at random times would: a turn every {period:slots} meets its oscillation at a bad phase. "
    "Change run.slot_seconds or policy.name.",
    "fades_too_long": "The fades of {plants} bring losses in bursts, and the policy is not known "
    "to keep the limits through them. " + _GO_BY_A_LONG_RUN,
    "fades_unknown": "The link of {plants} loses packets in bursts, and the loop is too large or "
    "the fades too slow to work out what that does. The rates are for independent losses, and may "
    "be too low. " + _GO_BY_A_LONG_RUN,
    "rate_raised": "The link of {plant} loses packets in bursts, and the plan allows for them: it "
    "needs {rate:rate}, where independent losses would allow {independent:rate}.",
    "margin_cut": "A policy.margin of {wanted:g} does not fit, so the plan takes {margin:.3g}.",
    "thin_headroom": "The headroom is only {headroom:.3f}. Below {safe}, runs often fall short. "
    "Use fewer plants, stronger links or more harvest.",
    # The loop's model.
    "no_model": "The plan has no linear model of the loop of {plants}, and knows neither its RMS "
    "nor its critical rate. " + _GO_BY_A_LONG_RUN + "{why}",
    "stated_rate_unstable": "The required_rate of {plant} is {stated.required_rate:g}, and any "
    "controller needs over {least:.4g}. Raise {at}.required_rate.",
    "stated_rate_low": "The required_rate of {plant} is {stated.required_rate:g}, which is less "
    "than its limits need if packets are lost at random. Remove {at}.required_rate, and the plan "
    "works out the rate.",
    "linearised": "The plan of {plants} is for the linearisation at its equilibrium, and holds "
    "only near it. " + _GO_BY_A_RUN + "{discrete}",
    "own_controller": "The plan takes the controller of {plants} for the built-in one with the "
    "stated gain, and is only as good as that likeness. " + _GO_BY_A_RUN,
    "matrices_unchecked": "The a and b of {plants} are taken on trust.{why}",
    "matrices_differ": "The a of {plants} is not the linearisation of its code. Remove {at}.a and "
    "b to have it made.",
    "no_equilibrium": "{plant} does not rest at its equilibrium: even on a perfect link {state} "
    "would settle {offset:.3g} away from it. Give {at}.equilibrium the x and u at which it rests.",
    "hidden_states": "The FMU of {plants} has states that {at}.states leaves out{which}. They get "
    "no noise and no verdict, and the plan does not know them, so it may be far off. Name them "
    "all.",
    "fmu_restarts": "The FMU of {plants} takes a state only at its start, so it is started anew in "
    "each slot. That wipes any state that {at}.states leaves out, and the FMU does not list its "
    "own. Make sure that all are named, or neither the plan nor a run holds.",
    "fmu_ignores_step": "The FMU of {plants} moves equally far in a step of any length, and states "
    "no step size. Make sure that run.slot_seconds is the step that it was made for.",
    "feedthrough": "The system of {plants} has a D that is not 0, and racnet leaves it out: a "
    "sensor measures y = c x. If the input reaches the measurement directly, add a fast state for "
    "that path.",
    "saturation": "The plan of {plant} leaves saturation out, and it may matter: {input} has an "
    "RMS of {rms:.3g}, and its input_limits are {low:g} and {high:g}.{if_unstable} " + _GO_BY_A_RUN,
    "trigger_blind": "The sensor of {plants} has raw outputs, or cannot see the commands on their "
    'way, so `event` may miss the limits. Go by a run, or set {at}.on_loss = "predict" with '
    "medium.acknowledge = true.",
    "default_limits": "No max_rms or decay is stated for {plants}, so each state is held to "
    "{slack:g} times its RMS on a perfect link. State your own with {at}.max_rms.",
    "constant_filter": "The filter of {plants} is at its controller, and varies with what arrives. "
    "The plan takes the best constant gain in its place, so its rates and RMS are bounds.",
    "limits_ignored": "The plan of {plants} is for inputs without limits. The open loop is "
    "unstable, so a state that is large enough cannot be brought back, however seldom that "
    "happens.",
    "kicks_ignored": "The plan of {plants} is for the long run, with nothing but noise. A run's "
    "RMS also has the initial state and any disturbance in it.",
    "could_acknowledge": "With medium.acknowledge = true, the sensor of {plants} could follow its "
    "controller's prediction, and `event` would need far fewer packets.",
    "no_noise": "Without noise the state of {plants} stays at 0, so its control verdict says "
    "nothing. Raise {at}.{noise_key}.",
    # Energy.
    "energy_price": "The battery of {plant} lasts, but gets down to its last {priced:energy}, "
    "where the policy saves energy and may send too little. Raise "
    "{at}.battery.{stated.battery.size_key} by {priced:battery}.",
    "cold_start": "{plant} starts under its restart threshold, and so is off at first: it "
    "{charging}. Go by a run, or raise {at}.battery.initial.",
    "low_start": "The battery of {plant} may run empty before it has filled: it needs "
    "{needed:energy} at the start, and has {stated.initial_charge:energy}. Go by a run, or raise "
    "{at}.battery.initial.",
    "outages_harm": "Outages of the random harvest of {plant} {harm}{how_often}. A larger "
    "{at}.battery.{stated.battery.size_key} makes them rarer; only a steadier harvest makes them "
    "shorter.",
    "overspends": "Under its policy {plant} would spend {spending:power}, and it harvests "
    "{harvest:power}, so its battery will run empty. " + _MORE_HARVEST,
    "battery_below_a_slot": "The battery of {plant} is too small to send from, even when full: it "
    "has {capacity:battery}, and a packet takes {packet:energy} after {paid:energy} to sleep, "
    "sample and measure. " + _MORE_BATTERY,
    "battery_below_a_window": "The battery of {plant} may run empty within one window: it has "
    "{capacity:battery}, and its tries can take {packets:energy}. " + _MORE_BATTERY,
    "battery_unknown": "The policy of {plant} promises no rate, so the plan cannot know what "
    "battery it needs. One that kept the required rate with its margin would need "
    "{needed:least_battery}, and this may get by on far less: `racnet size` finds out.",
    "harvest_gap": "The battery of {plant} does not carry the worst stretch of the harvest: it "
    "needs {needed:least_battery} and has {capacity:battery}. " + _MORE_BATTERY,
    "random_outages": "The {random} of {plant} is random. {spends}, its battery runs "
    "empty {often}, for a share of {empty_share:.2g} of the time. For a battery.risk of {risk:g} "
    "it needs {needed:least_battery}, and it has {capacity:battery}.{if_short}",
    "small_battery": "The battery of {plant} has {stated.capacity:battery}, and the plan assumes "
    "at least {packets:battery}, to save the harvest for good slots. Runs may fall short. "
    + _MORE_BATTERY,
    "no_radio": "For {plants} only sending costs energy. Listening, measuring the channel, "
    "acknowledgements and sleep are left out, and can cost several times as much. In place of "
    'joules_per_packet give a radio, such as {at}.radio = {{ model = "cc2650" }}.',
    # Settings and files.
    "unused_key": 'medium.{key} does nothing unless {other} = "{value}".',
    "unused_decoding": "medium.decoding does nothing, since every link states its delivery ratio.",
    "unused_path_loss": "medium.path_loss does nothing unless a plant has a position.",
    "free_prices": 'With medium.exchange = "{exchange}" prices travel for nothing, as on no real '
    'radio. To count their energy, use "piggyback" or "acknowledgement".',
    "power_out_of_range": "The radio of {plant} cannot send at {given:g} dBm: the range of the "
    "{model} ends at {nearest:g} dBm. Its link gets the stated power, and it pays for that of the "
    "end. Set {at}.radio.transmit_dbm within the range.",
    "long_frame": "The frames of {plants} are longer than a slot: {bytes} bytes take "
    "{frame_ms:.4g} ms at 250 kbit/s, and a slot has {slot_ms:.4g} ms. The {air} air delivers "
    "them all the same, as no real radio would. Raise run.slot_seconds, or send less.",
    "trace": "{file}: {text}",
    "file": "{text}",
}
_USES = {
    "listen": "listening to other sensors",
    "sense": "measuring the channel",
    "sample": "sampling",
    "sleep": "sleep",
    "leak": "leakage",
}


def _fate(figures: Figures) -> str:
    if (ratio := figures["ratio"]) is None:
        return "stable: its mean square is infinite"
    if figures["on_rms"]:
        return f"within its limits: an RMS is {ratio:.3g} times what is allowed"
    return f"within its bound: mean V is {ratio:.3g} times that"


def _often(figures: Figures) -> str:
    seconds = figures["interval_seconds"]
    return (
        "next to never" if seconds is None else f"about once in {figures['units'].seconds(seconds)}"
    )


def _stronger(plant: Plant, at: str) -> str:
    if is_placed(plant):
        return f"Move {at}.position nearer to the access point"
    keys = [key for key in ("mean_gain", "delivery") if hasattr(plant.channel, key)]
    return f"Raise {at}.channel.{keys[0]}" if keys else f"Give {at}.channel a better link"


# The parts of a sentence that depend on its figures.
_PHRASES: dict[str, Callable[[Figures], object]] = {
    "fate": _fate,
    "often": _often,
    "stronger": lambda f: _stronger(f["stated"], f["at"]),
    "limits": lambda f: listed(f["keys"]),
    "uses": lambda f: listed([_USES[use] for use in f["overheads"]], most=len(_USES)),
    "gain": lambda f: str([[float(f"{each:.3g}") for each in row] for row in f["k"]]),
    "random": lambda f: "spending" if f["steady"] else "harvest",
    "harm": lambda f: (
        "can last so long that the mean square is infinite, whatever the battery and the policy"
        if f["infinite"]
        else "take the RMS over its limit"
    ),
    "how_often": lambda f: f". The battery runs empty {_often(f)}" if f["known"] else "",
    "charging": lambda f: (
        f"starts after about {f['units'].seconds(f['seconds'])} of its mean harvest"
        if f["seconds"]
        else "harvests too little ever to start"
    ),
    "if_short": lambda f: f" {_MORE_BATTERY.format_map(f)}" if f["needed"] > f["capacity"] else "",
    "shortfall": lambda f: f"{100 * (1 - f['rate'] / f['required']):.3g}%",
    "better_policy": lambda f: (
        "Raise policy.margin, or give all plants this policy."
        if f["profile"].minimises_cost
        else 'Choose a policy.name that heeds the channel and each plant\'s need, such as "dual".'
    ),
    "if_unstable": lambda f: (
        " One long gap could lose this unstable loop." if f["unstable"] else ""
    ),
    "spends": lambda f: (
        "Spending as planned"
        if f["profile"].is_analysed
        else "If its policy spends as random access would, which the plan cannot know"
    ),
    "priced": lambda f: PRICED_PACKETS,
    "packet": lambda f: 1,
    "noise_key": lambda f: "noise_density" if f["stated"].continuous else "noise",
    "losses": lambda f: "fades" if f["fades"] else "losses",
    "or_shorter": lambda f: ", or shorten its fades" if f["fades"] else "",
    "others": lambda f: "" if f["only_limit"] else " Other limits will then bind as well.",
    "which": lambda f: f" ({f['states']})" if f["states"] else "",
    "why": lambda f: f" The {f['failure']}." if f["failure"] else "",
    "discrete": lambda f: (
        "" if f["continuous"] else " Without continuous = true, its function gives the next state."
    ),
}


class _Fields(Figures):
    def __missing__(self, name: str) -> object:
        return _PHRASES[name](self)


class _InUnits(Formatter):
    """It takes the name of a method of `Units` as a format."""

    def __init__(self, units: Units) -> None:
        self._units = units

    def format_field(self, value: Any, format_spec: str) -> str:
        spell = getattr(self._units, format_spec, None)
        return spell(value) if spell else format(value, format_spec)


def sentences(findings: Iterable[Finding], scenario: Scenario, *severities: Severity) -> list[str]:
    """Return the findings of these severities in words."""
    return [
        printable(_sentence(each, scenario)) for each in findings if each.severity in severities
    ]


def _sentence(finding: Finding, scenario: Scenario) -> str:
    template, names = _TEMPLATES[finding.kind], scenario.names
    fields = _Fields(finding.figures)
    fields["length_key"] = "run.seconds" if scenario.run.seconds else "run.slots"
    units, also = Units(scenario.run.slot_seconds, scenario.in_seconds), ""
    if finding.plants:
        name = fields.setdefault("plant", finding.plants[0])
        keys = scenario.plants[index := names.index(name)]
        units = units.for_plant(keys.packet_joules, keys.battery.farads, keys.capacity)
        fields.update(stated=keys, profile=scenario.profile_of(index))
        fields["at"] = key_path(name, finding.plants, names)
        fields["plants"] = in_classes(finding.plants, names)
        if len(finding.plants) > 1 and "{plants}" not in template:
            also = f" This concerns {fields['plants']}."
    fields["units"] = units
    return _InUnits(units).vformat(template, (), fields) + also
