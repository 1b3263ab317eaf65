"""What a feasible plan still leaves to worry about."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil
from pathlib import Path

from ...core.errors import printable
from ...core.profiles import Access
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Medium, Scenario, is_placed
from ...core.wording import listed, spell_seconds
from .batteries import Lull, Outages
from .duty import overhead
from .needs import Need
from .plan import PlantPlan
from .requirements import DEFAULT_SLACK

THIN_HEADROOM = 1.15
SMALL_BATTERY = 5
_TIMELESS = {
    **dict.fromkeys(("a", "a_open"), "a continuous model"),
    "decay": "max_rms in place of decay",
    "the default max_rms": "a max_rms of your own",
    "noise": "noise_density in place of noise",
    "channel.correlation": "channel.doppler_hz in place of correlation",
    "harvest": "a harvest in watts",
}
_EXCHANGE_KEYS = {
    "overhear_probability": "piggyback",
    "availability": "intermittent",
    "staleness_bound": "intermittent",
}


def requirement_notes(needs: Sequence[Need]) -> list[str]:
    notes = []
    if names := [need.name for need in needs if need.requirement.by_default]:
        notes.append(
            f"No requirement is stated for {listed(names)}, so each state is held to "
            f"{DEFAULT_SLACK:g} times its RMS on a perfect link. State your own with max_rms."
        )
    if raised := [need for need in needs if need.demand.rate > need.requirement.rate]:
        first = raised[0]
        notes.append(
            f"The channel of {listed([need.name for need in raised])} has memory, so losses come "
            f"in bursts. The plan allows for them: {first.name} needs a rate of "
            f"{first.demand.rate:.4g}, where independent losses would allow "
            f"{first.requirement.rate:.4g}."
        )
    return notes


def on_batteries(
    scenario: Scenario, needs: Sequence[Need], reserves: Sequence[Lull | Outages | None]
) -> tuple[list[str], list[str]]:
    """Warnings, and notes."""
    warnings, notes, seconds = [], [], scenario.run.slot_seconds
    kinds = defaultdict[tuple[type, bool, bool], list[tuple[Plant, Lull | Outages]]](list)
    for plant, need, reserve in zip(scenario.plants, needs, reserves, strict=True):
        short = reserve is not None and reserve.packets > plant.capacity
        if reserve and (short or (plant.harvest.has_memory and isinstance(reserve, Outages))):
            kinds[type(reserve), short, need.access is Access.NO_RATE].append((plant, reserve))
    for (_, short, no_rate), group in kinds.items():
        plant, reserve = max(group, key=lambda pair: pair[1].packets / pair[0].capacity)
        names, needed = listed([each.name for each, _ in group]), _packets(plant, reserve.packets)
        holds = f"holds {int(plant.capacity):,}"
        if no_rate:
            notes.append(
                f"The policy of {names} promises no rate, so the plan cannot know what battery it "
                f"needs. One that kept the target rate would need {needed}, and this may get by on "
                "far less: `racnet size` finds out."
            )
        elif isinstance(reserve, Lull):
            warnings.append(
                f"The battery of {names} does not carry the worst stretch of the harvest: "
                f"{plant.name} needs {needed} and {holds}. Raise battery.capacity."
            )
        else:
            often = f"about once in {spell_seconds(reserve.interval * seconds)}"
            (warnings if short else notes).append(
                f"The harvest of {names} is random. Spending as planned, {plant.name} runs empty "
                f"{often if reserve.interval < 1e15 else 'next to never'}, for a share of "
                f"{reserve.empty_share:.2g} of all slots. For a battery.risk of "
                f"{plant.battery.risk:g} it needs {needed}, and it {holds}."
            )
    return warnings, notes


def _packets(plant: Plant, packets: float) -> str:
    joules = f" ({packets * plant.packet_joules:.3g} J)" if plant.packet_joules else ""
    return f"{ceil(packets):,} packets{joules}"


def radio_notes(scenario: Scenario) -> list[str]:
    if not (bare := [plant.name for plant in scenario.plants if plant.joules_per_packet]):
        return []
    return [
        f"For {listed(bare)} only sending costs energy. Listening, measuring the channel, "
        "acknowledgements and sleep are left out, and can cost several times as much. Give a "
        'radio in place of joules_per_packet, such as radio = { model = "cc2650" }.'
    ]


def with_overhead(reason: str, scenario: Scenario, plants: Sequence[PlantPlan]) -> str:
    """Adds to a refusal for energy, if a radio takes much of a harvest before it sends."""

    def share(plant: PlantPlan) -> float:
        spent = {use: each for use, each in plant.joules.items() if use != "harvested"}
        return overhead(spent) / (plant.joules.get("harvested") or 1e-300)

    harvesting = [own for own, p in zip(plants, scenario.plants, strict=True) if not p.mains]
    worst = max(harvesting, key=share, default=None)
    if worst is None or "harvest pays" not in reason or not 0.05 < share(worst) < 1e100:
        return reason
    return (
        f"{reason} Listening, measuring, sleep and leakage are paid first, and take "
        f"{share(worst):.0%} of the harvest of {worst.name}."
    )


def scenario_warnings(scenario: Scenario) -> list[str]:
    """Of settings that the plan does not see, or that cannot mean what they seem to."""
    warnings, medium = [], scenario.medium
    if small := [
        plant.name
        for plant in scenario.plants
        if plant.capacity < SMALL_BATTERY and plant.mean_harvest(scenario.run.slot_seconds) < 1
    ]:
        warnings.append(
            f"The battery of {listed(small)} holds under {SMALL_BATTERY} packets. The plan assumes "
            "one that can save the harvest for good slots, so runs may fall short."
        )
    if still := [
        plant.name
        for plant, loop in zip(scenario.plants, scenario.loops, strict=True)
        if not (plant.code or plant.controller or loop.noise.any() or scenario.is_kicked(plant))
    ]:
        warnings.append(
            f"Without noise the state of {listed(still)} stays at 0, so its control verdict says "
            "nothing. Give it some noise."
        )
    for key, exchange in _EXCHANGE_KEYS.items():
        if medium.exchange != exchange and getattr(medium, key) != Medium.model_fields[key].default:
            warnings.append(f'medium.{key} does nothing unless exchange = "{exchange}".')
    if medium.air != "pairwise" and medium.collision_probability != Medium().collision_probability:
        warnings.append('medium.collision_probability does nothing unless air = "pairwise".')
    if medium.path_loss != Medium().path_loss and not any(map(is_placed, scenario.plants)):
        warnings.append("medium.path_loss does nothing unless a plant has a position.")
    if medium.exchange in ("ideal", "intermittent") and any(p.radio for p in scenario.plants):
        warnings.append(
            f'With exchange = "{medium.exchange}" prices travel for nothing, as on no real radio. '
            'To count their energy, use "piggyback" or "acknowledgement".'
        )
    clashes = dict.fromkeys(trace.unit_clash for _, _, trace in scenario.traces())
    return [*warnings, *filter(None, clashes)]


def headroom_warnings(headroom: float, wanted_margin: float, margin: float) -> list[str]:
    warnings = []
    if headroom >= 1 and margin < wanted_margin:
        warnings.append(
            f"A margin of {wanted_margin:g} does not fit, so the plan takes {margin:.3g}."
        )
    if 1 <= headroom < THIN_HEADROOM:
        warnings.append(
            f"The headroom is only {headroom:.3f}. Below {THIN_HEADROOM}, runs often fall short."
        )
    return warnings


def period_warning(scenario: Scenario) -> str | None:
    """For results at several lengths of slot, which compare only if the problem stays the same."""
    keys = dict.fromkeys(key for plant in scenario.plants for key in plant.keys_for_one_slot())
    if not keys:
        return None
    mends = listed(list(dict.fromkeys(_TIMELESS[key] for key in keys)), most=len(_TIMELESS))
    return (
        "The length of a slot varies, and with it the problem, since these depend on it: "
        f"{', '.join(keys)}. To compare like with like, give {mends}."
    )


def trace_notes(scenario: Scenario) -> list[str]:
    """What the trace reader had to decide, once for each file."""
    by_file: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for _, _, trace in scenario.traces():
        by_file[Path(trace.file).name].update(dict.fromkeys(trace.notes))
    return [printable(f"{file}: {note}") for file, notes in by_file.items() for note in notes]
