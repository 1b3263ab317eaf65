"""A scenario made ready to run: planned, checked, and with a setup for every node."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from ..analysis.planning.plan import Plan
from ..analysis.planning.planner import plan_for, traits_by_name, with_linear_models
from ..core.errors import InfeasibleError, InputError, option
from ..core.profiles import Access, Traits
from ..core.protocol.setups import ControllerSetup, Setup
from ..core.scenario.schema import Scenario
from ..nodes.catalog import NodeSetup, build_node, find_policy
from ..nodes.policies import BUILT_IN
from ..nodes.policy import Policy
from .setups import controller_setup, sensor_setups

log = logging.getLogger("racnet")


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario
    plan: Plan
    sensors: list[Setup]
    controllers: list[ControllerSetup]
    promises_rate: list[bool]

    def tell_caveats(self, slots: float) -> None:
        if unreached := [event for event in self.scenario.events if event.slot >= slots]:
            kind, slot = unreached[0].kind, unreached[0].slot
            log.warning("The run ends before the %s event in slot %d begins.", kind, slot)
        if self.plan.reason:
            log.warning("Running although it is infeasible. %s", self.plan.reason)
        for warning in self.plan.warnings:
            log.warning("%s", warning)
        for note in self.plan.notes:
            log.info("%s", note)


def prepare(
    scenario: Scenario,
    *,
    force: bool = False,
    planned: Plan | None = None,
    trial: Callable[[list[NodeSetup]], object] = lambda setups: list(map(build_node, setups)),
) -> Experiment:
    """Refuses here, before anything is started, whatever a node would refuse later."""
    scenario = with_linear_models(scenario)
    given, assumed = planned is not None, traits_by_name(scenario)
    planned = planned or plan_for(scenario, assumed)
    if not force and BUILT_IN.keys() >= set(scenario.policy_names):
        _refuse_if_infeasible(scenario, planned)
    sensors = sensor_setups(scenario, planned, assumed)
    controllers = [controller_setup(scenario, index) for index in range(len(sensors))]
    try:
        trial([*sensors, *controllers])
    except InputError as error:
        raise InputError.of(error, origin=scenario.origin) from None
    # Users' code is first loaded in its trial, so only now can it say how it uses the channel.
    policies = {name: find_policy(name) for name in set(scenario.policy_names)}
    traits = [
        _traits(policies[name], known)
        for name, known in zip(scenario.policy_names, assumed, strict=True)
    ]
    if traits != assumed:
        planned = planned if given else plan_for(scenario, traits)
        sensors = sensor_setups(scenario, planned, traits)
    if not force:
        _refuse_if_infeasible(scenario, planned)
    return Experiment(
        scenario,
        planned,
        sensors,
        controllers,
        [each.access is not Access.NO_RATE for each in traits],
    )


def _refuse_if_infeasible(scenario: Scenario, planned: Plan) -> None:
    if not planned.feasible:
        hint = option("--force", "force=True") + " runs it all the same."
        raise InfeasibleError(
            planned.refusal, origin=scenario.origin, hint=hint, warnings=planned.warnings
        )


def _traits(policy: type[Policy], known: Traits) -> Traits:
    access = Access.TURNS if policy.takes_turns else Access.RANDOM
    access = access if policy.promises_rate else Access.NO_RATE
    return Traits(access, bool(policy.uses_q), bool(policy.uses_heard), known.prices)
