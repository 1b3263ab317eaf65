"""Means over seeds and paired differences from the first policy, as numbers and as tables."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import sqrt
from statistics import fmean, stdev
from typing import Literal, NamedTuple

from scipy.special import stdtrit

from ...analysis.presentation.tables import COST, GAP_AND_AGE, OUTAGE, Table
from ...analysis.presentation.units import Units
from ...analysis.results.summary import PlantSummary
from ...analysis.runs import Summary
from ...core.wording import spell_number
from .grid import Label, describe
from .table import Cell

CONFIDENCE = 0.95


class Measure(NamedTuple):
    title: str
    of: Callable[[Summary], float | None]
    """Returns None for a run to which the measure does not apply."""
    meaning: str
    counted_in: Literal["slots", "seconds", None] = None
    """The unit of time that it is stored in. It is shown in the scenario's."""


def _lyapunov_ratio(summary: Summary) -> float | None:
    plants = [plant for plant in summary.plants if plant.judged_on_v]
    # A plant without noise has a bound of 0, and stays there.
    return fmean(p.mean_lyapunov / (p.lyapunov_bound or 1) for p in plants) if plants else None


def _rms_ratio(summary: Summary) -> float | None:
    ratios = [plant.rms_ratio for plant in summary.plants]
    return max((ratio for ratio in ratios if ratio is not None), default=None)


def _joules(summary: Summary) -> float | None:
    spent = [plant.spent_joules for plant in summary.plants if plant.spent_joules is not None]
    return sum(spent) if spent else None


_ON_AIR = "Packets sent and their bytes are those of all sensors together."
MEASURES = {
    "cost": Measure("cost", lambda run: run.cost, COST),
    "transmissions_per_slot": Measure(
        "sent / {unit}",
        lambda run: sum(plant.attempts for plant in run.plants) / run.slots,
        _ON_AIR,
        "slots",
    ),
    "bytes_per_slot": Measure(
        "bytes / {unit}",
        lambda run: sum(plant.bytes_on_air for plant in run.plants) / run.slots,
        _ON_AIR,
        "slots",
    ),
    "lyapunov_ratio": Measure(
        "V / bound",
        _lyapunov_ratio,
        "V / bound is averaged over the plants, so it can hide one that missed.",
    ),
    "rms_ratio": Measure("RMS / limit", _rms_ratio, "RMS / limit is that of the worst state."),
    "joules": Measure("joules", _joules, "Joules are what all sensors spent in a run."),
}


def _greatest(of: Callable[[PlantSummary], float | None]) -> Callable[[Summary], float | None]:
    return lambda run: max((x for x in map(of, run.plants) if x is not None), default=None)


def _lqg_cost(summary: Summary) -> float | None:
    costs = [plant.lqg_cost for plant in summary.plants if plant.lqg_cost is not None]
    return sum(costs) if costs else None


# These have tables of their own, since one row of all measures would be too wide.
_EXTREMES = {
    "peak": Measure("peak", _greatest(lambda p: max(p.peak.values(), default=None)), ""),
    "longest_gap_seconds": Measure(
        "longest gap, {units}", _greatest(lambda p: p.longest_gap_seconds), GAP_AND_AGE, "seconds"
    ),
    "outage_seconds": Measure(
        "outage, {units}", _greatest(lambda p: p.outage_seconds), OUTAGE, "seconds"
    ),
    "mean_age_seconds": Measure(
        "mean age, {units}", _greatest(lambda p: p.mean_age_seconds), GAP_AND_AGE, "seconds"
    ),
    "lqg_cost": Measure("LQG cost", _lqg_cost, "The LQG cost is the sum over all plants."),
}


