"""Reads the column that a query selects: its values, their times, and notes for the user."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import BadKey, InputError, suggest
from ...section import MAX_MAGNITUDE
from ...wording import abridged
from ..table.cells import SPACES, Kind, Row, decimal_marks, excerpt, parse_number
from ..table.columns import (
    Cells,
    Table,
    decimal_mark,
    find_table,
    has_doubtful_comma,
    parse_numbers,
)
from ..table.lines import split_lines
from ..table.timestamps import summer_zone
from ..table.unpacking import unpack
from ..text import Limits, decode
from ..units import StatedUnit
from .channels import channel_timeline, is_k7
from .clock import ClockReader
from .query import TraceQuery
from .spacing import order_samples
from .stated_units import separate_unit, unit_column
from .timeline import DATE_COMMENT, Timeline

MAX_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
_MIN_ROWS_TO_COMPARE = 10
_MAX_SUGGESTIONS = 1000

# How each format begins and ends. Both must match, since a table may have a line of JSON above it.
_NESTED_FORMATS = {
    "JSON": (r'\s*(\[\s*[-\d\[{"]|\{\s*")', r"[\]}],?"),
    "XML or HTML": (r"\s*<(\?xml|!doctype|html|table)", ">"),
}

Marker = str | int | float

# What loggers and weather archives write for "no reading": nines, or the end of an integer's range.
_SENTINEL = re.compile(r"-99(\.9+)?|-?[679]?9{3,}(\.9+)?|-9900|-8888|-32768|32767|65535|4294967295")
_NO_RSSI = 127  # Bluetooth's marker, told from a reading by the negative values around it.


@dataclass(frozen=True)
class ParsedColumn:
    cells: Cells
    decimal: str
    values: Floats  # In the file's order, with NaN for the missing ones.
    timeline: Timeline | None  # None if the query gives no times, or every value is missing.
    stated: StatedUnit | None
    notes: list[str]
    refusal: BadKey | None  # A run raises this error, whereas `racnet trace` only shows it.
    channels: tuple[int, ...] = ()  # Those of the timeline's columns, with a `channel_column`.


def open_table(query: TraceQuery) -> Table:
    path, limits = Path(query.file), Limits(MAX_BYTES, MAX_LINES)
    try:
        file = unpack(path, limits, query.part)
        for key in ("encoding", "delimiter") if file.delimiter else ():
            if getattr(query, key):
                raise BadKey(key, f"is for text, and {path} has cells of its own; remove it")
        text, encoding = decode(file.content, path, query.encoding)
        file = file._replace(content=b"")  # Frees the memory of a long file.
        _refuse_nested_formats(text, path)
        limits.check(path, lines=text.count("\n"))
    except InputError as error:
        raise BadKey.of(error, key=error.key or "file") from None
    lines = split_lines(text)[: query.last_line]
    del text
    table = find_table(
        lines,
        path,
        delimiter=query.delimiter or file.delimiter,
        header_line=file.header_line if query.header_line is None else query.header_line,
        markers=_text_markers(query.missing),
        user_keys={"delimiter": query.delimiter, "header_line": query.header_line},
    )
    return replace(table, encoding=encoding, container=file.container, part=file.part)


def candidate_columns(table: Table, query: TraceQuery) -> list[int]:
    """Return the column that the query names, or else all columns that hold values."""
    if query.column is not None:
        return [table.find(query.column, "column")]
    taken = {
        *_time_columns(table, query),
        *_where_columns(table, query),
        *_channel_columns(table, query),
    }
    if any(table.names) and not table.names[0]:
        taken.add(0)  # An unnamed first column holds row numbers.
    plain = [index for index in table.columns_of(Kind.NUMBER) if index not in taken]
    return plain or [index for index in table.value_columns if index not in taken]


def read_column(table: Table, query: TraceQuery) -> ParsedColumn:
    notes, by_channel = layout_notes(table, query), query.channel_column is not None
    if by_channel and is_k7(table) and not (query.time_column or query.step_seconds):
        query = query.model_copy(update={"time_column": ["datetime"]})
    indexes = [_value_column(table, query), *_time_columns(table, query)]
    indexes += _channel_columns(table, query)
    units = unit_column(table, indexes[0])
    cells, *time_cells = _select_where(table, query, indexes + units, notes)
    cells, factors, stated = separate_unit(table, cells, time_cells.pop() if units else None, notes)
    channel_cells = time_cells.pop() if by_channel else None
    decimal = query.decimal or decimal_mark(table, cells, notes)
    values = _parse_values(table, cells, decimal, query.missing)
    if isinstance(query.column, int):
        notes += [
            f"{query.column} is taken as a position; the column named so is number {index + 1}"
            for index in table.named(str(query.column))[:1]
            if index != cells.index
        ]
    refusal = _check_missing(table, cells, values, query, notes)
    values *= factors

    timeline, channels = None, ()
    if np.isnan(values).all():
        cause = f"{cells.title} of {table.path} has no values; choose another column"
        refusal = BadKey("column", cause)
    elif channel_cells:
        timeline, channels = channel_timeline(
            table, query, values, channel_cells, time_cells, notes
        )
    elif query.step_seconds:
        edges = np.arange(len(values) + 1, dtype=np.float64) * query.step_seconds
        timeline = Timeline(edges, _forward_filled(values))
    elif time_cells:
        clock = ClockReader(table, time_cells, query, notes).read()
        del time_cells  # These take most of the memory of a long trace.
        edges, rows = order_samples(table, clock, values, cells.lines, notes)
        timeline = Timeline(edges, _forward_filled(values[rows]), date=clock.date_of(rows[0]))
    if timeline and table.lines[0].startswith(DATE_COMMENT):
        date = parse_number(table.lines[0].removeprefix(DATE_COMMENT), ".")
        timeline = replace(timeline, date=date)
    return ParsedColumn(cells, decimal, values, timeline, stated, notes, refusal, channels)


def layout_notes(table: Table, query: TraceQuery) -> list[str]:
    """Return notes on skipped lines that might be rows, and on doubtful headers and delimiters."""
    layout, shape, notes = table.layout, table.shape, []

    def note(line: int, what: str) -> None:
        notes.append(f"line {line} ({table.quote(line)}) {what}")

    if table.part:
        notes.append(f"{excerpt(table.part)} is read; part can choose another")
    if query.header_line is None and (above := table.preamble):
        row = shape.cells(table.lines[above[-1] - 1])
        if all(decimal_marks(cell) for cell in row if cell):
            note(above[-1], "does not fit the table, and is skipped")
        elif not any(table.names) and len(row) == shape.width - 1 and not shape.has_values(row):
            note(above[-1], "is not used as a header: it has one name too few")
    if query.header_line is None and not any(table.names) and _first_row_is_outlier(table):
        hint = f"if it is a header, set header_line = {layout.start + 1}"
        note(layout.start + 1, f"is read as a row, but is unlike the others; {hint}")
    if len(shape.value_columns) == 1 and len(layout.headings) > 1:
        note(max(layout.headings) + 1, "is taken for part of the header")
    if footer := table.footer:
        more = f", with {len(footer) - 1:,} more" if len(footer) > 1 else ""
        note(footer[0], f"is skipped as a footer or an unfinished row{more}")
    if not (query.delimiter or query.decimal or table.container) and has_doubtful_comma(table):
        if shape.delimiter == SPACES:
            note(layout.start + 1, 'is read as one number; if it is two, set delimiter = ","')
        elif not any(table.names):
            note(layout.start + 1, 'is read as two numbers; if it is one, set delimiter = ";"')
    body = table.lines[max(layout.headings, default=layout.start) : layout.stop]
    if shape.width == 1 and "" in body:
        notes.append("blank lines are skipped; write NaN in them if they are missing values")
    return notes


def _first_row_is_outlier(table: Table) -> bool:
    """Whether the first row is far larger in several columns, as a header of numeric codes is."""
    shape, columns = table.shape, table.columns_of(Kind.NUMBER)
    first = shape.cells(table.lines[table.layout.start])
    others = [row for row in shape.rows if row != first]
    if len(others) < _MIN_ROWS_TO_COMPARE or not shape.is_complete(first):
        return False
    sizes = np.abs([[parse_number(row[c], ".") or 0 for c in columns] for row in (first, *others)])
    return np.sum(sizes[0] / 5 > sizes[1:].max(axis=0)) >= max(2, len(columns) / 4)


def _value_column(table: Table, query: TraceQuery) -> int:
    candidates = candidate_columns(table, query)
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise BadKey("column", f"{table.path} has no other column of numbers; name the one to read")
    listed = [excerpt(table.names[i]) if table.names[i] else str(i + 1) for i in candidates]
    choices = abridged(listed, 12)
    raise BadKey("column", f"{table.path} has several columns of numbers; choose from {choices}")


def _time_columns(table: Table, query: TraceQuery) -> list[int]:
    indexes = [table.find(column, "time_column") for column in query.time_column or ()]
    # With spaces as the delimiter, a date and its time of day are two cells under one name.
    if table.delimiter == SPACES and len(indexes) == 1 and table.names[indexes[0]]:
        following = indexes[0] + 1
        if following in table.columns_of(Kind.TIME) and not table.names[following]:
            indexes.append(following)
    # A column of zones is needed only if it changes between winter and summer time.
    if indexes and not query.time_format and indexes[-1] in table.columns_of(Kind.TIME):
        zone, rows = indexes[-1] + 1, table.shape.rows
        if zone < len(table.names) and summer_zone({row[zone] for row in rows if zone < len(row)}):
            indexes.append(zone)
    return indexes


def _channel_columns(table: Table, query: TraceQuery) -> list[int]:
    return (
        [] if query.channel_column is None else [table.find(query.channel_column, "channel_column")]
    )


def _refuse_nested_formats(text: str, path: Path) -> None:
    if re.match(r"\s*\[[^\[\]{},]*\] ", text):
        return  # This is a log with lines such as "[12:00] 512".
    for name, (start, end) in _NESTED_FORMATS.items():
        if re.match(start, text, re.I) and re.search(rf"{end}\s*\Z", text[-200:]):
            raise InputError(f"{path} is {name}, not a table; export it as CSV, one row a sample")


def _where_columns(table: Table, query: TraceQuery) -> list[int]:
    return [table.find(column, "where") for column in query.where or {}]


def _select_where(
    table: Table, query: TraceQuery, indexes: Sequence[int], notes: list[str]
) -> list[Cells]:
    """Select columns from the rows that `where` keeps. The other rows may be damaged."""
    if not query.where:
        return table.select(indexes)
    columns, wanted = _where_columns(table, query), list(query.where.values())
    tests = [(column, str(value).strip()) for column, value in zip(columns, wanted, strict=True)]
    refused: list[dict[str, None]] = [{} for _ in tests]
    short: list[int] = []

    def keeps(line: int, row: Row) -> bool:
        is_short = not table.shape.is_complete(row)
        for (column, value), others in zip(tests, refused, strict=True):
            if is_short and column >= len(row):
                break  # The row lacks the cell to test. It is kept, so that the table refuses it.
            cell = row[column].strip() if column < len(row) else ""
            if not _cell_matches(cell, value):
                if len(others) < _MAX_SUGGESTIONS:
                    others[cell] = None
                if is_short:
                    short.append(line)
                return False
        return True

    found = table.select(indexes, keeps)
    if not found[0].lines:
        last = max(position for position, others in enumerate(refused) if others)
        among = " among those that the keys before it leave" if last else ""
        cause = f"no row of {table.path} has {wanted[last]!r} in {table.title(columns[last])}"
        raise BadKey("where", cause + among, suggest(str(wanted[last]), refused[last]))
    if short:
        more = f" and {len(short) - 1:,} more" if len(short) > 1 else ""
        notes.append(f"line {short[0]}{more}: a row has too few cells, and where leaves it out")
    return found


@lru_cache(maxsize=4096)
def _cell_matches(cell: str, wanted: str) -> bool:
    """Whether a cell has the wanted value. 7 matches 7.0, but an id such as 0007 only itself."""
    if cell.casefold() == wanted.casefold():
        return True
    for text in (cell, wanted):
        if len(text) > 15 or "e" in text.lower() or (text[:1] == "0" and text[1:2].isdigit()):
            return False
    number = parse_number(wanted, ".")
    return number is not None and number == parse_number(cell.replace(",", "."), ".")


def _text_markers(missing: Sequence[Marker] | None) -> frozenset[str]:
    """Return the markers that are words, in lower case. Numeric ones are compared as numbers."""
    words = (marker.strip() for marker in missing or () if isinstance(marker, str))
    return frozenset(word.lower() for word in words if not decimal_marks(word))


def _parse_values(
    table: Table, cells: Cells, decimal: str, missing: Sequence[Marker] | None
) -> Floats:
    """Return the column's values, with NaN for the missing ones."""
    values = parse_numbers(cells, decimal, _text_markers(missing))
    for marker in missing or ():
        if isinstance(marker, str):
            marks = decimal_marks(marker.strip())
            if not marks:
                continue
            marker = parse_number(marker.strip(), decimal if decimal in marks else marks[0])
        values[values == marker] = np.nan
    for row in map(int, np.flatnonzero(np.abs(values) > MAX_MAGNITUDE)[:1]):
        table.check_for_second_table(cells.lines[row])
        text = cells.texts[row]
        if parse_number(text, decimal) is not None:
            problem = f"is beyond ±{MAX_MAGNITUDE:g}"
        elif decimal_marks(text):
            problem = f"is not a number with the decimal mark {decimal!r}"
        else:
            problem = "is not a number"
        cause = f"{excerpt(text)} in {cells.title} {problem}"
        hint = "correct it, choose another column, "
        hint += f"or if it stands for no reading, set missing = [{excerpt(text)}]"
        raise table.error_at("column", cells.lines[row], cause, hint)
    return values


