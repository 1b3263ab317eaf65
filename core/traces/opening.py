"""From a file to its table, within the limits."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..section import BadKey
from ..text import decode
from .layout import find_layout
from .lines import lines_of, tabulate_serial_log
from .query import TraceQuery
from .table import Table
from .texts import Texts
from .tokens import excerpt
from .unpacking import Limits, check_size, unpack
from .values import text_markers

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
