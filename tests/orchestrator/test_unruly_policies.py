"""Policies that hang, hold the GIL, ignore signals and start processes of their own."""

import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from racnet.analysis import read_run
from racnet.core import RunError, load_scenario
from racnet.orchestrator import up
from support import RACNET, is_alive, live_run, racnet, started, wait_for

POLICIES = """
import collections, ctypes, itertools, os, signal, subprocess, time
from racnet.nodes import Policy

def note(pid):
    open(f"pid-{pid}", "w").close()

def start_a_daemon():
    command = "trap '' INT TERM HUP; sleep 200 > /dev/null 2>&1 & echo $!"
    note(int(subprocess.check_output(["sh", "-c", command], start_new_session=True, env={})))

def hold_the_gil():
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    start_a_daemon()
    note(os.getpid())
    open("stuck", "w").close()
    collections.deque(map(ctypes.PyDLL(None).sleep, itertools.repeat(100, 2)))

class Deaf(Policy):
    def decide(self, reading):
        return hold_the_gil() if reading.slot == 20 else 0.5

class Spinning(Policy):
    def __init__(self, setup):
        super().__init__(setup)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        start_a_daemon()

    def decide(self, reading):
        while reading.slot == 20:
            open("stuck", "w").close()
            time.sleep(0.05)
        return 0.5

class Quitting(Policy):
    def decide(self, reading):
        os._exit(0)

class NeverBuilt(Deaf):
    def __init__(self, setup):
        hold_the_gil()
"""


@pytest.fixture(autouse=True)
def _policies():
    Path("unruly.py").write_text(POLICIES)


@pytest.fixture
def once_stuck():
    """Waits for the policy to hang. Gives the processes that it noted, and those below `elder`."""
    seen = []

    def processes(elder=None):
        wait_for(Path("stuck").exists, what="the hang")
        seen.extend(elder.children(recursive=True) if elder else [])
        for file in Path().glob("pid-*"):
            with suppress(psutil.NoSuchProcess):
                seen.append(psutil.Process(int(file.name[4:])))
        return seen

    yield processes
    for each in filter(is_alive, seen):
        each.kill()


def assert_gone(processes):
    wait_for(lambda: not any(map(is_alive, processes)), 10, "the last exit")


def one_plant(policy):
    return "--plants", 1, "--policy", f"unruly.py:{policy}"


@pytest.mark.parametrize(
    ("command", "kill"),
    [
        ("up --metrics-port 0 --timeout 100", os.kill),
        ("up --metrics-port 0 --timeout 100", os.killpg),
        ("simulate", os.kill),
        ("sweep", os.kill),
    ],
)
def test_nothing_outlives_a_command_that_is_killed(once_stuck, command, kill):
    with started(RACNET, *command.split(), *one_plant("Deaf")) as process:
        family = once_stuck(process)
        kill(process.pid, signal.SIGKILL)
        assert_gone(family)
        assert "Traceback" not in process.communicate(timeout=30)[1]


@pytest.mark.parametrize("ancestor", [1, 0], ids=["reaper", "fork server"])
def test_the_reaper_and_the_fork_server_clean_up_after_each_other(tmp_path, once_stuck, ancestor):
    with live_run(tmp_path / "run", *one_plant("Deaf"), "--timeout", 100) as run:
        family = once_stuck(run.process)
        run.process_of("medium").parents()[ancestor].kill()
        status, summary, _ = run.finish(seconds=30)
        assert_gone(family)
    assert status == 1
    assert summary["reason"].startswith("the fork server was killed by SIGKILL")


@pytest.mark.parametrize("call", ["up(scenario, timeout=100, metrics_port=0)", "sweep(scenario)"])
def test_without_fork_as_on_windows_the_processes_end_with_their_owner(once_stuck, call):
    Path("asleep.py").write_text(
        "from unruly import *\nclass Asleep(Policy):\n    def decide(self, reading):\n"
        "        note(subprocess.Popen(['sleep', '200']).pid)\n"
        "        open('stuck', 'w').close(), time.sleep(200)\n"
    )
    program = (
        "from racnet.core import load_scenario; from racnet.orchestrator import sweep, up; "
        "from racnet.orchestrator.processes import reaper; reaper.CAN_FORK = False; "
        f"scenario = load_scenario(plants=1, policy='asleep.py:Asleep'); {call}"
    )
    with started(sys.executable, "-c", program) as process:
        family = once_stuck(process)
        process.kill()
        process.wait()
        assert_gone(family)


def test_a_cell_that_hangs_does_not_hold_up_an_interrupted_sweep(once_stuck):
    with started(RACNET, "sweep", *one_plant("Deaf")) as process:
        family = once_stuck(process)
        process.terminate()
        assert "Interrupted after 0 of 1 runs" in process.communicate(timeout=15)[1]
        assert process.returncode == 130
        assert not any(map(is_alive, family))


