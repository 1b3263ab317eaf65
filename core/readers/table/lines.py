"""Splits a file's text into lines that each hold one row.

Every step keeps line i of the file at index i - 1, so that messages can give line numbers.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import chain, islice
from typing import Self, TypeVar, overload

from ..units import parse_unit

BLOCK = 4096

Item = TypeVar("Item")

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_GAP_BEFORE_AM_PM = re.compile(r"[ \u00a0\u202f](?<=:\d\d.)(?=[AP]M\b)")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) *"([^"]|"")*$')
_QUOTED_ROW = re.compile(r'"(?=.*[,;\t])(?:[^"]|"")*"')
_MAX_LINES_IN_A_CELL = 20
_END_OF_SETTINGS = "***End_of_Header***"
_SETTING = re.compile(r"(?!nan\b|inf\b)[a-z]", re.IGNORECASE)

# The Arduino serial monitor's timestamp, and labelled values such as "lux=512" or "T: 21.5 C".
_MONITOR_TIME = re.compile(r"(\d\d:\d\d:\d\d[.:]\d{3}) ?-?> ?")
_LABELLED = re.compile(
    r"(?<![^\s,;|])([^\W\d][\w ()/\[\]]{0,40}?) ?[:=]\s*([-+]?\d[\w.:+-]*|nan\b)"
    r"(?: ?([^\s\d,;|:=][^\s,;|:=]*)(?=$|[,;|\t]| +[^\s:=]))?",
    re.IGNORECASE,
)
_PROBE_LINES = 50
_PROBE_LENGTH = 500
_PIECE_LENGTH = 2**18


def batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, BLOCK)), [])


class PackedStrings(Sequence[str]):
    """A sequence of strings without line breaks, joined in blocks to save memory.

    A trace has millions of cells, and as separate objects each would take 60 bytes more.
    """

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._blocks: list[str] = []
        self._span = range(0)
        self._last_used: dict[int, list[str]] = {}  # Caches one block; slices share it.
        for batch in batches(texts):
            self.add_batch(batch)

    def add_batch(self, batch: list[str]) -> None:
        assert len(self) % BLOCK == 0, "only the last batch may be short"
        self._blocks.append("\n".join(batch))
        self._span = range(len(self) + len(batch))

    def __len__(self) -> int:
        return len(self._span)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> str | Self:
        if isinstance(index, slice):
            view = copy(self)
            view._span = self._span[index]
            return view
        block, place = divmod(self._span[index], BLOCK)
        if (texts := self._last_used.get(block)) is None:
            self._last_used.clear()
            texts = self._last_used[block] = self._blocks[block].split("\n")
        return texts[place]

    def __iter__(self) -> Iterator[str]:
        if len(self) < BLOCK:
            return map(self.__getitem__, range(len(self)))
        first, skip = divmod(self._span.start, BLOCK)
        texts = chain.from_iterable(block.split("\n") for block in self._blocks[first:])
        return islice(texts, skip, skip + len(self) * self._span.step, self._span.step)


def split_lines(text: str) -> PackedStrings:
    lines = PackedStrings(line for piece in _pieces(text) for line in _cleaned(piece).split("\n"))
    if _END_OF_SETTINGS in text:
        lines = _with_changes(lines, {i: _unit_comment(lines[i]) for i in _settings(lines)})
    if '"' in text:
        lines = _with_changes(lines, _joined_quoted_breaks(lines))
        # A spreadsheet that took each row for one cell saves it in quotes, header and all.
        if _has_header(lines) and all(_QUOTED_ROW.fullmatch(line) for line in lines if line):
            return PackedStrings(line[1:-1].replace('""', '"') for line in lines)
    return lines


def _pieces(text: str) -> Iterator[str]:
    """Yield the text in pieces of whole lines, each without its final line break."""
    start, end = 0, len(text) - text.endswith("\n")
    while (stop := text.find("\n", start + _PIECE_LENGTH, end)) >= 0:
        yield text[start:stop]
        start = stop + 1
    yield text[start:end]


def _cleaned(text: str) -> str:
    if "\x1b" in text:
        text = _COLOUR_CODE.sub("", text)
    if "M" in text:
        text = _GAP_BEFORE_AM_PM.sub("", text)  # Spaces may be the delimiter.
    return text.replace("\0", "")


def _with_changes(lines: PackedStrings, changes: dict[int, str]) -> PackedStrings:
    return PackedStrings(map(changes.get, range(len(lines)), lines)) if changes else lines


def _has_header(lines: PackedStrings) -> bool:
    return re.search(r"[^\W\d][,;\t]\S", lines[0]) is not None


def _settings(lines: PackedStrings) -> Iterator[int]:
    """Yield the indexes of LabVIEW's settings, such as "Samples 10 10", which look like rows."""
    start = 0
    for index, line in enumerate(lines):
        if line.startswith(_END_OF_SETTINGS):
            yield from range(start, index + 1)
        if not _SETTING.match(line):
            start = index + 1


