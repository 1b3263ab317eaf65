"""Gives each nonlinear plant of a scenario the matrices on which it is planned."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..models.scaling import rescaled
from ..scenario.loop import Linearisation, LoopKeys
from ..scenario.schema import Scenario
from ..user_code.timeout import CodeError, UserCall, WrongAnswer, limit_calls
from ..wording import abridged
from .model import Diverged, Model
from .plant import open_model

_STEPS = (1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
_SECONDS = 15.0  # enough for a function that is compiled on its first call


def linearised(scenario: Scenario, last_resort: Callable[[str], None] | None = None) -> Scenario:
    """Return the scenario with its plants linearised. Unlike loading, this runs their code.

    `last_resort` is that of `limit_calls`.
    """
    if not any(plant.code and not plant.linearisation for plant in scenario.plants):
        return scenario
    found: dict[object, Linearisation] = {}
    with limit_calls(_SECONDS, last_resort):
        for plant, loop in zip(scenario.plants, scenario.loops, strict=True):
            if plant.code and loop not in found:
                try:
                    found[loop] = _linearise(plant, scenario.run.slot_seconds)
                except InputError as error:
                    raise InputError.of(error, origin=scenario.origin) from None
    return scenario.with_plants(
        [
            plant.with_linearisation(found[loop]) if plant.code else plant
            for plant, loop in zip(scenario.plants, scenario.loops, strict=True)
        ]
    )


def _linearise(plant: LoopKeys, slot_seconds: float) -> Linearisation:
    seconds = plant.timing(slot_seconds).seconds
    scales, (x, u) = plant.stated_scales, plant.operating_point
    with closing(open_model(plant, slot_seconds)) as model:
        if model.fixed_start is not None:
            cause = (
                f"{plant.code_description} does not let its state be set, or has states that "
                "`states` leaves out"
            )
            if hidden := [name for caveat in model.caveats for name in caveat.states]:
                cause += f" ({abridged(hidden, 8)})"
            return Linearisation(None, None, None, cause, cause, can_set_state=False)
        try:
            with UserCall(plant.code_description, "at its equilibrium"):
                try:
                    a, b = _settled_jacobians(model, scales, seconds)
                    drift = np.array(model.advance((0.0,) * len(x), (0.0,) * len(u), 0.0, seconds))
                except Diverged:
                    raise WrongAnswer("its state runs away before its next sample") from None
        except CodeError as error:
            brief = error.brief or str(error)
            return Linearisation(None, None, None, str(error), brief, caveats=tuple(model.caveats))
    return Linearisation(a, b, drift, None, caveats=tuple(model.caveats))


def _settled_jacobians(model: Model, scales: Floats, seconds: float) -> tuple[Floats, Floats]:
    """Return A and B. The step shrinks until they settle, since a state's unit may be large."""
    floor = 1e-6 / (seconds if model.continuous else 1)
    before = None
    for step in _STEPS:
        a, b = model.linearise(step)
        slopes = np.hstack([rescaled(a, scales), b / scales[:, None]])
        if (
            before is not None
            and np.abs(slopes - before).max() <= 1e-3 * np.abs(slopes).max() + floor
        ):
            return a, b
        before = slopes
    raise WrongAnswer("it has no derivative there, as with sign(x) or a root of x")
