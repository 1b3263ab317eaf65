"""Loads and builds users' classes before a fleet starts, while a hang or a crash can be named."""

from collections.abc import Container
from dataclasses import dataclass

from ...core.errors import RunError, option
from ...core.protocol.setups import Setup
from ...core.user_code.timeout import Overdue, watchdog
from ...medium.server.settings import Place
from ...nodes.catalog import NodeSetup, build_node, find_class, users_class
from ...nodes.controllers.guarded import describe_controller
from ..processes.command import without_orphans
from ..processes.launcher import Launcher
from ..processes.programs import preflight_main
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
    if not isinstance(setup, Setup):
        return describe_controller(setup)
    return f"policy {setup.policy} of sensor {setup.index} ({setup.name})"


def _place(setup: NodeSetup) -> Place:
    return "sensor" if isinstance(setup, Setup) else "controller", setup.index
