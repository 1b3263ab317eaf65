"""Tables, warnings and progress in a terminal. Users' text is never read as rich's markup."""

import logging
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from time import monotonic
from typing import Self

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...analysis.presentation import tables
from ...core.errors import escape_bidi

_COLOURS = {"met": "green", "unclear": "yellow", "missed": "bold red"}
_FIRST_PAUSE, _LONGEST_PAUSE = 5, 600  # seconds


def make_console(*, stderr: bool = False) -> Console:
    """Return a console on the current stream. When piped, it neither wraps nor cuts lines."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 10_000
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


def laid_out(table: tables.Table, gap: int = 2) -> Table:
    """Set text to the left and figures to the right, and colour the verdicts."""
    grid = Table(box=None, pad_edge=False, padding=(0, 1, 0, gap - 1), header_style="bold")
    for column, header in enumerate(table.headers):
        side = "left" if column < table.text_columns else "right"
        grid.add_column(Text(header), justify=side, overflow="fold")
    for row in table.rows:
        grid.add_row(*map(_styled, row))
    return grid


def _styled(cell: object) -> Text:
    verdict = cell.verdict if isinstance(cell, tables.Judged) else ""
    colour = _COLOURS.get("missed" if isinstance(cell, tables.Alarming) else verdict, "")
    return Text(escape_bidi(str(cell)), colour)


def show_tables(console: Console, given: Iterable[tables.Table]) -> None:
    for each in given:
        console.print(laid_out(each))
        if below := f"{each.caption} {each.legend}".strip():
            console.print(escape_bidi(below), style="dim")
        console.print()


class Display(logging.Handler):
    """Shows a long command's log and progress: animated in a terminal, and as lines if piped."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._animated = console.is_terminal and not console.is_dumb_terminal
        self._stack = ExitStack()
        self._pause = _FIRST_PAUSE
        self._next_line = monotonic() + self._pause

    def __enter__(self) -> Self:
        logger = logging.getLogger("racnet")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._stack.callback(logger.removeHandler, self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(OSError):
            self._stack.close()

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage(), "yellow" if record.levelno >= logging.WARNING else "dim")

    def _tell(self, message: str, style: str = "") -> None:
        # A reader that has gone away is no reason to lose the work.
        with suppress(OSError):
            if self._animated:
                self._console.print(Text(message, style), soft_wrap=True)
            else:
                print(message, file=self._console.file, flush=True)

    def _tell_now_and_then(self, message: str) -> None:
        """Print after pauses that double, so that a log stays short."""
        if monotonic() >= self._next_line:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._next_line = monotonic() + self._pause
            self._tell(message)
