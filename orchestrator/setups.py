"""What each node is told on joining, from the scenario and its plan."""

from functools import cache
from typing import Any

from ..analysis.planning.triggers import trigger_of, unmodelled_trigger
from ..analysis.plans import Plan
from ..core.arrays import as_rows
from ..core.models.control_loop import ControlLoop
from ..core.protocol.setups import MATRICES, ControllerSetup, PlantSetup, Setup
from ..core.scenario.loop import given_matrices
from ..core.scenario.schema import Scenario
from ..core.user_code.loading import label


def sensor_setups(scenario: Scenario, planned: Plan) -> list[Setup]:
    target_rates = tuple(plant.target_rate / plant.air_efficiency for plant in planned.plants)
    q_cs = tuple(filter(None, (plant.collision_probability for plant in planned.plants)))
    turn_shares = tuple(plant.turn_share for plant in planned.plants)
    mean_zs = tuple(plant.mean_z for plant in planned.plants)
    phis = tuple(plant.phi for plant in planned.plants)
    clocks = scenario.clocks if scenario.has_periods else ()
    periods, windows, phases = (
        tuple(getattr(clock, key) for clock in clocks) for key in ("period", "window", "phase")
    )
    first_alike: dict[object, int] = {}  # a trigger is slow to work out, so like plants share one

    def mirrors(index: int) -> bool:
        """Whether a sensor can run a copy of its controller's predictor."""
        is_modelled = planned.plants[index].critical_rate is not None
        return scenario.loops[index].predicts and scenario.medium.acknowledges and is_modelled

    @cache
    def trigger(index: int) -> dict[str, Any]:
        loop, own = scenario.loops[index], planned.plants[index].per_sample()
        if own.critical_rate is None:
            return unmodelled_trigger(loop, own, len(planned.plants))
        return {} if loop.is_plain else trigger_of(loop, own, mirrors(index))

    return [
        Setup(
            index=index,
            name=plant.name,
            seed=scenario.run.seed,
            first_slot=0,
            slot_seconds=scenario.run.slot_seconds,
            policy=scenario.policy_of(index).name,
            options=scenario.policy_of(index).options,
            collision_probability=own.collision_probability
            or scenario.medium.collision_probability,
            exchange=scenario.medium.exchange,
            energy=scenario.medium.energy,
            capacity=plant.capacity,
            mains=plant.mains,
            mean_harvest=own.mean_harvest,
            a_open=as_rows(loop.plain.a_open),
            a_closed=as_rows(loop.plain.a_closed),
            noise=as_rows(loop.plain.noise),
            lyapunov=tuple(map(tuple, own.lyapunov)),
            decay=own.decay or 0.0,
            lyapunov_bound=own.lyapunov_bound,
            required_rate=own.required_rate,
            target_rates=target_rates,
            planned_mean_zs=mean_zs,
            planned_phis=phis,
            planned_nu=own.nu,
            planned_threshold=own.threshold,
            blind_z=own.blind_z,
            states=tuple(plant.state_names),
            max_rms=own.max_rms,
            judged_on_v=own.judged_on_v,
            acknowledge=scenario.medium.acknowledges,
            senses=scenario.profile_of(index).senses,
            awake=min(own.awake / own.waiting, 1.0),
            listen=own.listen,
            collision_probabilities=q_cs,
            air_efficiency=own.air_efficiency,
            turn_shares=turn_shares,
            sends=_sends(loop),
            trigger=trigger(
                first_alike.setdefault((loop, own.required_rate, own.mean_harvest), index)
            ),
            mirrored=vars(controller_setup(scenario, index)) if mirrors(index) else {},
            periods=periods,
            windows=windows,
            phases=phases,
            waiting=own.waiting,
            hopping=tuple(scenario.medium.hopping or ()),
            paid_before_sending=plant.paid_before_sending(
                scenario.run.slot_seconds, scenario.profile_of(index).senses
            ),
        )
        for index, (plant, loop, own) in enumerate(
            zip(scenario.plants, scenario.loops, planned.plants, strict=True)
        )
    ]


def controller_setup(scenario: Scenario, index: int) -> ControllerSetup:
    plant, loop = scenario.plants[index], scenario.loops[index]
    x, outputs, is_known = slice(loop.order), loop.outputs, plant.has_matrices
    timing = plant.timing(scenario.run.slot_seconds)
    return ControllerSetup(
        index=index,
        name=plant.name,
        k=as_rows(loop.plain.k),
        controller=plant.controller.name if plant.controller else "",
        options=plant.controller.options if plant.controller else {},
        seed=scenario.run.seed,
        slot_seconds=timing.seconds,
        states=tuple(plant.state_names),
        inputs=tuple(plant.input_names),
        sends=_sends(loop),
        a=as_rows(loop.plain.a_driven[x, x]) if is_known else (),
        b=as_rows(loop.plain.b[x]) if is_known else (),
        c=as_rows(outputs.c) if outputs else (),
        noise=as_rows(loop.plain.noise[x, x]),
        measurement_noise=as_rows(outputs.measurement_noise) if outputs else (),
        on_loss=plant.on_loss,
        delay_seconds=timing.delay_seconds,
        command_loss=loop.command_loss,
        input_limits=() if plant.limits is None else as_rows(plant.limits),
        estimator=_estimator(loop) if loop.estimates and not plant.controller else {},
    )


def plant_setup(scenario: Scenario, index: int) -> PlantSetup:
    plant, loop = scenario.plants[index], scenario.loops[index]
    a, b = map(as_rows, given_matrices(plant)) if plant.has_matrices else ((), ())
    keys = plant.model_dump(include={"equilibrium", "initial_state", "max_rms"}, exclude_none=True)
    return PlantSetup(
        index=index,
        name=plant.name,
        slot_seconds=plant.timing(scenario.run.slot_seconds).seconds,
        states=tuple(plant.state_names),
        inputs=tuple(plant.input_names),
        outputs=len(loop.outputs.c) if loop.outputs else 0,
        model=label(plant.code) if plant.code else MATRICES,
        a=a,
        b=b,
        continuous=plant.continuous,
        keys=keys | {"delay_seconds": loop.delay.seconds},
        scales=tuple(loop.scales[: loop.order].tolist()),
    )


def _sends(loop: ControlLoop) -> str:
    return "outputs" if loop.sends_outputs else "estimate" if loop.outputs else "state"


def _estimator(loop: ControlLoop) -> dict[str, Any]:
    matrices = {name: getattr(loop.plant, name) for name in ("a_open", "a_driven", "b", "k")}
    if loop.outputs and loop.sends_outputs:
        matrices["noise"], matrices["measurement_noise"] = loop.outputs.assumed_noises
        matrices["covariance"] = loop.outputs.covariance
    return {name: as_rows(matrix) for name, matrix in matrices.items()}
