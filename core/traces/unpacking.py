"""The text of a table, whether it was saved as text, compressed, in a workbook or in Parquet."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from ..errors import InputError, suggest
from ..section import BadKey
from ..text import read_bytes, spell_size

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
                    from .workbooks import workbook_as_csv  # Slow to import, and rarely needed.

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
