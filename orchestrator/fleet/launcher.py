"""Starts the fleet's processes, and sees that none outlives the run."""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any, Protocol, Self

from ...core.errors import InputError, RunError
from .. import warden
from ..processes.signals import Interrupt
from .children import with_objects
from .forking import ForkServer
from .spawning import Spawner

_SPARE_FILES = 64
_OPEN_FILES = 10_240  # the most that macOS allows; nodes that come again need more than their share
_TICKS_AFTER_A_SIGNAL = 50


class Child(Protocol):
    @property
    def pid(self) -> int | None: ...

    @property
    def exitcode(self) -> int | None: ...

    def kill(self) -> None: ...


class Launcher:
    """It takes a while to get ready, which it does in the background."""

    def __init__(self) -> None:
        self.objects: dict[str, bytes] = {}
        """The pickled classes and functions that each child is given."""
        self.grace = 0.0
        """Seconds for which the children may finish by themselves at the end."""
        self._closed = False
        _raise_file_limit()
        try:
            self._answers, self._their_end = multiprocessing.Pipe(duplex=False)
            starter: Any = ForkServer if warden.CAN_FORK else Spawner
            self._starter: ForkServer | Spawner = starter(self._their_end, warden.ONE_BLAS_THREAD)
        except OSError as error:
            raise _cannot_start(error) from None

    def start(self, target: Callable[..., int], *arguments: Any, leads: bool = False) -> Child:
        """The one child that `leads` is also given a pipe to answer on. All end soon after it."""
        try:
            return self._starter.start(with_objects, (self.objects, target, *arguments), leads)
        except OSError as error:
            raise _cannot_start(error) from None

    def answer(self, leader: Child, seconds: float, interrupt: Interrupt | None = None) -> Any:
        """What the leader sends next. Raises TimeoutError, or EOFError if it has ended."""
        ticks_left = seconds / warden.TICK_SECONDS  # not by the clock, so that a laptop may sleep
        while ticks_left > 0:
            failure, ended = self.failure(), leader.exitcode is not None
            if self._answers.poll(0 if ended else warden.TICK_SECONDS):
                return self._answers.recv()
            if failure:
                raise RunError(f"{failure} before the first slot")
            if ended:
                raise EOFError
            ticks_left = min(ticks_left - 1, _TICKS_AFTER_A_SIGNAL) if interrupt else ticks_left - 1
        raise TimeoutError

    def failure(self) -> str | None:
        """What has befallen the process that starts the others, who then end with it."""
        return self._starter.failure()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._closed:
            return
        self._closed = True
        with self._answers, self._their_end:
            self._starter.close(self.grace)


def check_file_limit(nodes: int) -> None:
    """The medium has an open file for each node, wherever that runs."""
    if sys.platform == "win32":
        return
    import resource

    hard, needed = resource.getrlimit(resource.RLIMIT_NOFILE)[1], nodes + _SPARE_FILES
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise InputError(
            f"this fleet needs {needed} open files and the limit is {hard}; "
            "raise it with ulimit -n, or use `racnet simulate`"
        )


def _raise_file_limit() -> None:
    """The soft one, which children inherit. On macOS it is only 256."""
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _cannot_start(error: OSError) -> RunError:
    return RunError(
        f"a process could not be started ({error.strerror or error}); use `racnet simulate`"
    )
