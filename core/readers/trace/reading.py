"""A query answered: the chosen values, their times, and what to tell the user."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError, suggest
from ...section import BadKey
from ..table.cells import SPACES, Kind, Row, decimal_marks, excerpt, parse_number
from ..table.columns import Cells, Table
from ..table.layout import find_layout
from ..table.lines import Texts, lines_of, tabulate_serial_log
from ..table.timestamps import summer_name
from ..table.unpacking import Limits, check_size, unpack
from ..text import decode
from ..units import Stated
from .clock import read_clock
from .query import TraceQuery
from .spacing import space_out
from .stated_units import measure, unit_column
from .timeline import Timeline
from .values import DecimalMark, bridged, decimal_mark, find_sentinel, text_markers, values_in

_ENOUGH_ROWS = 10


@dataclass(frozen=True)
class Reading:
    cells: Cells
    decimal: str
    values: Floats  # In the file's order, with NaN for the missing ones.
    timeline: Timeline | None  # None if the query gives no times, or every value is missing.
    stated: Stated | None
    notes: list[str]
    objection: BadKey | None  # Why these values can be shown, but must not drive a run.


def candidate_columns(table: Table, query: TraceQuery) -> list[int]:
    """The columns that the query may mean: the one that it names, or all that hold values."""
    if query.column is not None:
        return [table.find(query.column, "column")]
    taken = {*_time_columns(table, query), *filter_columns(table, query)}
    if any(table.names) and not table.names[0]:
        taken.add(0)  # Row numbers.
    plain = [index for index in table.columns_of(Kind.NUMBER) if index not in taken]
    return plain or [index for index in table.value_columns if index not in taken]


def read_column(table: Table, query: TraceQuery) -> Reading:
    notes = layout_notes(table, query)
    indexes = [_value_column(table, query), *_time_columns(table, query)]
    units = unit_column(table, indexes[0])
    cells, *time_cells = filtered(table, query, indexes + units, notes)
    cells, factors, stated = measure(table, cells, time_cells.pop() if units else None, notes)
    decimal = DecimalMark(query.decimal) if query.decimal else decimal_mark(table, cells)
    values = values_in(table, cells, decimal.mark, query.missing)
    notes += filter(None, [decimal.note])
    if isinstance(query.column, int):
        notes += [
            f"{query.column} is taken as a position; the column named so is number {index + 1}"
            for index in table.named(str(query.column))[:1]
            if index != cells.index
        ]
    objection = _judge_values(table, cells, values, query, notes)
    values *= factors

    timeline = None
    if np.isnan(values).all():
        cause = f"{cells.title} of {table.path} has no values; choose another column"
        objection = BadKey("column", cause)
    elif query.step_seconds:
        edges = np.arange(len(values) + 1, dtype=np.float64) * query.step_seconds
        timeline = Timeline(edges, bridged(values))
    elif time_cells:
        clock = read_clock(table, time_cells, query)
        del time_cells  # They are the largest thing that a long trace holds.
        spacing = space_out(table, clock, values, cells.lines)
        timeline = Timeline(spacing.edges, bridged(values[spacing.rows]))
        notes += clock.notes + spacing.notes
    return Reading(cells, decimal.mark, values, timeline, stated, notes, objection)


def layout_notes(table: Table, query: TraceQuery) -> list[str]:
    """The lines left out that might have been rows, and the doubts about where cells part."""
    layout, shape, notes = table.layout, table.layout.shape, []

    def tell(line: int, what: str) -> None:
        notes.append(f"line {line} ({excerpt(table.lines[line - 1])}) {what}")

    if table.part:
        notes.append(f"{excerpt(table.part)} is read; part can choose another")
    if query.header_line is None and (above := table.preamble):
        row = shape.cells(table.lines[above[-1] - 1])
        if all(decimal_marks(cell) for cell in row if cell):
            tell(above[-1], "does not fit the table, and is skipped")
        elif not any(table.names) and len(row) == shape.width - 1 and not shape.compare(row)[0]:
            tell(above[-1], "is not used as a header: it has one name too few")
    if query.header_line is None and not any(table.names) and _first_row_stands_apart(table):
        mend = f"if it is a header, set header_line = {layout.start + 1}"
        tell(layout.start + 1, f"is read as a row, but is unlike the others; {mend}")
    if len(shape.value_columns) == 1 and len(layout.headings) > 1:
        tell(max(layout.headings) + 1, "is taken for part of the header")
    if footer := table.footer:
        more = f", with {len(footer) - 1:,} more" if len(footer) > 1 else ""
        tell(footer[0], f"is skipped as a footer or an unfinished row{more}")
    if not (query.delimiter or query.decimal or table.container) and has_doubtful_comma(table):
        if shape.delimiter == SPACES:
            tell(layout.start + 1, 'is read as one number; if it is two, set delimiter = ","')
        elif not any(table.names):
            tell(layout.start + 1, 'is read as two numbers; if it is one, set delimiter = ";"')
    if (
        shape.width == 1
        and "" in table.lines[max(layout.headings, default=layout.start) : layout.stop]
    ):
        notes.append("blank lines are skipped; write NaN in them if they are missing values")
    return notes


def _first_row_stands_apart(table: Table) -> bool:
    """Whether it dwarfs the other rows in several columns, as a header of numeric codes does."""
    shape, columns = table.layout.shape, table.columns_of(Kind.NUMBER)
    first = shape.cells(table.lines[table.layout.start])
    others = [row for row in shape.rows if row != first]
    if len(others) < _ENOUGH_ROWS or not shape.is_complete(first):
        return False
    sizes = np.abs([[parse_number(row[c], ".") or 0 for c in columns] for row in (first, *others)])
    return np.sum(sizes[0] / 5 > sizes[1:].max(axis=0)) >= max(2, len(columns) / 4)


def has_doubtful_comma(table: Table) -> bool:
    """Whether every row is like 12,5: two whole numbers, or one with a decimal comma."""
    shape = table.layout.shape
    lines = (shape.delimiter.join(row) for row in shape.rows)
    return all(line.count(",") == 1 and "," in decimal_marks(line) for line in lines)


def _value_column(table: Table, query: TraceQuery) -> int:
    candidates = candidate_columns(table, query)
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise BadKey("column", f"{table.path} has no other column of numbers; name the one to read")
    listed = [excerpt(table.names[i]) if table.names[i] else str(i + 1) for i in candidates]
    choices = ", ".join(listed[:12]) + (", …" if len(listed) > 12 else "")
    raise BadKey("column", f"{table.path} has several columns of numbers; choose from {choices}")


def _time_columns(table: Table, query: TraceQuery) -> list[int]:
    indexes = [table.find(column, "time_column") for column in query.time_column or ()]
    # Between spaces, a date and its time of day are two cells under one name.
    if table.delimiter == SPACES and len(indexes) == 1 and table.names[indexes[0]]:
        following = indexes[0] + 1
        if following in table.columns_of(Kind.TIME) and not table.names[following]:
            indexes.append(following)
    # A zone in a cell of its own matters only where it changes.
    if indexes and not query.time_format and indexes[-1] in table.columns_of(Kind.TIME):
        zone, rows = indexes[-1] + 1, table.layout.shape.rows
        if zone < len(table.names) and summer_name({row[zone] for row in rows if zone < len(row)}):
            indexes.append(zone)
    return indexes


def _judge_values(
    table: Table, cells: Cells, values: Floats, query: TraceQuery, notes: list[str]
) -> BadKey | None:
    """Note what is missing, and object to what looks like an undeclared marker for it."""
    if len(gaps := np.flatnonzero(np.isnan(values))):
        notes.append(
            f"{len(gaps):,} of {len(values):,} values are missing, first on line "
            f"{cells.lines[gaps[0]]}; each is bridged by the value before it"
        )
    if query.missing == [] or (sentinel := find_sentinel(values)) is None:
        return None
    line, value = cells.lines[sentinel.row], f"{sentinel.value:.12g}"
    doubt = f"{value} in {cells.title} looks like a marker for no reading"
    if sentinel.stands_apart and query.missing is None:
        cause = f"{doubt}; set missing = [{value}] if it is, or missing = [] if it is a reading"
        return table.fault("missing", line, cause)
    notes.append(f"line {line}: {doubt}, and is used as it stands; if it is one, add it to missing")
    return None


MAX_BYTES = 256 * 2**20
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 100_000

# How each begins and ends. A table may have one line of JSON above it.
_NESTED_FORMATS = {
    "JSON": (r'\s*(\[\s*[-\d\[{"]|\{\s*")', r"[\]}],?"),
    "XML or HTML": (r"\s*<(\?xml|!doctype|html|table)", ">"),
}


def open_table(query: TraceQuery) -> Table:
    path, limits = Path(query.file), Limits(MAX_BYTES, MAX_LINES)
    try:
        file = unpack(path, limits, query.part)
        for key in ("encoding", "delimiter") if file.delimiter else ():
            if getattr(query, key):
                raise BadKey(key, f"is for text, and {path} has cells of its own; remove it")
        text, encoding = decode(file.content, path, query.encoding)
        file = file._replace(content=b"")  # Each form of a long file is let go in turn.
        _refuse_nested_formats(text, path)
        check_size(path, 0, limits, text.count("\n"))
    except BadKey:
        raise
    except InputError as error:
        raise BadKey("file", str(error)) from None
    lines = lines_of(text)[: query.last_line]
    del text
    table = table_in(
        lines,
        path,
        delimiter=query.delimiter or file.delimiter,
        header_line=file.header_line if query.header_line is None else query.header_line,
        markers=text_markers(query.missing),
        user_keys={"delimiter": query.delimiter, "header_line": query.header_line},
    )
    return replace(table, encoding=encoding, container=file.container, part=file.part)


def table_in(
    lines: Texts,
    path: Path,
    *,
    delimiter: str | None = None,
    header_line: int | None = None,
    markers: Collection[str] = (),
    user_keys: dict[str, object] | None = None,
) -> Table:
    """If there is none, the blame goes to any of `user_keys` that is set."""
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        cause = f"has a line of over {MAX_LINE_LENGTH:,} characters; write one row a line"
        raise BadKey("file", f"{path} {cause}")
    lines, labels = tabulate_serial_log(lines)
    layout = find_layout(lines, delimiter=delimiter, header_line=header_line, markers=markers)
    if layout is None:
        raise _no_table(path, lines, **user_keys or {})
    names = labels or layout.names
    return Table(path, lines, layout, names + [""] * (layout.shape.width - len(names)))


def _refuse_nested_formats(text: str, path: Path) -> None:
    for name, (start, end) in _NESTED_FORMATS.items():
        is_stamped = re.match(r"\s*\[[^\[\]{},]*\] ", text)  # As a log's "[12:00] " is.
        if (
            re.match(start, text, re.I)
            and re.search(rf"{end}\s*\Z", text[-200:])
            and not is_stamped
        ):
            raise InputError(f"{path} is {name}, not a table; export it as CSV, one row a sample")


def _no_table(path: Path, lines: Texts, **settings: object) -> BadKey:
    if not any(map(str.strip, lines)):
        return BadKey("file", f"{path} is empty; export it again")
    for key, value in settings.items():
        if value:
            return BadKey(key, f"{path} has no rows of numbers with {key} = {value!r}; correct it")
    line = max(index for index, line in enumerate(lines[:20]) if line.strip())
    if unit := re.search(r'[,;\t]"?-?[\d.]+ ([^\W\d][^\s,;"]*)', lines[line]):
        cause = f"{excerpt(unit[1])} after a number is no unit that racnet knows"
        return BadKey("file", f"{path}, line {line + 1}: {cause}; move it to the column's name")
    return BadKey(
        "file",
        f"{path} has no rows of numbers (line {line + 1} is {excerpt(lines[line])}); it needs one "
        "row a line, with numbers in cells of their own, parted by commas, semicolons, tabs or "
        "spaces",
    )


_MAX_SUGGESTIONS = 1000


def filter_columns(table: Table, query: TraceQuery) -> list[int]:
    return [table.find(column, "where") for column in query.where or {}]


def filtered(
    table: Table, query: TraceQuery, indexes: Sequence[int], notes: list[str]
) -> list[Cells]:
    """Some columns of the rows that are kept. The others may be damaged, as they are not read."""
    if not query.where:
        return table.select(indexes)
    columns, wanted = filter_columns(table, query), list(query.where.values())
    tests = [(column, str(value).strip()) for column, value in zip(columns, wanted, strict=True)]
    refused: list[dict[str, None]] = [{} for _ in tests]
    short: list[int] = []

    def keeps(line: int, row: Row) -> bool:
        is_short = not table.layout.shape.is_complete(row)
        for (column, value), others in zip(tests, refused, strict=True):
            if is_short and column >= len(row):
                break  # Nothing tells whose row it is, so the table refuses it.
            cell = row[column].strip() if column < len(row) else ""
            if not _is_same(cell, value):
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
        raise BadKey(
            "where",
            f"no row of {table.path} has {wanted[last]!r} in {table.title(columns[last])}{among}; "
            + suggest(str(wanted[last]), refused[last]),
        )
    if short:
        more = f" and {len(short) - 1:,} more" if len(short) > 1 else ""
        notes.append(f"line {short[0]}{more}: a row has too few cells, and where leaves it out")
    return found


@lru_cache(maxsize=4096)
def _is_same(cell: str, wanted: str) -> bool:
    """7 is 7.0, but an id such as 0007, 7e00 or one too long for a float is only itself."""
    if cell.casefold() == wanted.casefold():
        return True
    for text in (cell, wanted):
        if len(text) > 15 or "e" in text.lower() or (text[:1] == "0" and text[1:2].isdigit()):
            return False
    number = parse_number(wanted, ".")
    return number is not None and number == parse_number(cell.replace(",", "."), ".")
