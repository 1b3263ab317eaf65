"""Locates a table's header and rows among a file's titles, comments, settings and totals."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ..units import parse_unit
from .cells import SPACES, Kind, Row, Shape, is_comment, kind_of, uncommented

MAX_PREAMBLE_LINES = 5_000

# The least ambiguous come first: a comma or a space in every row need not be a delimiter.
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_EXCEL_SEP = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SAMPLE_LINES = 150
_SAMPLE_CHARACTERS = 100_000
_MAX_HEADING_LINES = 4
_MAX_SETTINGS_LINES = 40

_UNIT = re.compile(
    r"[(\[].*[)\]]|\S*[/°%^²]\S*|[mµuk]?[svwaj]|k?lu?x|dbm?|deg ?[cf]?|[cfkmh-]|sec|min|h?pa|ppm"
    r"|volts?|k?wh|second|sequence|units?|utc|yr|mo|dy|hr|ts|rn|avg|smp|tot|max|counter|analog"
    r"|(yy|dd|hh|mm).*",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(
    r"(#|n|nr|no|i|id|idx|index|row|record|sample|seq|slot|step|t|time\w*|sec\w*|ms|millis)(\W|$)",
    re.IGNORECASE,
)
# Despite its space, "Light (lux)" is one name. So is "Air temp" if wider gaps separate the names.
_NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^)\]]*[)\]])?")
_WIDE_GAP = re.compile(r"\s{2,}|\t")


@dataclass(frozen=True)
class Layout:
    """Where a table lies, as indexes into the file's lines. Its rows are `lines[start:stop]`."""

    shape: Shape
    start: int
    stop: int = 0
    header: int | None = None
    # The cells of each header line, by its index. Units or groups of columns add further lines.
    headings: dict[int, Row] = field(default_factory=dict)

    @property
    def names(self) -> Row:
        return [] if self.header is None else self.headings[self.header]


def find_layout(
    lines: Sequence[str],
    *,
    delimiter: str | None = None,
    header_line: int | None = None,
    markers: Collection[str] = (),
) -> Layout | None:
    """Return the layout that fits the lines best, or None if none has a column of numbers."""
    delimiter = delimiter or declared_delimiter(lines)
    sample = _sample(lines[header_line or 0 :])
    shapes = [
        shape
        for candidate in ([delimiter] if delimiter else _DELIMITERS)
        if (shape := Shape.learn(sample, candidate, markers))
        and (len(shape.kinds) > 1 or candidate in (delimiter, SPACES))
    ]
    if any(shape.delimiter == "\t" and shape.has_blocks for shape in shapes):
        # Spaces would swallow the blank cells, and shift the columns of most rows.
        shapes = [shape for shape in shapes if shape.delimiter != SPACES]
    most_rows = max((len(shape.rows) for shape in shapes), default=0)
    layouts = [
        layout
        for shape in shapes
        if len(shape.rows) >= 0.7 * most_rows and (layout := _locate(lines, shape, header_line))
    ]
    if not layouts:
        return None
    best = min(layouts, key=lambda layout: (layout.shape.has_unsplit_cells, layout.header is None))
    return replace(best, stop=_end_of_rows(lines, best))


def declared_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter that a first line such as Excel's "sep=;" names."""
    declared = _EXCEL_SEP.fullmatch(lines[0]) if lines else None
    return declared[1] if declared else None


def is_blank(line: str, delimiter: str) -> bool:
    """Whether a line is empty, has only delimiters, or is a rule drawn across the table."""
    rest = line.replace(delimiter, "").strip(' \t"\u00a0')
    return not rest or (len(rest) > 3 and not rest.strip("-=_+*: "))