@dataclass(frozen=True)
class Estimate:
    mean: float
    half_width: float | None
    """Half of the 95% confidence interval, by Student's t. None with one seed."""

    @classmethod
    def of(cls, samples: Sequence[float]) -> "Estimate":
        if (count := len(samples)) == 1:
            return cls(samples[0], None)
        t = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
        return cls(fmean(samples), t * stdev(samples) / sqrt(count))

    def over(self, divisor: float) -> "Estimate":
        return Estimate(self.mean / divisor, self.half_width and self.half_width / divisor)

    def __format__(self, sign: str) -> str:
        mean = f"{sign if self.mean > 0 else ''}{spell_number(self.mean, 4)}"
        if self.half_width is None:
            return mean
        is_rounding = self.half_width < 1e-12 * abs(self.mean)
        return f"{mean} ± {spell_number(0 if is_rounding else self.half_width, 2)}"


Estimates = dict[str, Estimate]


@dataclass(frozen=True)
class Comparison:
    """One policy at one set of values, over all seeds."""

    policy: str
    values: dict[str, Label]
    statuses: dict[str, int]
    """How many of its cells ended in each way."""
    reason: str | None
    """The reason of the first cell that did not finish."""
    missed: int
    """In how many cells a verdict was "missed"."""
    unclear: int
    """In how many none was, but one was "unclear"."""
    optimal_cost: float | None
    means: dict[str, Estimate]
    """The mean of each measure that applies. Empty if no cell finished."""
    differences: dict[str, Estimate]
    """This policy less the first, over the seeds at which both finished."""
    _units: Units = field(default=Units(in_seconds=False), repr=False, compare=False)
    _minimises_cost: bool = field(default=False, repr=False, compare=False)


def compare(cells: Iterable[Cell]) -> list[Comparison]:
    points = defaultdict[tuple[Label, ...], dict[str, list[Cell]]](dict)
    for cell in cells:
        points[tuple(cell.values.values())].setdefault(cell.policy, []).append(cell)
    comparisons = []
    for policies in points.values():
        first, *others = policies.values()
        comparisons += [_against([], first), *(_against(first, other) for other in others)]
    return comparisons


def _against(baseline: list[Cell], cells: list[Cell]) -> Comparison:
    runs = [cell.summary for cell in cells if cell.summary]
    own, theirs = _by_seed(cells), _by_seed(baseline)
    differences = {
        name: [value - theirs[name][seed] for seed, value in values.items() if seed in theirs[name]]
        for name, values in own.items()
    }
    return Comparison(
        policy=cells[0].policy,
        values=cells[0].values,
        statuses=dict(Counter(cell.status for cell in cells)),
        reason=next((cell.reason for cell in cells if cell.reason), None),
        missed=sum(run.missed for run in runs),
        unclear=sum(run.unclear and not run.missed for run in runs),
        optimal_cost=runs[0].optimal_cost if runs else None,
        means={name: Estimate.of(list(each.values())) for name, each in own.items() if each},
        differences={name: Estimate.of(each) for name, each in differences.items() if each},
        _units=Units.of_run(runs[0]) if runs else Units(in_seconds=False),
        _minimises_cost=any(run.minimises_cost for run in runs),
    )


def _by_seed(cells: list[Cell]) -> dict[str, dict[int, float]]:
    """Return each measure's value at each seed that has one."""
    runs = [cell.summary for cell in cells if cell.summary]
    return {
        name: {run.seed: value for run in runs if (value := measure.of(run)) is not None}
        for name, measure in (MEASURES | _EXTREMES).items()
    }


def as_shown(comparisons: list[Comparison]) -> list[Comparison]:
    """Return them in the scenario's unit of time, with a cost only where a policy minimises it."""
    foreign = "slots" if _in_seconds(comparisons) else "seconds"

    measures, shown, first = MEASURES | _EXTREMES, [], comparisons[0]

    def convert(estimates: Estimates, units: Units, with_cost: bool) -> Estimates:
        return {
            name: each.over(units.slot_seconds) if measures[name].counted_in == foreign else each
            for name, each in estimates.items()
            if with_cost or name != "cost"
        }

    for each in comparisons:
        first = each if each.policy == first.policy else first
        means = convert(each.means, each._units, each._minimises_cost)
        differences = convert(
            each.differences, each._units, first._minimises_cost and "cost" in means
        )
        shown.append(replace(each, means=means, differences=differences))
    return shown


