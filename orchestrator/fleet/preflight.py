"""Tries users' classes before a fleet starts, where a hang or a crash can be told of."""

import signal
import threading
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ...core.errors import RunError, option
from ...core.protocol.setups import Setup
from ...medium.server.settings import Place
from ...nodes.catalog import NodeSetup, build_node, find_class, users_class
from ...nodes.controllers.guarded import in_words
from ..command import without_strays
from ..warden import how_it_ended
from .children import trial_main
from .launcher import Launcher


class _Overdue(BaseException):
    """No Exception, which would be taken for the policy's own."""


class _NotBuilt(RunError):
    """The policy's file loads, so its run can have a folder that tells of this."""


@dataclass
class Trial:
    local: Container[Place]
    seconds: float
    objects: dict[str, bytes]
    failure: str | None = None
    """Why a node would never join."""

    def __call__(self, setups: list[NodeSetup]) -> None:
        """Raises what a node would."""
        own = [setup for setup in setups if users_class(setup)]
        for setup in setups:
            if not users_class(setup):
                build_node(setup)
        if not own:
            return
        try:
            if local := [setup for setup in own if _place(setup) in self.local]:
                self._in_a_process(local)
        except _NotBuilt as error:
            self.failure = error.message
        with without_strays():
            for setup in own:
                with self._in_time(setup):
                    find_class(setup)  # the run's folder needs its options and its source
                    if _place(setup) not in self.local and not self.failure:
                        build_node(setup)

    def _in_a_process(self, setups: list[NodeSetup]) -> None:
        with Launcher() as launcher:
            launcher.objects = self.objects
            child = launcher.start(trial_main, setups, leads=True)
            for setup in setups:
                for kind in (RunError, _NotBuilt):
                    try:
                        error = launcher.answer(child, self.seconds)
                    except TimeoutError:
                        error = kind(self._too_slow(setup))
                    except EOFError:
                        how = how_it_ended(child.exitcode)
                        error = kind(f"{_named(setup)} was starting when its process {how}")
                    if error:
                        raise error

    @contextmanager
    def _in_time(self, setup: NodeSetup) -> Iterator[None]:
        def give_up(*_: object) -> None:
            raise _Overdue

        in_main_thread = threading.current_thread() is threading.main_thread()
        if not (in_main_thread and hasattr(signal, "setitimer")):
            yield
            return
        handler = signal.signal(signal.SIGALRM, give_up)
        timer = signal.setitimer(signal.ITIMER_REAL, self.seconds, 1)
        try:
            yield
        except _Overdue:
            raise RunError(self._too_slow(setup)) from None
        finally:
            signal.setitimer(signal.ITIMER_REAL, *timer)
            signal.signal(signal.SIGALRM, handler)

    def _too_slow(self, setup: NodeSetup) -> str:
        return (
            f"{_named(setup)} did not start within {self.seconds:g} s; "
            "mend it, or allow longer with " + option("--join-timeout")
        )


def _named(setup: NodeSetup) -> str:
    if not isinstance(setup, Setup):
        return in_words(setup)
    return f"policy {setup.policy} of sensor {setup.index} ({setup.name})"


def _place(setup: NodeSetup) -> Place:
    return "sensor" if isinstance(setup, Setup) else "controller", setup.index
