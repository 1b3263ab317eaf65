"""What a sensor needs if it has slots of its own, and the share of all slots that it gets."""

from bisect import bisect_left
from dataclasses import replace
from functools import cache
from math import ceil, inf, lcm, log1p
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.models.turns import FrameTooLong, equal_frame, frame_of
from ...core.profiles import Access
from ...core.scenario.names import key_path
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
    slots: list[tuple[Floats, int] | None]
    """Its slots in a frame and the frame's length, if it follows one."""


def turns_of(scenario: Scenario, needs: list[PlantDemand], point: OperatingPoint) -> Turns:
    at_random = [
        schedule._replace(mean_z=0.0) if need.profile.takes_turns else schedule
        for need, schedule in zip(needs, point.schedules, strict=True)
    ]
    others, first_alike = replace(point, schedules=at_random), {}

    @cache
    def alone(index: int) -> tuple[float, float, float, float]:
        """Return the chance in a turn, the required rate, and the shares needed and wanted."""
        need = needs[index]
        clear = others.clear[index] if need.profile.takes_turns else 1.0
        chance, through = need.best_rate * clear, clear * need.demand.efficiency
        if need.clock.period > 1:
            ratio, least, wanted = _in_each_window(need, chance, through, scenario.margin_of(index))
            period = need.clock.period
            return chance, ratio / period, least / period, wanted / period
        rate = need.requirement.rate if need.profile.takes_turns else need.demand.rate
        if need.profile.takes_turns and not scenario.plants[index].required_rate:
            start = len(needs) if need.profile.access is Access.EQUAL_TURNS else 1
            period = _longest_period(need, through, start)
            rate = rate if period is None else chance / period
        needed = rate / max(chance, 1e-300)
        return chance, rate, needed, _wanted(scenario, index, need, needed, chance)

    kinds = [
        first_alike.setdefault(
            (
                need.requirement,
                need.demand,
                need.profile,
                need.bursty,
                scenario.margin_of(i),
                plant.mains,
            ),
            i,
        )
        for i, (need, plant) in enumerate(zip(needs, scenario.plants, strict=True))
    ]
    chances, rates, needed, wanted = map(list, zip(*map(alone, kinds), strict=True))
    shares = _shares(scenario, needs, np.array(needed), np.array(wanted))
    clocks, frames = tuple(scenario.clocks) if scenario.has_periods else (), {}
    accesses = {need.profile.access for need in needs}
    if Access.EQUAL_TURNS in accesses:
        frames[Access.EQUAL_TURNS] = equal_frame(len(needs), clocks)
    if Access.PLANNED_TURNS in accesses:
        frames[Access.PLANNED_TURNS] = frame_of(shares, clocks)
    own = [frames.get(need.profile.access) for need in needs]
    slots = [frame and (frame.slots_of(index), frame.length) for index, frame in enumerate(own)]
    sent = [
        share
        if mine is None
        else _sent(need, mine[0], mine[1], chance * scenario.medium.acknowledges)
        for need, share, mine, chance in zip(needs, shares, slots, chances, strict=True)
    ]
    return Turns(rates, needed, shares, sent, chances, slots)


def too_long_for_turns(scenario: Scenario, error: FrameTooLong) -> InputError:
    """Return an error that names the plant whose period lengthens the frame most."""
    periods, seconds = set(error.periods.values()), scenario.run.slot_seconds
    odd = min(sorted(periods), key=lambda period: lcm(*periods - {period}))
    names = [scenario.names[index] for index, period in error.periods.items() if period == odd]
    hint = "choose periods that divide each other" if len(periods) > 1 else "shorten it"
    if error.fills_gaps:
        hint += ", give every plant a period"
    return InputError(
        f"is {odd * seconds:.10g}, so the turns repeat only after "
        f"{lcm(*periods) * seconds:,.10g} s, which is too long a frame",
        origin=scenario.origin,
        key=key_path(names[0], names, scenario.names) + ".period_seconds",
        hint=f"{hint}, or set another policy.name",
    )


