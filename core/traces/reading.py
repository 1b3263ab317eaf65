"""A query answered: the chosen values, their times, and what to tell the user."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..section import BadKey
from .clock import read_clock
from .filtering import filter_columns, filtered
from .query import TraceQuery
from .spacing import space_out
from .stated_units import measure, unit_column
from .table import Cells, Table
from .timeline import Timeline
from .tokens import SPACES, Kind, decimal_marks, excerpt, parse_number
from .units import Stated
from .values import DecimalMark, bridged, decimal_mark, find_sentinel, values_in
from .zones import summer_name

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
