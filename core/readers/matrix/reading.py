"""Reads a matrix: picks the reader for the file's format, and reads plain tables itself."""

import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import BadKey, InputError
from ..table.cells import SPACES, Kind, excerpt, kind_of
from ..table.columns import (
    Cells,
    Table,
    decimal_mark,
    find_table,
    has_doubtful_comma,
    parse_numbers,
)
from ..table.layout import declared_delimiter, is_blank, is_numbered_header
from ..table.lines import PackedStrings, split_lines
from ..table.unpacking import ZIP_SIGNATURE, unpack
from ..text import Limits, decode, read_bytes
from .binary import read_mat, read_npy, read_npz
from .listings import read_listing, read_octave, title_of
from .variables import MAX_BYTES, MatrixFile, Variable

_TEXT_LIMITS = Limits(size=16 * 2**20, lines=1_000_000)

# Matches a malformed entry such as "1+2j" or "[0.5", but not a title such as "2x2 plant".
_LIKE_NUMBER = re.compile(r"(?=.*\d)[-+−\d.,;()\[\]eEij ]+")


def read_matrix(
    path: Path,
    variable: str | None = None,
    *,
    max_size: int,
    height: int | None = None,
    notes: list[str] | None = None,
) -> list[list[float]]:
    """Return the rows of the matrix in a file. A vector gives one row.

    `height` is the number of rows that are expected, or None for a square matrix. Remarks on how
    the file was read are added to `notes`.
    """
    file, suffix = MatrixFile(path, max_size, [] if notes is None else notes), path.suffix.lower()
    max_bytes = MAX_BYTES if suffix in (".npy", ".npz", ".mat") else _TEXT_LIMITS.size
    raw = read_bytes(path, max_bytes=max_bytes)
    if suffix == ".npz" or (suffix == ".npy" and raw.startswith(ZIP_SIGNATURE)):
        found = read_npz(file, raw)
    elif suffix == ".npy":
        found = read_npy(file, io.BytesIO(raw))
    elif suffix == ".mat" and _is_binary_mat(raw):
        found = read_mat(file, raw)
    else:
        sheet, variable = (variable, None) if raw.startswith(ZIP_SIGNATURE) else (None, variable)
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


def _is_binary_mat(raw: bytes) -> bool:
    """Whether a .mat file is in MATLAB's binary format, and not the text that Octave writes.

    Version 4 has no signature, and is recognised by its zero bytes.
    """
    is_other = raw.startswith((b"Octave-", b"\x1f\x8b", b"\xff\xfe"))
    return raw.startswith((b"MATLAB", b"\x89HDF")) or (0 in raw[:128] and not is_other)


def _read_text(file: MatrixFile, sheet: str | None, height: int | None) -> Variable:
    try:
        unpacked = unpack(file.path, _TEXT_LIMITS, sheet)
    except BadKey as error:
        raise BadKey.of(error, key="variable") from None
    text = decode(unpacked.content, file.path).text
    _TEXT_LIMITS.check(file.path, lines=text.count("\n"))
    if text.startswith("%%MatrixMarket"):
        raise InputError(f"{file.path} is in Matrix Market's format; save it as a table of rows")
    texts = split_lines(text)
    lines = [(number, line.strip()) for number, line in enumerate(texts, 1) if line.strip()]
    if declared_delimiter(texts):  # It would be taken for a variable called sep.
        del lines[0]
    for read in (read_octave, read_listing):
        if (found := read(file, lines)) is not None:
            return found
    matrix = _read_table(file, texts, unpacked.delimiter, height)
    return {title: lambda: matrix} if (title := title_of(lines)) else matrix


