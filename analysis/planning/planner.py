"""Makes the plan: what each loop needs, whether all can have it, and at what least cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core.models.turns import FrameTooLong
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Run, Scenario
from ...core.user_code.loading import label
from . import checks, energy, setting_checks
from .analysed import Analysed
from .arrivals import Delivery, blind_zs_of, deliveries
from .demands import PlantDemand, demands_of
from .energy import HarvestGap, Outages, outages, worst_gap
from .feasibility import feasibility_of, with_hints
from .moments import Steady
from .operating_point import operating_point
from .optimum import OperatingPoint
from .plan import Fate, Finding, PlantPlan, Solution
from .turns import Turns, too_long_for_turns, turns_of


def solve(scenario: Scenario) -> Solution:
    needs, point = operating_point(scenario, demands_of(scenario))
    wanted = [scenario.margin_of(index) for index in range(len(needs))]
    try:
        turns, blind_zs = turns_of(scenario, needs, point), blind_zs_of(needs, point)
    except FrameTooLong as error:
        raise too_long_for_turns(scenario, error) from None
    delivered = deliveries(scenario, needs, point, turns, blind_zs)
    feasibility = feasibility_of(scenario, needs, point.headroom, turns, delivered)
    basis, feasible = feasibility.basis, feasibility.basis != "infeasible"
    overheard = energy.overhearing_joules(scenario, needs, point)

    plants: list[Analysed] = []
    solved: dict[tuple[object, ...], Analysed] = {}
    for index, (need, plant) in enumerate(zip(needs, scenario.plants, strict=True)):
        keys = plant.model_dump_json(exclude={"name", "policy", "phase_seconds"})
        got = delivered[index]._replace(steady=id(delivered[index].steady))
        kind = need.profile, wanted[index], need.demand, got, keys
        if kind not in solved:
            parts = need, point, turns, delivered[index], blind_zs[index], overheard[index]
            solved[kind] = _analyse(scenario, index, *parts)
        policy = label(scenario.policy_of(index).name)
        planned = replace(solved[kind].plan, name=plant.name, policy=policy)
        plants.append(solved[kind]._replace(place=index, keys=plant, need=need, plan=planned))

    plans = [each.plan for each in plants]
    findings = with_hints(feasibility.findings, scenario, needs, plans)
    findings += checks.notes(scenario, plants)
    if feasible:
        if basis == "random access" and not point.delivered:
            findings.append(Finding("no_schedules", "doubt"))
        if basis == "random access":
            findings += checks.on_headroom(point.headroom, max(wanted), point.margin)
        findings += [each for each in checks.doubts(scenario, plants) if each not in findings]
    findings += [
        *checks.on_windows(scenario, plants),
        *setting_checks.on_hopping(scenario, turns),
        *setting_checks.on_settings(scenario),
        *setting_checks.on_inputs(scenario),
    ]

    has_optimum = feasible and point.headroom >= 1 and point.delivered
    has_optimum &= basis != "turns" or scenario.medium.air == "pairwise"
    return Solution(
        feasible=feasible,
        assured=feasible and all(each.severity != "doubt" for each in findings),
        headroom=feasibility.headroom,
        margin=point.margin,
        optimal_cost=sum(schedule.cost for schedule in point.schedules) if has_optimum else None,
        plants=plans,
        findings=findings,
    )


def _analyse(
    scenario: Scenario,
    index: int,
    need: PlantDemand,
    point: OperatingPoint,
    turns: Turns,
    delivery: Delivery,
    blind_z: float,
    overheard: float,
) -> Analysed:
    plant, loop, schedule = scenario.plants[index], scenario.loops[index], point.schedules[index]
    run, profile, requirement, demand = scenario.run, need.profile, need.requirement, need.demand
    target, sent = point.targets[index].rate, delivery.sent
    period, is_random = need.clock.period, plant.harvest.is_random
    if profile.takes_turns or (point.headroom < 1 and not profile.contends):
        # The schedule of random access is then only a fallback, and says nothing of this plant.
        chance, share = turns.chances[index], turns.shares[index]
        target = share * chance if period == 1 else (1 - (1 - chance) ** (share * period)) / period
        sent = sent if profile.is_analysed else turns.shares[index]

    def joules_for(sent: float) -> dict[str, float]:
        return energy.joules_in_a_slot(scenario, index, need, sent, delivery.waiting, overheard)

    unit, harvest = plant.packet_joules, plant.mean_harvest(run.slot_seconds)
    spending = sum(joules_for(sent).values()) / unit if unit else sent * need.attempts
    reserve = worst_gap(plant, run, spending, profile) or outages(plant, run, spending, profile)
    joules = joules_for(min(sent, demand.harvest))
    if unit:
        joules = {"harvested": sum(joules.values()) if plant.mains else harvest * unit} | joules

    rate, steady = delivery.rate, delivery.steady
    if isinstance(reserve, Outages):
        if spending <= harvest:  # else the delivery has allowed for the empty slots
            rate *= 1 - reserve.empty_share
        if steady and requirement.moments and is_random:
            gap = reserve.gap_samples(period)
            steady = requirement.moments.with_outages(steady, reserve.empty_share, gap)
        elif steady and rate < delivery.rate and not (profile.spends_evenly or need.has_memory):
            steady = requirement.steady(rate * period)  # a steady harvest's outages are brief
    known = steady if profile.is_analysed else None
    sized = reserve if profile.promises_rate and (is_random or plant.harvest.has_memory) else None
    random = sized if isinstance(sized, Outages) else None
    certificate, critical = requirement.certificate, requirement.critical_rate
    aimed = min(target * period, 1.0) if profile.takes_turns else need.ratio_at(target)
    settling = requirement.settling_slots(max(aimed, min(1.1 * need.ratio, 1.0)))
    is_fitted = scenario.medium.air != "pairwise" or scenario.has_periods
    planned = PlantPlan(
        name=plant.name,
        required_rate=turns.rates[index],
        lyapunov_bound=certificate.bound,
        lyapunov=certificate.lyapunov.tolist(),
        theta_min=certificate.theta_min,
        target_rate=target,
        mean_z=schedule.mean_z,
        mean_q=need.link.mean,
        mean_harvest=harvest,
        capacity=plant.capacity,
        battery_needed=sized.packets if sized else None,
        nu=schedule.nu,
        phi=schedule.phi,
        beta=schedule.beta,
        threshold=schedule.threshold,
        blind_z=blind_z,
        critical_rate=critical and critical / period,
        rms=requirement.rms(known),
        best_rms=requirement.best_rms,
        max_rms=requirement.limits,
        judged_on_v=requirement.judged_on_v,
        decay=requirement.decay,
        settling_slots=settling and settling * period,
        empty_share=random.empty_share if random else None,
        stable_without_packets=requirement.steady(0.0) is not None,
        through_fades=_through_fades(need, delivery),
        joules={use: each * run.slots for use, each in joules.items()},
        packet_joules=unit,
        awake=demand.link.awake,
        listen=need.listen,
        collision_probability=demand.q_c if is_fitted else None,
        air_efficiency=demand.efficiency,
        turn_share=turns.shares[index],
        input_rms=_input_rms(scenario, index, delivery.steady),
        lqg_cost=_lqg_cost(scenario, index, need, known),
        reception_rate=rate if profile.is_analysed else None,
        outage_interval_seconds=(
            random.interval * run.slot_seconds if random and random.interval < 1e15 else None
        ),
        period_slots=period,
        window_slots=need.clock.window,
        required_ratio=min(turns.rates[index] * period, 1.0),
        delivery_ratio=min(rate * period, 1.0) if profile.is_analysed else None,
        waiting=need.waiting,
        mains=plant.mains,
        farads=plant.battery.farads,
        **_energy_margins(plant, run, spending, reserve),
    )
    return Analysed(index, plant, loop, need, planned, delivery, steady, spending, reserve)


def _energy_margins(
    plant: Plant, run: Run, spending: float, reserve: HarvestGap | Outages | None
) -> dict[str, Any]:
    if plant.mains or spending < 1e-100:
        return {}
    margins = {"energy_margin": plant.mean_harvest(run.slot_seconds) / spending}
    if not (isinstance(reserve, HarvestGap) and reserve.slots):
        return margins
    return margins | {
        "worst_stretch_seconds": reserve.slots * run.slot_seconds,
        "worst_stretch_margin": reserve.harvested / (spending * reserve.slots),
        "stored_margin": (reserve.harvested + plant.capacity)
        / (reserve.harvested + reserve.packets),
    }


def _through_fades(need: PlantDemand, delivery: Delivery) -> Fate | None:
    if not need.has_memory:
        return None
    if need.bursty and need.bursty.is_hopeless:
        return "hopeless"
    if not delivery.is_analysed:
        return "unknown"
    return "short" if need.requirement.load(delivery.steady) > 1 else "holds"


def _input_rms(scenario: Scenario, index: int, steady: Steady | None) -> dict[str, float]:
    """Return the RMS of the commands that answer a packet."""
    plant, loop = scenario.plants[index], scenario.loops[index]
    if steady is None or not plant.signal_widths(loop)[0]:
        return {}
    command = loop.command(steady.tuned_to)
    variances = np.diag(command @ steady.covariance @ command.T).clip(0)
    return dict(zip(plant.input_names, np.sqrt(variances).tolist(), strict=True))


def _lqg_cost(
    scenario: Scenario, index: int, need: PlantDemand, steady: Steady | None
) -> float | None:
    plant, moments = scenario.plants[index], need.requirement.moments
    if not (plant.lqr and moments and steady):
        return None
    (q, r), drive = plant.lqr_weights(), moments.drive_covariance(steady)
    x, u = slice(len(q)), slice(len(q), len(q) + len(r))
    return float(np.sum(q * drive[x, x]) + np.sum(r * drive[u, u]))
