"""Tables in a terminal. Users' text goes in as `Text`, so it is never read as markup."""

import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...analysis.presentation import tables

_COLOURS = {"met": "green", "unclear": "yellow", "missed": "bold red"}


def make_console(*, stderr: bool = False) -> Console:
    """Bound to the stream as it is now. When piped, it neither wraps nor cuts lines."""
    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else 10_000
    return Console(file=stream, width=width, markup=False, highlight=False, emoji=False)


def table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    """The first column is set to the left, and the others to the right."""
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for column, header in enumerate(headers):
        grid.add_column(Text(header), justify="right" if column else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(cell) if isinstance(cell, str) else cell for cell in row))
    return grid


def laid_out(given: tables.Table) -> Table:
    rows = (
        [
            Text(cell, _COLOURS.get(cell, "")) if type(cell) is tables.Judged else str(cell)
            for cell in row
        ]
        for row in given.rows
    )
    return table(given.headers, rows)


def show_tables(console: Console, given: Iterable[tables.Table]) -> None:
    for each in given:
        console.print(laid_out(each))
        if each.caption:
            console.print(each.caption, style="dim")
        console.print()
