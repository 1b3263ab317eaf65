"""Reads a file within a size limit, and decodes it whatever encoding it was saved in."""

import codecs
import io
import stat
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from ..wording import spell_size

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# In UTF-16 or UTF-32, Latin text has zero bytes at these positions of every four bytes.
_ZERO_BYTE_PLACES = {
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
}
_EXPORT = "export it as CSV or plain text"
_SIGNATURES = {
    b"PK\x03\x04": f"a workbook or a zip archive; unpack it, or {_EXPORT}",
    b"\xd0\xcf\x11\xe0": f"an old or locked Office document, such as .xls; {_EXPORT}",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"\x93NUMPY": f"a NumPy array; {_EXPORT}",
    b"MATLAB 5.0 MAT": f"a MATLAB file; {_EXPORT}",
    b"\x89HDF": f"an HDF5 file; {_EXPORT}",
    b"PAR1\x15": f"a Parquet file; {_EXPORT}",
    b"Octave-1-": "in Octave's binary format; save it with -v7 or -text",
    b"%PDF-": f"a PDF document; {_EXPORT}",
    b"{\\rtf": "rich text; save it as plain text",
}
_CONTROL_CHARACTERS = frozenset(map(chr, [*range(1, 9), *range(14, 26), *range(28, 32)]))
_PROBE_LENGTH = 4096


class Decoded(NamedTuple):
    text: str
    encoding: str


class Limits(NamedTuple):
    """The most bytes and lines that a file may unpack to."""

    size: int
    lines: int

    def check(self, path: Path, size: int = 0, lines: int = 0) -> None:
        if size > self.size:
            limit = spell_size(self.size)
            raise InputError(f"{path} unpacks to over {limit}; keep only the part that you need")
        if lines > self.lines:
            raise InputError(f"{path} has over {self.lines:,} lines; thin it out or cut it")


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> str:
    """Return the text of a file, with LF line ends and no byte order mark."""
    return decode(read_bytes(path, max_bytes=max_bytes), path, encoding).text


def decode(raw: bytes, path: Path, encoding: str | None = None) -> Decoded:
    """Return the text of a file's content, as `read_text` does, and its encoding."""
    for signature, what in _SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is not a text file: it is {what}")
    if raw[257:262] == b"ustar":
        raise InputError(f"{path} is not a text file: it is a tar archive; unpack it first")
    text, encoding = _decode(raw, _marked_encoding(raw) or encoding or _wide_encoding(raw), path)
    probe = text[:_PROBE_LENGTH]
    if sum(character in _CONTROL_CHARACTERS for character in probe) > max(len(probe) / 50, 4):
        raise InputError(f"{path} is not a text file; {_EXPORT}")
    # Joined files keep their byte order marks, and DOS programs close a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return Decoded(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding)


def read_bytes(path: Path, *, max_bytes: int) -> bytes:
    """Return the content of a regular file. One over the limit is refused unopened."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            problem = "is a folder; name a file in it"
        elif not stat.S_ISREG(status.st_mode):
            problem = "is a pipe or a device; save its content to a file"
        elif status.st_size > max_bytes:
            size, limit = spell_size(status.st_size), spell_size(max_bytes)
            problem = f"is {size}, over the limit of {limit}; keep only the part that you need"
        else:
            return path.read_bytes()
    except FileNotFoundError:
        problem = "does not exist; check the path"
    except OSError as error:
        problem = f"cannot be read: {error.strerror}; check the path and its permissions"
    except ValueError:
        problem = "is not a possible file name; check the path"
    raise InputError(f"{path} {problem}")


def _marked_encoding(raw: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)


def _wide_encoding(raw: bytes) -> str | None:
    lanes = [raw[place:_PROBE_LENGTH:4] for place in range(4)]
    zeros = tuple(place for place, lane in enumerate(lanes) if lane.count(0) > len(lane) / 2)
    return _ZERO_BYTE_PLACES.get(zeros)


def _decode(raw: bytes, encoding: str | None, path: Path) -> Decoded:
    if encoding is None:
        return _decode_narrow(raw)
    try:
        return Decoded(raw.decode(encoding), encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding} text; save the file as UTF-8"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding!r} is not an encoding; use a name such as 'utf-8' or 'cp1251'"
        ) from None


def _decode_narrow(raw: bytes) -> Decoded:
    """Decode as UTF-8, but as Windows-1252 in the lines that are not valid UTF-8.

    A file mixes the two after it has been edited in two programs.
    """
    try:
        return Decoded(raw.decode("utf-8"), "utf-8")
    except UnicodeDecodeError:
        stream = io.BytesIO(raw)
        pieces = iter(lambda: b"".join(stream.readlines(2**18)).splitlines(keepends=True), [])
        return Decoded("".join("".join(map(_decode_line, p)) for p in pieces), "windows-1252")


def _decode_line(line: bytes) -> str:
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("windows-1252", "replace")
