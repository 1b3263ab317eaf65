"""The variables in text that MATLAB, Octave or NumPy printed, or that is source code."""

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

Line = tuple[int, str]  # With its number in the file.
Row = tuple[int, list[str]]

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?"
_FACTOR = re.compile(rf"({_NUMBER}) ?\*")
_ASSIGNMENT = re.compile(r"(?:>> *)?([A-Za-z_][\w.]*) *= *(.*)")
_SETTING = re.compile(rf"{_NUMBER}( ?[^\W\d]+)?;?|[^\W\d][^\[]*")
_REMARK = re.compile(r"\d+[×x]\d+ \D+|[A-Za-z-]{4,} \D+|Sample time:.*")
_COLUMN_NUMBERS = re.compile(r"Columns? \d+( (through|and|to) \d+)?:?")
_STATE_NAMES = re.compile(r"([xu]\d+ *)+")
_LITERAL = re.compile(r"(?:(?:\w+\.)?(?:array|matrix)\()?\[(.*)\]\)?;?", re.DOTALL)


def read_listing(file: MatrixFile, lines: list[Line]) -> Variable | None:
    """None for text that is a plain table."""
    for number, text in lines:
        if is_comment(text) and _FACTOR.fullmatch(uncommented(text).strip()):
            mend = "remove the comment sign to apply it, or the line if the entries include it"
            raise file.fault(number, f"{excerpt(text)} is a factor in a comment; {mend}")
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
        raise file.fault(number, f"{excerpt(text)} belongs to no variable; put NAME = above it")
    return {name: partial(_read_section, file, section) for name, section in sections.items()}


def title_of(lines: list[Line]) -> str | None:
    """The A of a line "A =" above a table."""
    assignments = (_ASSIGNMENT.fullmatch(text) for _, text in lines)
    return next((found[1] for found in assignments if found and not found[2]), None)


def _sections(file: MatrixFile, lines: list[Line]) -> dict[str, list[Line]]:
    """The lines after each "A =", if they have any numbers."""
    sections: dict[str, list[Line]] = {"": []}
    current = sections[""]
    for number, text in lines:
        if found := _ASSIGNMENT.fullmatch(text):
            if text.startswith(">>") and not text.endswith(";") and found[2]:
                continue  # What was typed is printed below.
            if sections.get(found[1]):
                raise file.fault(number, f"{found[1]} is given twice; keep one, or rename it")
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
            blocks[-1].append((number, words[bool(re.fullmatch(r"[xy]\d+", words[0])) :]))
    pieces = [_matrix(file, rows, factor) for rows in blocks if rows]
    if len({len(piece) for piece in pieces}) != 1:
        raise file.fault(lines[0][0], "the groups of columns differ in height; copy all rows")
    return np.hstack(pieces)


def _literal(lines: list[Line]) -> str | None:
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
        number_in(file, line, row[0] if row else "")  # What is no matrix is not called a large one.
    file.check_shape((len(rows), len(rows[0][1]) if rows else 0))
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            counts = f"{len(row)} entries where the first has {len(rows[0][1])}"
            raise file.fault(line, f"a row has {counts}; correct it")
    return np.array([[number_in(file, line, word, factor) for word in row] for line, row in rows])


def number_in(file: MatrixFile, line: int, word: str, factor: str = "1") -> float:
    if not re.fullmatch(_NUMBER, word := word.replace("−", "-")):
        raise file.fault(line, f"{excerpt(word)} is not a finite real number; write one")
    # In decimal, so that 900 times 1.0e-03 is the same 0.9 as anywhere else.
    return float(word) if factor == "1" else float(Decimal(word) * Decimal(factor))


Entry = tuple[dict[str, str], list[Row]]

_KEY = re.compile(r"[#%] (\w+): (.*)")
_PLAIN = re.compile(r"(global )?(float |u?int\d+ |bool )?(scalar|matrix)|(global )?bool")


def read_octave(file: MatrixFile, lines: list[Line]) -> Variables | None:
    """None for any other text."""
    if {"name", "type"} <= {key[1] for _, text in lines if (key := _KEY.fullmatch(text))}:
        return _variables(file, _entries(lines), None)
    return None


def _entries(lines: list[Line]) -> Iterator[Entry]:
    """Each "# name:" with the keys and the rows below it."""
    entries: list[Entry] = []
    for number, text in lines:
        key = _KEY.fullmatch(text)
        if key and key[1] == "name":
            entries.append(({"line": str(number)}, []))
        if entries and key:
            entries[-1][0].setdefault(key[1], key[2])
        elif entries and not is_comment(text):
            entries[-1][1].append((number, text.split()))
    return iter(entries)


def _variables(
    file: MatrixFile, entries: Iterator[Entry], count: int | None, depth: int = 0
) -> Variables:
    """A struct's fields and a cell array's elements follow it as entries of their own."""
    found: Variables = {}
    for keys, rows in islice(entries, count):
        kind, members = keys.get("type", "").removeprefix("global "), 0
        if kind in ("scalar struct", "struct", "class"):
            members = _counts(file, keys, [keys.get("length", "")])[0]
        elif kind == "cell":
            members = prod(_shape(file, keys, rows))
        if depth > file.max_size:
            raise file.fault(
                int(keys["line"]), "structs are nested too deep; save the matrix alone"
            )
        fields = _variables(file, entries, min(members, 2**31), depth + 1)
        is_struct = kind in ("scalar struct", "class")
        found[keys["name"]] = (
            fields.copy if is_struct else partial(_octave_matrix, file, keys, rows)
        )
    return found


def _octave_matrix(file: MatrixFile, keys: dict[str, str], rows: list[Row]) -> Variable:
    kind, line = keys.get("type", ""), int(keys["line"])
    is_diagonal = re.fullmatch("(global )?(float )?diagonal matrix", kind)
    if not (is_diagonal or _PLAIN.fullmatch(kind)):
        return f"of type {kind}" + (", not made full()" if "sparse" in kind else "")
    shape = _shape(file, keys, rows)
    file.check_shape(shape)
    rows = rows["ndims" in keys :]
    if len(shape) != 2 or sum(len(row) for _, row in rows) != (min if is_diagonal else prod)(shape):
        raise file.fault(line, f"{keys['name']} has other entries than its size; save it again")
    entries = [number_in(file, number, word) for number, row in rows for word in row]
    if is_diagonal:
        np.fill_diagonal(matrix := np.zeros(shape), entries)
        return matrix
    return np.reshape(entries, shape, order="F" if "ndims" in keys else "C")


def _shape(file: MatrixFile, keys: dict[str, str], rows: list[Row]) -> tuple[int, ...]:
    if "ndims" in keys and rows:
        return _counts(file, keys, rows[0][1])
    return _counts(file, keys, [keys.get("rows", "1"), keys.get("columns", "1")])


def _counts(file: MatrixFile, keys: dict[str, str], words: list[str]) -> tuple[int, ...]:
    if len(words) > 64 or not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
        raise file.fault(int(keys["line"]), f"{keys['name']} has no proper size; save it again")
    return tuple(map(int, words))
