"""Whether a loop kept its promise, allowing for the luck of a finite run."""

from collections.abc import Sequence
from math import inf, sqrt
from typing import Literal

import numpy as np

Verdict = Literal["met", "missed", "unclear"]

BATCHES = 20
STANDARD_ERRORS = 3
# Mean V this many times over its bound is missed, however heavy its tail.
HOPELESS = 10


def standard_error(batch_means: Sequence[float]) -> float:
    if len(batch_means) < BATCHES:
        return inf
    return float(np.std(batch_means, ddof=1)) / sqrt(len(batch_means))


def reception_verdict(rate: float, required: float, error: float, slots: int) -> Verdict:
    if not slots:
        return "unclear"
    # With nothing received the batches all agree, though the run may just be short.
    error = error or sqrt(required * (1 - required) / slots)
    return _verdict(required - rate, error)


def control_verdict(mean: float, bound: float, error: float, slots: int) -> Verdict:
    if not slots:
        return "unclear"
    return "missed" if mean > HOPELESS * bound else _verdict(mean - bound, error)


def _verdict(shortfall: float, error: float) -> Verdict:
    if shortfall <= 0:
        return "met"
    return "missed" if shortfall > STANDARD_ERRORS * error else "unclear"