def test_one_sigterm_ends_simulate_and_keeps_the_slots_before_the_hang(once_stuck):
    with started(RACNET, "simulate", *one_plant("Spinning"), "--out", "run") as process:
        family = once_stuck(process)
        process.terminate()
        assert process.wait(15) == 130
        assert not any(map(is_alive, family))
    summary = json.loads(Path("run/summary.json").read_text())
    assert (summary["status"], summary["slots"]) == ("interrupted", 20)
    assert len(pd.read_parquet("run/slots")) == 20


def test_what_heeds_nothing_is_killed_in_simulate_and_as_a_node_started_apart(tmp_path, once_stuck):
    """Both at once, since each only waits."""
    with (
        started(RACNET, "simulate", *one_plant("Deaf"), "--out", "alone") as alone,
        live_run(tmp_path / "run", "--plants", 1, "--attach", "sensor", "--timeout", 2) as run,
        started(RACNET, "sensor", "--connect", "run", "--policy", "unruly.py:Deaf") as node,
    ):
        wait_for(lambda: len(list(Path().glob("pid-*"))) == 4, what="both hangs")
        family = once_stuck(alone)
        alone.terminate()
        assert "sensor 0 (plant-0) was lost" in run.finish()[1]["reason"]
        for process, status in ((alone, 130), (node, 1)):
            assert "unruly.py:Deaf did not return" in process.communicate(timeout=20)[1]
            assert process.returncode == status
        assert_gone(family)
    assert read_run("alone").summary.status == "interrupted"


def test_a_policy_that_ends_the_process_is_no_success():
    result = racnet("simulate", *one_plant("Quitting"))
    assert result.returncode == 1
    assert "Quitting was running when its process exited with status 0" in result.stderr


def test_a_policy_that_is_never_built_fails_the_run_and_is_named(once_stuck):
    result = racnet("up", *one_plant("NeverBuilt"), "--join-timeout", 2, "--json")
    assert (result.returncode, json.loads(result.stdout)["status"]) == (1, "failed")
    assert "NeverBuilt of sensor 0 (plant-0) did not start within 2 s" in result.stderr
    assert not any(map(is_alive, once_stuck()))


@pytest.mark.parametrize(
    ("source", "attach", "message"),
    [
        ("import time; time.sleep(100)", "sensor", "did not start within 0.5 s"),
        ("import os; os._exit(7)", "controller", "exited with status 7"),
    ],
)
def test_a_file_that_hangs_or_crashes_as_it_loads_is_named(source, attach, message):
    Path("bad.py").write_text(source)
    seconds = 0.5 if attach == "sensor" else 60
    with pytest.raises(RunError, match=f"bad.py:Mine of sensor 0 .* {message}"):
        up(load_scenario(plants=1, policy="bad.py:Mine"), attach=[attach], join_timeout=seconds)


FORKS_AT_THE_WORST_TIME = """
import psutil, subprocess
from racnet.orchestrator.processes import reaper

script = "while read line; do sleep 60 > /dev/null 2>&1 & echo $!; done"
elder = subprocess.Popen(["sh", "-c", script], stdin=-1, stdout=-1, bufsize=0)
orphans, look, young = reaper.Orphans(), reaper.descendants, []
orphan = subprocess.Popen(["sleep", "60"])

def look_and_let_it_fork(pid):
    found = look(pid)
    elder.stdin.write(b"\\n")
    young.append(psutil.Process(int(elder.stdout.readline())))
    return found

reaper.descendants = look_and_let_it_fork
orphans.close()
ended = psutil.wait_procs(young, timeout=0.2)[0]
ended = ended or [each for each in young if each.status() == psutil.STATUS_ZOMBIE]
print(orphan.wait(10), len(ended), len(young) > 1)
for each in (*young, elder):
    if each not in ended:
        each.kill()
"""


def test_what_an_older_child_starts_meanwhile_is_no_orphan():
    """As the fleet's reaper starts the fork server, while a policy's file is being tried."""
    with started(sys.executable, "-c", FORKS_AT_THE_WORST_TIME) as process:
        assert process.communicate(timeout=30) == ("-9 0 True\n", "")


def test_a_policy_may_use_multiprocessing_and_leaves_nothing_when_the_run_finishes(once_stuck):
    Path("parent.py").write_text(
        "import multiprocessing, time\nfrom unruly import *\nstart_a_daemon()\n"
        "class Parent(Policy):\n"
        "    def decide(self, reading):\n"
        "        if reading.slot == 0:\n"
        "            (child := multiprocessing.Process(target=time.sleep, args=[200])).start()\n"
        "            note(child.pid), open('stuck', 'w').close()\n"
        "        return 0.5\n"
    )
    flags = ("--plants", 1, "--slots", 20, "--metrics-port", 0)
    assert racnet("up", *flags, "--policy", "parent.py:Parent", timeout=60).returncode == 0
    assert len(list(Path().glob("pid-*"))) == 4
    assert not any(map(is_alive, once_stuck()))
