"""Runs jobs in worker processes, on this machine's cores or on a Dask cluster.

A policy that crashes takes only its worker process with it.
"""

import logging
import os
import pickle
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from math import inf
from queue import Empty, SimpleQueue
from threading import Event, Timer
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from ...core.build import racnet_version
from ...core.errors import InputError, RunError, option
from ...core.user_code.timeout import TICK_SECONDS
from .child import Channel, Child
from .reaper import how_it_ended
from .signals import Interrupt, unblock_signals

log = logging.getLogger("racnet")

Key = TypeVar("Key")
Answer = TypeVar("Answer")

CONNECT_SECONDS = 10
NO_WORKERS_SECONDS = 60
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


class LocalPool:
    def __init__(self, jobs: int | None) -> None:
        self._width = jobs or _cores()
        self._workers, self._closed = Workers(), Event()
        self._threads = ThreadPoolExecutor(self._width)

    def width(self) -> int:
        return self._width

    def submit(self, job: bytes) -> Any:
        return self._threads.submit(self._workers.call, job, self._closed.is_set)

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except OSError as error:
            raise RunError(
                f"no process can be started ({error}); give fewer " + option("--jobs")
            ) from None

    def close(self) -> None:
        self._closed.set()
        self._threads.shutdown(cancel_futures=True)
        self._workers.close()


class Cluster:
    """A Dask cluster as a pool. Each thread of a Dask worker drives a process of its own."""

    def __init__(self, address: str) -> None:
        if not re.fullmatch(r".+:\d+/?", address):  # Dask would guess what is left out
            raise InputError(
                option("--scheduler") + f" {address}: is no address; write tcp://HOST:PORT"
            )
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                option("--scheduler") + " needs Dask; install racnet with its `dask` extra, "
                'or pip install "dask[distributed]"'
            ) from None
        try:
            self._client: Any = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise InputError(
                option("--scheduler") + f" {address}: {error}; write tcp://HOST:PORT"
            ) from None
        except OSError:
            raise InputError(
                option("--scheduler") + f" {address}: no answer within {CONNECT_SECONDS} s; "
                "give the address that `dask scheduler` prints"
            ) from None
        self._address = address
        self._threads, self._counted_at, self._had_workers_at = 1, -inf, monotonic()

    def width(self) -> int:
        """Return how many jobs can run at once just now. Raise RunError if none ever will."""
        if monotonic() > self._counted_at + 1:
            try:
                threads = self._client.nthreads(callback_timeout=NO_WORKERS_SECONDS)
            except Exception:  # Dask raises many kinds when its scheduler is gone
                raise self._lost() from None
            if not threads and self._threads:
                log.warning("Waiting up to %s s for a Dask worker.", NO_WORKERS_SECONDS)
            self._threads, self._counted_at = sum(threads.values()), monotonic()
        if self._threads:
            self._had_workers_at = monotonic()
        elif monotonic() > self._had_workers_at + NO_WORKERS_SECONDS:
            raise RunError(
                f"the scheduler at {self._address} has had no workers for {NO_WORKERS_SECONDS} s; "
                f"start some with `dask worker {self._address}`"
            )
        return self._threads

    def submit(self, job: bytes) -> Any:
        with warnings.catch_warnings():
            # Dask advises scattering, but scattered data dies with the worker that holds it.
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return self._client.submit(racnet_job, job, racnet_version(), pure=False)
            except Exception:
                raise self._lost() from None

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=CONNECT_SECONDS)
            except TimeoutError:
                self.width()  # the answer died with its worker, and another must find it again
            except KilledWorker:
                return Crash("every Dask worker that took it was lost")
            except Exception as error:
                if future.status != "error":
                    raise self._lost() from None
                raise RunError(
                    f"the cluster at {self._address} cannot run a cell ({error}); see that its "
                    f"scheduler and all of its workers have racnet {racnet_version()}"
                ) from None

    def close(self) -> None:
        # A client that is closed while it tries to reconnect logs a long traceback.
        dask_log = logging.getLogger("distributed.client")
        was_disabled, dask_log.disabled = dask_log.disabled, True
        with suppress(OSError):
            self._client.close(timeout=CONNECT_SECONDS)
        dask_log.disabled = was_disabled

    def _lost(self) -> RunError:
        return RunError(f"the scheduler at {self._address} was lost; see that it is running")


_dask_workers = Workers()


def racnet_job(job: bytes, version: str) -> Any:
    """Run a job on a Dask worker. The dashboard shows the task by this function's name."""
    if version != racnet_version():
        raise RunError(f"a worker has racnet {racnet_version()}")
    from distributed import get_worker

    worker: Any = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask only marks a task whose client has gone, as it cannot stop a thread.
    return _dask_workers.call(job, abandoned=lambda: task.state == "cancelled")


Pool = LocalPool | Cluster


def check_pool(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and scheduler is not None:
        raise InputError(
            option("--jobs")
            + " counts local processes, and "
            + option("--scheduler")
            + " uses none; give one"
        )
    if jobs is not None and jobs < 1:
        raise InputError(option("--jobs") + f" is {jobs}; give 1 or more")


def open_pool(jobs: int | None, scheduler: str | None) -> Pool:
    return LocalPool(jobs) if scheduler is None else Cluster(scheduler)


def as_they_finish(
    pool: Pool, jobs: Iterable[tuple[Key, Callable[[], Answer]] | None], interrupt: Interrupt
) -> Iterator[tuple[Key, Answer | Crash]]:
    """Yield each job's key with its answer, until all are done or a signal comes.

    None among the jobs stands for one that depends on an answer which is yet to come.
    """
    waiting, running, done = iter(jobs), dict[Any, Key](), SimpleQueue[Any]()
    while not interrupt:
        # Twice the width leaves no core idle, and keeps few copies of a large trace in memory.
        for job in islice(waiting, max(0, max(1, 2 * pool.width()) - len(running))):
            if job is None:
                break
            key, function = job
            future = pool.submit(pickle.dumps(function))
            running[future] = key
            future.add_done_callback(done.put)
        if not running:
            return
        with suppress(Empty):
            future = done.get(timeout=0.1)
            yield running.pop(future), pool.result(future)


def _cores() -> int:
    """Count the cores that this process may use, which a batch system may have limited."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
