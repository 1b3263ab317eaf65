"""Hands jobs to this machine's cores or to a cluster, a few at a time."""

import os
import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from threading import Event
from typing import Any, Protocol, TypeVar

from ...core.errors import InputError, RunError, option
from .cluster import Cluster
from .signals import Interrupt
from .workers import Crash, Workers

Key = TypeVar("Key")
Answer = TypeVar("Answer")


class Pool(Protocol):
    def width(self) -> int:
        """Return how many jobs can run at once just now. Raise RunError if none ever will."""
        ...

    def submit(self, job: bytes) -> Any:
        """Return a future."""

    def result(self, future: Any) -> Any: ...

    def close(self) -> None: ...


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
