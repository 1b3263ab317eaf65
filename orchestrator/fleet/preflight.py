"""Tries users' classes and FMUs before a fleet starts, while a hang or a crash can be named."""

from collections.abc import Container
from dataclasses import dataclass

from ...core.errors import InputError, RunError, option
from ...core.protocol.setups import Setup
from ...core.scenario.schema import Scenario
from ...core.user_code.timeout import LOAD_SECONDS, Overdue, watchdog
from ...medium.server.settings import Place
from ...nodes.catalog import NodeSetup, build_node, find_class, users_class
from ...nodes.controllers.guarded import describe_controller
from ...nodes.sensor import describe_policy
from ..processes.command import without_orphans
from ..processes.launcher import Launcher, crash_in_users_code
from ..processes.programs import linearise_main, preflight_main
from ..processes.reaper import how_it_ended


class _NotBuilt(RunError):
    """The class loads but cannot be built, so its run gets a folder that records the failure."""


@dataclass
class Preflight:
    local: Container[Place]
    seconds: float
    objects: dict[str, bytes]
    failure: str | None = None
    """Why a node would never join."""

    def __call__(self, setups: list[NodeSetup]) -> None:
        """Raise what a node would raise."""
        users = [setup for setup in setups if users_class(setup)]
        for setup in setups:
            if not users_class(setup):
                build_node(setup)
        try:
            if local := [setup for setup in users if _place(setup) in self.local]:
                self._in_a_child(local)
        except _NotBuilt as error:
            self.failure = error.message
        if users:
            self._in_this_process(users)

    def with_linearised_fmus(self, scenario: Scenario) -> Scenario:
        """Linearise in a child if a plant is an FMU, whose compiled code may end its process."""
        fmus = dict.fromkeys(
            plant.fmu for plant in scenario.plants if plant.fmu and not plant.linearisation
        )
        if not fmus:
            return scenario
        names, seconds = ", ".join(fmus), max(self.seconds, 2 * LOAD_SECONDS * len(fmus))
        with Launcher() as launcher:
            launcher.objects = self.objects
            child = launcher.start(linearise_main, scenario, leads=True)
            try:
                answer = launcher.answer(child, seconds)
            except TimeoutError:
                hint = "allow longer with " + option("--join-timeout")
                cause = f"FMU {names} did not return within {seconds:g} s"
                raise RunError(cause, hint=hint) from None
            except EOFError:
                ended = f"FMU {names} was running when its process {how_it_ended(child.exitcode)}"
                raise RunError(crash_in_users_code(child) or ended) from None
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _in_a_child(self, setups: list[NodeSetup]) -> None:
        with Launcher() as launcher:
            launcher.objects = self.objects
            child = launcher.start(preflight_main, setups, leads=True)
            for setup in setups:
                for kind in (RunError, _NotBuilt):  # for loading, and then for building
                    try:
                        error = launcher.answer(child, self.seconds)
                    except TimeoutError:
                        error = kind(self._too_slow(setup))
                    except EOFError:
                        how = how_it_ended(child.exitcode)
                        error = kind(f"{_named(setup)} was starting when its process {how}")
                    if error:
                        raise error

    def _in_this_process(self, setups: list[NodeSetup]) -> None:
        with without_orphans(), watchdog() as timeout:
            for setup in setups:
                try:
                    timeout.start(self.seconds)
                    find_class(setup)  # the run's folder needs its options and its source
                    if _place(setup) not in self.local and not self.failure:
                        build_node(setup)
                except Overdue:
                    raise RunError(self._too_slow(setup)) from None

    def _too_slow(self, setup: NodeSetup) -> str:
        return (
            f"{_named(setup)} did not start within {self.seconds:g} s; "
            "mend it, or allow longer with " + option("--join-timeout")
        )


def _named(setup: NodeSetup) -> str:
    return describe_policy(setup) if isinstance(setup, Setup) else describe_controller(setup)


def _place(setup: NodeSetup) -> Place:
    return "sensor" if isinstance(setup, Setup) else "controller", setup.index
