"""Extracts a table's text from a file that may be compressed, zipped, a workbook or Parquet."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import timedelta
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ...errors import BadKey, InputError, suggest
from ...wording import abridged
from ..text import Limits, read_bytes
from .cells import Kind, kind_of, split_unit
from .layout import MAX_PREAMBLE_LINES, without_trailing_blanks
from .lines import PackedStrings

ZIP_SIGNATURE = b"PK\x03\x04"

_COMPRESSIONS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/|read_?me|licen[cs]e)|/$|\.(md|pdf|html?|png|jpe?g|docx?)$", re.IGNORECASE
)
_MAX_LAYERS = 3
_CHUNK = 2**20


class Unpacked(NamedTuple):
    content: bytes
    container: str | None = None  # "workbook" or "Parquet", if the content was converted to CSV.
    delimiter: str | None = None
    header_line: int | None = None
    part: str | None = None  # The sheet or file that racnet chose, if the user named none.


def unpack(path: Path, limits: Limits, part: str | None = None) -> Unpacked:
    """Return the file's content as text or CSV. `part` names a sheet or an archive's file."""
    content, chosen = read_bytes(path, max_bytes=limits.size), None
    for _ in range(_MAX_LAYERS):
        if opener := next((o for s, o in _COMPRESSIONS.items() if re.match(s, content)), None):
            with _read_as(path, "a compressed file"), opener(io.BytesIO(content)) as stream:
                content = _read_within(stream, path, limits)
        elif content.startswith(ZIP_SIGNATURE):
            with _read_as(path, "a zip archive"), zipfile.ZipFile(io.BytesIO(content)) as zip_:
                if "[Content_Types].xml" in zip_.namelist() or "mimetype" in zip_.namelist():
                    limits.check(path, sum(file.file_size for file in zip_.infolist()))
                    return _workbook_as_csv(content, path, limits, part)
                files = [name for name in zip_.namelist() if not name.endswith("/")]
                likely = [name for name in files if not _NOT_DATA.search(name)]
                name = _choose(path, "file", part, files, likely)
                part, chosen = None, name if len(files) > 1 and part is None else chosen
                limits.check(path, zip_.getinfo(name).file_size)
                with zip_.open(name) as stream:
                    content = _read_within(stream, path, limits)
    if part is not None:
        raise BadKey("part", f"{path} is neither a workbook nor a zip archive; remove {part!r}")
    if content.startswith(b"PAR1\x15"):
        from .parquet import parquet_as_csv  # Slow to import, and rarely needed.

        with _read_as(path, "Parquet"):
            return Unpacked(parquet_as_csv(content, path, limits), "Parquet", ",", 1, chosen)
    return Unpacked(content, part=chosen)


def _choose(path: Path, kind: str, part: str | None, names: list[str], likely: list[str]) -> str:
    """Return the part that the user named, or else the only one likely to hold a table."""
    if part is None:
        if len(candidates := likely or names) == 1:
            return candidates[0]
        if not candidates:
            raise InputError(f"{path} is empty; export it again")
        listed = abridged(list(map(repr, candidates)), 12)
        raise BadKey("part", f"{path} has several {kind}s; name one of {listed}")
    fitting = [name for name in names if name == part]
    fitting = fitting or [
        name for name in names if part.lower() in (name.lower(), PurePosixPath(name).name.lower())
    ]
    if len(fitting) != 1:
        raise BadKey("part", f"{path} has no single {kind} {part!r}; {suggest(part, names)}")
    return fitting[0]


@contextmanager
def on_damage(path: Path, explain: Callable[[Exception], str]) -> Iterator[None]:
    """Turn any exception into an InputError, since libraries raise all sorts on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} {explain(error)}") from None


def _read_as(path: Path, kind: str) -> AbstractContextManager[None]:
    hint = "save it again, or export it as CSV"
    return on_damage(path, lambda error: f"cannot be read as {kind} ({error!s:.80}); {hint}")


def _read_within(stream: IO[bytes] | io.BufferedIOBase, path: Path, limits: Limits) -> bytes:
    """Read a stream while counting its bytes, since the size that a file declares may be false."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        limits.check(path, content.tell())
    return content.getvalue()


def _workbook_as_csv(content: bytes, path: Path, limits: Limits, part: str | None) -> Unpacked:
    """Convert one sheet to CSV, so that line numbers are the sheet's row numbers."""
    from openpyxl import load_workbook  # Slow to import, and rarely needed.

    with _read_as(path, "an .xlsx workbook"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        likely = [
            title
            for title, sheet in sheets.items()
            if part is None and sheet.sheet_state == "visible" and _has_numbers(sheet, path, limits)
        ]
        title = _choose(path, "sheet", part, list(sheets), likely)
        widths: list[int] = []
        lines = PackedStrings(_csv_lines(_sheet_rows(sheets[title], path, limits), widths))

    width, text = max([1, *widths]), io.BytesIO()
    for line, cells in zip(lines, widths, strict=True):
        # A sheet leaves out the blanks at a row's end, where a CSV row would seem cut short.
        text.write(f"{line}{',' * (width - cells) if cells else ''}\n".encode())
        limits.check(path, text.tell())
    chosen = title if part is None and len(sheets) > 1 else None
    # A single column may hold CSV lines that the spreadsheet did not split.
    return Unpacked(text.getvalue(), "workbook", "," if width > 1 else None, part=chosen)


def _has_numbers(sheet: Any, path: Path, limits: Limits) -> bool:
    rows = islice(_sheet_rows(sheet, path, limits), MAX_PREAMBLE_LINES + 1)
    return any(kind_of(split_unit(cell)[0]) is Kind.NUMBER for row in rows for cell in row)


def _sheet_rows(sheet: Any, path: Path, limits: Limits) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Many programs declare the wrong dimensions.
    size = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = []
        for value in row:
            cells.append(_cell_text(value))
            if (size := size + len(cells[-1]) + 1) > limits.size:
                break  # Cells can share one long string, so a single row may exceed the limit.
        limits.check(path, size, number)
        yield without_trailing_blanks(cells)


def _cell_text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value).replace("\n", " ").replace("\r", " ")


def _csv_lines(rows: Iterator[list[str]], widths: list[int]) -> Iterator[str]:
    for row in rows:
        widths.append(len(row))
        yield ",".join(
            '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
            for cell in row
        )
