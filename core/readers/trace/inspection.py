"""Describes how a data file is read, for a person to check before a run depends on it."""

import math
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...arrays import accepts_numpy_scalars
from ...errors import BadKey
from ...section import first_error
from ..table.cells import Kind
from ..table.columns import Table
from .query import ColumnKey, TraceQuery
from .reading import ParsedColumn, candidate_columns, layout_notes, open_table, read_column
from .timeline import AtEnd, Timeline, typical_step

_FIRST_VALUES = 5


@dataclass(frozen=True)
class ColumnInfo:
    number: int
    name: str
    kind: str  # "number", "time", "text" or "empty"
    first: str


@dataclass(frozen=True)
class TraceInfo:
    """What was found in a file. Lines and columns count from 1; values are in the file's unit."""

    file: str
    encoding: str
    delimiter: str
    header_line: int | None
    first_line: int
    last_line: int
    preamble_lines: int
    footer_lines: int
    columns: list[ColumnInfo]
    rows: int
    notes: list[str]
    # These are set only once a column is chosen.
    column: int | None = None
    decimal: str | None = None
    missing: int | None = None
    min: float | None = None
    max: float | None = None
    sum: float | None = None
    mean: float | None = None
    first_values: list[float | None] = field(default_factory=list)
    # These also need a step or a time column.
    step_seconds: float | None = None
    duration_seconds: float | None = None
    offset_seconds: float | None = None
    value_at_offset: float | None = None
    at_end: AtEnd | None = None
    unit: str | None = None  # Set only if the file states it beyond doubt.
    container: str | None = None  # "workbook" or "Parquet", which are read as if saved as CSV.


@accepts_numpy_scalars
def inspect_trace(
    file: str | os.PathLike[str], column: ColumnKey | None = None, **options: Any
) -> TraceInfo:
    """Read a file as a scenario would, given the same keys, and describe what was found.

    No time option is needed. Without `column`, a file with several columns of numbers is described
    as a table only.
    """
    query = _query({"file": os.fspath(file), "column": column, **options})
    table = open_table(query)
    narrowed = query.where or query.missing or query.time_column or query.step_seconds
    if len(candidate_columns(table, query)) > 1 and not narrowed:
        rows = len(table.select([0])[0].lines)
        return _describe_table(table, rows, layout_notes(table, query))
    reading = read_column(table, query)
    notes = reading.notes
    if reading.refusal:
        notes = [*notes, f"a run would refuse this: {reading.refusal.explanation}"]
    info = _with_statistics(_describe_table(table, len(reading.values), notes), reading)
    return _with_times(info, query.apply_to(reading.timeline)) if reading.timeline else info


def _query(keys: dict[str, Any]) -> TraceQuery:
    try:
        return TraceQuery.model_validate(keys)
    except ValidationError as error:
        problem = first_error(error)
        raise BadKey.of(problem, key=problem.key.partition(".")[0]) from None


def _describe_table(table: Table, rows: int, notes: list[str]) -> TraceInfo:
    layout = table.layout
    kinds = dict(enumerate(layout.shape.kinds)) | dict.fromkeys(table.value_columns, Kind.NUMBER)
    first_row = dict(enumerate(layout.shape.cells(table.lines[layout.start])))
    columns = [
        ColumnInfo(index + 1, name, _kind_name(kinds.get(index)), first_row.get(index, ""))
        for index, name in enumerate(table.names)
    ]
    return TraceInfo(
        file=str(table.path),
        encoding=table.encoding,
        delimiter=table.delimiter,
        header_line=None if layout.header is None else layout.header + 1,
        first_line=layout.start + 1,
        last_line=layout.stop,
        preamble_lines=min(layout.headings, default=layout.start),
        footer_lines=len(table.footer),
        columns=columns,
        rows=rows,
        notes=notes,
        container=table.container,
    )


def _kind_name(kind: Kind | None) -> str:
    return "empty" if kind is None or kind is Kind.MISSING else kind.name.lower()


def _with_statistics(info: TraceInfo, reading: ParsedColumn) -> TraceInfo:
    present = reading.values[~np.isnan(reading.values)]
    first = reading.values[:_FIRST_VALUES].tolist()
    total, stated = math.fsum(present), reading.stated
    return replace(
        info,
        column=reading.cells.index + 1,
        decimal=reading.decimal,
        unit=stated.units[0].name if stated and stated.is_sure else None,
        missing=info.rows - len(present),
        min=float(present.min()) if present.size else None,
        max=float(present.max()) if present.size else None,
        sum=total,
        mean=total / len(present) if present.size else None,
        first_values=[None if math.isnan(value) else value for value in first],
    )


def _with_times(info: TraceInfo, timeline: Timeline) -> TraceInfo:
    return replace(
        info,
        step_seconds=typical_step(timeline.edges),
        duration_seconds=timeline.duration,
        offset_seconds=timeline.offset,
        value_at_offset=float(timeline.at(0.0)),
        at_end=timeline.at_end,
    )
