"""Schedules, duty cycles and the air depend on each other, so they are found together in rounds."""

from dataclasses import replace
from functools import cache
from math import inf, isclose

import numpy as np

from ...core.scenario.schema import Scenario
from . import energy
from .air_fit import fit_air
from .demands import PlantDemand, allow_for_bursts
from .distribution import QDistribution
from .optimum import OperatingPoint, solve_for
from .windows import waiting_share

_ROUNDS, _DAMPING, _FIRST_Q_C = 6, 0.7, 0.1
# A sensor is awake often enough to deliver this many times its target, so that a policy can adapt.
# The later ones are for a channel too full for sensors that choose their slots so little.
_ROOMS = (1.5, 2.5, 5.0, inf)
_ENOUGH_HEADROOM = 1.15
_LEAST_ROOM = 1.1  # over the required rate, where the harvest pays for no more


def operating_point(
    scenario: Scenario, needs: list[PlantDemand]
) -> tuple[list[PlantDemand], OperatingPoint]:
    margins = [scenario.margin_of(index) for index in range(len(needs))]
    has_overhead = any(p.radio or p.battery.leak_watts or p.sample_joules for p in scenario.plants)
    if scenario.medium.air == "pairwise" and not (has_overhead or scenario.has_periods):
        return allow_for_bursts(needs, solve_for([need.demand for need in needs], margins), margins)

    found: list[tuple[list[PlantDemand], OperatingPoint]] = []
    chooses = any(
        plant.radio and plant.radio.awake is None and need.profile.senses
        for plant, need in zip(scenario.plants, needs, strict=True)
    )
    for room in _ROOMS if chooses else _ROOMS[:1]:
        found.append(_settle(scenario, needs, margins, room))
        headrooms = [point.headroom for _, point in found]
        if headrooms[-1] >= _ENOUGH_HEADROOM * (1 + max(margins)) or headrooms[-1] < max(headrooms):
            break
    if chooses and max(point.headroom for _, point in found) < 1:
        found.append(_settle(scenario, needs, margins, _LEAST_ROOM / (1 + max(margins))))
    return max(found, key=lambda each: each[1].headroom)


def _settle(
    scenario: Scenario, needs: list[PlantDemand], margins: list[float], room: float
) -> tuple[list[PlantDemand], OperatingPoint]:
    sampled, acknowledged = scenario.medium.air != "pairwise", scenario.medium.acknowledges

    @cache
    def as_seen(link: QDistribution, awake: float, blind: bool) -> QDistribution:
        if awake == 1 and not blind:
            return link
        return QDistribution(np.full(len(link.qs), link.mean) if blind else link.qs, awake)

    needs = [
        replace(
            need,
            blind=not need.profile.senses and bool(sampled or plant.radio),
            listen=energy.listen_share(scenario, index, need),
            demand=need.demand._replace(
                link=as_seen(need.link, need.waiting, False),
                q_c=_FIRST_Q_C if sampled else need.demand.q_c,
                harvest=1,
            ),
        )
        for index, (need, plant) in enumerate(zip(needs, scenario.plants, strict=True))
    ]
    point = solve_for([need.demand for need in needs], margins)
    for round_ in range(_ROUNDS):
        if sampled or scenario.has_periods:
            needs = _refitted(scenario, needs, point, _DAMPING if round_ else 1.0)
        overheard = energy.overhearing_joules(scenario, needs, point)
        for index, (need, plant) in enumerate(zip(needs, scenario.plants, strict=True)):
            if need.clock.window > 1 and need.profile.contends:
                need = _waiting_as_aimed(need, point.targets[index].rate, acknowledged)
            needed = need.demand.raw_rate / need.waiting * (1 + margins[index])
            needed /= max(point.clear[index], 1e-9)
            measures = energy.awake_share(scenario, index, need, needed, room)
            link = as_seen(need.link, measures * need.waiting, need.blind)
            need = replace(need, demand=need.demand._replace(link=link))
            mean_z = point.schedules[index].mean_z
            joules = energy.joules_in_a_slot(
                scenario, index, need, mean_z, need.waiting, overheard[index]
            )
            left = plant.mean_harvest(scenario.run.slot_seconds)
            left -= sum(joules.get(use, 0) for use in energy.OVERHEADS) / (plant.packet_joules or 1)
            packets = max(left, 0) / max(need.attempts, 1e-6)  # CSMA may get no frame out
            # Rounded, so that plants which are alike stay so.
            harvest = 1.0 if plant.mains else float(f"{packets:.6g}")
            needs[index] = replace(need, demand=need.demand._replace(harvest=harvest))
        point = solve_for([need.demand for need in needs], margins)
        if round_ >= 2:
            needs, point = allow_for_bursts(needs, point, margins)
    return needs, point


def _waiting_as_aimed(need: PlantDemand, target: float, acknowledged: bool) -> PlantDemand:
    """A sample waits for longer if the margin is cut, and for less if bursts raise the rate."""
    chance = min(max(target, need.demand.rate) / need.waiting, 1.0)
    waiting = waiting_share(need.clock, chance, acknowledged)
    return need if isclose(waiting, need.waiting, rel_tol=1e-4) else need.with_waiting(waiting)


def _refitted(
    scenario: Scenario, needs: list[PlantDemand], point: OperatingPoint, step: float
) -> list[PlantDemand]:
    refitted = []
    for need, fit in zip(needs, fit_air(scenario, needs, point), strict=True):
        before = np.array([need.demand.q_c, need.demand.efficiency, need.attempts])
        q_c, efficiency, attempts = ((1 - step) * before + step * np.array(fit[:3])).tolist()
        demand = need.demand._replace(q_c=q_c, efficiency=efficiency)
        refitted.append(replace(need, demand=demand, attempts=attempts))
    return refitted
