"""A column's cells as numbers: the decimal mark, missing values, and markers nobody declared."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...section import MAX_MAGNITUDE
from ..table.cells import Kind, decimal_marks, excerpt, is_missing, parse_number
from ..table.columns import Cells, Table

Marker = str | int | float

_ENOUGH_VOTES = 100
# What loggers and weather archives write for "no reading": nines, or the end of an integer's range.
_SENTINEL = re.compile(r"-99(\.9+)?|-?[679]?9{3,}(\.9+)?|-9900|-8888|-32768|32767|65535|4294967295")
_NO_RSSI = 127  # Bluetooth's marker, told from a reading by the negative values around it.


class DecimalMark(NamedTuple):
    mark: str
    note: str | None = None


def decimal_mark(table: Table, cells: Cells) -> DecimalMark:
    """The mark that the column's own numbers prove, or else that the rest of the table does."""
    numeric = table.columns_of(Kind.NUMBER)
    others = (row[index] for row in table.layout.shape.rows for index in numeric)

    def marked() -> Iterable[str]:
        return (text for text in cells.texts if "." in text or "," in text)

    if proven := _proven_mark(marked()) or _proven_mark(others):
        return DecimalMark(proven)
    doubtful = next((text for text in marked() if decimal_marks(text)), None)
    if doubtful is None:
        return DecimalMark(".")

    # All that is left looks like 1.234 or 1,234. Beside a plain 987 that may well be thousands.
    mark = "." if "." in doubtful else ","
    if mark == "." and table.delimiter not in ";\t":
        return DecimalMark(mark)
    has_hundreds = any(re.fullmatch(r"-?\d{2,3}", text) for text in cells.texts)
    if mark == "." and table.delimiter == "\t" and not has_hundreds:
        return DecimalMark(mark)
    reading = f"{parse_number(doubtful, mark):g}"
    if table.delimiter == ";" and not has_hundreds:
        return DecimalMark(mark, f"{doubtful} is read as {reading}; set decimal if it is thousands")
    other = "," if mark == "." else "."
    raise table.fault(
        "decimal",
        cells.lines[cells.texts.index(doubtful)],
        f'{doubtful} may be {reading} or {parse_number(doubtful, other):g}; set decimal = "{mark}" '
        f'for the first, or decimal = "{other}" for the second',
    )


def _proven_mark(texts: Iterable[str]) -> str | None:
    votes: Counter[str] = Counter()
    for text in texts:
        if len(marks := decimal_marks(text)) == 1:
            votes[marks[0]] += 1
            if votes.total() == _ENOUGH_VOTES:
                break
    return votes.most_common(1)[0][0] if votes else None


def text_markers(missing: Sequence[Marker] | None) -> frozenset[str]:
    """The markers that are words. Those that are numbers match however they are written."""
    words = (marker.strip() for marker in missing or () if isinstance(marker, str))
    return frozenset(word.lower() for word in words if not decimal_marks(word))


def numbers_in(cells: Cells, decimal: str, markers: frozenset[str] = frozenset()) -> Floats:
    """The cells as numbers: NaN where one is missing, and infinity where one is anything else."""

    @lru_cache(maxsize=2**17)
    def number(text: str) -> float:
        value = parse_number(text, decimal)
        if value is None:
            return np.nan if is_missing(text, markers) else np.inf
        return value

    return np.fromiter(map(number, cells.texts), np.float64, len(cells.texts))


def values_in(table: Table, cells: Cells, decimal: str, missing: Sequence[Marker] | None) -> Floats:
    """The column's values, with NaN for the missing ones."""
    values = numbers_in(cells, decimal, text_markers(missing))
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
        raise table.fault(
            "column",
            cells.lines[row],
            f"{excerpt(text)} in {cells.title} {problem}; correct it, choose another column, "
            f"or if it stands for no reading, set missing = [{excerpt(text)}]",
        )
    return values


class Sentinel(NamedTuple):
    """A value that looks like a logger's marker. One far from all other values surely is."""

    value: float
    row: int
    stands_apart: bool


def find_sentinel(values: Floats) -> Sentinel | None:
    """The likeliest marker among the extremes of the values."""
    distinct = np.unique(values[~np.isnan(values)])
    suspects = [v for v in (*distinct[:2], *distinct[-2:]) if _SENTINEL.fullmatch(f"{v:.12g}")]
    if len(distinct) > 1 and distinct[-1] == _NO_RSSI and distinct[-2] < -20:
        suspects.append(distinct[-1])
    readings = distinct[~np.isin(distinct, suspects)]
    found = []
    for value in suspects:
        nearest = np.max(readings / value, initial=0.0)
        # A reading of -99 dBm or 999 W/m² is common, so these must lie further out.
        stands_apart = bool(nearest < (0.2 if -100 < value < 1000 else 0.5))
        if stands_apart or (nearest < 1 and not -100 < value < 1000):
            found.append(Sentinel(float(value), int(np.argmax(values == value)), stands_apart))
    return max(found, key=lambda sentinel: sentinel.stands_apart, default=None)


def bridged(values: Floats) -> Floats:
    """Each missing value replaced by the one before it, or at the start by the first there is."""
    present = ~np.isnan(values)
    return values[
        np.maximum.accumulate(np.where(present, np.arange(len(values)), present.argmax()))
    ]
