"""Reads variables from text: console output, source code, and Octave's text format."""

import re
from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from itertools import islice
from math import prod

import numpy as np

from ...arrays import Floats
from ..table.cells import excerpt, is_comment, uncommented
from .variables import MatrixFile, Variable, Variables

Line = tuple[int, str]  # The line's number in the file, and its text.
Row = tuple[int, list[str]]

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?"
_FACTOR = re.compile(rf"({_NUMBER}) ?\*")
_ASSIGNMENT = re.compile(r"(?:>> *)?([A-Za-z_][\w.]*) *= *(.*)")
_SETTING = re.compile(rf"{_NUMBER}( ?[^\W\d]+)?;?|[^\W\d][^\[]*")
_REMARK = re.compile(r"\d+[×x]\d+ \D+|[A-Za-z-]{4,} \D+|Sample time:.*")
_COLUMN_NUMBERS = re.compile(r"Columns? \d+( (through|and|to) \d+)?:?")
_STATE_NAMES = re.compile(r"([xu]\d+ *)+")
_LITERAL = re.compile(r"(?:(?:\w+\.)?(?:array|matrix)\()?\[(.*)\]\)?;?", re.DOTALL)

OctaveEntry = tuple[dict[str, str], list[Row]]

_OCTAVE_KEY = re.compile(r"[#%] (\w+): (.*)")
_OCTAVE_DENSE = re.compile(r"(global )?(float |u?int\d+ |bool )?(scalar|matrix)|(global )?bool")


def read_listing(file: MatrixFile, lines: list[Line]) -> Variable | None:
    """Read what MATLAB, Octave or NumPy printed, or source code. A plain table gives None."""
    for number, text in lines:
        if is_comment(text) and _FACTOR.fullmatch(uncommented(text).strip()):
            hint = "remove the comment sign to apply it, or the line if the entries include it"
            raise file.error_at(number, f"{excerpt(text)} is a factor in a comment; {hint}")
    lines = [(number, text) for number, text in lines if not is_comment(text)]
    sections = _sections(file, lines)
    parts = [text for section in sections.values() for _, text in section]
    has_marks = any(_FACTOR.fullmatch(text) or _COLUMN_NUMBERS.fullmatch(text) for text in parts)
    is_code = any(map(_literal, sections.values()))
    # A table may have a title such as "A =" above it, or settings such as "Ts = 0.1".
    is_table = len(sections) < 2 if title_of(lines) else "" in sections or not sections
    if is_table and not (has_marks or is_code):
        return None
    if list(sections) == [""]:
        return _read_section(file, sections[""])
    if "" in sections:
        number, text = sections[""][0]
        raise file.error_at(number, f"{excerpt(text)} belongs to no variable; put NAME = above it")
    return {name: partial(_read_section, file, section) for name, section in sections.items()}


def title_of(lines: list[Line]) -> str | None:
    """Return the name in a line such as "A =" above a table, or None."""
    assignments = (_ASSIGNMENT.fullmatch(text) for _, text in lines)
    return next((found[1] for found in assignments if found and not found[2]), None)


def _sections(file: MatrixFile, lines: list[Line]) -> dict[str, list[Line]]:
    """Return the lines after each "A =" by that name, leaving out sections without numbers."""
    sections: dict[str, list[Line]] = {"": []}
    current = sections[""]
    for number, text in lines:
        if found := _ASSIGNMENT.fullmatch(text):
            if text.startswith(">>") and not text.endswith(";") and found[2]:
                continue  # This is a typed command, and its result is printed below.
            if sections.get(found[1]):
                raise file.error_at(number, f"{found[1]} is given twice; keep one, or rename it")
            current = sections[found[1]] = [(number, found[2])] if found[2] else []
            if _SETTING.fullmatch(found[2]):
                current = sections[""]
        elif not text.startswith(">>"):
            current.append((number, text))
    return {
        name: section
        for name, section in sections.items()
        if any(re.match(r"([xy]\d+ +|[\w.]*\()?[-+\[.\d]", text) for _, text in section)
    }


def _read_section(file: MatrixFile, lines: list[Line]) -> Floats:
    if (inside := _literal(lines)) is not None:
        return _matrix(file, [(lines[0][0], row) for row in _literal_rows(inside)])
    factor, blocks = "1", list[list[Row]]([[]])
    for number, text in lines:
        words = re.split(r",?\s+", text.removesuffix(";"))
        if (found := _FACTOR.fullmatch(text)) and not any(blocks):
            factor = found[1]
        elif _COLUMN_NUMBERS.fullmatch(text) or _STATE_NAMES.fullmatch(text):
            blocks.append([])
        elif not _REMARK.fullmatch(text):
            has_label = re.fullmatch(r"[xy]\d+", words[0])
            blocks[-1].append((number, words[1:] if has_label else words))
    pieces = [_matrix(file, rows, factor) for rows in blocks if rows]
    if len({len(piece) for piece in pieces}) != 1:
        raise file.error_at(lines[0][0], "the groups of columns differ in height; copy all rows")
    return np.hstack(pieces)


