"""Parses a column's values, and handles the missing ones and the markers that stand for them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import BadKey
from ...section import MAX_MAGNITUDE
from ..table.cells import (
    decimal_marks,
    excerpt,
    parse_number,
)
from ..table.columns import (
    Cells,
    Table,
    parse_numbers,
)
from .query import TraceQuery

Marker = str | int | float

# What loggers and weather archives write for "no reading": nines, or the end of an integer's range.
_SENTINEL = re.compile(r"-99(\.9+)?|-?[679]?9{3,}(\.9+)?|-9900|-8888|-32768|32767|65535|4294967295")
_NO_RSSI = 127  # Bluetooth's marker, told from a reading by the negative values around it.


def text_markers(missing: Sequence[Marker] | None) -> frozenset[str]:
    """Return the markers that are words, in lower case. Numeric ones are compared as numbers."""
    words = (marker.strip() for marker in missing or () if isinstance(marker, str))
    return frozenset(word.lower() for word in words if not decimal_marks(word))


def parse_values(
    table: Table, cells: Cells, decimal: str, missing: Sequence[Marker] | None
) -> Floats:
    """Return the column's values, with NaN for the missing ones."""
    values = parse_numbers(cells, decimal, text_markers(missing))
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
        raise table.error_at(
            "column",
            cells.lines[row],
            f"{excerpt(text)} in {cells.title} {problem}; correct it, choose another column, "
            f"or if it stands for no reading, set missing = [{excerpt(text)}]",
        )
    return values


def check_missing(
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
    line, value = cells.lines[sentinel.row], f"{sentinel.value:.12g}"
    doubt = f"{value} in {cells.title} looks like a marker for no reading"
    if sentinel.is_outlier and query.missing is None:
        cause = f"{doubt}; set missing = [{value}] if it is, or missing = [] if it is a reading"
        return table.error_at("missing", line, cause)
    notes.append(f"line {line}: {doubt}, and is used as it stands; if it is one, add it to missing")
    return None


class _Sentinel(NamedTuple):
    """A value that looks like a logger's marker for no reading. An outlier certainly is one."""

    value: float
    row: int
    is_outlier: bool


def _find_sentinel(values: Floats) -> _Sentinel | None:
    """Return the likeliest marker among the least and the greatest values, or None."""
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
            found.append(_Sentinel(float(value), int(np.argmax(values == value)), is_outlier))
    return max(found, key=lambda sentinel: sentinel.is_outlier, default=None)


def forward_filled(values: Floats) -> Floats:
    """Replace each NaN with the value before it, or at the start with the first value."""
    present = ~np.isnan(values)
    sources = np.where(present, np.arange(len(values)), present.argmax())
    return values[np.maximum.accumulate(sources)]
