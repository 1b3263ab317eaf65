"""Splits lines into cells, classifies the cells, and infers the kind of each column."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Self

from ..units import parse_unit
from .timestamps import known_pattern

SPACES = " "  # As a delimiter, this stands for any run of spaces and tabs.

_ALWAYS_MISSING = frozenset(
    {"", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "-", "--", "---"}
    | {"unavailable", "unknown"}  # Home Assistant
)
_COMMENT_MARK = re.compile(r"\s*(#+(?!N/A|NV\b|[A-Z/0]+[!?])|%+|//|```)")
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_QUANTITY = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([^\d\s].*)")
_PLAIN_SIGNS = str.maketrans("−–－．\u00a0\u202f\u2009’'", "---.     ")

Row = list[str]

_UNSPLIT = re.compile(r"(?=.*\d)(?=.*[,;| \t])[-+\d.,;:/| \t]+")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_SUMMARY = re.compile(
    r"((grand |sub)?totale?s?|sum(me|ma|mary)?|gesamt|somme|mean|average|avg|median|mittel(wert)?"
    r"|moyenne|(min|max)(imum)?|count|std ?(dev)?)\b",
    re.IGNORECASE,
)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} ]\d{{3}})+)"
    # "5." is how NumPy prints a float, but "5," is a cell with its delimiter left on.
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    return re.compile(rf"[+-]?({whole}({fraction})?|[{decimal}]\d+)([eE][+-]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


_VALUE_KINDS = (Kind.NUMBER, Kind.TIME)


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of a line, unquoted but not trimmed."""
    if delimiter == SPACES:
        if line.isascii() and '"' not in line:
            return line.split()
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def is_comment(line: str) -> bool:
    return _COMMENT_MARK.match(line) is not None


def uncommented(line: str) -> str:
    mark = _COMMENT_MARK.match(line)
    return line[mark.end() :] if mark else line


def is_missing(cell: str, markers: Collection[str] = ()) -> bool:
    """Whether a trimmed cell stands for a missing value. `markers` are in lower case."""
    lowered = cell.lower()
    return lowered in _ALWAYS_MISSING or lowered in markers


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the number in a trimmed cell, or None. It may have thousands separators."""
    if not cell.isascii() or "'" in cell:
        cell = cell.translate(_PLAIN_SIGNS)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    thousands = "," if decimal == "." else "."
    return float(cell.replace(thousands, "").replace(" ", "").replace(decimal, "."))


def decimal_marks(cell: str) -> list[str]:
    """Return the decimal marks under which a cell is a number: both, for 12 and for 1,234."""
    return [mark for mark in _NUMBER if parse_number(cell, mark) is not None]


def split_unit(cell: str) -> tuple[str, str]:
    """Split a cell such as "-80 dBm" into number and unit. Any other cell has the unit ""."""
    found = _QUANTITY.fullmatch(cell)
    is_label = cell[-1:].isalpha() and cell[-2:-1].isdigit() and cell[-1] not in "VW"  # As in "2A".
    return (found[1], found[2]) if found and not is_label and parse_unit(found[2]) else (cell, "")


def kind_of(cell: str, markers: Collection[str] = ()) -> Kind:
    if is_missing(cell, markers):
        return Kind.MISSING
    if parse_number(cell, ".") is not None or parse_number(cell, ",") is not None:
        return Kind.NUMBER
    # Infinity counts as a number here, so that its row is refused later instead of skipped.
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return Kind.NUMBER
    return Kind.TIME if known_pattern(cell) else Kind.TEXT


def excerpt(text: str) -> str:
    """Quote a user's text for a message, cut to 50 characters."""
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:49] + "…")


