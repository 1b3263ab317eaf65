"""A matrix from a table of numbers, as a spreadsheet, pandas, R or numpy.savetxt writes it."""

import re

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...section import BadKey
from ...traces.header import is_numbered_header
from ...traces.layout import is_blank
from ...traces.opening import table_in
from ...traces.reading import has_doubtful_comma
from ...traces.table import LEAVE_OUT, Cells, Table
from ...traces.texts import Texts
from ...traces.tokens import SPACES, Kind, excerpt, kind_of
from ...traces.values import decimal_mark, numbers_in
from .variables import MatrixFile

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
