"""The table in a file: its columns by name or number, and their cells with line numbers."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import suggest
from ...section import BadKey
from .cells import SPACES, Kind, Row, excerpt, is_comment, kind_of, split, split_unit
from .layout import MAX_PREAMBLE_LINES, Layout, is_blank, without_trailing_blanks
from .lines import Texts, batches

LEAVE_OUT = "put # before the line to leave it out, or end the table above it with last_line"
_SPOILT_VALUE = re.compile(r"^#[A-Z]|(^|\s)[-+(]?\d[\d.,]*[-)]?$")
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
    lines: Texts
    layout: Layout
    names: Row
    encoding: str = "utf-8"
    container: str | None = None  # The format of a file that was no text.
    part: str | None = None  # The sheet or file that was chosen without the user.

    @property
    def delimiter(self) -> str:
        return self.layout.shape.delimiter

    def fault(self, key: str, line: int, cause: str) -> BadKey:
        return BadKey(key, f"{self.path}, line {line}: {cause}")

    def title(self, index: int) -> str:
        return _title(index, self.names[index])

    def columns_of(self, kind: Kind) -> list[int]:
        return [index for index, found in enumerate(self.layout.shape.kinds) if found is kind]

    def has_quantities(self, index: int) -> bool:
        """Whether a column has cells such as -80 dBm."""
        return any(split_unit(row[index])[1] for row in self.layout.shape.rows if index < len(row))

    @property
    def value_columns(self) -> list[int]:
        kinds = enumerate(self.layout.shape.kinds)
        return [i for i, kind in kinds if kind is Kind.NUMBER or self.has_quantities(i)]

    def find(self, column: int | str, key: str) -> int:
        """The index of the column that the user's `key` names or numbers."""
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
        raise BadKey(key, f"{self.path} has no column {column!r}; {self._mend_for(column)}")

    def select(
        self, indexes: Sequence[int], keeps: Callable[[int, Row], bool] | None = None
    ) -> list[Cells]:
        """The cells of some columns, in one pass over the rows that `keeps` lets through."""
        lines, columns = array("i"), [(index, Texts()) for index in indexes]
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
        """A column's name, and then its cells in the other lines of the header."""
        rows = (self.names, *self.layout.headings.values())
        return list(dict.fromkeys(row[index] for row in rows if index < len(row)))

    def skipped(self, indexes: range) -> list[int]:
        """The numbers of the lines that say something and are neither comments nor headings."""
        return [
            index + 1
            for index in indexes
            if index not in self.layout.headings
            and not is_blank(self.lines[index], self.delimiter)
            and not is_comment(self.lines[index])
        ]

    @property
    def preamble(self) -> list[int]:
        return self.skipped(range(self.layout.start))

    @property
    def footer(self) -> list[int]:
        return self.skipped(range(self.layout.stop, len(self.lines)))

    def _rows(self, keeps: Callable[[int, Row], bool] | None) -> Iterator[tuple[int, Row]]:
        layout, shape, delimiter = self.layout, self.layout.shape, self.delimiter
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
                    raise self.fault("file", number, f"{excerpt(line)} is a total; {LEAVE_OUT}")
            if keeps and not keeps(number, row):
                continue
            if len(row) != width or (width > len(self.names) and row[-1].strip()):
                self._check_width(row, number)
            yield number, row

    def _check_width(self, row: Row, line: int) -> None:
        """Remarks may come and go at a row's end, but a number more or less shifts the columns."""
        shape = self.layout.shape
        extra = [kind_of(cell.strip()) for cell in row[len(self.names) :]]
        if not shape.is_complete(row) or Kind.NUMBER in extra:
            parted = "spaces" if self.delimiter == SPACES else repr(self.delimiter)
            raise self.fault(
                "file",
                line,
                f"{excerpt(self.lines[line - 1])} has {len(row)} cell{'s' * (len(row) != 1)} "
                f"where other rows have {shape.width}, parted by {parted}; correct it, "
                + LEAVE_OUT,
            )

    def check_for_second_table(self, line: int) -> None:
        """Names after a blank line are no spoilt values: the rows below mean something else."""
        shape = self.layout.shape
        if line - 1 > self.layout.start and is_blank(self.lines[line - 2], self.delimiter):
            text = self.lines[line - 1]
            if len(shape.value_columns) > 1 and shape.is_wordy(shape.cells(text)):
                mend = f"set last_line = {line - 1} to read the one above it"
                raise self.fault("last_line", line, f"{excerpt(text)} begins another table; {mend}")

    def _check_header(self, index: int, name: str, key: str) -> None:
        """Under the name that the user asked for, "about 12" is a value and not a second name."""
        taken, header = self.names[index], self.layout.header
        if header and _folded(name) not in _folded(taken) and _SPOILT_VALUE.search(taken):
            cause = f"{excerpt(taken)} under {name!r} is not a number; correct it"
            raise self.fault(key, header + 1, f"{cause}, or use it as the column's name")

    def named(self, name: str) -> list[int]:
        """The best matches: as written, in any letter case, without a unit, in another heading."""
        for heading in (self.names, *self.layout.headings.values()):
            for fits in (str.__eq__, _is_same, _is_without_unit, _is_beginning):
                if found := [
                    i for i, cell in enumerate(heading[: len(self.names)]) if fits(name, cell)
                ]:
                    return found
        return []

    def _mend_for(self, column: int | str) -> str:
        numbers = f"a number from 1 to {len(self.names)}"
        if isinstance(column, int):
            return f"use {numbers}, or set delimiter if the file has more columns"
        if stray := self._stray_header(column):
            line, count = stray
            if line > self.layout.start or count == len(self.names):
                return f"if the names are on line {line}, set header_line = {line}"
            return (
                f"line {line} has {count} names for rows of {len(self.names)} cells, so it is "
                f"unclear which is which; correct that line, set delimiter, or use {numbers}"
            )
        if not any(self.names):
            return f"no header was found, so use {numbers}, or set header_line"
        mend = suggest(column, filter(None, self.names))
        if self.encoding == "windows-1252" and not column.isascii():
            return f"{mend} (If the names look garbled, set encoding.)"
        return mend

    def _stray_header(self, name: str) -> tuple[int, int] | None:
        """A line that has this name and was not taken for the header, and its count of names."""
        word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
        below = range(self.layout.start + 1, min(len(self.lines), MAX_PREAMBLE_LINES) + 1)
        for line in (*([] if any(self.names) else reversed(self.preamble)), *below):
            if name and word.search(self.lines[line - 1]):
                row = self.layout.shape.cells(self.lines[line - 1])
                if not self.layout.shape.compare(row)[0] and line <= self.layout.stop:
                    return line, len(without_trailing_blanks(row))
        return None


def _title(index: int, name: str) -> str:
    return f"column {index + 1}" + (f" ({excerpt(name)})" if name else "")


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def bare(name: str) -> str:
    return _TRAILING_UNIT.sub("", name)


def _is_same(wanted: str, name: str) -> bool:
    return _folded(wanted) == _folded(name)


def _is_without_unit(wanted: str, name: str) -> bool:
    return _is_same(wanted, bare(name))


def _is_beginning(wanted: str, name: str) -> bool:
    """Loggers add a unit, a zone or a serial number: "Temp, °F" and "Light (lux) S/N: 1"."""
    wanted, name = _folded(wanted), _folded(name)
    addition = r" " if wanted.endswith((")", "]")) else r" ?[(\[]|, | s/n\b"
    return name.startswith(wanted) and re.match(addition, name[len(wanted) :]) is not None