@dataclass(frozen=True)
class Shape:
    """The kind of each column under one delimiter, and the sampled rows that it was learnt from."""

    delimiter: str
    markers: Collection[str]
    kinds: list[Kind]
    rows: list[Row]
    quotes_first_cell: bool
    ignores_units: bool  # If the table has no plain numbers, "-80 dBm" counts as one.

    @classmethod
    def learn(cls, lines: Sequence[str], delimiter: str, markers: Collection[str]) -> Self | None:
        """Return the commonest shape among the lines, or None if it has no column of numbers."""
        plain = cls._learn(lines, delimiter, markers, ignores_units=False)
        return plain or cls._learn(lines, delimiter, markers, ignores_units=True)

    @classmethod
    def _learn(
        cls, lines: Sequence[str], delimiter: str, markers: Collection[str], *, ignores_units: bool
    ) -> Self | None:
        by_width: defaultdict[int, list[tuple[Row, list[Kind], float]]] = defaultdict(list)
        for line in lines:
            row = [cell.strip() for cell in split(line, delimiter)]
            kinds = [_kind(cell, markers, ignores_units) for cell in row]
            # A row full of values outweighs several lines of a preamble such as "Latitude,37.7".
            if values := sum(kind in _VALUE_KINDS for kind in kinds):
                by_width[len(row)].append((row, kinds, values**2 / len(row)))
        if not by_width:
            return None
        width = max(by_width, key=lambda width: sum(weight for *_, weight in by_width[width]))
        scored = [(kinds, weight) for _, kinds, weight in by_width[width]]
        kinds = _majority_kinds(scored)
        # A preamble line may be as wide as the rows, so vote again without such lines.
        values = [column for column, kind in enumerate(kinds) if kind in _VALUE_KINDS]
        fitting = [b for b in scored if all(b[0][column] is not Kind.TEXT for column in values)]
        if len(fitting) > len(scored) / 2:
            kinds = _majority_kinds(fitting)
        # In a log of many devices, "on" and "off" may outnumber the readings.
        if Kind.NUMBER not in kinds and Kind.TIME in kinds and delimiter != SPACES:
            readings = [b for b in scored if Kind.NUMBER in b[0] and Kind.TIME in b[0]]
            kinds = _majority_kinds(readings or scored)
        rows = [row for row, *_ in by_width[width]]
        # A blank column beside times is accepted, since its values may lie outside the sample.
        if Kind.NUMBER not in kinds and not (Kind.TIME in kinds and Kind.MISSING in kinds):
            return None
        quoted = sum(line.startswith('"') and not line.endswith('"') for line in lines)
        return cls(delimiter, markers, kinds, rows, quoted > len(rows) / 2, ignores_units)

    @cached_property
    def value_columns(self) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in _VALUE_KINDS]

    @cached_property
    def key_column(self) -> int:
        """The column that best tells a row from other lines: the time, or else the first number."""
        return self.kinds.index(Kind.TIME if Kind.TIME in self.kinds else Kind.NUMBER)

    @cached_property
    def width(self) -> int:
        """The number of columns, without the empty ones that trailing delimiters make."""
        return 1 + max(column for column, kind in enumerate(self.kinds) if kind is not Kind.MISSING)

    @cached_property
    def has_blocks(self) -> bool:
        """Whether most rows have a blank key, as when a logger stamps each block's first alone."""
        blank = sum(not row[self.key_column] for row in self.rows)
        return blank >= max(2, len(self.rows) / 2)

    @property
    def has_unsplit_cells(self) -> bool:
        """Whether most rows have a cell such as "1;2", which suggests the wrong delimiter."""
        texts = [column for column, kind in enumerate(self.kinds) if kind is Kind.TEXT]
        unsplit = sum(any(_UNSPLIT.fullmatch(row[column]) for column in texts) for row in self.rows)
        return unsplit > len(self.rows) / 2

    def cells(self, line: str) -> Row:
        return [cell.strip() for cell in split(line, self.delimiter)]

    def kind_at(self, row: Row, column: int) -> Kind:
        cell = row[column] if column < len(row) else ""
        return _kind(cell, self.markers, self.ignores_units)

    def has_units(self, column: int) -> bool:
        """Whether a column has cells such as "mW". A lone A or V may be a label, and is ignored."""
        cells = {row[column] for row in self.rows if column < len(row)}
        return any(map(parse_unit, cells - set("AaVvJjw")))

    def count_matches(self, row: Row) -> tuple[int, int]:
        """Return how many of a row's values are of their column's kind, and how many are not."""
        kinds = [(self.kind_at(row, column), self.kinds[column]) for column in self.value_columns]
        agreeing = sum(found is usual for found, usual in kinds)
        return agreeing, sum(found is not Kind.MISSING for found, _ in kinds) - agreeing

    def has_values(self, row: Row) -> bool:
        return self.count_matches(row)[0] > 0

    def is_complete(self, row: Row) -> bool:
        return len(row) > self.value_columns[-1]

    def has_key(self, row: Row) -> bool:
        return self.kind_at(row, self.key_column) is self.kinds[self.key_column]

    def is_record(self, row: Row) -> bool:
        """Whether a row is certainly one of the table's."""
        if not self.is_complete(row) or not any(row[column] for column in self.value_columns):
            return False
        if any(kind_of(cell) is Kind.NUMBER for cell in row[len(self.kinds) :]):
            return False
        agreeing, clashing = self.count_matches(row)
        # A line of dashes underlines the header, whereas a line of NaN is a row without values.
        return not clashing and (agreeing > 0 or any(cell.strip("-") for cell in row))

    def is_damaged_record(self, row: Row) -> bool:
        """Whether a row that `is_record` rejects was probably meant as one of the table's."""
        agreeing, clashing = self.count_matches(row)
        if self.has_key(row) or agreeing >= max(clashing, 1):
            return True
        if any(_SPREADSHEET_ERROR.fullmatch(cell) for cell in row):
            return True
        has_label = self.kinds[0] is Kind.TEXT and any(row) and row[0][:1].isalnum()
        return has_label and not clashing and self.is_complete(row)

    def has_only_words(self, row: Row) -> bool:
        agreeing, clashing = self.count_matches(row)
        return clashing > 0 and not agreeing

    def is_subtotal(self, row: Row) -> bool:
        return self.kinds[0] in _VALUE_KINDS and _SUMMARY.match(row[0].strip()) is not None

    def is_footer(self, row: Row) -> bool:
        """Whether a line at the end of the file is prose, a total, or a row cut short."""
        if not self.is_complete(row):
            return True
        if self.kinds[0] is Kind.TEXT and row[0] and not any(row[1:]):
            return all(other[0] != row[0] for other in self.rows)
        for column, cell in enumerate(row[: self.value_columns[-1]]):
            if _SUMMARY.match(cell) and sum(other[column] == cell for other in self.rows) <= 1:
                return True
        if self.has_key(row) or (self.has_blocks and self.is_record(row)):
            return False
        if self.kinds[self.key_column] is Kind.TIME or not self.is_record(row):
            return True
        # A total without a label has values, but none in the column that counts the rows.
        keys = [other[self.key_column] for other in self.rows]
        return not row[self.key_column] and len(set(keys)) == len(keys)


def _kind(cell: str, markers: Collection[str], ignores_units: bool) -> Kind:
    return kind_of(split_unit(cell)[0] if ignores_units else cell, markers)


def _majority_kinds(scored: Sequence[tuple[list[Kind], float]]) -> list[Kind]:
    """Return each column's kind by a weighted vote of the rows. Missing cells do not vote."""
    votes = [Counter({Kind.MISSING: 0}) for _ in scored[0][0]]
    for kinds, weight in scored:
        for column, kind in zip(votes, kinds, strict=True):
            if kind is not Kind.MISSING:
                column[kind] += round(100 * weight) + (kind in _VALUE_KINDS)
    return [column.most_common(1)[0][0] for column in votes]
