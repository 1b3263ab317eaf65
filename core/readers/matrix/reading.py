"""A matrix from the file that NumPy, MATLAB, Octave or a spreadsheet saved it in."""

import io
import re
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...section import BadKey
from ..table.cells import SPACES, Kind, excerpt, kind_of
from ..table.columns import LEAVE_OUT, Cells, Table
from ..table.layout import is_blank, is_numbered_header
from ..table.lines import Texts, lines_of
from ..table.unpacking import ZIP, Limits, check_size, unpack
from ..text import decode, read_bytes
from ..trace.reading import has_doubtful_comma, table_in
from ..trace.values import decimal_mark, numbers_in
from .binary import read_mat, read_npy, read_npz
from .listings import read_listing, read_octave, title_of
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


# What a spoilt entry such as 1+2j or [0.5 is made of, and a title such as "2x2 plant" is not.
_LIKE_NUMBER = re.compile(r"(?=.*\d)[-+−\d.,;()\[\]eEij ]+")


def read_table(file: MatrixFile, lines: Texts, delimiter: str | None, height: int | None) -> Floats:
    try:
        table = table_in(lines, file.path, delimiter=delimiter)
        _refuse_lost_rows(table)
        first = 1 if _has_row_labels(table) else 0
        if len(table.names) - first > file.max_size:
            file.check_shape((table.layout.stop - table.layout.start, len(table.names) - first))
        columns = table.select(range(first, len(table.names)))
    except BadKey as error:  # Its keys are a trace's, and leaving a row out gives another matrix.
        raise InputError(error.cause.removesuffix(LEAVE_OUT).rstrip(",; ")) from None
    numbers = columns[0].lines if columns else []
    # pandas numbers the columns, but 0,1 is a usual first row too. Only the size can tell.
    is_counted = [cells.texts[0] for cells in columns] == list(map(str, range(len(columns))))
    skip = is_counted and not any(table.names) and len(numbers) == (height or len(columns)) + 1
    file.check_shape((len(numbers) - skip, len(columns)))
    _refuse_second_matrix(file, table, list(numbers))
    if skip:
        file.notes.append(f"line {numbers[0]} is taken for the column numbers that pandas writes")
    for line in (*table.preamble, *table.footer):
        if re.search(r"\d", text := table.lines[line - 1]):
            file.notes.append(f"line {line} ({excerpt(text)}) is skipped")

    texts = [text for cells in columns for text in cells.texts[skip:]]
    entries = Cells(first, "", texts, [*numbers[skip:]] * len(columns))
    values = numbers_in(entries, _decimal_mark(table, entries))
    for entry in np.flatnonzero(~np.isfinite(values))[:1]:
        cause = f"{excerpt(texts[entry])} is not a finite real number; write one in every cell"
        raise file.fault(entries.lines[entry], cause)
    rows = len(numbers) - skip
    if (
        len(columns) > 1 < rows
        and texts[:rows] == list(map(str, range(rows)))
        and "." in texts[rows]
    ):
        file.notes.append("column 1 is read as entries; if it numbers the rows, remove it")
    return values.reshape(len(columns), -1).T


def _refuse_second_matrix(file: MatrixFile, table: Table, rows: list[int]) -> None:
    """A title or a header both above the rows and among them heads two matrices."""
    titles = [
        n
        for n, text in enumerate(table.lines[: rows[-1]], 1)
        if n not in rows and not is_blank(text, table.delimiter)
    ]
    if titles and titles[0] < rows[0] < titles[-1]:
        line = next(title for title in titles if title > rows[0])
        raise file.fault(
            line,
            f"{excerpt(table.lines[line - 1])} may begin a second matrix; give each a file of its "
            "own, or remove this line if they are one",
        )


def _has_row_labels(table: Table) -> bool:
    """Whether the first column holds words, or the row numbers that pandas and R leave unnamed."""
    shape = table.layout.shape
    if any(table.names) and not table.names[0]:
        return True
    return all(row[0][:1].isalpha() and kind_of(row[0]) is Kind.TEXT for row in shape.rows)


def _refuse_lost_rows(table: Table) -> None:
    """A trace can spare a ragged first or last line. A matrix would be another matrix."""
    shape = table.layout.shape
    for line in (*table.preamble, *(index + 1 for index in table.layout.headings), *table.footer):
        row = shape.cells(table.lines[line - 1])
        numbers = [_LIKE_NUMBER.fullmatch(cell) is not None for cell in row if cell]
        is_like_row = len(numbers) == shape.width and any(numbers)
        if numbers and (numbers[0] or is_like_row) and not is_numbered_header(row):
            raise InputError(
                f"{table.path}, line {line}: {excerpt(table.lines[line - 1])} is not a row of "
                f"{shape.width} numbers like the others; correct it, or remove it if it has no "
                "bearing on the entries"
            )


def _decimal_mark(table: Table, entries: Cells) -> str:
    if not (table.delimiter == SPACES and has_doubtful_comma(table)):
        try:
            return decimal_mark(table, entries).mark
        except BadKey:
            pass
    text, line = next(
        (text, line)
        for text, line in zip(entries.texts, entries.lines, strict=True)
        if "," in text or "." in text
    )
    raise InputError(
        f"{table.path}, line {line}: the mark in {text} may be a decimal mark or part digits or "
        "cells; write numbers such as 1.5 and 1234.0, with a comma and a space between them"
    )
