"""A scenario made ready to run: planned, checked, and with a setup for every node."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..analysis.plans import Plan, plan_for, with_linear_models
from ..core.errors import InfeasibleError, InputError, option
from ..core.profiles import PROFILES, declared_profile
from ..core.protocol.setups import ControllerSetup, Setup
from ..core.scenario.schema import Scenario
from ..nodes.catalog import NodeSetup, build_node, find_policy
from .processes.command import fail_at_once, is_command
from .setups import controller_setup, sensor_setups

log = logging.getLogger("racnet")


@dataclass(frozen=True)
class Experiment:
    scenario: Scenario
    plan: Plan
    sensors: list[Setup]
    controllers: list[ControllerSetup]

    def with_code(self, renamed: Callable[[str], str]) -> "Experiment":
        """Return this experiment with its users' code under other names."""
        return Experiment(
            self.scenario.with_code(renamed),
            self.plan,
            [replace(setup, policy=renamed(setup.policy)) for setup in self.sensors],
            [replace(setup, controller=renamed(setup.controller)) for setup in self.controllers],
        )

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
    """Plan a scenario, and refuse before anything starts whatever a node would refuse later."""
    scenario = with_linear_models(scenario, fail_at_once if is_command() else None)
    given, planned = planned, planned or plan_for(scenario)
    own = set(scenario.policy_names) - PROFILES.keys()
    if not (force or own):
        _refuse_if_infeasible(scenario, planned)
    sensors = sensor_setups(scenario, planned)
    controllers = [controller_setup(scenario, index) for index in range(len(sensors))]
    try:
        trial([*sensors, *controllers])
    except InputError as error:
        raise InputError.of(error, origin=scenario.origin) from None
    # Users' code is first loaded in its trial, so only now can it say how it uses the channel.
    declared = scenario.with_profiles({name: declared_profile(find_policy(name)) for name in own})
    if declared is not scenario:
        scenario, planned = declared, given or plan_for(declared)
        sensors = sensor_setups(scenario, planned)
    if not force:
        _refuse_if_infeasible(scenario, planned)
    return Experiment(scenario, planned, sensors, controllers)


def _refuse_if_infeasible(scenario: Scenario, planned: Plan) -> None:
    if not planned.feasible:
        hint = option("--force", "force=True") + " runs it all the same."
        raise InfeasibleError(
            planned.refusal, origin=scenario.origin, hint=hint, warnings=planned.warnings
        )
