"""The processes in which cells run, here or under a Dask worker. This file is also their program.

A policy that crashes takes only such a process with it. They are plain subprocesses, since
multiprocessing may not start children in a Dask worker. Each runs below a warden, so that neither
it nor what its policy starts outlives the sweep.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from queue import SimpleQueue
from threading import Event, Lock, Thread, Timer
from typing import IO, Any, NamedTuple

from .. import warden
from ..warden import ONE_BLAS_THREAD, how_it_ended

# A cell may have been killed from outside, so it gets a second process. One that kills it, no more.
_ATTEMPTS = 2
_IDLE_SECONDS = 10


class Crash(NamedTuple):
    reason: str


class Workers:
    """As many processes as there are threads that call at once."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._all: set[_Worker] = set()
        self._idle: dict[_Worker, Timer] = {}
        self._closed = False

    def call(self, job: bytes, abandoned: Callable[[], bool] | None = None) -> Any:
        """What a pickled function of no arguments returns, or a Crash, as when it is abandoned."""
        ending = "was stopped"
        for _ in range(_ATTEMPTS):
            if (abandoned and abandoned()) or (worker := self._take()) is None:
                break
            try:
                with worker.killed_if(abandoned) if abandoned else nullcontext():
                    answer = worker.call(job)
            except (OSError, EOFError, pickle.UnpicklingError):
                ending = self._dismiss(worker)
            else:
                self._rest(worker)
                return answer
        return Crash(f"its process {ending}")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, self._idle = self._idle, {}
            for worker in self._all:
                worker.kill()  # a busy one is dismissed by its caller
        for worker, timer in idle.items():
            timer.cancel()
            self._dismiss(worker)

    def _take(self) -> "_Worker | None":
        with self._lock:
            if self._closed:
                return None
            if self._idle:
                worker, timer = self._idle.popitem()
                timer.cancel()
            else:
                self._all.add(worker := _Worker())
            return worker

    def _rest(self, worker: "_Worker") -> None:
        # A Dask worker is never told that a sweep is over.
        timer = Timer(_IDLE_SECONDS, self._dismiss_if_idle, [worker])
        timer.daemon = True
        with self._lock:
            self._idle[worker] = timer
        timer.start()

    def _dismiss_if_idle(self, worker: "_Worker") -> None:
        with self._lock:
            idle = self._idle.pop(worker, None)
        if idle:
            self._dismiss(worker)

    def _dismiss(self, worker: "_Worker") -> str:
        with self._lock:
            self._all.discard(worker)
        return worker.end()


class _Worker:
    def __init__(self) -> None:
        inherited = {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve({os.getpid()})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | inherited | ONE_BLAS_THREAD,
            # Out of the reach of Ctrl-C, which is the parent's to answer.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def call(self, job: bytes) -> Any:
        assert self.process.stdin and self.process.stdout
        _send(job, self.process.stdin)
        return pickle.load(self.process.stdout)

    @contextmanager
    def killed_if(self, condition: Callable[[], bool]) -> Iterator[None]:
        def watch() -> None:
            while not over.wait(0.5):
                if condition():
                    self.kill()

        over = Event()
        Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def kill(self) -> None:
        if self.process.poll() is not None:
            return
        if warden.CAN_FORK:
            with suppress(ProcessLookupError):
                warden.dismiss(self.process.pid)
        else:
            warden.kill_all(warden.descendants(self.process.pid))
            self.process.kill()

    def end(self) -> str:
        """Returns how it ended."""
        with suppress(OSError), self.process:
            assert self.process.stdin
            with suppress(OSError):
                self.process.stdin.close()
            for harder in (self.kill, self.process.kill):
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(2)
                harder()
        code = self.process.wait()
        if warden.CAN_FORK and code < 0:  # it may be the warden that was killed
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        return how_it_ended(code)


def _send(message: Any, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve(owner: int) -> None:
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    if warden.CAN_FORK:
        warden.fork_below_warden(owner, keep_awake=True)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What a policy reads or prints must not touch the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if warden.CAN_FORK:  # nor may a child of its own keep them open
        os.register_at_fork(after_in_child=lambda: os.dup2(0, answers.fileno()))
    jobs = SimpleQueue[bytes]()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)

    Thread(target=listen, daemon=True).start()
    while True:
        try:
            answer = pickle.loads(jobs.get())()
        except Exception:
            answer = Crash(traceback.format_exc().rstrip())
        with suppress(OSError):  # the parent is gone, as `listen` is about to find
            sys.stdout.flush()
        with suppress(OSError):
            _send(answer, answers)
