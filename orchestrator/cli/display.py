"""What a plan and a run show: for a run a live table in a terminal, and plain lines when piped."""

import sys
from contextlib import redirect_stdout, suppress
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ...analysis.plans import Plan, plan_headline, tables_of
from ...analysis.presentation.present import Present
from ...analysis.presentation.run_tables import summary_tables
from ...analysis.presentation.tables import COST
from ...analysis.presentation.verdicts import cost_in_words, explain
from ...analysis.runs import Summary
from ...core.errors import escape_bidi
from ...core.files import as_json
from ...core.wording import counted
from .terminal import Display, laid_out, make_console, show_tables


class RunDisplay(Display):
    def __init__(self, slots: int | None, json: bool, *, is_live: bool = False) -> None:
        """For a run that `is_live`, the lines also tell of each change of faults and nodes."""
        super().__init__(make_console(stderr=json))
        self._slots, self._json, self._is_live = slots, json, is_live
        self._present, self._troubles = Present(), list[str]()
        self._live: Live | None = None

    def __enter__(self) -> Self:
        if self._json:  # a policy's prints must not spoil it
            self._stack.enter_context(redirect_stdout(sys.stderr))
        return super().__enter__()

    def update(self, summary: Summary) -> None:
        self._present.add(summary)
        has_figures = bool(summary.slots and summary.recent)
        if not self._animated:
            self._tell_in_lines(summary, has_figures)
            return
        if self._live is None:
            live = Live(console=self._console, auto_refresh=False, transient=True)
            self._live = self._stack.enter_context(live)
        parts = self._view() if has_figures else []
        with suppress(OSError):
            self._live.update(Group(*parts, self._bar(summary)), refresh=True)

    def _view(self) -> list[RenderableType]:
        present = self._present
        lines = [Text(present.extremes()), Text(present.losses())]
        lines += [Text(escape_bidi(each), "bold red") for each in present.troubles()]
        width, height = self._console.size
        # The caption is longest when it must say that not all plants are shown.
        below = [Text(present.table(1).caption), *lines]
        used = sum(len(line.wrap(self._console, width)) for line in below)
        table = present.table(max(height - used - 3, 1))
        return [laid_out(table, gap=1), Text(table.caption, "dim"), *lines]

    def _tell_in_lines(self, summary: Summary, has_figures: bool) -> None:
        present, position = self._present, self._position(summary)
        if not has_figures:
            self._tell_now_and_then(position)
            return
        before, self._troubles = self._troubles, present.troubles()
        if self._is_live and self._troubles != before:
            news = " ".join(self._troubles) or "No fault is in force, and no node is down."
            self._tell(f"{position}. {news}")
        lately = f"These figures are of the last {present.span()} alone."
        self._tell_now_and_then(f"{position}. {lately} {present.extremes()} {present.losses()}")

    def conclude(self, summary: Summary) -> None:
        if self._json:
            print(as_json(summary.as_dict()))
        else:
            show_summary(self._console, summary)

    def _bar(self, summary: Summary) -> Table:
        row = Table.grid(padding=(0, 2))
        row.add_row(ProgressBar(self._slots, summary.slots, width=30), self._position(summary))
        return row

    def _position(self, summary: Summary) -> str:
        if not summary.slots:
            return "waiting for the first slot"
        units, speed = self._present.units, f"{summary.slots_per_second:,.0f}"
        if units.in_seconds:
            of = f" of {units.slots(self._slots)}" if self._slots else ""
            return f"{units.slots(summary.slots)}{of}, {speed} slots a second"
        of = f" of {self._slots:,}" if self._slots else ""
        return f"slot {summary.slots:,}{of}, {speed} a second"


def show_summary(console: Console, summary: Summary) -> None:
    show_tables(console, summary_tables(summary))
    headline, *details = explain(summary, so_far=summary.status != "finished")
    console.print(Text(headline, "bold red" if summary.missed else "bold"))
    for detail in details:
        console.print(Text(detail))

    if summary.slots and summary.minimises_cost:
        console.print(cost_in_words(summary))
    speed = f" at {summary.slots_per_second:,.0f} a second" if summary.slots else ""
    console.print(f"{summary.status.capitalize()}: {counted(summary.slots, 'slot')}{speed}.")
    if summary.overruns:
        console.print(f"Slots that overran: {summary.overruns:,}. A lower --speed would help.")
    if summary.dropped_frames:
        console.print(f"Frames dropped as damaged or from strangers: {summary.dropped_frames:,}.")
    console.print(f"Results are in {summary.folder}", soft_wrap=True)


def show_plan(console: Console, plan: Plan) -> None:
    show_tables(console, tables_of(plan))
    if plan.feasible:  # else the command ends with the reason
        console.print(plan_headline(plan), style="bold")
    if plan.optimal_cost and plan.minimises_cost:
        aim = f"With a margin of {100 * plan.margin:.3g}% on the required rates"
        console.print(f"{aim} the least cost is {plan.optimal_cost:.4g}. {COST}")
    for warning in plan.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    for note in plan.notes:
        console.print(f"Note: {note}")
