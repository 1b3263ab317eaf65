"""Matrices in a scenario: a number, a list, a list of rows, or a file."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, ValidationInfo

from ..arrays import Floats
from ..errors import BadKey, InputError
from ..models.scaling import correlations
from ..section import MAX_MAGNITUDE, beside_scenario
from ..wording import counted

MAX_STATES = 32


def _rows(value: Any, info: ValidationInfo) -> list[list[float]]:
    if isinstance(value, str):
        value = {"file": value}
    if isinstance(value, dict):
        value = _from_file(value, info)
    if not isinstance(value, list):
        value = [value]
    rows = value if value and all(isinstance(row, list) for row in value) else [value]
    if (size := max(len(rows), len(rows[0]))) > MAX_STATES:
        raise InputError(f"has {size} rows or columns, past the limit of {MAX_STATES}; reduce it")
    if not rows[0] or any(len(row) != len(rows[0]) for row in rows):
        raise InputError("has empty or unequal rows; write it as [[1, 0], [0, 1]]")
    for entry in (entry for row in rows for entry in row):
        if type(entry) not in (int, float) or not abs(entry) <= MAX_MAGNITUDE:
            raise InputError(f"holds {entry!r:.40}; give finite numbers within ±{MAX_MAGNITUDE:g}")
    return [[float(entry) for entry in row] for row in rows]


def _from_file(source: dict[str, Any], info: ValidationInfo) -> list[list[float]]:
    from ..readers.matrix.reading import read_matrix  # slow to import, and seldom needed

    file, variable = source.get("file"), source.get("variable")
    if source.keys() - {"file", "variable"} or not all(isinstance(v, str) for v in source.values()):
        raise InputError('write a file as "A.csv", or as { file = "plant.mat", variable = "A" }')
    if file is None:
        raise BadKey("file", "is missing; name a .npy, .npz, .mat or CSV file")
    if file.replace(",", "").replace(".", "").lstrip("-").isdigit():
        raise InputError(f"is the text {file!r}; write a number without quotes, as in 1.1")
    if file.startswith("[") and file.endswith("]"):
        raise InputError(f"is the text {file!r:.40}; write rows unquoted, as in [[0, 1], [0, 0]]")
    path, height, context = beside_scenario(file, info), _height(info), info.context or {}
    # The file is read once for all copies of a plant.
    known, key = context.get("matrices", {}), (path, variable, height)
    if key not in known:
        notes: list[str] = []
        known[key] = read_matrix(path, variable, max_size=MAX_STATES, height=height, notes=notes)
        context.get("notes", []).extend(f"{path.name}: {note}" for note in notes)
    return known[key]


def _height(info: ValidationInfo) -> int | None:
    """Return how many rows b or k needs, from the earlier keys. Other matrices give None."""
    a, b = info.data.get("a"), info.data.get("b")
    if a and info.field_name == "b":
        return len(a)
    if a and b and info.field_name == "k":
        return len(b[0]) if len(b) == len(a) else 1
    return None


def _shortest(rows: list[list[float]]) -> float | list[list[float]]:
    return rows[0][0] if len(rows) == len(rows[0]) == 1 else rows


Matrix = Annotated[list[list[float]], BeforeValidator(_rows), PlainSerializer(_shortest)]


def shaped(key: str, rows: list[list[float]], shape: tuple[int, int], reason: str) -> Floats:
    matrix = np.array(rows)
    if matrix.shape != shape:
        raise BadKey(
            key, f"is {len(rows)}×{len(rows[0])}; it must be {shape[0]}×{shape[1]}, {reason}"
        )
    return matrix


def flat(key: str, rows: list[list[float]] | None, size: int, of: str) -> Floats:
    """Return a row or a column as a vector of this size, or zeros if none is given."""
    values = np.zeros(size) if rows is None else np.ravel(rows)
    if len(values) != size:
        raise BadKey(key, f"has {counted(len(values), 'number')}; give {size}, one for each {of}")
    return values


def symmetric(
    key: str, rows: list[list[float]], size: int, *, definite: bool, of: str = "state"
) -> Floats:
    """Return a covariance, weight or Lyapunov matrix. A number or a list gives its diagonal."""
    if len(rows) == 1 and len(rows[0]) in (1, size):
        matrix = np.eye(size) * rows[0]
    else:
        matrix = shaped(key, rows, (size, size), f"with a row and a column for each {of}")
    _, scaled = correlations(matrix)  # so that the units of the states do not decide
    if np.abs(scaled - scaled.T).max() > 1e-9 * np.abs(scaled).max():
        raise BadKey(key, "is not symmetric; make each entry equal its mirror image")
    least = np.linalg.eigvalsh((scaled + scaled.T) / 2)[0]
    matrix = (matrix + matrix.T) / 2
    if least <= 1e-15 if definite else least < -1e-10:
        kind, bound = ("definite", "above 0") if definite else ("semidefinite", "at least 0")
        least = np.linalg.eigvalsh(matrix)[0]
        raise BadKey(
            key, f"is not positive {kind}: it has the eigenvalue {least:.3g}; all must be {bound}"
        )
    return matrix
