"""Sweeps on a real Dask scheduler and workers, all on loopback."""

import json
import os
import shutil
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

from racnet.core.errors import InputError, RunError
from racnet.orchestrator import sweep
from racnet.orchestrator.processes import pool
from racnet.orchestrator.processes.pool import Cluster
from racnet.orchestrator.studies import report
from support import PUMP, is_alive, require, started, wait_for

DASK = Path(sys.executable).with_name("dask")
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

# A worker that finds the file `stall` in its folder stays in its cell, to be killed there.
POLICY = """
import os, time
from helper import Z
from racnet.nodes import Policy

class Mine(Policy):
    def decide(self, reading):
        if os.path.exists("stall"):
            os.rename("stall", "stalled")
            time.sleep(120)
        return 1 / 0 if self.setup.seed == 3 else Z * reading.q
"""


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    require(find_spec("distributed"), "Dask")
    monkeypatch.setattr(report, "write_report", lambda *_: None)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    sys.modules.pop("helper", None)


@contextmanager
def dask(folder, *arguments):
    Path(folder).mkdir()
    quiet = os.environ | {"DASK_LOGGING__DISTRIBUTED": "error"}
    with started(DASK, *arguments, *ON_LOOPBACK, cwd=folder, env=quiet) as process:
        yield process


@pytest.fixture
def scheduler():
    with dask("scheduler", "scheduler", "--port", 0, "--scheduler-file", "file") as process:
        file = Path("scheduler/file")
        wait_for(lambda: file.exists() and file.read_text().endswith("}"), what="the scheduler")
        yield process, json.loads(file.read_text())["address"]


def run(out, **options):
    Path("client").mkdir(exist_ok=True)
    Path("client/mine.py").write_text(POLICY)
    Path("client/helper.py").write_text("Z = 0.8\n")
    Path("client/sun.csv").write_text("packets\n0.9\n0.5\n0.8\n")
    harvest = {"model": "trace", "file": "client/sun.csv", "step_seconds": 0.1}
    sweep(
        {"plants": [PUMP | {"harvest": harvest}]},
        policies=["client/mine.py:Mine", "dual"],
        vary={"plants": [1, 2, 30]},
        seeds=6,
        slots=200,
        out=out,
        **options,
    )
    return [Path(out, name).read_bytes() for name in ("table.csv", "table.parquet")]


def test_a_cluster_gives_the_local_table_also_when_a_worker_is_killed(scheduler, monkeypatch):
    from distributed import Client

    def connect_without_files(address):
        shutil.rmtree("client")
        return Cluster(address)

    monkeypatch.setattr(pool, "Cluster", connect_without_files)
    process, address = scheduler
    with ExitStack() as stack:
        victim, survivor = (
            stack.enter_context(dask(name, "worker", address, "--nthreads", 1, "--no-nanny"))
            for name in ("victim", "survivor")
        )
        local = run("local", jobs=1)
        assert all(status in local[0] for status in (b",finished,", b",failed,", b",infeasible,"))
        with Client(address, timeout=30, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        sockets = [s for each in (process, victim, survivor) for s in each.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        assert run("whole", scheduler=address) == local

        def kill_in_a_cell():
            wait_for(Path("victim/stalled").exists, what="a cell on the victim")
            children = victim.children()
            victim.kill()
            wait_for(lambda: children and not any(map(is_alive, children)), 10, "its cell's end")

        Path("victim/stall").touch()
        killing = stack.enter_context(ThreadPoolExecutor()).submit(kill_in_a_cell)
        assert run("maimed", scheduler=address) == local
        killing.result(timeout=60)

        def interrupt_in_a_cell():
            wait_for(Path("survivor/stalled").exists, what="a cell on the survivor")
            children = survivor.children(recursive=True)
            os.kill(os.getpid(), signal.SIGTERM)
            wait_for(lambda: children and not any(map(is_alive, children)), 20, "its cell's end")

        Path("survivor/stall").touch()
        interrupting = stack.enter_context(ThreadPoolExecutor()).submit(interrupt_in_a_cell)
        with pytest.raises(FileNotFoundError):  # an interrupted sweep writes no table
            run("interrupted", scheduler=address)
        interrupting.result(timeout=60)


def test_it_gives_up_on_a_cluster_with_no_workers_and_on_a_lost_scheduler(scheduler, monkeypatch):
    process, address = scheduler
    monkeypatch.setattr(pool, "NO_WORKERS_SECONDS", 1)
    with pytest.raises(RunError, match="no workers"):
        sweep(scheduler=address)

    def connect_and_lose(address):
        connected = Cluster(address)
        process.kill()
        return connected

    monkeypatch.setattr(pool, "Cluster", connect_and_lose)
    with pytest.raises(RunError, match="was lost"):
        sweep(scheduler=address)


def test_it_gives_up_on_an_address_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(pool, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no answer"):
            sweep(scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_without_dask_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="`dask` extra"):
        sweep(scheduler="tcp://127.0.0.1:0")
