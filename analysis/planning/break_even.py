"""The rate θ at which independent arrivals just keep a limit, and a packet's worth at that rate.

Let H be the cost to go of the limited square at θ, and g(ξ) what an arrival takes off the slot's
square and off H. With γ = 1 for an arrival, any policy has

    mean square = limit² − E[(γ − θ) g]

So a limit holds exactly if arrivals, weighted by their worth, come at a rate over θ.
"""

from collections.abc import Callable
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.models.control_loop import ControlLoop
from .moments import Moments
from .plan import PlantPlan

_MOST_LIMITS = 3
# A limit that is loaded less than this, beside the one that binds, is left to its mean square.
_NEARLY_BINDING = 0.5
_BACKGROUND = 1e-3  # of the limited square, on all states, so that one without a limit counts
_BISECTIONS = 14


class BreakEven(NamedTuple):
    state: str | None
    """The state whose RMS is limited, or None for the bound on mean V."""
    rate: float
    is_tight: bool
    """Whether the limit fails under this rate. If not, it is just over the critical rate."""
    worth: Floats
    """The form of g in ξ, which is about 1 on a perfect link."""
    slope: float
    """The share by which the mean square falls, for each unit that the rate rises."""


class _Square(NamedTuple):
    """A slot's limited square as a share of its limit: a form of ξ for each outcome, and noise."""

    state: str | None
    if_lost: Floats
    if_received: Floats
    noise: float = 0.0

    def at(self, rate: float) -> Floats:
        return self.if_lost + rate * (self.if_received - self.if_lost)


def break_evens(loop: ControlLoop, planned: PlantPlan) -> list[BreakEven]:
    """Return those of the limits that bind most. There are none if no packets are needed."""
    moments, squares = Moments(loop), _squares(loop, planned)
    covariance_at, critical = cache(moments.covariance), planned.critical_rate or 0.0

    def load(square: _Square, rate: float) -> float:
        covariance = covariance_at(rate)
        return np.inf if covariance is None else np.vdot(square.at(rate), covariance) + square.noise

    def greatest_load(among: list[_Square]) -> Callable[[float], float]:
        return lambda rate: max(load(square, rate) for square in among)

    if not squares or greatest_load(squares)(0.0) <= 1:
        return []
    binding = _least_rate(greatest_load(squares), critical)
    if covariance_at(binding) is None:
        return []
    # Of a state's squares at the samples and between them, the greater is the one to keep.
    by_state = {each.state: each for each in sorted(squares, key=lambda s: load(s, binding))}
    ranked = sorted(by_state.values(), key=lambda square: -load(square, binding))
    found = []
    for square in ranked[:_MOST_LIMITS]:
        if found and load(square, binding) < _NEARLY_BINDING:
            break
        rate = _least_rate(greatest_load([square]), critical, binding) if found else binding
        covariance, mean = covariance_at(rate), load(square, rate)
        if covariance is not None and mean > 0:
            worth, size = _worth(loop, moments, square, rate, covariance, mean)
            slope = abs(float(np.vdot(worth, covariance))) / mean
            found.append(BreakEven(square.state, rate, mean > 0.99, worth / size, slope))
    return found


def _squares(loop: ControlLoop, planned: PlantPlan) -> list[_Square]:
    squares, between, names = [], loop.between_samples, list(planned.best_rms)
    for name, limit in planned.max_rms.items():
        place = names.index(name)
        form = np.diag(loop.parts.plant[place]) / limit**2
        squares.append(_Square(name, form, form))
        if between:
            form, drives = between.forms[place] / limit**2, loop.drives()
            lost = np.sum([chance * rows.T @ form @ rows for rows, chance, _ in drives], axis=0)
            arrived = np.sum([chance * rows.T @ form @ rows for rows, _, chance in drives], axis=0)
            squares.append(_Square(name, lost, arrived, between.noise[place] / limit**2))
    if planned.judged_on_v:
        shown = loop.parts.plant[: loop.plain.states]
        form = shown.T @ np.array(planned.lyapunov) @ shown / planned.lyapunov_bound
        squares.append(_Square(None, form, form))
    return squares


def _least_rate(load: Callable[[float], float], critical: float, most: float = 1.0) -> float:
    """Return a rate with a load of at most 1. Any would do, and the least is easiest to show."""
    low, high = min(max(0.01 * critical, 1e-9), (most - critical) / 2), most - critical
    for _ in range(_BISECTIONS):
        middle = sqrt(low * high)
        low, high = (low, middle) if load(critical + middle) <= 1 else (middle, high)
    return critical + high


def _worth(
    loop: ControlLoop,
    moments: Moments,
    square: _Square,
    rate: float,
    covariance: Floats,
    mean: float,
) -> tuple[Floats, float]:
    """Return the form of g, and its size on a perfect link."""
    units = np.outer(loop.scales, loop.scales)
    variances = np.maximum(np.diag(covariance / units), 1.0)
    background = np.diag(_BACKGROUND * mean / loop.states / variances)
    scaled = moments.cost_to_go(rate, square.at(rate) * units + background)
    assert scaled is not None, "it is stable at this rate"
    worth = square.if_lost - square.if_received
    for step, if_lost, if_received in loop.modes():
        worth = worth + (if_lost - if_received) * step.T @ (scaled / units) @ step
    return worth, float(np.abs(worth * units).max()) or 1.0
