"""Writes a run's report: the overview, followed by the figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from ..runs import Run, read_run
from . import channel, control, energy, overview, prices
from .page import figure_html, figure_style, finished, save_figure, tag, write_page
from .view import Chart, View

REPORT = "report.html"

# The figures in page order, by file name. A function returns None if the run has nothing to show.
CHARTS: dict[str, Callable[[View], Chart | None]] = {
    "rms": control.rms,
    "joules": energy.joules,
    "floor-plan": channel.floor_plan,
    "decoding": channel.decoding,
    "channels": channel.channels,
    "states": control.states,
    "inputs": control.inputs,
    "outputs": control.outputs,
    "estimates": control.estimates,
    "batteries": energy.batteries,
    "lyapunov": control.lyapunov,
    "energy": energy.balance,
    "duals": prices.duals,
    "rates": channel.rates,
    "schedule": channel.schedule,
    "losses": channel.losses,
    "price-age": prices.price_age,
    "gauges": prices.gauges,
}
_WITHOUT_ROWS = ("rms", "joules", "floor-plan", "decoding", "channels")  # These need no rows.


@dataclass(frozen=True)
class Report:
    html: Path
    figures: list[Path]
    """The PDF and PNG files, if any were asked for."""


def report(run: Run | str | PathLike[str], *, figures: str | PathLike[str] | None = None) -> Report:
    """Write `report.html` in a run's folder, and each figure as PDF and PNG in `figures`.

    The run may be finished, cut short or still going. An earlier report is replaced.
    """
    view = View(run := _opened(run))
    drawn, links, files = [], [], []
    for name, chart in _charts(view):
        drawn.append(figure_html(chart.figure, chart.title, chart.caption, id=name))
        links.append(tag("a", chart.title, href=f"#{name}"))
        if figures is not None:
            files += save_figure(chart.figure, Path(figures), name)

    title = f"racnet run {run.folder.resolve().name}"
    body = [
        *overview.heading(view, title),
        *overview.verdicts(run),
        *overview.tables(run),
        *overview.plan(run),
        *overview.events(view),
        tag("h2", "Figures"),
        tag("nav", *links),
        *overview.coverage(view),
        *drawn,
        tag(
            "footer",
            "Runs with this digest are the same, slot for slot: ",
            tag("code", run.summary.digest),
        ),
    ]
    write_page(run.folder / REPORT, title, body)
    return Report(run.folder / REPORT, files)


def figures(run: Run | str | PathLike[str]) -> dict[str, Figure]:
    """Return the figures of a run's report, by the names of their files. Nothing is written."""
    return {name: finished(chart.figure) for name, chart in _charts(View(_opened(run)))}


def _opened(run: Run | str | PathLike[str]) -> Run:
    """Return the run, with what the summaries of earlier releases lack taken from its scenario."""
    run = run if isinstance(run, Run) else read_run(run)
    pairs = zip(run.summary.plants, run.scenario.plants, strict=True)
    summary = replace(
        run.summary,
        plants=[replace(plant, mains=keys.mains) for plant, keys in pairs],
        in_seconds=run.scenario.in_seconds,
        minimises_cost=run.summary.minimises_cost and run.scenario.minimises_cost,
    )
    return run if summary == run.summary else replace(run, summary=summary)


def _charts(view: View) -> Iterator[tuple[str, Chart]]:
    names = list(CHARTS) if view.history.recorded >= 2 else _WITHOUT_ROWS
    for name in names if view.run.summary.slots else ["decoding"]:
        with figure_style():
            chart = CHARTS[name](view)
        if chart:
            yield name, chart
