"""`parallel_env` and `gym_env`, which can be imported without PettingZoo and Gymnasium."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

from numpy import iterable

from ...core.arrays import accepts_numpy_scalars
from ...core.errors import BadKey, InputError
from ...core.scenario.loading import Source, as_scenario
from ...core.scenario.names import find_plant, find_plants
from ..experiment import prepare

if TYPE_CHECKING:
    from .environments import FleetEnv, SensorEnv

# A loop at ten times its limit is lost, and a steeper penalty would only drown all other slots.
MAX_LOAD = 100.0


@accepts_numpy_scalars
def parallel_env(
    scenario: Source = "fleet",
    *,
    agents: Iterable[str | int] | None = None,
    energy_weight: float | None = None,
    reward: Callable[[dict[str, Any]], float] | None = None,
    flat: bool = False,
    render_mode: None = None,
) -> "FleetEnv":
    """Return a PettingZoo environment in which each step is a slot, and each agent a sensor.

    `agents` are plants by name, class or index, and all by default. The others keep their policies.
    The reward is −(load + `energy_weight` × spent), with a weight of 1, or else `reward(info)`.
    With `flat`, an observation is one array, and the action mask is in the info.
    """
    if not (find_spec("pettingzoo") and find_spec("gymnasium")):
        raise InputError("this needs PettingZoo and Gymnasium; install racnet's extra `learn`")
    from .environments import FleetEnv

    if render_mode is not None:
        raise InputError(f"render_mode: is {render_mode!r}, and nothing is drawn; give None")
    if reward is not None and (energy_weight is not None or not callable(reward)):
        raise InputError("reward: give a function of an agent's info, and no energy_weight")
    weight = 1.0 if energy_weight is None else energy_weight
    if not (isinstance(weight, int | float) and 0 <= weight <= 1e15):
        raise InputError(f"energy_weight: is {weight!r}; give 0 or more")
    scenario = as_scenario(scenario)
    wanted = scenario.names if agents is None else agents
    if isinstance(wanted, str) or not iterable(wanted):
        wanted = cast(list[str | int], [wanted])
    try:
        indices = sorted(
            {index for plant in wanted for index in find_plants(plant, scenario.names)}
        )
    except BadKey as error:
        raise InputError.of(error, key="agents") from None
    if not indices:
        raise InputError("agents: is empty; name at least one plant")
    # A learnt policy may succeed where random access is infeasible.
    experiment = prepare(scenario, force=True)
    experiment.log_warnings(scenario.run.slots)
    named = {scenario.names[index]: index for index in indices}
    if reward is None:
        for name, index in named.items():
            if not ((planned := experiment.plan.plants[index]).max_rms or planned.judged_on_v):
                raise InputError(
                    f"{name} has no limit for the default reward to measure it by; "
                    "give it max_rms, or pass `reward`"
                )
    return FleetEnv(experiment, named, reward or partial(_default_reward, weight), flat)


@accepts_numpy_scalars
def gym_env(
    scenario: Source = "fleet",
    *,
    agent: str | int = 0,
    energy_weight: float | None = None,
    reward: Callable[[dict[str, Any]], float] | None = None,
    flat: bool = False,
    render_mode: None = None,
) -> "SensorEnv":
    """Return a Gymnasium environment in which each step is a slot, and `agent` is one sensor.

    `agent` is a plant's name or index. The other arguments are those of `parallel_env`.
    """
    scenario = as_scenario(scenario)
    try:
        index = find_plant(agent, scenario.names)
    except BadKey as error:
        raise InputError.of(error, key="agent") from None
    fleet = parallel_env(
        scenario,
        agents=[index],
        energy_weight=energy_weight,
        reward=reward,
        flat=flat,
        render_mode=render_mode,
    )
    from .environments import SensorEnv

    return SensorEnv(fleet)


def _default_reward(energy_weight: float, info: dict[str, Any]) -> float:
    return -(min(info["load"], MAX_LOAD) + energy_weight * info["spent"])