def _read_table(
    file: MatrixFile, lines: PackedStrings, delimiter: str | None, height: int | None
) -> Floats:
    """Read a table of numbers, as a spreadsheet, pandas, R or numpy.savetxt writes it."""
    try:
        table = find_table(lines, file.path, delimiter=delimiter)
    except BadKey as error:  # Its key, "file", is meant for traces.
        raise InputError.of(error, key="") from None
    _refuse_lost_rows(file, table)
    first = 1 if _has_row_labels(table) else 0
    if len(table.names) - first > file.max_size:
        file.check_shape((table.layout.stop - table.layout.start, len(table.names) - first))
    try:
        columns = table.select(range(first, len(table.names)))
    except BadKey as error:  # Its hint is to leave the row out, which would change the matrix.
        raise InputError.of(error, key="", hint="correct it") from None
    numbers = columns[0].lines if columns else []
    # pandas numbers the columns, but 0,1 is a usual first row too. Only the size can tell.
    is_counted = [cells.texts[0] for cells in columns] == list(map(str, range(len(columns))))
    has_extra_row = len(numbers) == (height or len(columns)) + 1
    skip = 1 if is_counted and has_extra_row and not any(table.names) else 0
    file.check_shape((len(numbers) - skip, len(columns)))
    _refuse_second_matrix(file, table, list(numbers))
    if skip:
        file.notes.append(f"line {numbers[0]} is taken for the column numbers that pandas writes")
    for line in (*table.preamble, *table.footer):
        if re.search(r"\d", text := table.lines[line - 1]):
            file.notes.append(f"line {line} ({excerpt(text)}) is skipped")

    texts = [text for cells in columns for text in cells.texts[skip:]]
    entries = Cells(first, "", texts, [*numbers[skip:]] * len(columns))
    values = parse_numbers(entries, _decimal_mark(file, table, entries))
    for entry in np.flatnonzero(~np.isfinite(values))[:1]:
        cause = f"{excerpt(texts[entry])} is not a finite real number; write one in every cell"
        raise file.error_at(entries.lines[entry], cause)
    rows = len(numbers) - skip
    counts_rows = rows > 1 and texts[:rows] == list(map(str, range(rows)))
    if counts_rows and len(columns) > 1 and "." in texts[rows]:
        file.notes.append("column 1 is read as entries; if it numbers the rows, remove it")
    return values.reshape(len(columns), -1).T


def _refuse_second_matrix(file: MatrixFile, table: Table, rows: list[int]) -> None:
    """Refuse a file with a title both above the rows and among them, as two matrices have."""
    titles = [
        n
        for n, text in enumerate(table.lines[: rows[-1]], 1)
        if n not in rows and not is_blank(text, table.delimiter)
    ]
    if titles and titles[0] < rows[0] < titles[-1]:
        line = next(title for title in titles if title > rows[0])
        hint = "give each a file of its own, or remove this line if they are one"
        raise file.error_at(line, f"{table.quote(line)} may begin a second matrix; {hint}")


def _has_row_labels(table: Table) -> bool:
    """Whether the first column holds words, or the row numbers that pandas and R leave unnamed."""
    shape = table.shape
    if any(table.names) and not table.names[0]:
        return True
    return all(row[0][:1].isalpha() and kind_of(row[0]) is Kind.TEXT for row in shape.rows)


def _refuse_lost_rows(file: MatrixFile, table: Table) -> None:
    """Refuse a skipped line that looks like a row, since leaving it out changes the matrix."""
    shape = table.shape
    for line in (*table.preamble, *(index + 1 for index in table.layout.headings), *table.footer):
        row = shape.cells(table.lines[line - 1])
        numbers = [_LIKE_NUMBER.fullmatch(cell) is not None for cell in row if cell]
        is_like_row = len(numbers) == shape.width and any(numbers)
        if numbers and (numbers[0] or is_like_row) and not is_numbered_header(row):
            cause = f"{table.quote(line)} is not a row of {shape.width} numbers like the others"
            hint = "correct it, or remove it if it has no bearing on the entries"
            raise file.error_at(line, f"{cause}; {hint}")


def _decimal_mark(file: MatrixFile, table: Table, entries: Cells) -> str:
    if not (table.delimiter == SPACES and has_doubtful_comma(table)):
        with suppress(BadKey):  # Its hint is about a key that only traces have.
            return decimal_mark(table, entries, notes=[])
    first = next(index for index, text in enumerate(entries.texts) if "," in text or "." in text)
    cause = f"the mark in {entries.texts[first]} may separate decimals, thousands or cells"
    hint = "write numbers such as 1.5 and 1234.0, with a comma and a space between them"
    raise file.error_at(entries.lines[first], f"{cause}; {hint}")
