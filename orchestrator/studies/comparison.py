"""Means over seeds and paired differences from the first policy, as numbers and as tables."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from ...analysis.presentation.tables import Table
from ...analysis.results.summary import PlantSummary
from ...analysis.runs import Summary
from .grid import Label, describe
from .table import Cell

CONFIDENCE = 0.95


class Measure(NamedTuple):
    title: str
    of: Callable[[Summary], float | None]
    """Returns None for a run to which the measure does not apply."""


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


MEASURES = {
    "cost": Measure("cost", lambda run: run.cost),
    "transmissions_per_slot": Measure(
        "sent / slot", lambda run: sum(plant.attempts for plant in run.plants) / run.slots
    ),
    "bytes_per_slot": Measure(
        "bytes / slot", lambda run: sum(plant.bytes_on_air for plant in run.plants) / run.slots
    ),
    "lyapunov_ratio": Measure("V / bound", _lyapunov_ratio),
    "rms_ratio": Measure("RMS / limit", _rms_ratio),
    "joules": Measure("joules", _joules),
}


def _greatest(of: Callable[[PlantSummary], float | None]) -> Callable[[Summary], float | None]:
    return lambda run: max((x for x in map(of, run.plants) if x is not None), default=None)


def _lqg_cost(summary: Summary) -> float | None:
    costs = [plant.lqg_cost for plant in summary.plants if plant.lqg_cost is not None]
    return sum(costs) if costs else None


# These have tables of their own, since one row of all measures would be too wide.
_EXTREMES = {
    "peak": Measure("peak", _greatest(lambda plant: max(plant.peak.values(), default=None))),
    "longest_gap_seconds": Measure("longest gap, s", _greatest(lambda p: p.longest_gap_seconds)),
    "outage_seconds": Measure("outage, s", _greatest(lambda plant: plant.outage_seconds)),
    "mean_age_seconds": Measure("mean age, s", _greatest(lambda plant: plant.mean_age_seconds)),
    "lqg_cost": Measure("LQG cost", _lqg_cost),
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

    def __format__(self, sign: str) -> str:
        mean = f"{self.mean:{sign}.4g}"
        return mean if self.half_width is None else f"{mean} ± {self.half_width:.2g}"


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
    )


def _by_seed(cells: list[Cell]) -> dict[str, dict[int, float]]:
    """Return each measure's value at each seed that has one."""
    runs = [cell.summary for cell in cells if cell.summary]
    return {
        name: {run.seed: value for run in runs if (value := measure.of(run)) is not None}
        for name, measure in (MEASURES | _EXTREMES).items()
    }


def measures_of(comparisons: Iterable[Comparison]) -> dict[str, Measure]:
    """Return the measures that apply to any of the comparisons, or all if none finished."""
    known = {name for comparison in comparisons for name in comparison.means}
    return {name: measure for name, measure in MEASURES.items() if name in known or not known}


def comparison_tables(comparisons: list[Comparison], seeds: int) -> list[Table]:
    """Return the means, and with several policies their differences. Then the same of extremes."""
    first, measures = comparisons[0], measures_of(comparisons)
    labels, finished = ["policy", *first.values], [each for each in comparisons if each.means]
    extremes = {n: m for n, m in _EXTREMES.items() if any(n in each.means for each in finished)}

    def table(caption: str, shown: dict[str, Measure], rows: list[list[str]], *more: str) -> Table:
        headers = [*labels, *(measure.title for measure in shown.values()), *more]
        return Table(headers, rows, caption, text_columns=len(labels))

    def differences(caption: str, shown: dict[str, Measure]) -> Table:
        rows = [_row(each, each.differences, "+", shown) for each in finished if each.differences]
        return table(f"{caption} from {first.policy}, seed by seed", shown, rows)

    over = f"Means over {seeds:,} seeds, ± 95% confidence"
    means = [[*_row(each, each.means, "", measures), *_verdicts(each)] for each in comparisons]
    worst = [_row(each, each.means, "", extremes) for each in finished]
    tables = [
        table(
            over if seeds > 1 else "One seed, so no intervals", measures, means, "missed", "unclear"
        ),
        differences("Differences", measures),
    ]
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
    sentence = f"{statuses.pop('finished', 0):,} of {total:,} cells finished"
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
