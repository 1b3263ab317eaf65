"""Reads the usual answer of a user's function, a few floats, faster than numpy can."""

import math
from typing import Any

from numpy import ndarray

from ..arrays import Vector


def plain_floats(answer: Any, count: int) -> Vector | None:
    """Return a flat sequence of `count` finite floats. Any other answer gives None."""
    if type(answer) is ndarray:
        answer = answer.tolist()
    if (type(answer) is not list and type(answer) is not tuple) or len(answer) != count:
        return None
    values = []
    for each in answer:
        if not isinstance(each, float):
            return None
        value = float(each)
        if not math.isfinite(value):
            return None
        values.append(value)
    return tuple(values)
