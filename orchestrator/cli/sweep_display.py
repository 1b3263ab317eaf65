"""What a sweep shows: a bar in a terminal or plain lines when piped, and then its comparison."""

import shlex
from contextlib import redirect_stdout
from itertools import groupby
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.text import Text

from ...analysis.presentation.tables import Table
from ...core.files import as_json
from ..studies.comparison import comparison_tables, failure_reasons, headline
from ..studies.sweep import Sweep
from .terminal import Display, laid_out, make_console

_MOST_REASONS = 5


class SweepDisplay(Display):
    def __init__(self, json: bool) -> None:
        super().__init__(make_console(stderr=True))
        self._json = json
        self._bar = Progress(
            "{task.description}",
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
        )
        self._task = self._bar.add_task("planning", total=None)

    def __enter__(self) -> Self:
        self._stack.enter_context(redirect_stdout(self._console.file))  # a policy may print
        if self._animated:
            self._stack.enter_context(self._bar)
        return super().__enter__()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        super().__exit__(kind)
        if kind is KeyboardInterrupt:
            self._tell("Interrupted. The same command with the same --out resumes.")

    def update(self, done: int, total: int) -> None:
        if self._animated:
            self._bar.update(self._task, description="runs", completed=done, total=total)
        else:
            self._tell_now_and_then(f"{done:,} of {total:,} runs")

    def conclude(self, sweep: Sweep) -> None:
        if self._json:
            print(as_json(sweep.as_dict()))
        if sweep.status == "interrupted":
            self._tell(
                f"Interrupted after {len(sweep.cells):,} of {sweep.total:,} runs. To resume, "
                f"give the same command with --out {shlex.quote(str(sweep.folder))}"
            )
        elif not self._json:
            _show_comparison(sweep)


def _show_comparison(sweep: Sweep) -> None:
    console = make_console()
    for table in comparison_tables(sweep.comparisons, len(sweep.seeds)):
        console.print(Text(table.caption, "bold"))
        _show_table(console, table)
        if table.legend:
            console.print(table.legend, style="dim")
        console.print()
    reasons = failure_reasons(sweep.comparisons)
    for reason in reasons[:_MOST_REASONS]:
        console.print(Text(reason, "yellow"), soft_wrap=True)
    if len(reasons) > _MOST_REASONS:
        console.print(f"The table has {len(reasons) - _MOST_REASONS:,} more reasons.")
    reused = f" {sweep.reused:,} were already in the folder." if sweep.reused else ""
    console.print(headline(sweep.comparisons) + reused)
    console.print(f"The table and the report are in {sweep.folder}", soft_wrap=True)


def _show_table(console: Console, table: Table) -> None:
    """In a terminal that is too narrow for their columns, the varied values become headings."""
    headers, rows, figures = table.headers, table.rows, table.text_columns
    keys, columns = headers[1:figures], zip(headers, *rows, strict=True)
    width = sum(max(len(str(cell)) for cell in column) + 2 for column in columns) - 2
    if width <= console.width or not keys:
        console.print(laid_out(table))
        return
    for values, group in groupby(rows, lambda row: row[1:figures]):
        console.print(Text(", ".join(map("{}={}".format, keys, values)), "cyan"))
        body = [[row[0], *row[figures:]] for row in group]
        console.print(laid_out(Table([headers[0], *headers[figures:]], body)))
