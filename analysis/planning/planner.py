"""Makes the plan: what each loop needs, whether all can have it, and at what least cost."""

from dataclasses import replace

from ...core.profiles import Access, Traits
from ...core.scenario.loading import Source, as_scenario
from ...core.scenario.schema import Scenario
from . import advice, duty
from .batteries import Lull, Outages, outages, worst_lull
from .doubts import doubts_of, doubts_of_schedules
from .feasibility import Ruling, rule
from .headroom import frontier
from .models_at_hand import input_rms, model_doubts, model_notes
from .needs import Need, needs_of
from .operating_point import operating_point
from .plan import Plan, PlantPlan
from .targets import Aim


def plan(scenario: Source = "fleet") -> Plan:
    """Plan a scenario. An infeasible one gives a plan that says why, and raises nothing.

    It loads no policy, and so takes one of your own for random access that measures and listens.
    """
    scenario = with_linear_models(as_scenario(scenario))
    return plan_for(scenario, traits_by_name(scenario))


def with_linear_models(scenario: Scenario) -> Scenario:
    """This runs the code of nonlinear plants."""
    if not any(plant.code for plant in scenario.plants):
        return scenario
    from ...core.nonlinear.linearisation import linearised

    return linearised(scenario)


def traits_by_name(scenario: Scenario) -> list[Traits]:
    return [scenario.traits_of(index) for index in range(len(scenario.plants))]


def plan_for(scenario: Scenario, traits: list[Traits]) -> Plan:
    wanted = [scenario.margin_of(index) for index in range(len(traits))]
    needs, aim = operating_point(scenario, needs_of(scenario, traits))
    ruling = rule(scenario, needs, aim.headroom)
    feasible = ruling.basis != "infeasible"
    blind_zs = frontier(aim.targets, blind=True).mean_zs(1.0)
    overheard = duty.overheard_bytes(scenario, aim)

    plants, reserves = [], []
    solved: dict[tuple[object, ...], tuple[PlantPlan, Lull | Outages | None]] = {}
    for index, (need, plant) in enumerate(zip(needs, scenario.plants, strict=True)):
        kind = (
            scenario.policy_of(index).name,
            wanted[index],
            plant.model_dump_json(exclude={"name", "policy"}),
        )
        if kind not in solved:
            solved[kind] = _plan_plant(
                scenario, index, need, aim, ruling, blind_zs[index], overheard[index]
            )
        planned, reserve = solved[kind]
        plants.append(replace(planned, name=plant.name))
        reserves.append(reserve)

    doubts = [ruling.words] if feasible and ruling.words else []
    warnings, notes = [], advice.requirement_notes(needs) + model_notes(scenario, plants)
    if feasible:
        doubts += doubts_of(scenario, needs, plants) + doubts_of_schedules(aim, ruling)
        doubts += model_doubts(scenario, [need.requirement for need in needs], plants)
        warnings, more = advice.on_batteries(scenario, needs, reserves)
        notes += more
    lulls = any(
        plant.harvest.has_memory and (own.battery_needed or 0) > own.capacity
        for plant, own in zip(scenario.plants, plants, strict=True)
    )
    if ruling.basis == "random access":
        warnings = advice.headroom_warnings(aim.headroom, max(wanted), aim.margin) + warnings
    at_random = (
        feasible
        and aim.headroom >= 1
        and aim.delivered
        and not (ruling.basis == "turns" and scenario.medium.air != "pairwise")
    )
    return Plan(
        feasible=feasible,
        headroom=ruling.headroom,
        margin=aim.margin,
        optimal_cost=sum(schedule.cost for schedule in aim.schedules) if at_random else None,
        reason=None if feasible else advice.with_overhead(ruling.words or "", scenario, plants),
        warnings=doubts + warnings + advice.scenario_warnings(scenario),
        notes=notes + advice.radio_notes(scenario) + advice.trace_notes(scenario) + scenario.notes,
        plants=plants,
        assured=feasible and not doubts and not lulls,
    )


def _plan_plant(
    scenario: Scenario,
    index: int,
    need: Need,
    aim: Aim,
    ruling: Ruling,
    blind_z: float,
    overheard: float,
) -> tuple[PlantPlan, Lull | Outages | None]:
    """Also what its battery must carry."""
    plant, schedule, requirement = scenario.plants[index], aim.schedules[index], need.requirement
    run, certificate, demand = scenario.run, requirement.certificate, need.demand
    rate, target, sent = demand.rate, aim.targets[index].rate, schedule.mean_z
    spare = ruling.headroom if ruling.basis == "turns" and ruling.headroom else 2
    in_turns = min(rate * min(1 + scenario.margin_of(index), spare), need.best_rate)
    turn_share = min(in_turns / max(need.best_rate, 1e-300), demand.harvest)
    at_random = aim.headroom >= 1 or need.access is Access.RANDOM or ruling.basis == "infeasible"
    if at_random and ruling.basis != "turns":
        covariance = need.covariance(aim, index)
    else:  # the schedule is then only a fallback, and says nothing of this plant's rate
        target, sent = in_turns, turn_share
        covariance = None if need.has_memory else requirement.covariance(target)

    unit = plant.packet_joules
    joules = duty.joules_in_a_slot(scenario, index, need, sent, overheard)
    spending = sum(joules.values()) / unit if unit else sent * need.attempts
    reserve = worst_lull(plant, run, spending) or outages(plant, run, spending)
    harvest = plant.mean_harvest(run.slot_seconds)
    if unit:
        heedless = {"greedy": 1.0, "round-robin": 1 / len(scenario.plants), "aloha": blind_z}
        sent = min(heedless.get(scenario.policy_of(index).name, sent), demand.harvest)
        joules = duty.joules_in_a_slot(scenario, index, need, sent, overheard)
        joules = {"harvested": sum(joules.values()) if plant.mains else harvest * unit} | joules
    known = reserve if need.access is not Access.NO_RATE else None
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
        input_rms=input_rms(plant, scenario.loops[index], covariance, target),
    )
    return planned, reserve
