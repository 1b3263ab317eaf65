"""The words and tables that a run's report leads with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

from ...core.scenario.events import Event
from ...core.wording import listed
from ..presentation.faults import effect
from ..presentation.html import Html, number, table_html, tag
from ..presentation.run_tables import summary_tables
from ..presentation.tables import Judged, Table
from ..results.summary import PlantSummary, by_strain
from ..runs import Run
from .view import View

# A longer table shows its first rows, and folds the whole away.
_MOST_OPEN_ROWS, _FIRST_ROWS = 16, 8
_MOST_EVENTS = 500

_STATUS = {
    "running": "This run is still going, and the report shows its first {}",
    "interrupted": "This run was interrupted after {}",
    "failed": "This run failed after {}",
}
_PLANT_COLUMNS = (
    *("plant", "policy", "reception", "received rate", "required rate"),
    *("control", "mean V", "bound", "mean z", "energy balance", "lowest battery"),
)
_STATE_COLUMNS = ("plant", "state", "RMS", "planned", "on a perfect link", "limit")


def heading(run: Run, title: str) -> Iterator[Html]:
    summary, medium = run.summary, run.scenario.medium
    facts = [
        _counted(len(summary.plants), "plant"),
        _counted(summary.slots, "slot"),
        f"policy {', '.join(dict.fromkeys(plant.policy for plant in summary.plants))}",
        f"{medium.exchange} exchange",
        f"{medium.energy} energy",
        f"collision probability {medium.collision_probability:g}"
        if medium.air == "pairwise"
        else f"{medium.air} air",
        f"seed {summary.seed}",
    ]
    yield tag("h1", title)
    yield tag("p", " · ".join(facts), class_="faint")


def verdicts(run: Run) -> Iterator[Html]:
    summary = run.summary
    if summary.status != "finished":
        status = _STATUS[summary.status].format(_counted(summary.slots, "slot"))
        reason = [tag("pre", summary.reason)] if summary.reason else []
        yield _box("missed" if summary.status == "failed" else "", f"{status}.", *reason)
    tone = "missed" if summary.missed else "unclear" if summary.unclear else "met"
    yield _box(tone, *summary.verdict())
    if not run.plan.feasible:
        yield _box("missed", "The scenario is infeasible, and was run by force.", run.plan.reason)


def plants(run: Run) -> Iterator[Html]:
    if not run.summary.slots:
        return
    rows = [_plant_row(plant) for plant in run.summary.plants]
    if len(rows) <= _MOST_OPEN_ROWS:
        yield table_html(Table(_PLANT_COLUMNS, rows, text_columns=2))
        return
    strained = by_strain(run.summary.plants)[:_FIRST_ROWS]
    yield tag("p", f"The {_FIRST_ROWS} plants that fare worst against their promise:")
    yield table_html(Table(_PLANT_COLUMNS, [rows[index] for index in strained], text_columns=2))
    everyone = table_html(
        Table(("index", *_PLANT_COLUMNS), [(i, *row) for i, row in enumerate(rows)], text_columns=3)
    )
    yield tag("details", tag("summary", f"All {len(rows)} plants"), everyone)


def states(run: Run) -> Iterator[Html]:
    rows = [
        (
            plant.name,
            name,
            rms,
            plant.planned_rms[name],
            planned.best_rms[name],
            plant.max_rms.get(name),
        )
        for plant, planned in zip(run.summary.plants, run.plan.plants, strict=True)
        for name, rms in plant.rms.items()
    ]
    if rows and run.summary.slots:
        yield _of_states("The RMS", Table(_STATE_COLUMNS, rows))
        yield from (_of_states("The peaks", t) for t in summary_tables(run.summary, each=True)[2:3])


def _of_states(title: str, table: Table) -> Html:
    shown, states = table_html(replace(table, text_columns=2)), len(table.rows)
    folded = tag("details", tag("summary", f"{title} of all {states:,} states"), shown)
    return shown if states <= _MOST_OPEN_ROWS else folded


def plan(run: Run) -> Iterator[Html]:
    plan, summary = run.plan, run.summary
    sentences = []
    if summary.slots:
        optimum = f", against the plan's {number(plan.optimal_cost)}" if plan.optimal_cost else ""
        sentences.append(f"The cost, Σ mean z², was {number(summary.cost)}{optimum}.")
    if plan.optimal_cost and plan.headroom is not None:
        aim = f"{100 * plan.margin:.3g}% above" if plan.margin else "exactly at"
        sentences.append(
            f"The plan aims {aim} the required rates, and at most "
            f"{number(plan.headroom)} times those rates could be met."
        )
    yield tag("p", " ".join(sentences))
    if plan.warnings:
        yield _box("unclear", "The plan warns:", *plan.warnings)
    if plan.notes:
        yield _box("", "The plan notes:", *plan.notes)


def events(run: Run) -> Iterator[Html]:
    listed = run.scenario.events
    if not listed:
        return
    names = run.scenario.names
    rows = [
        (
            position,
            effect(event.as_table()),
            _struck(event, names),
            event.slot,
            "to the end" if event.end == inf else int(event.end - event.slot),
        )
        for position, event in enumerate(listed[:_MOST_EVENTS], start=1)
    ]
    shown = table_html(
        Table(("event", "what happens", "to", "from slot", "slots"), rows, text_columns=3)
    )
    if len(rows) > _MOST_OPEN_ROWS:
        which = "All" if len(rows) == len(listed) else f"The first {len(rows)} of"
        shown = tag("details", tag("summary", f"{which} {len(listed):,} events"), shown)
    yield tag("h2", "Events")
    yield shown


def coverage(view: View) -> Iterator[Html]:
    """Yield what the figures do and do not show."""
    history = view.history
    if history.recorded < 2:
        rows = "too few rows" if view.run.summary.keep_every else "no rows with which"
        yield _box("", f"The folder holds {rows} to draw the course of this run.")
        return
    if history.first:
        yield _box(
            "",
            f"The rows before slot {history.first:,} are no longer kept.",
            "The figures over time and their running means start there. The verdicts, the table "
            "and the shares of attempts lost cover the whole run.",
        )
    if history.nth > 1:
        unit = "sample" if view.run.scenario.has_periods else "slot"
        yield _box(
            "",
            f"The rows of one {unit} in {history.nth:,} were kept.",
            "The figures over time are drawn from that sample, and may miss a peak or fall in step "
            "with a periodic schedule. The verdicts and the tables count every slot.",
        )
    if missing := history.missing:
        yield _box("unclear", f"The figures lack {_counted(missing, 'slot')} whose rows are gone.")
    sentences = []
    if history.stride > 1:
        sentences.append(
            f"Each point in time stands for {history.stride:,} slots, and traces keep the least "
            "and the greatest value among them."
        )
    if view.large:
        sentences.append(
            f"Bands and maps show all {history.plants} plants, and the {len(view.colours)} that "
            "fare worst against their promise are drawn one by one."
        )
    if sentences:
        yield tag("p", " ".join(sentences), class_="faint")


def _box(tone: str, lead: str, *details: object) -> Html:
    paragraphs = (each if isinstance(each, Html) else tag("p", each) for each in details)
    return tag("div", tag("p", tag("strong", lead)), *paragraphs, class_=f"box {tone}")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _plant_row(plant: PlantSummary) -> Sequence[object]:
    return (
        plant.name,
        plant.policy,
        plant.reception and Judged(plant.reception),
        plant.reception_rate,
        plant.required_rate,
        Judged(plant.control),
        "diverged" if plant.diverged else plant.mean_lyapunov if plant.judged_on_v else None,
        plant.lyapunov_bound if plant.judged_on_v else None,
        plant.mean_z,
        number(plant.energy_balance, 3),
        f"{plant.min_battery / plant.capacity:.0%}",
    )


def _struck(event: Event, names: Sequence[str]) -> str:
    return "all plants" if event.plant is None else listed([names[i] for i in event.targets(names)])
