"""A Dask cluster as a pool. Each of its workers' threads drives a process of its own."""

import logging
import re
import warnings
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any

from ...core.build import racnet_version
from ...core.errors import InputError, RunError, option
from .workers import Crash, Workers

log = logging.getLogger("racnet")

CONNECT_SECONDS = 10
NO_WORKERS_SECONDS = 60

_workers = Workers()


class Cluster:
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


def racnet_job(job: bytes, version: str) -> Any:
    """Run a job on a Dask worker. The dashboard shows the task by this function's name."""
    if version != racnet_version():
        raise RunError(f"a worker has racnet {racnet_version()}")
    from distributed import get_worker

    worker: Any = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask only marks a task whose client has gone, as it cannot stop a thread.
    return _workers.call(job, abandoned=lambda: task.state == "cancelled")
