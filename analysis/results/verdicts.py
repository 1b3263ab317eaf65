"""Whether a loop kept its promise, allowing for the luck and the length of a finite run."""

from collections.abc import Iterable
from math import ceil, copysign, inf, log, sqrt
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import Floats
from .drift import Evidence

Verdict = Literal["met", "missed", "unclear"]
Doubt = Literal[
    "chance",
    "short",
    "drift",
    "unstable",
    "lull",
    "drain",
    "channel",
    "fades",
    "growth",
    "unstated",
    "still",
]
Doubts = dict[Doubt, int | None]
"""Why a verdict is unclear, each with the length of run that should settle it, if any would."""

BATCHES = 20
STANDARD_ERRORS = 3
DRIFT_ERRORS = 2
_SECOND_CHANCE = 1  # standard errors more, so that two tests pass an unstable loop no more often
_DRIFT_ERRORS_UNDER_THE_RATE = 3.5
_FEW_PACKETS = 5
_RISING_PAIRS = 0.75  # of all pairs of batches: three standard errors of Kendall's test
# A mean square this many times over its bound is missed, however heavy its tail.
HOPELESS = 10
# A run must last this many settling times, so that its start at rest lowers a mean by at most 5%.
SETTLING_TIMES = 20


class Judgement(NamedTuple):
    verdict: Verdict
    doubts: Doubts


MET, MISSED = Judgement("met", {}), Judgement("missed", {})


def unclear(doubt: Doubt, slots: float | None) -> Judgement:
    """`slots` is rounded up to two digits, since it is only a guide."""
    if slots is None or not slots < 1e15:
        return Judgement("unclear", {doubt: None})
    step = 10 ** max(len(str(ceil(slots))) - 2, 0)
    return Judgement("unclear", {doubt: ceil(slots / step) * step})


def worst(judgements: Iterable[Judgement]) -> Judgement:
    doubts: Doubts = {}
    for judgement in judgements:
        if judgement.verdict == "missed":
            return MISSED
        for doubt, slots in judgement.doubts.items():
            doubts[doubt] = slots and max(slots, doubts.get(doubt) or 0)
    return Judgement("unclear", doubts) if doubts else MET


def too_short(slots: int, required_rate: float) -> bool:
    """Whether a batch cannot hold one required packet. Batches then move together."""
    return 0 < slots * required_rate < BATCHES


def standard_error(batch_means: Floats, slots: int, required_rate: float) -> float:
    if len(batch_means) < BATCHES or too_short(slots, required_rate):
        return inf
    return float(np.std(batch_means, ddof=1)) / sqrt(len(batch_means))


def on_shortfall(shortfall: float, error: float, slots: int) -> Judgement:
    """Judge a mean that is on the wrong side of its limit by so much."""
    if shortfall <= 0:
        return MET
    if shortfall > STANDARD_ERRORS * error:
        return MISSED
    if error == inf:
        return unclear("short", 2 * max(slots, BATCHES))
    return unclear("chance", slots * min(2 * (STANDARD_ERRORS * error / shortfall) ** 2, 10))


def on_mean_square(mean: float, bound: float, error: float, slots: int) -> Judgement:
    return MISSED if mean > HOPELESS * bound else on_shortfall(mean - bound, error, slots)


def on_length(slots: int, least: float) -> Judgement:
    return MET if slots >= least else unclear("short", least)


def on_growth(batch_means: Floats, slots: int) -> Judgement:
    """Where no model vouches for a loop, a square that keeps rising may never stop."""
    if len(batch_means) < BATCHES:
        return unclear("short", 2 * max(slots, BATCHES))
    later = np.triu(np.subtract.outer(batch_means, batch_means) < 0).sum()
    keeps_rising = later > _RISING_PAIRS * BATCHES * (BATCHES - 1) / 2
    quarters = batch_means.reshape(4, -1).mean(axis=1)
    return unclear("growth", 4 * slots) if keeps_rising and quarters[3] > 1.2 * quarters[1] else MET


def on_drift(
    high: Evidence, rate: float, critical_rate: float, is_vector: bool, slots: int
) -> Judgement:
    """Met if the receptions at the largest states are clearly above the critical rate.

    With several states a packet helps in some directions and harms in others, and a policy may know
    which. So there it is enough that they are above it when each slot counts by what it would gain.
    """
    if not critical_rate:
        return MET
    errors = _errors_above(critical_rate, high.slots, high.receptions)
    if is_vector and high.receptions >= _FEW_PACKETS and high.squared_relief:
        spread = sqrt(critical_rate * (1 - critical_rate) * high.squared_relief) or inf
        weighted = (high.relief - critical_rate * high.possible_relief) / spread
        errors = max(errors, weighted - _SECOND_CHANCE)
    # The largest states of a run come in a few excursions, all of which have ended, and that
    # flatters them. So a loop that is under its critical rate on the whole must show more.
    wanted = DRIFT_ERRORS if rate > critical_rate else _DRIFT_ERRORS_UNDER_THE_RATE
    if errors >= wanted:
        return MET
    due = critical_rate * high.slots
    if due >= _FEW_PACKETS and errors <= (0 if rate > critical_rate else DRIFT_ERRORS):
        return unclear("unstable", None)
    factor = 2 * (wanted / errors) ** 2 if errors > 0 else max(4, 10 / due)
    return unclear("drift", slots * min(factor, 100))


def _errors_above(rate: float, trials: float, successes: float) -> float:
    """In standard errors, by the likelihood ratio, which holds for a handful of successes too."""
    share, rate = min(max((successes - 0.5) / trials, 1e-15), 1 - 1e-15), min(rate, 1 - 1e-15)
    divergence = share * log(share / rate) + (1 - share) * log((1 - share) / (1 - rate))
    return copysign(sqrt(max(2 * trials * divergence, 0)), share - rate)
