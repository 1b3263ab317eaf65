"""Whether a battery keeps its `risk` under a random harvest. Runs are too short to show that."""

from collections.abc import Iterator, Sequence
from math import inf, sqrt

from ...analysis.planning.energy import outages
from ...analysis.plans import Plan
from ...analysis.results.summary import PlantSummary
from ...analysis.runs import Summary
from ...core.scenario.schema import Scenario
from ...core.wording import spell_seconds

# Outages that exceed so many times the allowed ones, by so many of mean length, are not chance.
_TIMES_ALLOWED, _SPARE_OUTAGES = 3, 10


def broken_risk(
    scenario: Scenario, plan: Plan, runs: Sequence[Summary] = (), among: Sequence[int] = ()
) -> str | None:
    """Return why a battery is too small, if one is. Without runs, only the plan can tell.

    `among` are the indices of the plants to look at, and by default all.
    """
    harms = {
        name: finding.figures
        for finding in plan.findings
        if finding.kind == "outages_harm"
        for name in finding.plants
    }
    run_seconds = scenario.run.slots * scenario.run.slot_seconds
    for index in among or range(len(scenario.plants)):
        plant = scenario.plants[index]
        if not plant.harvest.is_random:
            continue
        harm, risk = harms.get(plant.name), plant.battery.risk
        for basis, share, interval in _estimates(scenario, plan, index, runs):
            if share > risk:
                return (
                    f"{basis}, {plant.name} is without energy in a share of {share:.3g} of all "
                    f"slots, and its battery.risk is {risk:g}."
                )
            # The dark slots are then the least of it, so the risk is that of meeting one at all.
            if harm and harm["infinite"] and run_seconds / interval > risk:
                return (
                    f"{basis}, {plant.name} runs empty about once in {spell_seconds(interval)}, "
                    "and one outage can lose this loop. The chance of one in a run is over its "
                    f"battery.risk of {risk:g}."
                )
        if harm and harm["known"] and not harm["infinite"]:
            return f"by the plan, rare outages take the RMS of {plant.name} over its limit."
    return None


def _estimates(
    scenario: Scenario, plan: Plan, index: int, runs: Sequence[Summary]
) -> Iterator[tuple[str, float, float]]:
    """Yield the basis of each estimate, its share of empty slots and its seconds to an outage."""
    plant, planned, seconds = scenario.plants[index], plan.plants[index], scenario.run.slot_seconds
    share = None if planned.reception_rate is None else planned.empty_share
    if share is not None:
        yield "spending as planned", share, planned.outage_interval_seconds or inf
    if not runs:
        return
    wanted = max(_wanted(run.plants[index], run.slots * seconds) for run in runs)
    # Near the mean harvest a little more spending matters much, so allow for a count's luck.
    wanted += sqrt(wanted / sum(run.slots for run in runs))
    modelled = outages(plant, scenario.run, wanted, scenario.profile_of(index))
    assert modelled
    # The model's spending is independent from slot to slot. A policy's may come in bursts.
    slots = sum(run.slots for run in runs)
    dark = sum(run.plants[index].outage_seconds or 0 for run in runs) / seconds
    if dark > _TIMES_ALLOWED * plant.battery.risk * slots + _SPARE_OUTAGES * modelled.gap_slots:
        yield "in the runs", dark / slots, inf
    if share is None:
        yield "spending as it did in the runs", modelled.empty_share, modelled.interval * seconds


def _wanted(plant: PlantSummary, seconds: float) -> float:
    """Return what it spent in a slot while it had the energy, since an outage hides the rest."""
    powered = 1 - (plant.outage_seconds or 0) / seconds
    return (plant.mean_spending or 0) / max(powered, 0.01)
