"""Makes the plan: what each loop needs, whether all can have it, and at what least cost."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.models.control_loop import ControlLoop
from ...core.profiles import Access
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Scenario
from . import checks, energy
from .demands import PlantDemand, demands_of
from .energy import HarvestGap, Outages, outages, worst_gap
from .feasibility import Feasibility, feasibility_of, with_overhead
from .headroom import frontier
from .operating_point import operating_point
from .optimum import OperatingPoint
from .plan import Finding, PlantPlan, Solution


def solve(scenario: Scenario) -> Solution:
    needs, point = operating_point(scenario, demands_of(scenario))
    wanted = [scenario.margin_of(index) for index in range(len(needs))]
    feasibility = feasibility_of(scenario, needs, point.headroom)
    basis, feasible = feasibility.basis, feasibility.basis != "infeasible"
    blind_zs = frontier(point.targets, blind=True).mean_zs(1.0)
    overheard = energy.overheard_bytes(scenario, point)

    plants, reserves = [], []
    solved: dict[tuple[object, ...], tuple[PlantPlan, HarvestGap | Outages | None]] = {}
    for index, (need, plant) in enumerate(zip(needs, scenario.plants, strict=True)):
        kind = need.profile, wanted[index], plant.model_dump_json(exclude={"name", "policy"})
        if kind not in solved:
            solved[kind] = _plan_plant(
                scenario, index, need, point, feasibility, blind_zs[index], overheard[index]
            )
        planned, reserve = solved[kind]
        plants.append(replace(planned, name=plant.name))
        reserves.append(reserve)

    findings = with_overhead(feasibility.findings, scenario, plants)
    findings += [*checks.on_requirements(needs), *checks.on_simplifications(scenario, plants)]
    if feasible:
        findings += checks.on_fades(needs, plants)
        findings += checks.on_fixed_rules(scenario, needs, plants)
        findings += checks.on_turns(needs, plants)
        findings += checks.on_energy_prices(scenario, plants)
        if basis == "random access" and not point.delivered:
            findings.append(Finding("no_schedules", "doubt"))
        findings += checks.on_models(scenario, needs, plants)
        if basis == "random access":
            findings += checks.on_headroom(point.headroom, max(wanted), point.margin)
        findings += checks.on_batteries(scenario, reserves)
    findings += [*checks.on_settings(scenario), *checks.on_inputs(scenario)]

    runs_empty = any(
        plant.harvest.has_memory and (own.battery_needed or 0) > own.capacity
        for plant, own in zip(scenario.plants, plants, strict=True)
    )
    has_optimum = feasible and point.headroom >= 1 and point.delivered
    has_optimum &= basis != "turns" or scenario.medium.air == "pairwise"
    return Solution(
        feasible=feasible,
        assured=feasible and not runs_empty and all(each.severity != "doubt" for each in findings),
        headroom=feasibility.headroom,
        margin=point.margin,
        optimal_cost=sum(schedule.cost for schedule in point.schedules) if has_optimum else None,
        plants=plants,
        findings=findings,
    )


def _plan_plant(
    scenario: Scenario,
    index: int,
    need: PlantDemand,
    point: OperatingPoint,
    feasibility: Feasibility,
    blind_z: float,
    overheard: float,
) -> tuple[PlantPlan, HarvestGap | Outages | None]:
    """Return the plant's plan, and what its battery must carry it through."""
    plant, schedule, requirement = scenario.plants[index], point.schedules[index], need.requirement
    run, certificate, demand = scenario.run, requirement.certificate, need.demand
    rate, target, sent = demand.rate, point.targets[index].rate, schedule.mean_z
    spare = feasibility.headroom if feasibility.basis == "turns" and feasibility.headroom else 2
    in_turns = min(rate * min(1 + scenario.margin_of(index), spare), need.best_rate)
    turn_share = min(in_turns / max(need.best_rate, 1e-300), demand.harvest)
    at_random = point.headroom >= 1 or need.profile.contends or feasibility.basis == "infeasible"
    if at_random and feasibility.basis != "turns":
        covariance = need.covariance(point, index)
    else:  # the schedule is then only a fallback, and says nothing of this plant's rate
        target, sent = in_turns, turn_share
        covariance = None if need.has_memory else requirement.covariance(target)

    unit = plant.packet_joules
    joules = energy.joules_in_a_slot(scenario, index, need, sent, overheard)
    spending = sum(joules.values()) / unit if unit else sent * need.attempts
    reserve = worst_gap(plant, run, spending) or outages(plant, run, spending)
    harvest = plant.mean_harvest(run.slot_seconds)
    if unit:
        fixed = {
            Access.ALWAYS: 1.0,
            Access.EQUAL_TURNS: 1 / len(scenario.plants),
            Access.BLIND: blind_z,
        }
        sent = min(fixed.get(need.profile.access, sent), demand.harvest)
        joules = energy.joules_in_a_slot(scenario, index, need, sent, overheard)
        joules = {"harvested": sum(joules.values()) if plant.mains else harvest * unit} | joules
    known = reserve if need.profile.promises_rate else None
    planned = PlantPlan(
        name=plant.name,
        required_rate=rate,
        lyapunov_bound=certificate.bound,
        lyapunov=certificate.lyapunov.tolist(),
        theta_min=certificate.theta_min,
        target_rate=target,
        mean_z=schedule.mean_z,
        mean_q=need.link.mean,
        mean_harvest=harvest,
        capacity=plant.capacity,
        battery_needed=known.packets if known else None,
        nu=schedule.nu,
        phi=schedule.phi,
        beta=schedule.beta,
        threshold=schedule.threshold,
        blind_z=blind_z,
        critical_rate=requirement.critical_rate,
        rms=requirement.rms(covariance),
        best_rms=requirement.best_rms,
        max_rms=requirement.limits,
        judged_on_v=requirement.judged_on_v,
        decay=requirement.decay,
        settling_slots=requirement.settling_slots(max(target, min(1.1 * rate, 1.0))),
        empty_share=known.empty_share if isinstance(known, Outages) else None,
        stable_without_packets=requirement.covariance(0.0) is not None,
        through_fades=need.through_fades(covariance),
        joules={use: each * run.slots for use, each in joules.items()},
        packet_joules=unit,
        awake=demand.link.awake,
        listen=need.listen,
        collision_probability=None if scenario.medium.air == "pairwise" else demand.q_c,
        air_efficiency=demand.efficiency,
        turn_share=turn_share,
        input_rms=_input_rms(plant, scenario.loops[index], covariance, target),
    )
    return planned, reserve


def _input_rms(
    plant: Plant, loop: ControlLoop, covariance: Floats | None, rate: float
) -> dict[str, float]:
    """Return the RMS of the commands that answer a packet."""
    if covariance is None or not plant.signal_widths(loop)[0]:
        return {}
    command = loop.command(rate or 1.0)
    variances = np.diag(command @ covariance @ command.T).clip(0)
    return dict(zip(plant.input_names, np.sqrt(variances).tolist(), strict=True))
