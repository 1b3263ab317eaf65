"""The text of a table, whether it was saved as text, compressed, in a workbook or in Parquet."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from ...errors import InputError, suggest
from ...section import BadKey
from ...wording import spell_size
from ..text import read_bytes
from .cells import Kind, kind_of, split_unit
from .layout import MAX_PREAMBLE_LINES, without_trailing_blanks
from .lines import Texts

ZIP = b"PK\x03\x04"

_COMPRESSIONS = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/|read_?me|licen[cs]e)|/$|\.(md|pdf|html?|png|jpe?g|docx?)$", re.IGNORECASE
)
_MAX_LAYERS = 3
_CHUNK = 2**20


class Limits(NamedTuple):
    size: int
    lines: int


class Unpacked(NamedTuple):
    content: bytes
    container: str | None = None  # The format of a table that was no text, and is now CSV.
    delimiter: str | None = None
    header_line: int | None = None
    part: str | None = None  # Named only if it was chosen from several without the user.


def unpack(path: Path, limits: Limits, part: str | None = None) -> Unpacked:
    """`part` names a workbook's sheet or an archive's file."""
    content, chosen = read_bytes(path, max_bytes=limits.size), None
    for _ in range(_MAX_LAYERS):
        if opener := next((o for s, o in _COMPRESSIONS.items() if re.match(s, content)), None):
            with damage_reported(path, "a compressed file"), opener(io.BytesIO(content)) as stream:
                content = _read_within(stream, path, limits)
        elif content.startswith(ZIP):
            with (
                damage_reported(path, "a zip archive"),
                zipfile.ZipFile(io.BytesIO(content)) as zip_,
            ):
                if "[Content_Types].xml" in zip_.namelist() or "mimetype" in zip_.namelist():
                    check_size(path, sum(file.file_size for file in zip_.infolist()), limits)
                    return workbook_as_csv(content, path, limits, part)
                files = [name for name in zip_.namelist() if not name.endswith("/")]
                name = choose(path, "file", part, files, [f for f in files if not _is_aside(f)])
                part, chosen = None, name if len(files) > 1 and part is None else chosen
                check_size(path, zip_.getinfo(name).file_size, limits)
                with zip_.open(name) as stream:
                    content = _read_within(stream, path, limits)
    if part is not None:
        raise BadKey("part", f"{path} is neither a workbook nor a zip archive; remove {part!r}")
    if content.startswith(b"PAR1\x15"):
        from .parquet import parquet_as_csv

        with damage_reported(path, "Parquet"):
            return parquet_as_csv(content, path, limits)._replace(part=chosen)
    return Unpacked(content, part=chosen)


def choose(path: Path, kind: str, part: str | None, names: list[str], likely: list[str]) -> str:
    """The part that the user named, or else the only one that is likely to hold a table."""
    if part is None:
        if len(candidates := likely or names) == 1:
            return candidates[0]
        if not candidates:
            raise InputError(f"{path} is empty; export it again")
        listed = ", ".join(map(repr, candidates[:12])) + (", …" if len(candidates) > 12 else "")
        raise BadKey("part", f"{path} has several {kind}s; name one of {listed}")
    fitting = [name for name in names if name == part]
    fitting = fitting or [n for n in names if part.lower() in (n.lower(), _file_name(n).lower())]
    if len(fitting) != 1:
        raise BadKey("part", f"{path} has no single {kind} {part!r}; {suggest(part, names)}")
    return fitting[0]


def check_size(path: Path, size: int, limits: Limits, lines: int = 0) -> None:
    if size > limits.size:
        limit = spell_size(limits.size)
        raise InputError(f"{path} unpacks to over {limit}; keep only the part that you need")
    if lines > limits.lines:
        raise InputError(f"{path} has over {limits.lines:,} lines; thin it out or cut it")


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Libraries raise whatever a damaged file happens to cause."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        mend = "save it again, or export it as CSV"
        raise InputError(f"{path} cannot be read as {kind} ({error!s:.80}); {mend}") from None


def _file_name(name: str) -> str:
    return PurePosixPath(name).name


def _is_aside(name: str) -> bool:
    return _NOT_DATA.search(name) is not None


def _read_within(stream: IO[bytes] | io.BufferedIOBase, path: Path, limits: Limits) -> bytes:
    """A size that a file declares may be untrue, so this counts."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk)
        check_size(path, content.tell(), limits)
    return content.getvalue()


def workbook_as_csv(content: bytes, path: Path, limits: Limits, part: str | None) -> Unpacked:
    from openpyxl import load_workbook  # Slow to import, and rarely needed.

    with damage_reported(path, "an .xlsx workbook"), warnings.catch_warnings(action="ignore"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets: dict[str, Any] = {sheet.title: sheet for sheet in book.worksheets}
        likely = [
            title
            for title, sheet in sheets.items()
            if part is None and sheet.sheet_state == "visible" and _has_numbers(sheet, path, limits)
        ]
        title = choose(path, "sheet", part, list(sheets), likely)
        widths: list[int] = []
        lines = Texts(_lines(_rows(sheets[title], path, limits), widths))

    width, text = max([1, *widths]), io.BytesIO()
    for line, cells in zip(lines, widths, strict=True):
        # A sheet leaves out the blanks at a row's end, where a CSV row would seem cut short.
        text.write(f"{line}{',' * (width - cells) if cells else ''}\n".encode())
        check_size(path, text.tell(), limits)
    chosen = title if part is None and len(sheets) > 1 else None
    # One column may be a whole CSV file that the spreadsheet did not split.
    return Unpacked(text.getvalue(), "workbook", "," if width > 1 else None, part=chosen)


def _has_numbers(sheet: Any, path: Path, limits: Limits) -> bool:
    rows = islice(_rows(sheet, path, limits), MAX_PREAMBLE_LINES + 1)
    return any(kind_of(split_unit(cell)[0]) is Kind.NUMBER for row in rows for cell in row)


def _rows(sheet: Any, path: Path, limits: Limits) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Many programs declare wrong ones.
    size = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = []
        for value in row:
            cells.append(_spelt(value))
            if (size := size + len(cells[-1]) + 1) > limits.size:
                break  # Many cells can share one long text.
        check_size(path, size, limits, number)
        yield without_trailing_blanks(cells)


def _spelt(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value).replace("\n", " ").replace("\r", " ")


def _lines(rows: Iterator[list[str]], widths: list[int]) -> Iterator[str]:
    for row in rows:
        widths.append(len(row))
        yield ",".join(
            '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
            for cell in row
        )
