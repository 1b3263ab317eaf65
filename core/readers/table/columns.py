"""Gives access to a table's columns: by name or number, as cells, and as numbers."""

import re
import unicodedata
from array import array
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import BadKey, suggest
from ...wording import counted
from .cells import (
    SPACES,
    Kind,
    Row,
    Shape,
    decimal_marks,
    excerpt,
    is_comment,
    is_missing,
    kind_of,
    parse_number,
    split,
    split_unit,
)
from .layout import MAX_PREAMBLE_LINES, Layout, find_layout, is_blank, without_trailing_blanks
from .lines import PackedStrings, batches, tabulate_serial_log

_LEAVE_OUT = "put # before the line to leave it out, or end the table above it with last_line"
_MAX_LINE_LENGTH = 100_000
_DECIMAL_SAMPLE = 100
_MALFORMED_NUMBER = re.compile(r"^#[A-Z]|(^|\s)[-+(]?\d[\d.,]*[-)]?$")
_TRAILING_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")


@dataclass(frozen=True)
class Cells:
    """One column's trimmed cells, and the line of the file on which each stands."""

    index: int
    name: str
    texts: Sequence[str]
    lines: Sequence[int]
    heading: str = ""  # The name with whatever stands above or below it, such as a unit.

    @property
    def title(self) -> str:
        return _title(self.index, self.name)


