"""The words and tables that a run's report leads with."""

from collections.abc import Iterator, Sequence
from math import inf

from ...core.scenario.events import Event
from ...core.wording import counted, listed
from ..plans import plan_headline
from ..presentation.faults import effect
from ..presentation.html import Html, table_html, tag
from ..presentation.run_tables import summary_tables
from ..presentation.tables import Table
from ..presentation.units import Units
from ..presentation.verdicts import cost_in_words
from ..runs import Run, Summary
from .view import View, class_labels

_MOST_OPEN_EVENTS, _MOST_EVENTS = 16, 500

_AIRS = {"sinr": "collisions decided by signal strength (SINR)", "csma": "carrier sensing (CSMA)"}
_STATUS = {
    "running": "This run is still going, and the report shows its first {}",
    "interrupted": "This run was interrupted after {}",
    "failed": "This run failed after {}",
}


def heading(view: View, title: str) -> Iterator[Html]:
    summary, scenario = view.run.summary, view.run.scenario
    medium, has_peers = scenario.medium, len(summary.plants) > 1
    has_prices = any(plant.max_price_age is not None for plant in summary.plants)
    air = _AIRS.get(medium.air, f"collision probability {medium.collision_probability:g}")
    length = counted(summary.slots, "slot")
    if view.units.in_seconds:
        length = f"{view.units.slots(summary.slots)} in {length} of {view.units.slots(1)}"
    facts = [
        counted(len(summary.plants), "plant"),
        length,
        f"policy {', '.join(dict.fromkeys(plant.policy for plant in summary.plants))}",
        has_peers and has_prices and f"{medium.exchange} exchange of prices",
        medium.energy == "fluid" and "fluid energy",
        has_peers and air,
        f"seed {summary.seed}",
    ]
    yield tag("h1", title)
    yield tag("p", " · ".join(fact for fact in facts if fact), class_="faint")


def verdicts(run: Run) -> Iterator[Html]:
    summary = run.summary
    if summary.status != "finished":
        status = _STATUS[summary.status].format(_length(summary))
        reason = [tag("pre", summary.reason)] if summary.reason else []
        yield _box("missed" if summary.status == "failed" else "", f"{status}.", *reason)
    tone = "missed" if summary.missed else "unclear" if summary.unclear else "met"
    yield _box(tone, *summary.verdict())
    if not run.plan.feasible:
        yield _box("missed", "The scenario is infeasible, and was run by force.", run.plan.reason)


def tables(run: Run) -> Iterator[Html]:
    shown, whole = summary_tables(run.summary), summary_tables(run.summary, each=True)
    yield from map(table_html, shown)
    if longer := [
        each for each, short in zip(whole, shown, strict=True) if each.rows != short.rows
    ]:
        yield tag("details", tag("summary", "Every plant and state"), *map(table_html, longer))


def plan(run: Run) -> Iterator[Html]:
    plan, summary = run.plan, run.summary
    sentences = [plan_headline(plan)] if plan.feasible else []
    if summary.slots and summary.minimises_cost:
        sentences.append(cost_in_words(summary))
    if sentences or plan.warnings or plan.notes:
        yield tag("h2", "What the plan said before the run")
        yield tag("p", " ".join(sentences))
    if plan.warnings:
        yield _box("unclear", "The plan warns:", *plan.warnings)
    if plan.notes:
        yield _box("", "The plan notes:", *plan.notes)


def events(view: View) -> Iterator[Html]:
    scenario = view.run.scenario
    if not scenario.events:
        return
    rows = [
        (
            position,
            effect(event.as_table()),
            _struck(event, scenario.names),
            view.time.when(event.slot),
            "to the end" if event.end == inf else view.units.slots(event.end - event.slot, 4),
        )
        for position, event in enumerate(scenario.events[:_MOST_EVENTS], start=1)
    ]
    shown = table_html(Table(("fault", "what happens", "to", "from", "for"), rows, text_columns=3))
    if len(rows) > _MOST_OPEN_EVENTS:
        which = "All" if len(rows) == len(scenario.events) else f"The first {len(rows)} of"
        shown = tag("details", tag("summary", f"{which} {len(scenario.events):,} faults"), shown)
    yield tag("h2", "Faults")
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
            f"The rows before {view.time.when(history.first)} are no longer kept.",
            "The figures over time and their running means start there. The verdicts, the tables "
            "and the other figures cover the whole run.",
        )
    if history.nth > 1:
        unit = "sample" if view.run.scenario.has_periods else "slot"
        yield _box(
            "",
            f"Only one {unit} in {history.nth:,} was recorded.",
            "The figures over time are drawn from those, and may miss a peak or fall in step "
            "with a periodic schedule. The verdicts and the tables count every slot.",
        )
    if missing := history.missing:
        lacking = view.units.slots(missing, 4)
        yield _box("unclear", f"The figures lack {lacking} whose rows are gone.")
    if history.stride > 1:
        yield tag(
            "p",
            f"Each point in time stands for {view.units.slots(history.stride)}. A filled trace "
            "spans the least to the greatest value in that time.",
            class_="faint",
        )


def _box(tone: str, lead: str, *details: object) -> Html:
    paragraphs = (each if isinstance(each, Html) else tag("p", each) for each in details)
    return tag("div", tag("p", tag("strong", lead)), *paragraphs, class_=f"box {tone}")


def _length(summary: Summary) -> str:
    slots, units = counted(summary.slots, "slot"), Units.of_run(summary)
    return f"{units.slots(summary.slots)} ({slots})" if units.in_seconds else slots


def _struck(event: Event, names: Sequence[str]) -> str:
    if event.plant is None and len(names) > 1:
        return "all plants"
    return listed(class_labels(names, event.targets(names)))
