"""One search of `size`, and what its answer says of the plants that the key does not apply to."""

from collections.abc import Iterable
from dataclasses import replace

from ...analysis.presentation.units import Units
from ...analysis.presentation.verdicts import silences
from ...analysis.results.summary import Extremes
from ...analysis.runs import Summary
from ...core.scenario.names import in_classes
from ...core.scenario.overrides import reach_of
from .key_range import KeyRange, Load, lower_top
from .key_units import unit_of
from .outage_risk import broken_risk
from .search import Sizing, search
from .trials import Evidence, Trials, only, which_run

_MORE_ENERGY = (
    "battery.capacity",
    "battery.farads",
    "harvest.panel.area_cm2",
    "harvest.mean",
    "harvest.peak",
)
_ROUND_PERIODS = (
    "Only round periods were tried, since they repeat together soon. For those between two of "
    "them, search between the two."
)


def answer(key: str, load: Load, span: KeyRange, seeds: list[int], trials: Trials) -> Sizing:
    """Search by the verdicts of the key's plants, and of the others on which it has an effect."""

    guess = _guess(key, span, trials)

    def searched() -> tuple[Sizing, dict[float, Evidence]]:
        trials.working = {}
        found = search(key, span.low, span.high, span.nearest, seeds, trials, guess)
        if not found.trials[0].works and found.value is None and (part := lower_top(load, span)):
            narrower = search(key, part.low, part.high, part.nearest, seeds, trials)
            found = found if narrower.value is None else narrower
        return found, trials.working

    found, working = searched()
    if affected := _affected(working.values()):
        trials.also_judged = affected
        if (wider := searched())[1]:  # else no value mends them, and they are not yet sized
            found, working = wider

    notes = [_ROUND_PERIODS] if span.only_round and found.value is not None else []
    found = replace(found, unit=unit_of(key, span.sample), notes=notes)
    if not working:
        return found
    # Without an answer, the trial at which the others did worst speaks for all that worked.
    worst = max(working.values(), key=lambda each: len(_unmet(each)))
    evidence = worst if found.value is None else working[found.value]
    found = _with_set_aside(found, evidence)
    return found if found.value is None else _with_extremes(found, evidence)


def _guess(key: str, span: KeyRange, trials: Trials) -> float | None:
    """Return the plan's answer for a store or a harvest, where no outage is allowed."""
    indices, last = reach_of(key, span.sample.names)
    if last not in _MORE_ENERGY or any(
        span.sample.plants[i].max_outage_seconds != 0 for i in indices
    ):
        return None
    planned = search(key, span.low, span.high, span.nearest, [], trials.by_plan)
    return planned.value if planned.easy_end == "high" else None


def _unmet(evidence: Evidence) -> dict[int, str]:
    """Return the plants that were not judged and are not shown to work, with what they lack."""
    scenario, runs = evidence.job.scenario, list(evidence.stated.values())
    unmet = {}
    for index in sorted(set(range(len(scenario.plants))) - set(evidence.judged)):
        own = [only([index], run) for run in runs]
        if evidence.refusal:
            unmet[index] = "refused"
        elif any(run.missed for run in own) or broken_risk(scenario, evidence.plan, runs, [index]):
            unmet[index] = "missed"
        elif any(run.unclear for run in own):
            unmet[index] = "unclear"
    return unmet


def _affected(working: Iterable[Evidence]) -> set[int]:
    """Return the plants that were not judged, and fared better at some values than at others."""
    fates = [_unmet(each) for each in working if not each.left_out]
    return {i for i in set[int]().union(*fates) if len({each.get(i) for each in fates}) > 1}


def _with_set_aside(sizing: Sizing, evidence: Evidence) -> Sizing:
    names = evidence.left_out or [evidence.job.scenario.names[index] for index in _unmet(evidence)]
    if not names:
        return sizing
    if evidence.left_out:
        why = "They have turns of their own in the plan, and so were left out of the runs."
    elif evidence.refusal:
        why = f"They ran on mains, since as stated the scenario is {evidence.refusal}"
    else:
        why = "They are not shown to work, and no value was found at which all plants do."
    everyone = [*evidence.job.scenario.names, *evidence.left_out]
    note = (
        f"Set aside: {in_classes(names, everyone)}. {why} Run the whole design when all are sized."
    )
    return replace(sizing, set_aside=names, notes=[*sizing.notes, note])


def _with_extremes(sizing: Sizing, evidence: Evidence) -> Sizing:
    aside = set(sizing.set_aside)
    shown = [i for i, name in enumerate(evidence.job.scenario.names) if name not in aside]
    stated, last = (
        [only(shown, run) for run in runs.values()] for runs in (evidence.stated, evidence.last)
    )
    run = max(stated, key=_darkness)
    if not silences(run):  # the stated length may end before the night
        run = max(last, key=_darkness)
    told = [f"{which_run(run)}: {each}" for each in silences(run)]
    by_plant = zip(*(run.plants for run in stated), strict=True)
    return replace(
        sizing,
        plants=[Extremes.of(*each) for each in by_plant],
        warnings=[*told, *evidence.plan.warnings],
        _units=Units.of_run(run),
    )


def _darkness(run: Summary) -> tuple[float, float]:
    outage = max(plant.outage_seconds or 0 for plant in run.plants)
    return outage, max(plant.longest_gap_seconds or 0 for plant in run.plants)
