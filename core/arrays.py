"""The forms that numbers take: tuples for nodes, arrays for blocks, and buffers for the slot."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Vector = tuple[float, ...]
Rows = tuple[Vector, ...]
Floats = NDArray[Any]  # of float64, which numpy's stubs lose track of

Buffer = Any
"""It is indexed like an array, but gives Python numbers. Compiled, it is a typed memoryview."""

Function = TypeVar("Function", bound=Callable[..., Any])


def buffer(values: ArrayLike, dtype: DTypeLike = float) -> Buffer:
    """Return a buffer with a copy of these values."""
    return view(np.array(values, dtype, order="C"))


def view(array: NDArray[Any]) -> Buffer:
    """Return a buffer that shares an array's memory."""
    return array.data


def as_rows(matrix: Floats) -> Rows:
    return tuple(map(tuple, matrix.tolist()))


def accepts_numpy_scalars(function: Function) -> Function:
    """Let a public function take numpy's scalars, which it then gets as Python's."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        return function(*map(plain, arguments), **{k: plain(v) for k, v in named.items()})

    return cast(Function, call)
