"""Starts the medium and the nodes from a fork server, so that they share its imports.

multiprocessing has such a server, but it lives as long as the interpreter, leaves its children
running when their owner is killed, and needs a short TMPDIR. This one serves one run. Where there
is no `fork`, as on Windows, each of the fleet's processes is a `Child` of its own.
"""

import os
import pickle
import signal
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from math import inf
from time import monotonic, sleep
from typing import Any, Self

from ...core.errors import InputError, RunError
from ...core.user_code import objects
from ...core.user_code.timeout import TICK_SECONDS, CallInProgress, Timeout
from . import reaper
from .child import Channel, Child, encode, run_and_exit
from .signals import (
    STOP_SIGNALS,
    Interrupt,
    SignalPipe,
    delay_stop_signals,
    readable,
    signals_blocked,
    unblock_signals,
)

_OPEN_FILES = 10_240  # the most that macOS allows; nodes that rejoin need more than one each
_SECONDS_TO_FORK = 60
_SECONDS_AFTER_A_SIGNAL = 5
_SECONDS_AFTER_THE_LEADER = 2
"""Seconds that the others get to exit after the leader has, even if the orchestrator is frozen."""


@dataclass
class Forked:
    """A child of the fork server."""

    pid: int
    listen: Callable[[float], bool]
    code: int | None = None
    answers: deque[Any] = field(default_factory=deque)
    failed_call: str = ""
    """For a leader that died in users' code, whose code it was and when."""

    @property
    def exitcode(self) -> int | None:
        self.listen(0)
        return self.code

    def receive(self, seconds: float) -> Any:
        has_server = self.listen(0 if self.answers else seconds)
        if self.answers:
            return self.answers.popleft()
        raise TimeoutError if has_server and self.code is None else EOFError

    def kill(self) -> None:
        if self.listen(0) and self.code is None:  # without the server, its id may be stale
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


Process = Child | Forked


def crash_in_users_code(leader: Process) -> str | None:
    """Name the code and the slot, if a leader that has ended was in a call of users' code."""
    if isinstance(leader, Forked) and leader.failed_call:
        return f"{leader.failed_call}: its process {reaper.how_it_ended(leader.exitcode)}"
    return None


class Launcher:
    """Its server loads in the background. None of its processes outlives its `with` block."""

    def __init__(self) -> None:
        self.objects: dict[str, bytes] = {}
        """The pickled classes and functions that each process is given."""
        self.grace = 0.0
        """Seconds that the processes get to exit by themselves at the end."""
        self._running: dict[int, Any] = {}
        self._forks: list[Forked | OSError] = []
        raise_file_limit()
        try:
            self._server = Child(_serve) if reaper.CAN_FORK else None
        except OSError as error:
            raise _cannot_start(error) from None

    def start(self, target: Callable[..., int], *arguments: Any, leads: bool = False) -> Process:
        """Call `target` in a new process, which exits with what that returns.

        The one that `leads` is also given a function to answer with. All end soon after it does.
        """
        job = partial(_run_job, self.objects, pickle.dumps(partial(target, *arguments)), leads)
        try:
            if self._server:
                self._server.send((job, leads))
                return self._await_fork()
            child = Child(job)
            self._running[child.pid] = child
            return child
        except OSError as error:
            raise _cannot_start(error) from None

    def answer(self, leader: Process, seconds: float, interrupt: Interrupt | None = None) -> Any:
        """Return the leader's next answer. Raise TimeoutError, or EOFError if it has ended."""
        timeout = Timeout(seconds)
        while timeout.tick():
            try:
                return leader.receive(TICK_SECONDS)
            except TimeoutError:
                if interrupt and timeout.left > _SECONDS_AFTER_A_SIGNAL:
                    timeout.start(_SECONDS_AFTER_A_SIGNAL)
            except EOFError:
                if failure := self.failure():
                    raise RunError(f"{failure} before the first slot") from None
                raise
        raise TimeoutError

    def failure(self, seconds: float = 0) -> str | None:
        """Say how the fork server died, if it has. Wait for up to `seconds` for news of that."""
        self._listen(seconds)
        code = self._server and self._server.exitcode
        return f"the fork server {reaper.how_it_ended(code)}" if code else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        deadline = monotonic() + self.grace
        try:
            while monotonic() < deadline and any(
                process.exitcode is None for process in list(self._running.values())
            ):
                sleep(0.005)
        finally:
            for child in [self._server] if self._server else self._running.values():
                child.close()

    def _await_fork(self) -> Forked:
        timeout = Timeout(_SECONDS_TO_FORK)
        while not self._forks and timeout.tick() and self._listen(TICK_SECONDS):
            pass
        if not self._forks:
            raise RunError(self.failure() or "the fork server does not answer")
        if isinstance(forked := self._forks.pop(), OSError):
            raise forked
        return forked

    def _listen(self, seconds: float) -> bool:
        """Take in the server's news. Return whether there still is a server."""
        try:
            while self._server:
                self._note(*self._server.receive(seconds))
                seconds = 0
        except (TimeoutError, EOFError) as error:
            return isinstance(error, TimeoutError)
        return False

    def _note(self, event: str, pid: int, detail: Any) -> None:
        match event:
            case "forked":
                self._running[pid] = Forked(pid, self._listen)
                self._forks.append(self._running[pid])
            case "failed":
                self._forks.append(detail)
            case "answered":
                self._running[pid].answers.append(detail)
            case "died in":
                self._running[pid].failed_call = detail
            case "exited":
                self._running.pop(pid).code = detail


