"""The command `racnet trace`, which shows how a data file is read."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError, printable
from ...core.wording import spell_seconds

if TYPE_CHECKING:
    from ...core.readers.trace.inspection import TraceInfo

_DELIMITER_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_AT_END = {
    "repeat": "repeats the trace when it ends",
    "hold": "holds the last value when the trace ends",
    "error": "is refused if it outlasts the trace",
}
_MAX_NAME_WIDTH = 44


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def trace(
    file: Annotated[
        Path, typer.Argument(help="A logger's export: text, .xlsx, Parquet, .gz or .zip.")
    ],
    column: Annotated[str | None, _option("The values: a name, or a number from 1.", "COL")] = None,
    part: Annotated[str | None, _option("A workbook's sheet, or a zip's file.", "NAME")] = None,
    where: Annotated[
        list[str] | None, _option("Keep only such rows. May be repeated.", "COL=VALUE")
    ] = None,
    missing: Annotated[
        list[str] | None, _option("What stands for no reading. May be repeated.", "MARKER")
    ] = None,
    step_seconds: Annotated[float | None, _option("The time between rows.", "SECONDS")] = None,
    time_column: Annotated[
        list[str] | None, _option("The rows' times. Repeat it for a date and a time.", "COL")
    ] = None,
    time_format: Annotated[
        str | None,
        _option("day-first, month-first, year-first, or a pattern like %d/%m/%Y.", "FORMAT"),
    ] = None,
    time_unit: Annotated[
        str | None, _option("Of times that are numbers: ns, us, ms, s, min, h or d.", "UNIT")
    ] = None,
    offset_seconds: Annotated[float, _option("Where in the trace a run starts.", "SECONDS")] = 0.0,
    at_end: Annotated[str, _option("repeat (the default), hold or error.", "RULE")] = "repeat",
    encoding: Annotated[str | None, _option("Such as cp1251.", "NAME")] = None,
    delimiter: Annotated[str | None, _option("One sign, tab or space.", "SIGN")] = None,
    decimal: Annotated[str | None, _option("The decimal mark: . or ,", "SIGN")] = None,
    header_line: Annotated[int | None, _option("The line of names; 0 for none.", "LINE")] = None,
    last_line: Annotated[int | None, _option("Read no further than this.", "LINE")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON only.")] = False,
) -> None:
    """Show how a data file is read: its table, a column's values and their times."""
    from ...core.readers.trace.inspection import inspect_trace

    info = inspect_trace(
        file,
        None if column is None else _column(column),
        part=part,
        where=dict(map(_condition, where)) if where else None,
        missing=missing or None,
        step_seconds=step_seconds,
        time_column=list(map(_column, time_column)) if time_column else None,
        time_format=time_format,
        time_unit=time_unit,
        offset_seconds=offset_seconds,
        at_end=at_end,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_line=header_line,
        last_line=last_line,
    )
    page = json.dumps(asdict(info), indent=2) if as_json else printable("\n".join(_describe(info)))
    typer.echo(page)


def _column(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) < 10 else text


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--where: {text!r} has no '='; write COLUMN=VALUE, such as src=7")
    return column, value


def _describe(info: "TraceInfo") -> Iterator[str]:
    yield from (f"{label:<9}{text}" for label, text in _table_facts(info))
    yield ""
    names = [_cell(column.name) for column in info.columns]
    width = max(map(len, names))
    for column, name in zip(info.columns, names, strict=True):
        mark = ">" if column.number == info.column else " "
        first = _cell(column.first)
        yield f"{mark}{column.number:>4}  {name:<{width}}  {column.kind:<6}  {first}".rstrip()
    yield ""
    yield from (f"{label:<9}{text}" for label, text in _column_facts(info))
    yield from (f"{'note':<9}{note}" for note in info.notes)


def _table_facts(info: "TraceInfo") -> Iterator[tuple[str, str]]:
    delimiter = _DELIMITER_NAMES.get(info.delimiter, repr(info.delimiter))
    decimal = {".": ", decimal point", ",": ", decimal comma"}.get(info.decimal or "", "")
    header = f"header on line {info.header_line}" if info.header_line else "no header"
    yield "file", info.file
    yield "format", info.container or f"{info.encoding}, cells parted by {delimiter}{decimal}"
    yield "table", f"{header}, rows on lines {info.first_line} to {info.last_line}"
    if info.preamble_lines or info.footer_lines:
        yield "skipped", f"lines above the table: {info.preamble_lines}, below: {info.footer_lines}"


def _column_facts(info: "TraceInfo") -> Iterator[tuple[str, str]]:
    if info.column is None:
        yield "rows", f"{info.rows:,}"
        yield "column", "none chosen; add --column with a name or a number"
        return
    yield "column", f"{info.column} {_cell(info.columns[info.column - 1].name)}".rstrip()
    if info.unit:
        yield "unit", info.unit
    yield "rows", f"{info.rows:,}, with {info.missing:,} missing"
    if info.mean is not None:
        figures = {"min": info.min, "max": info.max, "mean": info.mean, "sum": info.sum}
        yield "values", ", ".join(f"{name} {figure:.10g}" for name, figure in figures.items())
    yield "first", ", ".join("missing" if v is None else f"{v:.10g}" for v in info.first_values)
    if info.step_seconds and info.duration_seconds:
        step, duration = spell_seconds(info.step_seconds), spell_seconds(info.duration_seconds)
        yield "time", f"a typical step of {step}, {duration} in all"
        start = f"starts {spell_seconds(info.offset_seconds or 0)} in, at {info.value_at_offset:g}"
        yield "run", f"{start}, and {_AT_END[info.at_end or 'repeat']}"
    elif info.mean is not None:
        yield "time", "not given; a run needs --time-column or --step-seconds"


def _cell(text: str) -> str:
    """Shorten a file's text to fit a column, and replace its control characters with spaces."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= _MAX_NAME_WIDTH else text[: _MAX_NAME_WIDTH - 1] + "…"
