"""What a sensor needs if it has slots of its own, and the share of all slots that it gets."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.models.turns import frame_of
from ...core.profiles import Access
from ...core.scenario.schema import Scenario
from .demands import PlantDemand
from .optimum import OperatingPoint

# A period need not be whole: it is the length of so many turns, spread as evenly as slots allow.
_TURNS = 8
_LONGEST_PERIOD = 2**30
_MOST_STATES = 16  # of a loop whose period is searched for, which takes the sixth power of them


class Turns(NamedTuple):
    """Each field has an entry for each plant."""

    rates: list[float]
    """The required rates. Evenly spaced packets need a lower one than packets at random."""
    needed: list[float]
    """The shares of all slots that give those rates."""
    shares: tuple[float, ...]
    """The shares that `tdma` is given, with their margin."""
    sent: list[float]
    """The shares that those who take turns really use."""
    chances: list[float]
    """The chance that a packet arrives in a turn."""


def turns_of(scenario: Scenario, needs: list[PlantDemand], point: OperatingPoint) -> Turns:
    at_random = [
        schedule._replace(mean_z=0.0) if need.profile.takes_turns else schedule
        for need, schedule in zip(needs, point.schedules, strict=True)
    ]
    others, first_alike = replace(point, schedules=at_random), {}

    @cache
    def chance_and_rate(index: int) -> tuple[float, float]:
        need = needs[index]
        if not need.profile.takes_turns:
            return need.best_rate, need.demand.rate
        clear = others.clear[index]
        chance = need.best_rate * clear
        if scenario.plants[index].required_rate:
            return chance, need.requirement.rate
        start = len(needs) if need.profile.access is Access.EQUAL_TURNS else 1
        period = _longest_period(need, clear * need.demand.efficiency, start)
        return chance, need.requirement.rate if period is None else chance / period

    kinds = [
        first_alike.setdefault((need.requirement, need.demand, need.profile), index)
        for index, need in enumerate(needs)
    ]
    chances, rates = map(list, zip(*map(chance_and_rate, kinds), strict=True))
    needed = [rate / max(chance, 1e-300) for rate, chance in zip(rates, chances, strict=True)]
    shares = _shares(scenario, needs, np.array(needed), np.array(chances))
    sent = list(shares)
    if any(need.profile.access is Access.PLANNED_TURNS for need in needs):
        frame = frame_of(shares)
        sent = (np.bincount(frame, minlength=len(needs)) / len(frame)).tolist()
    sent = [
        1 / len(needs) if need.profile.access is Access.EQUAL_TURNS else share
        for need, share in zip(needs, sent, strict=False)
    ]
    return Turns(rates, needed, shares, sent, chances)


def _shares(
    scenario: Scenario, needs: list[PlantDemand], needed: np.ndarray, chances: np.ndarray
) -> tuple[float, ...]:
    """Give each what it needs with its margin, and cut the margins alike if the slots run out."""
    factors = np.array([1 + scenario.margin_of(index) for index in range(len(needs))])
    harvests = np.array([need.demand.harvest for need in needs])
    # Where energy is free, a sensor may as well have the packets that random access would need.
    mains = np.array([plant.mains for plant in scenario.plants])
    generous = np.array([need.demand.rate for need in needs]) / np.maximum(chances, 1e-300)
    wanted = np.maximum(needed, generous * mains) * factors
    # Half of the spare harvest is kept, so that a battery which has drained fills again.
    wanted = np.minimum(wanted, np.where(mains, 1.0, (needed + harvests) / 2))
    wanted = np.minimum(wanted, np.minimum(harvests, 1.0))
    if any(need.profile.access is Access.PLANNED_TURNS for need in needs):
        wanted *= [need.profile.access in (Access.PLANNED_TURNS, Access.UNKNOWN) for need in needs]
    least = np.minimum(needed, wanted)
    if least.sum() < 1 < wanted.sum():
        wanted = least + (wanted - least) * (1 - least.sum()) / (wanted - least).sum()
    return tuple(wanted.tolist())


def _longest_period(need: PlantDemand, through: float, start: int) -> float | None:
    """Return the most slots between turns that keep the requirement, or None if that is unknown.

    A loop that oscillates may fail at some shorter period too, so its real frame is checked later.
    """
    moments = need.requirement.moments
    if not (moments and need.requirement.rate) or len(moments.scales) > _MOST_STATES:
        return None

    def holds(length: int) -> bool:
        steady, _ = need.in_turns(np.arange(_TURNS) * length // _TURNS, length, through)
        return need.requirement.load(steady) <= 1

    low = next((_TURNS * period for period in (start, 1) if holds(_TURNS * period)), None)
    if low is None:
        return None
    while low < _LONGEST_PERIOD and holds(2 * low):
        low *= 2
    high = 2 * low
    while high - low > max(1, low // 500):
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low / _TURNS
