"""The forms that numbers take: tuples for nodes, arrays for blocks, and buffers for the slot."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Vector = tuple[float, ...]
Rows = tuple[Vector, ...]
Floats = NDArray[Any]  # of float64, which numpy's stubs lose track of

Buffer = Any
"""It is indexed like an array, but gives Python numbers. Compiled, it is a typed memoryview."""


def buffer(values: ArrayLike, dtype: DTypeLike = float) -> Buffer:
    """Return a buffer with a copy of these values."""
    return view(np.array(values, dtype, order="C"))


def view(array: NDArray[Any]) -> Buffer:
    """Return a buffer that shares an array's memory."""
    return array.data


def as_rows(matrix: Floats) -> Rows:
    return tuple(map(tuple, matrix.tolist()))