def _check_missing(
    table: Table, cells: Cells, values: Floats, query: TraceQuery, notes: list[str]
) -> BadKey | None:
    """Note the missing values, and return an error if there is an undeclared marker for them."""
    if len(gaps := np.flatnonzero(np.isnan(values))):
        notes.append(
            f"{len(gaps):,} of {len(values):,} values are missing, first on line "
            f"{cells.lines[gaps[0]]}; each is bridged by the value before it"
        )
    if query.missing == [] or (sentinel := _find_sentinel(values)) is None:
        return None
    marker, is_outlier = sentinel
    line, value = cells.lines[int(np.argmax(values == marker))], f"{marker:.12g}"
    doubt = f"{value} in {cells.title} looks like a marker for no reading"
    if is_outlier and query.missing is None:
        hint = f"set missing = [{value}] if it is, or missing = [] if it is a reading"
        return table.error_at("missing", line, doubt, hint)
    notes.append(f"line {line}: {doubt}, and is used as it stands; if it is one, add it to missing")
    return None


def _find_sentinel(values: Floats) -> tuple[float, bool] | None:
    """Return the extreme value that is most like a marker, and whether it is an outlier."""
    distinct = np.unique(values[~np.isnan(values)])
    suspects = [v for v in (*distinct[:2], *distinct[-2:]) if _SENTINEL.fullmatch(f"{v:.12g}")]
    if len(distinct) > 1 and distinct[-1] == _NO_RSSI and distinct[-2] < -20:
        suspects.append(distinct[-1])
    readings = distinct[~np.isin(distinct, suspects)]
    found = []
    for value in suspects:
        nearest = np.max(readings / value, initial=0.0)
        # A reading of -99 dBm or 999 W/m² is common, so these must lie further out.
        is_outlier = bool(nearest < (0.2 if -100 < value < 1000 else 0.5))
        if is_outlier or (nearest < 1 and not -100 < value < 1000):
            found.append((float(value), is_outlier))
    return max(found, key=lambda sentinel: sentinel[1], default=None)


def _forward_filled(values: Floats) -> Floats:
    """Replace each NaN with the value before it, or at the start with the first value."""
    present = ~np.isnan(values)
    sources = np.where(present, np.arange(len(values)), present.argmax())
    return values[np.maximum.accumulate(sources)]
