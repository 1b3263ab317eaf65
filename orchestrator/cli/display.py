"""What a run shows as it goes: a live table in a terminal, and plain lines when piped."""

import logging
import sys
from contextlib import ExitStack, redirect_stdout, suppress
from time import monotonic
from typing import Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ...analysis.summary import Summary
from ..folder import as_json
from .tables import make_console, summary_table

_SECONDS_BETWEEN_LINES = 5


class RunDisplay(logging.Handler):
    def __init__(self, slots: int | None, json: bool) -> None:
        super().__init__()
        self._slots, self._json = slots, json
        self._console = make_console(stderr=json)
        self._live: Live | None = None
        self._next_line = monotonic() + _SECONDS_BETWEEN_LINES
        self._pause = _SECONDS_BETWEEN_LINES
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        logger = logging.getLogger("racnet")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._stack.callback(logger.removeHandler, self)
        if self._json:  # a policy's prints must not spoil it
            self._stack.enter_context(redirect_stdout(sys.stderr))
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._stack.close()

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        self._print(Text(record.getMessage(), "yellow" if warning else "dim"))

    def update(self, summary: Summary) -> None:
        console = self._console
        if console.is_terminal and not console.is_dumb_terminal:
            if self._live is None:
                live = Live(console=console, auto_refresh=False, transient=True)
                self._live = self._stack.enter_context(live)
            table = summary_table(summary, most_rows=max(console.height - 6, 1))
            with suppress(OSError):
                self._live.update(Group(table, Text(), self._bar(summary)), refresh=True)
        elif monotonic() >= self._next_line:
            self._pause = min(2 * self._pause, 600)  # a log of a long run stays short
            self._next_line = monotonic() + self._pause
            self._print(Text(self._position(summary)))

    def conclude(self, summary: Summary) -> None:
        if self._json:
            print(as_json(summary.as_dict()))
        else:
            show_summary(self._console, summary)

    def _print(self, text: Text) -> None:
        # A reader that has gone away is no reason to lose a run.
        with suppress(OSError):
            if self._live:
                self._console.print(text)
            else:
                with self._console.capture() as captured:
                    self._console.print(text, soft_wrap=True)
                print(captured.get(), end="", file=self._console.file, flush=True)

    def _bar(self, summary: Summary) -> Table:
        row = Table.grid(padding=(0, 2))
        row.add_row(ProgressBar(self._slots, summary.slots, width=30), self._position(summary))
        return row

    def _position(self, summary: Summary) -> str:
        if not summary.slots:
            return "waiting for the first slot"
        of = f" of {self._slots:,}" if self._slots else ""
        return f"slot {summary.slots:,}{of}, {summary.slots_per_second:,.0f} a second"


def show_summary(console: Console, summary: Summary) -> None:
    if summary.slots:
        console.print(summary_table(summary))
        console.print()
    headline, *details = summary.verdict()
    if summary.slots and summary.status != "finished":
        headline = f"So far, {headline[0].lower()}{headline[1:]}"
    console.print(Text(headline, "bold red" if summary.missed else "bold"))
    for detail in details:
        console.print(Text(detail))

    figures = f"{summary.status.capitalize()}: {summary.slots:,} slot{'s' * (summary.slots != 1)}"
    if summary.slots:
        figures += f" at {summary.slots_per_second:,.0f} a second, at a cost of {summary.cost:.4g}"
    if summary.slots and summary.optimal_cost:
        figures += f" ({summary.cost / summary.optimal_cost:.2f} times the plan's)"
    console.print(f"{figures}.")
    if summary.overruns:
        console.print(f"Slots that overran: {summary.overruns:,}. A lower --speed would help.")
    if summary.dropped_frames:
        console.print(f"Frames dropped as damaged or from strangers: {summary.dropped_frames:,}.")
    console.print(f"Results are in {summary.folder}", soft_wrap=True)