def _literal(lines: list[Line]) -> str | None:
    """Return what is inside the outer brackets, if the lines are an array literal."""
    found = _LITERAL.fullmatch("\n".join(re.split("[%#]", text)[0].strip() for _, text in lines))
    return found[1].strip() if found else None


def _literal_rows(inside: str) -> Iterator[list[str]]:
    if re.fullmatch(r"(\[[^\[\]]*\][,;\s]*)+", inside):
        rows = re.findall(r"\[(.*?)\]", inside, re.DOTALL)
    else:
        rows = re.split(r"[;\n]", inside.replace("...\n", " "))
    return filter(None, (row.replace(",", " ").split() for row in rows))


def _matrix(file: MatrixFile, rows: list[Row], factor: str = "1") -> Floats:
    for line, row in rows[:1]:
        # This comes first, so that prose is not reported as a matrix that is too large.
        _number(file, line, row[0] if row else "")
    file.check_shape((len(rows), len(rows[0][1]) if rows else 0))
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            counts = f"{len(row)} entries where the first has {len(rows[0][1])}"
            raise file.error_at(line, f"a row has {counts}; correct it")
    return np.array([[_number(file, line, word, factor) for word in row] for line, row in rows])


def _number(file: MatrixFile, line: int, word: str, factor: str = "1") -> float:
    if not re.fullmatch(_NUMBER, word := word.replace("−", "-")):
        raise file.error_at(line, f"{excerpt(word)} is not a finite real number; write one")
    # Decimal arithmetic makes 900 times 1.0e-03 exactly the float 0.9.
    return float(word) if factor == "1" else float(Decimal(word) * Decimal(factor))


def read_octave(file: MatrixFile, lines: list[Line]) -> Variables | None:
    """Read the text format that Octave's `save` writes. Any other text gives None."""
    if {"name", "type"} <= {key[1] for _, text in lines if (key := _OCTAVE_KEY.fullmatch(text))}:
        return _octave_variables(file, _octave_entries(lines), None)
    return None


def _octave_entries(lines: list[Line]) -> Iterator[OctaveEntry]:
    """Return the keys and the rows below each "# name:" line."""
    entries: list[OctaveEntry] = []
    for number, text in lines:
        key = _OCTAVE_KEY.fullmatch(text)
        if key and key[1] == "name":
            entries.append(({"line": str(number)}, []))
        if entries and key:
            entries[-1][0].setdefault(key[1], key[2])
        elif entries and not is_comment(text):
            entries[-1][1].append((number, text.split()))
    return iter(entries)


def _octave_variables(
    file: MatrixFile, entries: Iterator[OctaveEntry], count: int | None, depth: int = 0
) -> Variables:
    """Read `count` variables, or all. A struct's fields follow it as entries of their own."""
    found: Variables = {}
    for keys, rows in islice(entries, count):
        kind, members = keys.get("type", "").removeprefix("global "), 0
        if kind in ("scalar struct", "struct", "class"):
            members = _octave_counts(file, keys, [keys.get("length", "")])[0]
        elif kind == "cell":
            members = prod(_octave_shape(file, keys, rows))
        if depth > file.max_size:
            cause = "structs are nested too deep; save the matrix alone"
            raise file.error_at(int(keys["line"]), cause)
        fields = _octave_variables(file, entries, min(members, 2**31), depth + 1)
        is_struct = kind in ("scalar struct", "class")
        read = fields.copy if is_struct else partial(_octave_matrix, file, keys, rows)
        found[keys["name"]] = read
    return found


def _octave_matrix(file: MatrixFile, keys: dict[str, str], rows: list[Row]) -> Variable:
    kind, line = keys.get("type", ""), int(keys["line"])
    is_diagonal = re.fullmatch("(global )?(float )?diagonal matrix", kind)
    if not (is_diagonal or _OCTAVE_DENSE.fullmatch(kind)):
        return f"of type {kind}" + (", not made full()" if "sparse" in kind else "")
    shape = _octave_shape(file, keys, rows)
    file.check_shape(shape)
    rows = rows[1:] if "ndims" in keys else rows  # With ndims, the first row is the shape.
    if len(shape) != 2 or sum(len(row) for _, row in rows) != (min if is_diagonal else prod)(shape):
        raise file.error_at(line, f"{keys['name']} has other entries than its size; save it again")
    entries = [_number(file, number, word) for number, row in rows for word in row]
    if is_diagonal:
        np.fill_diagonal(matrix := np.zeros(shape), entries)
        return matrix
    return np.reshape(entries, shape, order="F" if "ndims" in keys else "C")


def _octave_shape(file: MatrixFile, keys: dict[str, str], rows: list[Row]) -> tuple[int, ...]:
    if "ndims" in keys and rows:
        return _octave_counts(file, keys, rows[0][1])
    return _octave_counts(file, keys, [keys.get("rows", "1"), keys.get("columns", "1")])


def _octave_counts(file: MatrixFile, keys: dict[str, str], words: list[str]) -> tuple[int, ...]:
    if len(words) > 64 or not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
        raise file.error_at(int(keys["line"]), f"{keys['name']} has no proper size; save it again")
    return tuple(map(int, words))