@dataclass(frozen=True)
class Table:
    path: Path
    lines: PackedStrings
    layout: Layout
    names: Row
    encoding: str = "utf-8"
    container: str | None = None  # This and `part` are those of `unpacking.Unpacked`.
    part: str | None = None

    @property
    def shape(self) -> Shape:
        return self.layout.shape

    @property
    def delimiter(self) -> str:
        return self.shape.delimiter

    def error_at(self, key: str, line: int, cause: str, hint: str) -> BadKey:
        return BadKey(key, f"{self.path}, line {line}: {cause}", hint)

    def quote(self, line: int) -> str:
        return excerpt(self.lines[line - 1])

    def title(self, index: int) -> str:
        return _title(index, self.names[index])

    def columns_of(self, kind: Kind) -> list[int]:
        return [index for index, found in enumerate(self.shape.kinds) if found is kind]

    def has_quantities(self, index: int) -> bool:
        """Whether a column has cells such as -80 dBm."""
        return any(split_unit(row[index])[1] for row in self.shape.rows if index < len(row))

    @property
    def value_columns(self) -> list[int]:
        kinds = enumerate(self.shape.kinds)
        return [i for i, kind in kinds if kind is Kind.NUMBER or self.has_quantities(i)]

    def find(self, column: int | str, key: str) -> int:
        """Return the index of a column given by name or number. Errors are reported under `key`."""
        if isinstance(column, int) and 1 <= column <= len(self.names):
            return column - 1
        name = str(column).strip()
        matches = self.named(name) if name else []
        if len(matches) == 1:
            self._check_header(matches[0], name, key)
            return matches[0]
        if matches:
            numbers = " and ".join(str(index + 1) for index in matches)
            raise BadKey(key, f"{name!r} fits columns {numbers} of {self.path}; give the number")
        if isinstance(column, str) and re.fullmatch(r"\d{1,9}", name):
            return self.find(int(name), key)
        raise BadKey(key, f"{self.path} has no column {column!r}; {self._hint_for(column)}")

    def select(
        self, indexes: Sequence[int], keeps: Callable[[int, Row], bool] | None = None
    ) -> list[Cells]:
        """Return the cells of some columns, from the rows that `keeps` accepts."""
        lines, columns = array("i"), [(index, PackedStrings()) for index in indexes]
        width = max(indexes, default=0) + 1
        for batch in batches((line, row[:width]) for line, row in self._rows(keeps)):
            lines.extend(line for line, _ in batch)
            for i, texts in columns:
                texts.add_batch([row[i].strip() if i < len(row) else "" for _, row in batch])
        return [
            Cells(i, self.names[i], texts, lines, " ".join(self.headings_of(i)).strip())
            for i, texts in columns
        ]

    def headings_of(self, index: int) -> list[str]:
        """Return a column's name, followed by its cells in the other lines of the header."""
        rows = (self.names, *self.layout.headings.values())
        return list(dict.fromkeys(row[index] for row in rows if index < len(row)))

    def _skipped(self, indexes: range) -> list[int]:
        """Return the numbers of those lines that are not blank, comments or headings."""
        return [
            index + 1
            for index in indexes
            if index not in self.layout.headings
            and not is_blank(self.lines[index], self.delimiter)
            and not is_comment(self.lines[index])
        ]

    @property
    def preamble(self) -> list[int]:
        return self._skipped(range(self.layout.start))

    @property
    def footer(self) -> list[int]:
        return self._skipped(range(self.layout.stop, len(self.lines)))

    def _rows(self, keeps: Callable[[int, Row], bool] | None) -> Iterator[tuple[int, Row]]:
        layout, shape, delimiter = self.layout, self.shape, self.delimiter
        width = len(shape.kinds)
        # A logger that restarts, or files joined end to end, repeat all that is above the rows.
        above = self.lines[: layout.start]
        repeated = {line for line in above if not shape.is_record(shape.cells(line))}
        for number, line in enumerate(self.lines[layout.start : layout.stop], layout.start + 1):
            if line in repeated:
                continue
            row = split(line, delimiter)
            if not line[:1].isdigit():
                if is_comment(line) or is_blank(line, delimiter):
                    continue
                if shape.is_subtotal(row):
                    raise self.error_at("file", number, f"{excerpt(line)} is a total", _LEAVE_OUT)
            if keeps and not keeps(number, row):
                continue
            if len(row) != width or (width > len(self.names) and row[-1].strip()):
                self._check_width(row, number)
            yield number, row

    def _check_width(self, row: Row, line: int) -> None:
        """Refuse a row with too few cells or an extra number. Extra text at its end is allowed."""
        shape = self.shape
        extra = [kind_of(cell.strip()) for cell in row[len(self.names) :]]
        if not shape.is_complete(row) or Kind.NUMBER in extra:
            separator = "spaces" if self.delimiter == SPACES else repr(self.delimiter)
            count = counted(len(row), "cell")
            cause = f"has {count} where other rows have {shape.width}, separated by {separator}"
            hint = f"correct it, {_LEAVE_OUT}"
            raise self.error_at("file", line, f"{self.quote(line)} {cause}", hint)

    def check_for_second_table(self, line: int) -> None:
        """Refuse a line of names after a blank line, since it begins another table."""
        shape = self.shape
        if line - 1 > self.layout.start and is_blank(self.lines[line - 2], self.delimiter):
            text = self.lines[line - 1]
            if len(shape.value_columns) > 1 and shape.has_only_words(shape.cells(text)):
                hint = f"set last_line = {line - 1} to read the one above it"
                cause = f"{excerpt(text)} begins another table"
                raise self.error_at("last_line", line, cause, hint)

    def _check_header(self, index: int, name: str, key: str) -> None:
        """Refuse a malformed value such as "about 12" that was taken for a line of the header."""
        taken, header = self.names[index], self.layout.header
        is_other_name = _normalised(name) not in _normalised(taken)
        if header and is_other_name and _MALFORMED_NUMBER.search(taken):
            cause = f"{excerpt(taken)} under {name!r} is not a number"
            hint = "correct it, or use it as the column's name"
            raise self.error_at(key, header + 1, cause, hint)

    def named(self, name: str) -> list[int]:
        """Return the indexes of the columns that match a name best.

        An exact match comes first, then one in any letter case, then one without a unit or a
        suffix. The other lines of the header are tried last.
        """
        for heading in (self.names, *self.layout.headings.values()):
            cells = list(enumerate(heading[: len(self.names)]))
            for fits in (str.__eq__, _is_same, _is_without_unit, _is_without_suffix):
                if found := [i for i, cell in cells if fits(name, cell)]:
                    return found
        return []

    def _hint_for(self, column: int | str) -> str:
        numbers = f"a number from 1 to {len(self.names)}"
        if isinstance(column, int):
            return f"use {numbers}, or set delimiter if the file has more columns"
        if overlooked := self._overlooked_header(column):
            line, count = overlooked
            if line > self.layout.start or count == len(self.names):
                return f"if the names are on line {line}, set header_line = {line}"
            return (
                f"line {line} has {count} names for rows of {len(self.names)} cells, so it is "
                f"unclear which is which; correct that line, set delimiter, or use {numbers}"
            )
        if not any(self.names):
            return f"no header was found, so use {numbers}, or set header_line"
        hint = suggest(column, filter(None, self.names))
        if self.encoding == "windows-1252" and not column.isascii():
            return f"{hint} (If the names look garbled, set encoding.)"
        return hint

    def _overlooked_header(self, name: str) -> tuple[int, int] | None:
        """Find a line with this name that was not taken for the header; return it and its width."""
        word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
        below = range(self.layout.start + 1, min(len(self.lines), MAX_PREAMBLE_LINES) + 1)
        for line in (*([] if any(self.names) else reversed(self.preamble)), *below):
            if name and word.search(self.lines[line - 1]):
                row = self.shape.cells(self.lines[line - 1])
                if not self.shape.has_values(row) and line <= self.layout.stop:
                    return line, len(without_trailing_blanks(row))
        return None


def find_table(
    lines: PackedStrings,
    path: Path,
    *,
    delimiter: str | None = None,
    header_line: int | None = None,
    markers: Collection[str] = (),
    user_keys: dict[str, object] | None = None,
) -> Table:
    """Find the table in a file's lines.

    `user_keys` are the options as the user gave them. If no table is found, the error names the
    first that is set.
    """
    if max(map(len, lines)) > _MAX_LINE_LENGTH:
        cause = f"has a line of over {_MAX_LINE_LENGTH:,} characters; write one row a line"
        raise BadKey("file", f"{path} {cause}")
    lines, labels = tabulate_serial_log(lines)
    layout = find_layout(lines, delimiter=delimiter, header_line=header_line, markers=markers)
    if layout is None:
        raise _no_table_error(path, lines, user_keys or {})
    names = labels or layout.names
    return Table(path, lines, layout, names + [""] * (layout.shape.width - len(names)))


