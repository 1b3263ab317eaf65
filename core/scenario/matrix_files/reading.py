"""A matrix from the file that NumPy, MATLAB, Octave or a spreadsheet saved it in."""

import io
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...section import BadKey
from ...text import decode, read_bytes
from ...traces.lines import lines_of
from ...traces.unpacking import ZIP, Limits, check_size, unpack
from .binaries import read_mat, read_npy, read_npz
from .listings import read_listing, title_of
from .octave import read_octave
from .tables import read_table
from .variables import MAX_BYTES, MatrixFile, Variable

TEXT_LIMITS = Limits(size=16 * 2**20, lines=1_000_000)


def read_matrix(
    path: Path,
    variable: str | None = None,
    *,
    max_size: int,
    height: int | None = None,
    notes: list[str] | None = None,
) -> list[list[float]]:
    """The rows of a matrix. A vector gives one row.

    `height` is the number of rows that the matrix should have, unless it should be square.
    """
    file, suffix = MatrixFile(path, max_size, [] if notes is None else notes), path.suffix.lower()
    raw = read_bytes(
        path, max_bytes=MAX_BYTES if suffix in (".npy", ".npz", ".mat") else TEXT_LIMITS.size
    )
    if suffix == ".npz" or (suffix == ".npy" and raw.startswith(ZIP)):
        found = read_npz(file, raw)
    elif suffix == ".npy":
        found = read_npy(file, io.BytesIO(raw))
    elif suffix == ".mat" and _is_matlabs_own(raw):
        found = read_mat(file, raw)
    else:
        sheet, variable = (variable, None) if raw.startswith(ZIP) else (None, variable)
        found = _read_text(file, sheet, height)
    matrix = file.choose(found, variable)

    file.check_shape(matrix.shape)
    if matrix.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; save a real matrix")
    matrix = np.atleast_2d(matrix).astype(np.float64)
    for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
        place = f"row {row + 1}, column {column + 1}"
        raise InputError(f"{path}: {place} is {matrix[row, column]}; every entry must be finite")
    return matrix.tolist()


def _is_matlabs_own(raw: bytes) -> bool:
    """Octave, and MATLAB with -ascii, write text under the same name. Version 4 has no mark."""
    is_other = raw.startswith((b"Octave-", b"\x1f\x8b", b"\xff\xfe"))
    return raw.startswith((b"MATLAB", b"\x89HDF")) or (0 in raw[:128] and not is_other)


def _read_text(file: MatrixFile, sheet: str | None, height: int | None) -> Variable:
    try:
        unpacked = unpack(file.path, TEXT_LIMITS, sheet)
    except BadKey as error:
        raise BadKey("variable", error.cause) from None
    text = decode(unpacked.content, file.path).text
    check_size(file.path, 0, TEXT_LIMITS, text.count("\n"))
    if text.startswith("%%MatrixMarket"):
        raise InputError(f"{file.path} is in Matrix Market's format; save it as a table of rows")
    texts = lines_of(text)
    lines = [(number, line.strip()) for number, line in enumerate(texts, 1) if line.strip()]
    for read in (read_octave, read_listing):
        if (found := read(file, lines)) is not None:
            return found
    matrix = read_table(file, texts, unpacked.delimiter, height)
    return {title: lambda: matrix} if (title := title_of(lines)) else matrix