def _in_seconds(comparisons: list[Comparison]) -> bool:
    return any(each._units.in_seconds for each in comparisons)


def measures_of(
    comparisons: list[Comparison], among: dict[str, Measure] = MEASURES
) -> dict[str, Measure]:
    """Return the measures that any of the comparisons has, with the unit of time in the titles."""
    known = {name for comparison in comparisons for name in comparison.means}
    unit, units = ("s", "s") if _in_seconds(comparisons) else ("slot", "slots")
    return {
        name: measure._replace(title=measure.title.format(unit=unit, units=units))
        for name, measure in among.items()
        if name in known
    }


def comparison_tables(comparisons: list[Comparison], seeds: int) -> list[Table]:
    """Return the means, and with several policies their differences. Then the same of extremes."""
    comparisons = as_shown(comparisons)
    first, finished = comparisons[0], [each for each in comparisons if each.means]
    measures, extremes = measures_of(comparisons), measures_of(comparisons, _EXTREMES)
    labels = ["policy", *first.values]

    def table(caption: str, shown: dict[str, Measure], rows: list[list[str]], *more: str) -> Table:
        headers = [*labels, *(measure.title for measure in shown.values()), *more]
        legend = " ".join(dict.fromkeys(each.meaning for each in shown.values() if each.meaning))
        return Table(headers, rows, caption, len(labels), legend)

    def differences(caption: str, measures: dict[str, Measure]) -> Table:
        shown = {n: m for n, m in measures.items() if any(n in c.differences for c in finished)}
        rows = [_row(each, each.differences, "+", shown) for each in finished if each.differences]
        return replace(
            table(f"{caption} from {first.policy}, seed by seed", shown, rows), legend=""
        )

    over = f"Means over {seeds:,} seeds, ± 95% confidence"
    means = [[*_row(each, each.means, "", measures), *_verdicts(each)] for each in comparisons]
    worst = [_row(each, each.means, "", extremes) for each in finished]
    tables = [
        table(
            over if seeds > 1 else "One seed, so no intervals", measures, means, "missed", "unclear"
        ),
        differences("Differences", measures),
    ]
    tables[0].legend = f"{tables[0].legend} Missed and unclear count runs.".strip()
    if extremes:
        tables.append(table("Peaks, gaps and outages of the worst plant", extremes, worst))
        tables.append(differences("Their differences", extremes))
    return [each for each in tables if each.rows]


def failure_reasons(comparisons: list[Comparison]) -> list[str]:
    """Return each reason why cells did not finish, after the first combination that met it."""
    by_reason = defaultdict[str, list[str]](list)
    for each in comparisons:
        if each.reason:
            by_reason[each.reason].append(describe(each.policy, each.values))
    return [
        f"{first}{f' (and {len(others):,} more)' if others else ''}: {reason}"
        for reason, (first, *others) in by_reason.items()
    ]


def headline(comparisons: list[Comparison]) -> str:
    statuses = Counter[str]()
    for each in comparisons:
        statuses.update(each.statuses)
    total = statuses.total()
    sentence = f"{statuses.pop('finished', 0):,} of {total:,} runs finished"
    others = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
    return f"{sentence} ({others})." if others else f"{sentence}."


def _row(
    comparison: Comparison, estimates: dict[str, Estimate], sign: str, measures: dict[str, Measure]
) -> list[str]:
    figures = [format(estimates[name], sign) if name in estimates else "-" for name in measures]
    return [comparison.policy, *map(str, comparison.values.values()), *figures]


def _verdicts(comparison: Comparison) -> list[str]:
    if finished := comparison.statuses.get("finished"):
        return [f"{comparison.missed} of {finished}", str(comparison.unclear)]
    return ["/".join(comparison.statuses), "-"]
