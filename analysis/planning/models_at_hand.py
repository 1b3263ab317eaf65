"""Loops that are not wholly linear or known: what the plan goes by, and what it doubts."""

from collections.abc import Iterator, Sequence
from math import erfc, sqrt

import numpy as np

from ...core.arrays import Floats
from ...core.errors import BadKey
from ...core.models.control_loop import ControlLoop
from ...core.models.scaling import rescaled, spectral_radius
from ...core.profiles import BUILT_IN_TRAITS
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Scenario
from ...core.wording import listed
from .plan import PlantPlan
from .requirements import Requirement, requirement_of, stated_requirement

_WITHOUT_A_RATE = ("event", "greedy", "round-robin")
# Of commands. An unstable plant may be lost by a single long run of them that are cut short.
_SATURATED_SHARE = 1e-4


def needs_a_rate(policy: str) -> bool:
    return policy in BUILT_IN_TRAITS and policy not in _WITHOUT_A_RATE


def best_known_requirement(plant: Plant, loop: ControlLoop, rate_is_needed: bool) -> Requirement:
    _check_code(plant, loop)
    if plant.is_modelled:
        try:
            return requirement_of(plant, loop)
        except BadKey as error:
            if not (plant.code or plant.controller):
                raise
            if not plant.required_rate:
                mend = "That is by a linear model: to run it regardless, state a required_rate"
                raise BadKey(error.key, f"{error.cause}. {mend}") from None
    if rate_is_needed and not plant.required_rate:
        theirs = ", give a k or lqr that describes your controller" if plant.has_matrices else ""
        raise BadKey(
            "required_rate",
            "is missing, and this loop has no linear model to work it out from; state the "
            f"share of slots in which a packet must arrive{theirs}, or choose a policy that needs "
            f"no rate: {', '.join(_WITHOUT_A_RATE)}.{_failure_in_brief(plant)}",
        )
    return stated_requirement(plant, loop)


def _failure(plant: Plant) -> str:
    return (plant.linearisation and plant.linearisation.failure) or ""


def _failure_in_brief(plant: Plant) -> str:
    """Of a traceback, only the last line."""
    first, *rest = _failure(plant).splitlines() or [""]
    return first and f" The {' '.join([first, *rest[-1:]])}."


def _check_code(plant: Plant, loop: ControlLoop) -> None:
    found = plant.linearisation
    if found and not found.movable and (loop.plain.noise.any() or plant.start.any()):
        raise BadKey(
            "fmu",
            f"{found.failure}, so it can take no noise and no initial_state; name all its states, "
            "or set noise = 0 and let it make its own",
        )
    has_gain = plant.controller or (plant.k and not loop.estimates)
    if not plant.has_matrices and (not has_gain or (loop.outputs and loop.outputs.at_sensor)):
        raise BadKey(
            next(iter(plant.code_names().keys() - {"policy", "controller"})),
            f"{_failure(plant)}\nWithout a linear model there can be no LQR, filter or prediction; "
            "mend it, check `states`, `inputs` and `equilibrium`, or give a and b",
        )


def input_rms(
    plant: Plant, loop: ControlLoop, covariance: Floats | None, rate: float
) -> dict[str, float]:
    """Of the commands that answer a packet."""
    if covariance is None or not plant.signal_widths(loop)[0]:
        return {}
    command = loop.command(rate or 1.0)
    variances = np.diag(command @ covariance @ command.T).clip(0)
    return dict(zip(plant.input_names, np.sqrt(variances).tolist(), strict=True))


def least_possible_rate(loop: ControlLoop) -> float:
    """Under 1 − 1 / ρ(A)², no controller keeps the mean square of a linear plant bounded."""
    radius = spectral_radius(loop.plain.a_driven[: loop.order, : loop.order])
    return 1 - 1 / radius**2 if radius > 1 + 1e-9 else 0.0


def model_doubts(
    scenario: Scenario, requirements: Sequence[Requirement], plans: Sequence[PlantPlan]
) -> list[str]:
    """Each once, with the names of the plants that it holds for in place of {}."""
    names: dict[str, list[str]] = {}
    found: dict[tuple[ControlLoop, float], list[str]] = {}
    for plant, loop, requirement, planned, policy in zip(
        scenario.plants, scenario.loops, requirements, plans, scenario.policy_names, strict=True
    ):
        if (kind := (loop, planned.target_rate)) not in found:
            found[kind] = [*_on_model(plant, loop, requirement), *_on_saturation(plant, planned)]
        for doubt in [*found[kind], *_on_event(scenario, loop, policy)]:
            names.setdefault(doubt, []).append(plant.name)
    return [doubt.replace("{}", listed(plants), 1) for doubt, plants in names.items()]


