"""Finds out which steps an FMU can take, and how a slot is cut into such steps.

A solver with a fixed step moves only by whole steps, whatever it is asked for, and mostly reports
no error. The description need not state that step, so it is measured.
"""

from collections.abc import Callable
from fractions import Fraction
from math import isclose
from typing import NamedTuple

from ..arrays import Vector
from ..user_code.timeout import WrongAnswer

_SHORTEST, _LONGEST = 1e-5, 1e3  # slots; a solver's step outside these is not found
_MISMATCH = 0.01  # the share by which a step may differ from a whole number of the solver's
_MOST_STEPS_IN_A_SLOT = 100

Response = Callable[[float], Vector]
"""The state of a new instance after one step of so many seconds, or for 0 before any step."""


class SolverStep(NamedTuple):
    seconds: float
    offset: float = 0.0
    """What to add to a whole number of steps, so that no rounding changes that number."""

    def divides(self, seconds: float) -> bool:
        count = seconds / self.seconds
        return abs(count - round(count)) <= _MISMATCH * count

    def nearest(self, seconds: float) -> float:
        return max(round(seconds / self.seconds), 1) * self.seconds


def solver_step(response: Response, slot_seconds: float) -> SolverStep | None:
    """Return the width of the stairs in the response, or None if it has none."""
    shortest, longest = _SHORTEST * slot_seconds, _LONGEST * slot_seconds
    lowest = response(shortest)
    if lowest != response(1.01 * shortest) != response(1.02 * shortest):
        return None
    first = _next_change(response, shortest, longest)
    second = first and _next_change(response, first, longest)
    if not (first and second) or second - first < 1.5 * shortest:
        return None
    # A solver may stop short of the time that it is asked for, or go beyond it.
    seconds, steps_after_first = second - first, 1 if lowest == response(0.0) else 2
    return SolverStep(float(f"{seconds:.6g}"), (first + second) / 2 - steps_after_first * seconds)


def step_beyond_slot(response: Response, slot_seconds: float) -> SolverStep | None:
    """Measure the step of an FMU that refuses short ones, and so may still cut long ones short."""
    longest = _LONGEST * slot_seconds
    first = _next_change(response, slot_seconds, longest)
    second = first and _next_change(response, first, longest)
    return SolverStep(second - first) if first and second else None


def ignores_step(response: Response, slot_seconds: float) -> bool:
    """Return whether it moves, and equally far in a short step and in a long one."""
    short = response(_SHORTEST * slot_seconds)
    return response(0.0) != short == response(slot_seconds) == response(_LONGEST * slot_seconds)


def _next_change(response: Response, low: float, longest: float) -> float | None:
    """Return a step just beyond the first at which the response differs from that at `low`."""
    before, high = response(low), 2 * low
    while response(high) == before:
        if high > longest:
            return None
        low, high = high, 2 * high
    while high - low > 1e-8 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if response(middle) == before else (low, middle)
    return high


def constant_step(slot_seconds: float, early_seconds: float) -> float:
    """Return the longest step that divides both a slot and the part of it before a command acts."""
    share = early_seconds / slot_seconds
    fraction = Fraction(share).limit_denominator(_MOST_STEPS_IN_A_SLOT)
    if not isclose(fraction, share, rel_tol=1e-6):
        raise WrongAnswer(
            "all its steps must be equally long (canHandleVariableCommunicationStepSize is false), "
            "and no step fits both the slot and the delay; round delay_seconds to a tenth of a slot"
        )
    return slot_seconds / fraction.denominator


def check_steps(solver: SolverStep, slot_seconds: float, steps: list[float]) -> None:
    """Refuse a slot, or the steps into which a delay cuts it, that the solver cannot take."""
    its_step = f"its solver steps by {solver.seconds:.4g} s"
    if not solver.divides(slot_seconds):
        fault = (
            "is shorter than that" if slot_seconds < solver.seconds else "is no multiple of that"
        )
        raise WrongAnswer(
            f"{its_step}, and the slot of {slot_seconds:g} s {fault}; set run.slot_seconds to a "
            f"multiple such as {solver.nearest(slot_seconds):.4g}, or export it with a shorter step"
        )
    if not all(map(solver.divides, steps)):
        raise WrongAnswer(f"{its_step}; set delay_seconds to a multiple of that")
