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

    def log_warnings(self, slots: float) -> None:
        """Log what the user should know before a run of this length."""
        if unreached := [event for event in self.scenario.events if event.slot >= slots]:
            kind, slot = unreached[0].kind, unreached[0].slot
            log.warning("The run ends before the %s event in slot %d begins.", kind, slot)
        if self.plan.reason:
            log.warning("Running although it is infeasible. %s", self.plan.reason)
        for warning in self.plan.warnings:
            log.warning("%s", warning)
        for note in self.plan.notes:
            log.info("%s", note)


def _build_all(setups: list[NodeSetup]) -> None:
    for setup in setups:
        build_node(setup)


def prepare(
    scenario: Scenario,
    *,
    force: bool = False,
    planned: Plan | None = None,
    preflight: Callable[[list[NodeSetup]], None] = _build_all,
) -> Experiment:
    """Plan a scenario, and refuse before anything starts whatever a node would refuse later.

    `planned` is a plan that was made earlier. `preflight` tries to build the nodes.
    """
    scenario = with_linear_models(scenario, fail_at_once if is_command() else None)
    plan = planned or plan_for(scenario)
    users_policies = set(scenario.policy_names) - PROFILES.keys()
    if not (force or users_policies):
        _refuse_if_infeasible(scenario, plan)
    sensors = sensor_setups(scenario, plan)
    controllers = [controller_setup(scenario, index) for index in range(len(sensors))]
    try:
        preflight([*sensors, *controllers])
    except InputError as error:
        raise InputError.of(error, origin=scenario.origin) from None

    # The preflight has loaded users' code, so only now can that say how it uses the channel.
    profiles = {name: declared_profile(find_policy(name)) for name in users_policies}
    if (declared := scenario.with_profiles(profiles)) is not scenario:
        scenario, plan = declared, planned or plan_for(declared)
        sensors = sensor_setups(scenario, plan)
    if not force:
        _refuse_if_infeasible(scenario, plan)
    return Experiment(scenario, plan, sensors, controllers)


def _refuse_if_infeasible(scenario: Scenario, planned: Plan) -> None:
    if not planned.feasible:
        hint = option("--force", "force=True") + " runs it all the same."
        raise InfeasibleError(
            planned.refusal, origin=scenario.origin, hint=hint, warnings=planned.warnings
        )
