"""What a sweep shows: a bar in a terminal or plain lines when piped, and then its comparison."""

import logging
import shlex
from contextlib import ExitStack, redirect_stdout, suppress
from itertools import groupby
from time import monotonic
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.text import Text

from ..folder import as_json
from ..sweeps.result import Sweep
from ..sweeps.wording import Listing, headline, listings, setbacks
from .tables import make_console, table

_SECONDS_BETWEEN_LINES = 5
_MOST_SETBACKS = 5


class SweepDisplay(logging.Handler):
    def __init__(self, json: bool) -> None:
        super().__init__()
        self._json = json
        self._console = console = make_console(stderr=True)
        self._bar = Progress(
            "{task.description}",
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=console,
            transient=True,
        )
        self._task = self._bar.add_task("planning", total=None)
        self._animated = console.is_terminal and not console.is_dumb_terminal
        self._pause = _SECONDS_BETWEEN_LINES
        self._next_line = monotonic() + self._pause
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        logger = logging.getLogger("racnet")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._stack.callback(logger.removeHandler, self)
        self._stack.enter_context(redirect_stdout(self._console.file))  # a policy may print
        if self._animated:
            self._stack.enter_context(self._bar)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(OSError):
            self._stack.close()
        if kind is KeyboardInterrupt:
            self._tell("Interrupted. The same command with the same --out resumes.")

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage(), "yellow" if record.levelno >= logging.WARNING else "dim")

    def update(self, done: int, total: int) -> None:
        if self._animated:
            self._bar.update(self._task, description="cells", completed=done, total=total)
        elif monotonic() >= self._next_line:
            self._pause = min(2 * self._pause, 600)  # a log of a long sweep stays short
            self._next_line = monotonic() + self._pause
            self._tell(f"{done:,} of {total:,} cells")

    def conclude(self, sweep: Sweep) -> None:
        if self._json:
            print(as_json(sweep.as_dict()))
        if sweep.status == "interrupted":
            self._tell(
                f"Interrupted after {len(sweep.cells):,} of {sweep.total:,} cells. To resume, "
                f"give the same command with --out {shlex.quote(str(sweep.folder))}"
            )
        elif not self._json:
            _show_comparison(sweep)

    def _tell(self, message: str, style: str = "") -> None:
        # A reader that has gone away is no reason to lose a sweep.
        with suppress(OSError):
            if self._animated:
                self._console.print(Text(message, style), soft_wrap=True)
            else:
                print(message, file=self._console.file, flush=True)


def _show_comparison(sweep: Sweep) -> None:
    console = make_console()
    for listing in listings(sweep):
        console.print(Text(listing.title, "bold"))
        _show_listing(console, listing, list(sweep.cells[0].values))
        console.print()
    messages = setbacks(sweep)
    for message in messages[:_MOST_SETBACKS]:
        console.print(Text(message, "yellow"), soft_wrap=True)
    if len(messages) > _MOST_SETBACKS:
        console.print(f"The table has {len(messages) - _MOST_SETBACKS:,} more reasons.")
    reused = f" {sweep.reused:,} were already in the folder." if sweep.reused else ""
    console.print(headline(sweep) + reused)
    console.print(f"The table and the report are in {sweep.folder}", soft_wrap=True)


def _show_listing(console: Console, listing: Listing, keys: list[str]) -> None:
    """In a terminal that is too narrow for their columns, the varied values become headings."""
    _, headers, rows = listing
    width = sum(max(map(len, column)) + 2 for column in zip(headers, *rows, strict=True)) - 2
    if width <= console.width or not keys:
        console.print(table(headers, rows))
        return
    figures = 1 + len(keys)
    for values, group in groupby(rows, lambda row: row[1:figures]):
        console.print(Text(", ".join(map("{}={}".format, keys, values)), "cyan"))
        header, *body = ([row[0], *row[figures:]] for row in (headers, *group))
        console.print(table(header, body))
