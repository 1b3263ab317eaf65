"""The orchestrator's side of the fork server."""

import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from time import monotonic
from typing import Any

from ...core.errors import RunError
from .. import warden
from .fork_server import NEWS, REQUEST

# Waits are counted in ticks and not by the clock, so that a laptop may sleep.
_TICKS_TO_ANSWER = 600
_SECONDS_TO_END = 4
_PROGRAM = (
    "import gc, sys; sys.path[:] = sys.argv[4:]; "
    "gc.set_threshold(50_000); "  # imports make many objects and little garbage
    f"from {__package__}.fork_server import serve; serve(*map(int, sys.argv[1:4]))"
)


@dataclass
class Forked:
    pid: int
    _server: "ForkServer"
    code: int | None = None

    @property
    def exitcode(self) -> int | None:
        if self.code is None:
            self._server.listen(0)
        return self.code

    def kill(self) -> None:
        if self.exitcode is None and not self._server.gone:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)


class ForkServer:
    def __init__(self, answers: Connection, variables: Mapping[str, str]) -> None:
        self.gone = self._asked = False
        self._news = b""
        self._running: dict[int, Forked] = {}
        self._begun: list[Forked | OSError] = []
        self._line, theirs = socket.socketpair()
        self._line.setblocking(False)
        files = theirs.fileno(), answers.fileno()
        with theirs, warden.signals_held():
            self._warden = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, (os.getpid(), *files, *sys.path))],
                stdin=subprocess.DEVNULL,
                pass_fds=files,
                env=os.environ | variables,
            )

    def start(self, target: Callable[..., int], arguments: tuple[Any, ...], leads: bool) -> Forked:
        job, self._asked = pickle.dumps((target, arguments, leads)), True
        unsent, ticks = memoryview(REQUEST.pack(leads, len(job)) + job), 0
        while not self._begun:
            if self.gone or ticks > _TICKS_TO_ANSWER:
                raise RunError(self.failure() or "the fork server does not answer")
            if not warden.ready(warden.TICK_SECONDS, self._line.fileno(), or_to_write=bool(unsent)):
                ticks += 1
                self._warden.send_signal(signal.SIGCONT)  # it is the server until it has forked
            with suppress(BlockingIOError, ConnectionError):
                unsent = unsent[self._line.send(unsent) :] if unsent else unsent
            self.listen(0)
        if isinstance(child := self._begun.pop(), OSError):
            raise child
        return child

    def listen(self, seconds: float) -> None:
        """Take in what has become of the children."""
        while not self.gone and warden.ready(seconds, self._line.fileno()):
            more, seconds = b"", 0
            with suppress(ConnectionError):
                more = self._line.recv(1 << 16)
            self.gone, self._news = not more, self._news + more
            whole = len(self._news) - len(self._news) % NEWS.size
            news, self._news = self._news[:whole], self._news[whole:]
            for ended, pid, code in NEWS.iter_unpack(news):
                self._note(ended, pid, code)

    def _note(self, ended: bool, pid: int, code: int) -> None:
        if ended:
            self._running.pop(pid).code = code
        elif pid:
            self._running[pid] = Forked(pid, self)
            self._begun.append(self._running[pid])
        else:
            self._begun.append(OSError(code, os.strerror(code)))

    def failure(self) -> str | None:
        self.listen(0)
        if self.gone:
            self._await_warden()
        code = self._warden.poll()
        return f"the fork server {warden.how_it_ended(code)}" if code else None

    def close(self, grace: float) -> None:
        try:
            deadline = monotonic() + grace
            while self._running and not self.gone and (left := deadline - monotonic()) > 0:
                self.listen(left)
        finally:
            for child in list(self._running.values()):
                child.kill()
            with self._line, suppress(OSError):
                self._line.shutdown(socket.SHUT_RDWR)  # also if a user's `fork` has copied it
            self.gone = True
            if not self._asked:  # there is nothing to end, and no need to wait for its imports
                self._warden.kill()
            if not self._await_warden():
                warden.kill_all(warden.descendants(self._warden.pid))
                self._warden.kill()
                self._await_warden()

    def _await_warden(self) -> bool:
        self._warden.send_signal(signal.SIGCONT)
        with suppress(subprocess.TimeoutExpired):
            self._warden.wait(_SECONDS_TO_END)
        return self._warden.returncode is not None