def _sample(lines: Sequence[str]) -> list[str]:
    """Return lines from all over the file, in threes so that neighbours can be compared."""
    stride = max(3, 3 * len(lines) // _SAMPLE_LINES)
    picked = [line for first in range(0, len(lines), stride) for line in lines[first : first + 3]]
    picked = [line for line in picked if not is_comment(line)]
    return picked[:: 1 + sum(map(len, picked)) // _SAMPLE_CHARACTERS]


def _locate(lines: Sequence[str], shape: Shape, header_line: int | None) -> Layout | None:
    """Find the header and the first row of a table with this shape."""
    first = _first_record(lines, shape, header_line or 0)
    if first is None:
        return None
    above = [
        index
        for index in range(header_line or 0, first)
        if not is_blank(lines[index], shape.delimiter) and not _EXCEL_SEP.fullmatch(lines[index])
    ]
    # Damaged first rows must be reported, and not skipped as a preamble.
    damaged: list[int] = []
    while above and _is_damaged_record(lines[above[-1]], shape):
        damaged.insert(0, above.pop())

    if header_line:
        names = _column_names(lines[header_line - 1], shape)
        headings = {header_line - 1: names} if names else {}
        return Layout(shape, [*damaged, first][0], 0, min(headings, default=None), headings)
    if header_line is None:
        if headings := _headings(lines, above, shape):
            return Layout(shape, [*damaged, first][0], 0, _header(lines, headings, shape), headings)
        if damaged and (names := _names_among_numbers(lines[damaged[-1]], shape)):
            return Layout(shape, first, 0, damaged[-1], {damaged[-1]: names})
    rows = {index: shape.cells(lines[index]) for index in damaged}
    whole = [i for i, row in rows.items() if len(row) == len(shape.kinds) and shape.has_values(row)]
    return Layout(shape, [*whole, first][0])


def _is_damaged_record(line: str, shape: Shape) -> bool:
    row = shape.cells(line)
    return not is_comment(line) and not is_numbered_header(row) and shape.is_damaged_record(row)


def _first_record(lines: Sequence[str], shape: Shape, skip: int) -> int | None:
    for index in range(skip, min(len(lines), skip + MAX_PREAMBLE_LINES + 1)):
        row = shape.cells(lines[index])
        if is_comment(lines[index]) or is_numbered_header(row) or not shape.is_record(row):
            continue
        if not _is_setting(lines, index, shape) and not _is_within_header(lines, index, shape):
            return index
    return None


def _is_within_header(lines: Sequence[str], index: int, shape: Shape) -> bool:
    """Whether a line of numbers without a time, such as serial numbers, has headings below it."""
    row, *below = map(shape.cells, lines[index : index + 2])
    if Kind.TIME not in shape.kinds or shape.has_key(row):
        return False
    return bool(below) and shape.is_complete(below[0]) and shape.has_only_words(below[0])


def _is_setting(lines: Sequence[str], index: int, shape: Shape) -> bool:
    """Whether a line such as "Interval,60" only looks like a row, and the header is yet to come."""
    if shape.kinds[0] is not Kind.TEXT:
        return False
    above = shape.cells(lines[index - 1]) if index else []
    labels: set[str] = set()
    for line in lines[index : index + _MAX_SETTINGS_LINES]:
        row = shape.cells(line)
        if not any(row):
            continue
        if not shape.is_record(row):
            return _is_all_names(row, shape) and not _is_all_names(above, shape)
        if row[0] in labels or any(row[2:]):
            return False
        labels.add(row[0])
    return False


def _is_all_names(row: Row, shape: Shape) -> bool:
    return len(row) >= shape.width and all(kind_of(c) is Kind.TEXT for c in row[: shape.width])


def _headings(lines: Sequence[str], above: list[int], shape: Shape) -> dict[int, Row]:
    """Return the adjacent lines nearest to the rows that have a name for every column."""
    headings: dict[int, Row] = {}
    for index in reversed(above[-_MAX_HEADING_LINES:]):
        line, row = lines[index], shape.cells(lines[index])
        if headings and index + 1 not in headings:
            break
        # Above a line of units, numbers may name an oscilloscope's channels.
        if shape.has_values(row) and not all(_gives_units(lines[i], shape) for i in headings):
            break
        if names := _column_names(line, shape):
            headings[index] = names
        elif headings and len(row) >= shape.width and _gives_units(line, shape):
            headings[index] = row  # The last columns have no unit.
        elif headings or not (is_comment(line) or _gives_units(line, shape)):
            break
    return headings


def _header(lines: Sequence[str], headings: dict[int, Row], shape: Shape) -> int:
    """Return the index of the heading that holds the column names.

    It should have no values, no units and the most distinct cells. The lowest line wins a tie.
    """

    def rank(index: int) -> tuple[bool, bool, int, int]:
        has_values = index < max(headings) and shape.has_values(headings[index])
        distinct = len(set(headings[index][: shape.width]) - {""})
        units = _gives_units(lines[index], shape)
        return not has_values, not units, distinct, -index if units else index

    return max(headings, key=rank)


def _names_among_numbers(line: str, shape: Shape) -> Row | None:
    """Return the names in a header such as "time,450,550", where most are numbers."""
    key = shape.cells(line)[shape.key_column : shape.key_column + 1]
    is_word = key and key[0] and not any(map(str.isdigit, key[0]))
    return _column_names(line, shape) if is_word and not shape.has_key(shape.cells(line)) else None


def _end_of_rows(lines: Sequence[str], layout: Layout) -> int:
    shape = layout.shape
    for stop in range(len(lines), layout.start + 1, -1):
        line = lines[stop - 1]
        has_content = not is_blank(line, shape.delimiter) and not is_comment(line)
        if has_content and not shape.is_footer(shape.cells(line)):
            return stop
    return layout.start + 1


def _column_names(line: str, shape: Shape) -> Row | None:
    """Return a name for each column, or None if the line has the wrong number of names."""
    if is_comment(line) and (shape.delimiter == SPACES or len(shape.cells(line)[0]) > 1):
        line = uncommented(line)
    names = without_trailing_blanks(shape.cells(line))
    if not any(map(str.isalnum, line)):
        return None
    if shape.delimiter == SPACES:
        if shape.width == 1:
            return None if re.search(r",\S", line) else [line.strip().strip('"')]
        for words in (names, _NAME_WITH_UNIT.findall(line), _WIDE_GAP.split(line.strip())):
            if len(words) in (shape.width, len(shape.kinds)):
                return words
    elif shape.delimiter == "\t" and len(names) > len(shape.kinds) and "\t\t" in line:
        return None  # These tabs line the columns up, as spaces would.
    elif len(names) >= shape.width:
        return names
    return _with_unnamed_column(names, shape) if len(names) == shape.width - 1 else None


def without_trailing_blanks(row: Row) -> Row:
    return row[: max((column + 1 for column, cell in enumerate(row) if cell), default=0)]


def _gives_units(line: str, shape: Shape) -> bool:
    """Whether a line gives units, or how each value was processed, as Campbell loggers write."""
    cells = [cell for cell in shape.cells(uncommented(line))[: shape.width] if cell]
    return sum(bool(_UNIT.fullmatch(cell) or parse_unit(cell)) for cell in cells) > len(cells) / 2


def is_numbered_header(row: Row) -> bool:
    """Whether a row is the header that pandas gives unnamed columns: a blank, then 0, 1, 2, …"""
    return len(row) > 1 and row == ["", *map(str, range(len(row) - 1))]


def _with_unnamed_column(names: Row, shape: Shape) -> Row | None:
    """Add a blank to a header that is one name short, if it is clear which column has none."""
    if not names or not all(names):
        return None
    for column, kinds in enumerate(pairwise(shape.kinds), 1):
        continues_cell = kinds == (Kind.TIME, Kind.TIME) or shape.has_units(column)
        if shape.delimiter == SPACES and continues_cell:
            return [*names[:column], "", *names[column:]]
    return ["", *names] if _has_row_numbers(names[0], shape) else None


def _has_row_numbers(first_name: str, shape: Shape) -> bool:
    """Whether the first column holds row numbers, which R writes with no name above them."""
    if shape.quotes_first_cell and shape.kinds[0] is Kind.NUMBER:
        return True
    if shape.width == 2 and shape.delimiter == ",":
        return False  # 0,5 and 1,25 are likelier to have decimal commas.
    cells = [row[0] for row in shape.rows if kind_of(row[0]) is not Kind.TEXT]
    if not cells or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    steps = [later - earlier for earlier, later in pairwise(map(int, cells))]
    if min(steps, default=1) < 1:
        return False
    if shape.kinds[1] is Kind.TIME and re.search("date|time", first_name, re.IGNORECASE):
        return True
    return steps.count(1) >= len(steps) / 2 and not _COUNTER_NAME.match(first_name)