def _wanted(
    scenario: Scenario, index: int, need: PlantDemand, needed: float, chance: float
) -> float:
    """Return the share of all slots with its margin, as far as the harvest pays for that."""
    factor, harvest = 1 + scenario.margin_of(index), need.demand.harvest
    if scenario.plants[index].mains:
        # Where energy is free, a sensor may as well have the packets that random access would need.
        return min(max(needed, need.demand.rate / max(chance, 1e-300)) * factor, harvest, 1.0)
    # Half of the spare harvest is kept, so that a battery which has drained fills again.
    return min(needed * factor, (needed + harvest) / 2, harvest, 1.0)


def _in_each_window(
    need: PlantDemand, chance: float, through: float, margin: float
) -> tuple[float, int, int]:
    """Return the required ratio, and the turns in a window for that and for its margin."""
    clock, ratio = need.clock, need.requirement.rate

    def turns_for(ratio: float) -> int:
        if not ratio or chance >= 1:
            return int(ratio > 0)
        turns = log1p(-ratio) / log1p(-chance) if ratio < 1 and chance else inf
        return max(ceil(min(turns, clock.window) - 1e-9), 1)

    def holds(turns: int) -> bool:
        slots = (clock.phase + np.arange(turns)) % clock.period
        steady, _ = need.under(need.in_turns(slots, clock.period, through))
        return need.requirement.load(steady) <= 1

    least = turns_for(ratio)
    wanted = turns_for(clock.delivery_ratio(min(clock.chance_for(ratio) * (1 + margin), 1.0)))
    if not need.profile.takes_turns:
        return need.ratio, least, wanted
    if need.bursty and least and not holds(least) and holds(clock.window):
        least = bisect_left(range(clock.window), True, least, key=holds)
        wanted = max(wanted, min(ceil(least * (1 + margin)), clock.window))
    return ratio, least, wanted


def _shares(
    scenario: Scenario, needs: list[PlantDemand], needed: Floats, wanted: Floats
) -> tuple[float, ...]:
    """Give each what it wants, and cut the margins alike if the slots run out."""
    has_frame = any(need.profile.access is Access.PLANNED_TURNS for need in needs)
    if has_frame:
        wanted *= [need.profile.access in (Access.PLANNED_TURNS, Access.UNKNOWN) for need in needs]
    least = np.minimum(needed, wanted)
    if least.sum() < 1 < wanted.sum():
        wanted = least + (wanted - least) * (1 - least.sum()) / (wanted - least).sum()
    if not scenario.has_periods:
        return tuple(wanted.tolist())
    periods = np.array([clock.period for clock in scenario.clocks])
    wanted = np.where(periods > 1, np.floor(wanted * periods + 1e-6) / periods, wanted)
    if has_frame:  # windows that crowd may have no room for margins
        frame = frame_of(tuple(wanted.tolist()), tuple(scenario.clocks))
        got = np.bincount(frame.owners, minlength=len(needs))[: len(needs)] / frame.length
        if (got < 0.999 * wanted).any():
            wanted = np.where(periods > 1, least, wanted)
    return tuple(wanted.tolist())


def _sent(need: PlantDemand, slots: Floats, length: int, leaving: float) -> float:
    """Return the share of all slots in which it sends. After an acknowledgement it stops."""
    if need.clock.period == 1 or not (len(slots) and leaving):
        return len(slots) / length
    turns = need.turns_by_window(slots, length).sum(axis=1)
    tries = (1 - (1 - leaving) ** turns) / leaving
    if need.has_memory:  # at worst, a fade that takes the first turn takes them all
        tries = np.minimum(turns, 1) + np.maximum(turns - 1, 0) * (1 - leaving)
    return float(tries.mean()) / need.clock.period


def _longest_period(need: PlantDemand, through: float, start: int) -> float | None:
    """Return the most slots between turns that keep the requirement, or None if that is unknown.

    A loop that oscillates may fail at some shorter period too, so its real frame is checked later.
    """
    moments = need.requirement.moments
    if not (moments and need.requirement.rate) or len(moments.scales) > _MOST_STATES:
        return None

    def holds(length: int) -> bool:
        steady, _ = need.under(need.in_turns(np.arange(_TURNS) * length // _TURNS, length, through))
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