def _no_table_error(path: Path, lines: PackedStrings, user_keys: dict[str, object]) -> BadKey:
    if not any(map(str.strip, lines)):
        return BadKey("file", f"{path} is empty; export it again")
    for key, value in user_keys.items():
        if value:
            return BadKey(key, f"{path} has no rows of numbers with {key} = {value!r}; correct it")
    line = max(index for index, line in enumerate(lines[:20]) if line.strip())
    if unit := re.search(r'[,;\t]"?-?[\d.]+ ([^\W\d][^\s,;"]*)', lines[line]):
        cause = f"{excerpt(unit[1])} after a number is no unit that racnet knows"
        return BadKey("file", f"{path}, line {line + 1}: {cause}; move it to the column's name")
    return BadKey(
        "file",
        f"{path} has no rows of numbers (line {line + 1} is {excerpt(lines[line])}); it needs one "
        "row a line, with numbers in cells of their own, separated by commas, semicolons, tabs "
        "or spaces",
    )


def parse_numbers(cells: Cells, decimal: str, markers: frozenset[str] = frozenset()) -> Floats:
    """Return the cells as numbers, with NaN for a missing value and infinity for any other text."""

    @lru_cache(maxsize=2**17)
    def number(text: str) -> float:
        value = parse_number(text, decimal)
        if value is None:
            return np.nan if is_missing(text, markers) else np.inf
        return value

    return np.fromiter(map(number, cells.texts), np.float64, len(cells.texts))


def decimal_mark(table: Table, cells: Cells, notes: list[str]) -> str:
    """Infer the decimal mark from the column's own numbers, or else from the rest of the table."""
    numeric = table.columns_of(Kind.NUMBER)
    others = (row[index] for row in table.shape.rows for index in numeric)

    def marked() -> Iterable[str]:
        return (text for text in cells.texts if "." in text or "," in text)

    if proven := _proven_mark(marked()) or _proven_mark(others):
        return proven
    doubtful = next((text for text in marked() if decimal_marks(text)), None)
    if doubtful is None:
        return "."

    # Every such number looks like 1.234 or 1,234. Beside a plain 987, it may well be thousands.
    mark = "." if "." in doubtful else ","
    if mark == "." and table.delimiter not in ";\t":
        return mark
    has_hundreds = any(re.fullmatch(r"-?\d{2,3}", text) for text in cells.texts)
    if mark == "." and table.delimiter == "\t" and not has_hundreds:
        return mark
    reading = f"{parse_number(doubtful, mark):g}"
    if table.delimiter == ";" and not has_hundreds:
        notes.append(f"{doubtful} is read as {reading}; set decimal if it is thousands")
        return mark
    other = "," if mark == "." else "."
    cause = f"{doubtful} may be {reading} or {parse_number(doubtful, other):g}"
    hint = f'set decimal = "{mark}" for the first, or decimal = "{other}" for the second'
    raise table.error_at("decimal", cells.lines[cells.texts.index(doubtful)], cause, hint)


def _proven_mark(texts: Iterable[str]) -> str | None:
    """Return the commonest mark among the numbers that can be read with only one, or None."""
    votes: Counter[str] = Counter()
    for text in texts:
        if len(marks := decimal_marks(text)) == 1:
            votes[marks[0]] += 1
            if votes.total() == _DECIMAL_SAMPLE:
                break
    return votes.most_common(1)[0][0] if votes else None


def has_doubtful_comma(table: Table) -> bool:
    """Whether every row is like "12,5", which may be two integers or one decimal number."""
    shape = table.shape
    lines = (shape.delimiter.join(row) for row in shape.rows)
    return all(line.count(",") == 1 and "," in decimal_marks(line) for line in lines)


def _title(index: int, name: str) -> str:
    return f"column {index + 1}" + (f" ({excerpt(name)})" if name else "")


def _normalised(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    return _TRAILING_UNIT.sub("", name)


def _is_same(wanted: str, name: str) -> bool:
    return _normalised(wanted) == _normalised(name)


def _is_without_unit(wanted: str, name: str) -> bool:
    return _is_same(wanted, without_unit(name))


def _is_without_suffix(wanted: str, name: str) -> bool:
    """Whether `name` is `wanted` with a suffix, as in "Temp, °F" or "Light (lux) S/N: 1"."""
    wanted, name = _normalised(wanted), _normalised(name)
    addition = r" " if wanted.endswith((")", "]")) else r" ?[(\[]|, | s/n\b"
    return name.startswith(wanted) and re.match(addition, name[len(wanted) :]) is not None