def _on_event(scenario: Scenario, loop: ControlLoop, policy: str) -> Iterator[str]:
    mirrors = loop.predicts and scenario.medium.acknowledges
    if policy == "event" and not mirrors and (loop.sends_outputs or any(loop.delay)):
        yield (
            "The sensor of {} has raw outputs, or cannot see the commands on their way, so `event` "
            'may miss the limits. Go by a run, or set on_loss = "predict" with '
            "medium.acknowledge = true."
        )


def _on_model(plant: Plant, loop: ControlLoop, requirement: Requirement) -> Iterator[str]:
    rate = requirement.rate
    if not requirement.moments:
        yield (
            "The plan has no linear model of the loop of {}, and knows neither its RMS nor its "
            f"critical rate. Go by the control verdict of a long run.{_failure_in_brief(plant)}"
        )
        if 0 < rate <= (least := least_possible_rate(loop)):
            yield f"The required_rate of {{}} is too low: any controller needs over {least:.4g}."
        return
    if plant.code:
        yield (
            "The plan of {} is for the linearisation at its equilibrium, and holds only near it. "
            "Go by the control verdict of a run."
            + " Without continuous = true, its function gives the next state."
            * (not plant.continuous)
        )
        yield from _on_linearisation(plant, loop, requirement)
    if plant.controller:
        yield (
            "The plan takes the controller of {} for the built-in one with the stated gain, and "
            "is only as good as that likeness. Go by the control verdict of a run."
        )
    if plant.required_rate and requirement.load(requirement.covariance(rate)) > 1:
        yield (
            "The required_rate of {} is less than its limits need if packets are lost at random. "
            "Remove it, and the plan works out the rate."
        )


def _on_linearisation(plant: Plant, loop: ControlLoop, requirement: Requirement) -> Iterator[str]:
    found, scales = plant.linearisation, loop.plant.scales
    if not found or found.a is None or found.drift is None:
        yield f"The a and b of {{}} are taken on trust.{_failure_in_brief(plant)}"
        return
    given, own = (rescaled(np.array(a), scales[: loop.order]) for a in (plant.a, found.a))
    if np.abs(given - own).max() > 0.01 * np.abs(own).max() + 1e-9:
        yield "The a of {} is not the linearisation of its code. Remove a and b to have it made."
    drift = np.pad(found.drift, (0, loop.plant.states - loop.order))
    offset = np.linalg.solve(np.eye(len(drift)) - loop.plant.a_closed, drift)
    for name, off in zip(plant.state_names, offset, strict=False):
        if abs(off) > 0.1 * (requirement.best_rms[name] or 0) + 1e-9:
            yield (
                f"The equilibrium of {{}} is none: even on a perfect link {name} would settle "
                f"{off:.3g} away from it. Give an `equilibrium` with the x and u at which it rests."
            )
            return


def _on_saturation(plant: Plant, planned: PlantPlan) -> Iterator[str]:
    for (name, rms), (low, high) in zip(planned.input_rms.items(), _limits(plant), strict=False):
        share = sum(erfc(abs(end) / rms / sqrt(2)) / 2 for end in (low, high)) if rms else 0
        if share > _SATURATED_SHARE:
            yield (
                f"The plan of {{}} leaves saturation out, and it may matter: {name} has an RMS of "
                f"{rms:.3g} and limits of {low:g} and {high:g}. Go by the control verdict of a run."
            )
            return


def _limits(plant: Plant) -> list[list[float]]:
    return [] if plant.limits is None else plant.limits.tolist()


def model_notes(scenario: Scenario, plans: Sequence[PlantPlan]) -> list[str]:
    loops = list(zip(scenario.plants, scenario.loops, plans, scenario.policy_names, strict=True))
    modelled = [each for each in loops if each[2].critical_rate is not None]
    notes = {
        "The filter of {} is at its controller, and varies with what arrives. The plan takes the "
        "best constant gain in its place, so its rates and RMS are bounds.": [
            plant.name for plant, loop, *_ in modelled if loop.sends_outputs
        ],
        "The plan of {} is for inputs without limits. The open loop is unstable, so a state that "
        "is large enough cannot be brought back, however seldom that happens.": [
            plant.name
            for plant, loop, *_ in loops
            if plant.input_limits and least_possible_rate(loop)
        ],
        "The plan of {} is for the long run without kicks. A run's RMS also has the start and any "
        "disturbance in it.": [plant.name for plant, *_ in modelled if scenario.is_kicked(plant)],
        "With medium.acknowledge = true, the sensor of {} could follow its controller's "
        "prediction, and `event` would need far fewer packets.": [
            plant.name
            for plant, loop, _, policy in loops
            if loop.predicts and policy == "event" and not scenario.medium.acknowledges
        ],
    }
    return [note.replace("{}", listed(names)) for note, names in notes.items() if names]