def _run_job(pickled_objects: dict[str, bytes], job: bytes, leads: bool, channel: Channel) -> int:
    delay_stop_signals()
    unblock_signals()
    objects.adopt(pickled_objects)
    target = pickle.loads(job)
    return target(channel.send) if leads else target()


def _serve(channel: Channel) -> int:
    """Be the fork server. It has no threads, which would make forking unsafe."""
    own_reaper = os.getppid()
    # The server and its reaper each clean up if the other is killed.
    reaper.on_parent_death(signal.SIGCONT)
    reaper.adopt_orphans()
    signals = SignalPipe(*STOP_SIGNALS)
    unblock_signals()
    import_module(".programs", __package__)
    reader, writer = os.pipe()
    answers = Channel(os.fdopen(reader, "rb", 0), os.fdopen(writer, "wb", 0))
    os.set_blocking(channel.outgoing.fileno(), False)  # a frozen orchestrator must not hold it up
    running, leader, unsent, timeout = set[int](), None, bytearray(), Timeout()
    call = CallInProgress()

    with suppress(OSError, EOFError):  # the orchestrator is gone
        while timeout.tick() and os.getppid() == own_reaper:
            signals.wait(0.01 if unsent else TICK_SECONDS, channel.incoming, answers.incoming)
            codes = reaper.reap()  # first, so that no answer is told after the leader's exit
            while leader in running and readable(answers.incoming):
                unsent += encode(("answered", leader, answers.receive()))
            for pid in running.intersection(codes):  # the others were started by users' code
                running.remove(pid)
                if pid == leader:
                    unsent += encode(("died in", pid, call.failed))
                    timeout.start(_SECONDS_AFTER_THE_LEADER)
                unsent += encode(("exited", pid, codes[pid]))
            if readable(channel.incoming):
                job, leads = channel.receive()
                try:
                    running.add(
                        pid := _fork(partial(job, answers), signals, call if leads else None)
                    )
                    leader = pid if leads else leader
                    unsent += encode(("forked", pid, None))
                except OSError as error:
                    unsent += encode(("failed", 0, error))
            del unsent[: channel.outgoing.write(unsent) or 0]
    reaper.end_descendants()
    return 0


def _fork(main: Callable[[], int], signals: SignalPipe, call: CallInProgress | None) -> int:
    server = os.getpid()
    with signals_blocked():
        if not (pid := os.fork()):
            signals.close()
            reaper.die_with(server)
            if call:
                call.share()
            run_and_exit(main)
    return pid


def raise_file_limit(needed: int = 0) -> None:
    """Raise the soft limit on open files, which children inherit. On macOS it is only 256."""
    if sys.platform == "win32":
        return
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (inf if each == resource.RLIM_INFINITY else each for each in limits)
    if hard < needed:
        raise InputError(
            f"this fleet needs {needed} open files and the limit is {hard}; "
            "raise it with ulimit -n, or use `racnet simulate`"
        )
    if soft < (wanted := int(min(_OPEN_FILES, hard))):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, limits[1]))


def _cannot_start(error: OSError) -> RunError:
    return RunError(
        f"a process could not be started ({error.strerror or error}); use `racnet simulate`"
    )
