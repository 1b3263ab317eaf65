"""The processes in which a pool's jobs run, here or under a Dask worker.

A policy that crashes takes only such a process with it.
"""

import pickle
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from threading import Timer
from typing import Any, NamedTuple

from ...core.user_code.timeout import TICK_SECONDS
from .child import Channel, Child
from .reaper import how_it_ended
from .signals import unblock_signals

# A process may have been killed from outside, so its job gets a second one.
_ATTEMPTS = 2
_IDLE_SECONDS = 10


class Crash(NamedTuple):
    reason: str


class Workers:
    """Keeps a process for each of the threads that call at once."""

    def __init__(self) -> None:
        self._idle: dict[Child, Timer] = {}  # whoever pops a worker owns it, so it needs no lock

    def call(self, job: bytes, abandoned: Callable[[], bool]) -> Any:
        """Return the result of a pickled function, or a Crash if it dies or is `abandoned`."""
        ending = "was stopped"
        for _ in range(_ATTEMPTS):
            if abandoned():
                break
            worker = self._take()
            worker.send(job)
            with suppress(EOFError):
                while not abandoned():
                    with suppress(TimeoutError):
                        answer = worker.receive(TICK_SECONDS)
                        self._put_back(worker)
                        return answer
            worker.close()
            ending = how_it_ended(worker.exitcode)
        return Crash(f"its process {ending}")

    def close(self) -> None:
        """End the idle workers. A busy one is ended by its caller."""
        idle = self._idle.copy()
        for worker, timer in idle.items():
            timer.cancel()
            worker.kill()
        for worker in idle:
            self._close_if_idle(worker)

    def _take(self) -> Child:
        try:
            worker, timer = self._idle.popitem()
        except KeyError:
            return Child(_run_jobs, detached=True)  # Ctrl-C is for the parent to handle
        timer.cancel()
        return worker

    def _put_back(self, worker: Child) -> None:
        # A Dask worker is never told that a sweep is over.
        timer = self._idle[worker] = Timer(_IDLE_SECONDS, self._close_if_idle, [worker])
        timer.daemon = True
        timer.start()

    def _close_if_idle(self, worker: Child) -> None:
        if self._idle.pop(worker, None):
            worker.close()


def _run_jobs(channel: Channel) -> int:
    unblock_signals()
    while True:
        job = channel.receive()
        try:
            answer = pickle.loads(job)()
        except Exception:
            answer = Crash(traceback.format_exc().rstrip())
        with suppress(OSError):  # nobody reads the output any more
            sys.stdout.flush()
        channel.send(answer)