def _unit_comment(setting: str) -> str:
    """Keep the setting that gives the unit as a comment, and blank any other."""
    return f"#{setting}" if setting.startswith("Y_Unit_Label") else ""


def _joined_quoted_breaks(lines: PackedStrings) -> dict[int, str]:
    """Return the new lines, by index, that put each multi-line quoted cell on its first line."""
    changes: dict[int, str] = {}
    unbalanced = [index for index, line in enumerate(lines) if line.count('"') % 2]
    while len(unbalanced) > 1:
        last, first = unbalanced.pop(), unbalanced[-1]
        if last - first < _MAX_LINES_IN_A_CELL and _OPEN_QUOTE.search(lines[first]):
            parts = range(first, last + 1)
            changes |= dict.fromkeys(parts, "") | {first: " ".join(lines[i] for i in parts)}
            unbalanced.pop()
    return changes


def tabulate_serial_log(lines: PackedStrings) -> tuple[PackedStrings, list[str]]:
    """Turn a microcontroller's serial log into rows, and return them with the column names.

    The lines of any other file are returned unchanged, with no names.
    """
    middle = max(0, (len(lines) - _PROBE_LINES) // 2)
    probe = [line[:_PROBE_LENGTH] for line in lines[middle : middle + _PROBE_LINES] if line]

    def is_usual(count: int) -> bool:
        return count > 0.7 * len(probe)

    labels = [_labels(line) for line in probe]
    usual = max(labels, key=labels.count, default=[])
    timed = is_usual(sum(_MONITOR_TIME.match(line) is not None for line in probe))
    if usual and labels.count(usual) > 1 and is_usual(labels.count(usual)):
        names = ["time", *usual] if timed else usual
        return PackedStrings(_labelled_row(line, usual, timed) for line in lines), names
    if timed:
        delimiter = next((d for d in "\t;," if is_usual(sum(d in line for line in probe))), " ")
        return PackedStrings(_timed_row(line, delimiter) for line in lines), []
    return lines, []


def _labels(line: str) -> list[str]:
    """Return the labels of a line that holds only labelled values, and none for any other."""
    message = _MONITOR_TIME.sub("", line, count=1)
    if _LABELLED.sub("", message).strip(" \t,;|"):
        return []
    return [
        f"{label.strip()} ({unit})" if parse_unit(unit) else label.strip()
        for label, _, unit in _LABELLED.findall(message)
    ]


def _labelled_row(line: str, labels: list[str], timed: bool) -> str:
    time = _MONITOR_TIME.match(line)
    message = line[time.end() :] if time else line
    if _labels(message) != labels or timed != bool(time):
        return message
    values = [value for _, value, _ in _LABELLED.findall(message)]
    return "\t".join([time[1], *values] if time else values)


def _timed_row(line: str, delimiter: str) -> str:
    """Make the serial monitor's timestamp a line's first cell.

    The monitor also stamps headers and greetings. These get the word "time" instead, so that they
    are not taken for rows.
    """
    time = _MONITOR_TIME.match(line)
    if time is None:
        return line
    message = line[time.end() :]
    if not message.strip():
        return ""
    is_row = re.search(r"(?<![\w/^])(\d|nan\b)", message, re.IGNORECASE)
    return f"{time[1] if is_row else 'time'}{delimiter}{message}"
