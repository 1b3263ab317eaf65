"""What each sensor will send and receive under the policy that it runs, as far as that is known.

The operating point is for sensors that all follow the optimal schedules. A fixed rule sends more
or less than that, which changes what everyone else gets by equation (2).
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.models.turns import frame_of
from ...core.profiles import NU_LIMIT, Access
from ...core.scenario.schema import Scenario
from .air_fit import fit_air
from .demands import PlantDemand
from .headroom import clear_shares, frontier
from .moments import Steady
from .optimum import OperatingPoint, Schedule, schedule_for
from .turns import Turns

_ROUNDS = 30


class Delivery(NamedTuple):
    """For a rule that is unknown, these are the figures of the optimal schedule in its place."""

    sent: float
    """The mean z that it wants, whether or not its harvest pays for that."""
    rate: float
    steady: Steady | None
    """Its loop's second moments. None if they are infinite, or could not be worked out."""
    is_analysed: bool
    """Whether they could be worked out."""


def blind_zs_of(point: OperatingPoint) -> list[float]:
    return frontier(point.targets, blind=True).mean_zs(1.0)


def deliveries(
    scenario: Scenario,
    needs: list[PlantDemand],
    point: OperatingPoint,
    turns: Turns,
    blind_zs: list[float],
) -> list[Delivery]:
    schedules = [
        _schedule(need, need.schedule(point, index), turns.sent[index], blind_zs[index])
        for index, need in enumerate(needs)
    ]
    if any(need.profile.access is not Access.SCHEDULE for need in needs):
        schedules = _adapted(scenario, needs, point, schedules)
    paid = [
        min(each.mean_z, need.demand.harvest) for each, need in zip(schedules, needs, strict=True)
    ]
    through = _through(scenario, needs, point, schedules, np.array(paid))

    @cache
    def steady(kind: int, schedule: Schedule, through: float, rate: float) -> Steady | None:
        need = needs[kind]
        if need.bursty:
            return need.bursty.steady(schedule, through)
        return need.requirement.steady(rate)

    found, first_alike, in_turns = [], {}, {}
    for index, (need, schedule) in enumerate(zip(needs, schedules, strict=True)):
        kind = first_alike.setdefault((need.requirement, need.link, need.profile), index)
        if need.profile.access is Access.AGE:  # it does no worse than with its least z throughout
            schedule = _fixed(blind_zs[index])
        share = min(paid[index] / schedule.mean_z, 1.0) if schedule.mean_z else 0.0
        passed = round(through[index] * share, 12)
        rate = min(passed * need.link.means(schedule.nu, schedule.threshold)[1], 1.0)
        if not schedule.nu:
            rate = min(passed * schedule.mean_z * need.link.mean, 1.0)
        if need.profile.takes_turns:
            if (key := (kind, schedule, passed)) not in in_turns:
                own = _own_slots(need, index, turns)
                in_turns[key] = need.in_turns(*own, passed) if own else (None, False)
            moments, is_analysed = in_turns[key]
        else:
            is_analysed = bool(need.requirement.moments and (need.bursty or not need.has_memory))
            moments = steady(kind, schedule, passed, rate) if is_analysed else None
        found.append(Delivery(schedules[index].mean_z, rate, moments, is_analysed))
    return found


def _fixed(z: float) -> Schedule:
    """Return the schedule that sends with this z whatever the channel."""
    return Schedule(nu=0.0, threshold=-2 * z, mean_z=z)


def _schedule(need: PlantDemand, planned: Schedule, turn: float, blind_z: float) -> Schedule:
    if need.profile.takes_turns:
        return _fixed(turn)
    fixed = {Access.BLIND: blind_z, Access.AGE: blind_z, Access.ALWAYS: 1.0}
    return _fixed(fixed[need.profile.access]) if need.profile.access in fixed else planned


def _own_slots(need: PlantDemand, index: int, turns: Turns) -> tuple[Floats, int] | None:
    """Return the slots that a sensor owns in a frame, and the frame's length."""
    if need.profile.access is Access.EQUAL_TURNS:
        return np.array([index]), len(turns.shares)
    if need.profile.access is Access.PLANNED_TURNS:
        frame = frame_of(turns.shares)
        return np.flatnonzero(frame == index), len(frame)
    return None


def _adapted(
    scenario: Scenario, needs: list[PlantDemand], point: OperatingPoint, schedules: list[Schedule]
) -> list[Schedule]:
    """Let those that steer to their target answer what the others send, until all have settled."""
    planned, harvests = list(schedules), np.array([need.demand.harvest for need in needs])
    by_acknowledgement = scenario.medium.exchange == "acknowledgement"
    hears = scenario.medium.exchange != "piggyback" or scenario.medium.overhear_probability > 0

    @cache
    def answer(kind: int, clear: float) -> Schedule:
        need, needed = needs[kind], point.targets[kind].raw_rate / max(clear, 1e-9)
        if need.profile.access is Access.AGE:
            return _fixed(min(needed / max(need.link.mean, 1e-300), 1.0))
        return schedule_for(need.demand.link, needed, planned[kind], NU_LIMIT)

    first_alike = {}
    for _ in range(_ROUNDS):
        before = np.minimum([each.mean_z for each in schedules], harvests)
        # A sensor that overhears takes every neighbour for one that sends at random.
        true, modelled = _clear(needs, before), _clear(needs, before, knows_turns=False)
        schedules = list(schedules)
        for index, need in enumerate(needs):
            kind = first_alike.setdefault((point.targets[index], need.profile), index)
            is_priced = need.profile.access is Access.SCHEDULE and need.profile.prices != "none"
            if need.profile.access is Access.AGE or (is_priced and by_acknowledgement):
                schedules[index] = answer(kind, round(true[index], 9))
            elif is_priced and hears and need.listen:
                schedules[index] = answer(kind, round(modelled[index], 9))
        if np.allclose(np.minimum([each.mean_z for each in schedules], harvests), before, 1e-5, 0):
            break
    return schedules


def _clear(needs: list[PlantDemand], mean_zs: Floats, *, knows_turns: bool = True) -> list[float]:
    """Return the share of each sensor's packets that the others leave unharmed."""
    q_cs = [need.demand.q_c for need in needs]
    in_turns = np.array([need.profile.takes_turns and knows_turns for need in needs])
    # No two that take turns send in one slot, so their shares add up.
    turns = np.multiply(q_cs, min(mean_zs[in_turns].sum(), 1)) * ~in_turns
    return (clear_shares(q_cs, mean_zs * ~in_turns) * (1 - turns)).tolist()


def _through(
    scenario: Scenario,
    needs: list[PlantDemand],
    point: OperatingPoint,
    schedules: list[Schedule],
    mean_zs: Floats,
) -> list[float]:
    """Return the share of each sensor's E[q z] that arrives."""
    if scenario.medium.air == "pairwise":
        shares = _clear(needs, mean_zs)
    else:
        real = [
            each._replace(mean_z=z) for each, z in zip(schedules, mean_zs.tolist(), strict=True)
        ]
        fits = fit_air(scenario, needs, replace(point, schedules=real))
        shares = [fit.clear * fit.efficiency for fit in fits]
    return [
        share * (need.demand.link.awake if schedule.nu else 1.0)
        for share, need, schedule in zip(shares, needs, schedules, strict=True)
    ]
