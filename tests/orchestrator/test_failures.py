"""Real processes that die, freeze, or never come."""

import json
import os
import signal
import socket
import subprocess
import time

import pandas as pd
import psutil
import pytest

from racnet.analysis import read_run
from racnet.core import load_scenario
from racnet.orchestrator import simulate, up
from support import RACNET, is_alive, live_run, racnet, require, started, wait_for

ENDLESS = ("--plants", 3, "--slots", 10**9, "--speed", 5, "--json")
SIGNALS = pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["kill", "freeze"])
NODES = pytest.mark.parametrize("role", ["sensor", "controller"])


def assert_rows_match(folder, summary):
    rows = pd.read_parquet(folder / "slots")
    assert rows.slot.tolist() == [
        slot for slot in range(summary["slots"]) for _ in summary["plants"]
    ]


@SIGNALS
@pytest.mark.parametrize("role", ["sensor", "controller", "medium"])
def test_by_default_a_lost_process_ends_the_run(tmp_path, role, blow):
    with live_run(tmp_path / "run", *ENDLESS) as run:
        run.wait_for_slots(50)
        run.process_of(role).send_signal(blow)
        status, summary, errors = run.finish(seconds=10)
        run.wait_until_all_are_gone(5)
    assert (status, summary["status"]) == (1, "failed")
    assert ("the medium" if role == "medium" else f"{role} 0 (plant-0)") in errors
    assert " slot " in errors
    assert ("give --on-failure continue" in errors) == (role != "medium")
    assert_rows_match(run.folder, summary)


def test_the_mediums_reason_names_an_option_in_the_callers_spelling():
    result = racnet("up", "--plants", 1, "--attach", "all", "--join-timeout", 0.2, "--json")
    assert json.loads(result.stdout)["reason"].endswith("allow longer with --join-timeout")
    summary = up(load_scenario(plants=1), attach=["all"], join_timeout=0.2, metrics_port=0)
    assert summary.reason.endswith("allow longer with `join_timeout`")


@SIGNALS
def test_without_its_orchestrator_the_fleet_exits_and_the_folder_opens(tmp_path, blow):
    with live_run(tmp_path / "run", *ENDLESS) as run:
        run.wait_for_slots(1200)
        fleet, seen = [psutil.Process(each["pid"]) for each in run.fleet["processes"]], run.slots
        run.process.send_signal(blow)
        wait_for(lambda: not any(map(is_alive, fleet)), seconds=10)
        run.process.kill()
        run.wait_until_all_are_gone(5)
    assert pd.read_parquet(run.folder / "slots").slot.max() >= seen - 2 * 500
    wait_for(lambda: read_run(run.folder).summary.status == "interrupted", seconds=10)
    if blow == signal.SIGKILL:
        assert racnet("report", run.folder).returncode == 0


@SIGNALS
@NODES
def test_with_continue_its_plant_drifts_and_the_others_go_on(tmp_path, role, blow):
    with live_run(tmp_path / "run", *ENDLESS, "--on-failure", "continue", "--timeout", 1.5) as run:
        run.process_of(role, 1).send_signal(blow)
        wait_for(lambda: run.metrics()["racnet_node_up", "plant-1", role] == 0, seconds=10)
        assert f"Down: {role} 1" in racnet("status", run.folder).stdout
        run.wait_for_slots(800)
        status, summary, _ = run.stop()
        run.wait_until_all_are_gone(5)
    assert status == 130
    assert [plant["diverged"] for plant in summary["plants"]] == [False, True, False]
    assert (summary["plants"][1]["lost"]["fault"] > 0) == (role == "controller")


@pytest.mark.parametrize(
    ("role", "blow"),
    [("sensor", signal.SIGSTOP), ("controller", signal.SIGKILL), ("controller", signal.SIGSTOP)],
)
def test_with_restart_it_comes_back(tmp_path, role, blow):
    with live_run(tmp_path / "run", *ENDLESS, "--on-failure", "restart", "--timeout", 1.5) as run:
        victim = run.process_of(role, 1)
        victim.send_signal(blow)
        wait_for(lambda: run.member(role, 1)["pid"] != victim.pid, seconds=10)
        received = run.metrics()["racnet_received_total", "plant-1"]
        wait_for(lambda: run.metrics()["racnet_received_total", "plant-1"] > received + 100)
        assert not is_alive(victim)


def test_a_sensor_that_is_killed_twenty_times_costs_the_others_nothing(tmp_path):
    with live_run(tmp_path / "run", "--slots", 10**9, "--on-failure", "restart") as run:
        for _ in range(20):
            victim = run.process_of("sensor", 3)
            victim.kill()
            wait_for(lambda old=victim.pid: run.member("sensor", 3)["pid"] != old)
        run.wait_for_slots(1000)
        _, summary, _ = run.stop()
    others = [plant for plant in summary["plants"] if plant["name"] != "plant-3"]
    assert "missed" not in [plant["reception"] for plant in others]


def test_a_node_started_by_hand_takes_a_lost_place_but_not_a_held_one(tmp_path):
    with live_run(tmp_path / "run", *ENDLESS, "--on-failure", "continue") as run:
        victim = run.process_of("sensor", 1)
        double = racnet("sensor", "--connect", run.folder, "--index", 1)
        assert double.returncode == 2
        assert "sensor 1 is taken" in double.stderr
        victim.kill()
        with started(RACNET, "sensor", "--connect", run.folder, "--policy", "static") as node:
            wait_for(
                lambda: (
                    run.member("sensor", 1)
                    == {"role": "sensor", "index": 1, "pid": node.pid, "up": True}
                )
            )
            run.wait_for_slots(300)
            _, summary, _ = run.stop()
            assert node.wait(10) == 0
    assert [plant["policy"] for plant in summary["plants"]] == ["dual", "static", "dual"]
    assert (summary["nodes_lost"], summary["dropped_frames"]) == (1, 0)
    assert "sensor 1 rejoined" in summary["incidents"][1]
    assert "sensor 1 (plant-1) was lost in slot" in " ".join(read_run(run.folder).summary.verdict())
    last = pd.read_parquet(run.folder / "slots").query("plant == 'plant-1'").tail(100)
    assert "received" in set(last.outcome)
    assert last.phi.isna().all()


def test_nodes_may_start_before_their_run_and_in_any_order(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    node = ("--connect", address, "--secret-file", "secret")
    flags = ("--plants", 1, "--slots", 200, "--attach", "all", "--listen", address, *node[2:])
    with started(RACNET, "controller", *node) as early, live_run(tmp_path / "run", *flags) as run:
        assert run.address
        assert racnet("sensor", *node).returncode == 0
        status, summary, _ = run.finish()
        assert (status, early.wait(10)) == (0, 0)
    assert summary["digest"] == simulate(load_scenario(plants=1, slots=200), record=False).digest
    assert not (run.folder / "secret").exists()


def test_a_node_that_never_comes_is_named():
    summary = up(load_scenario(plants=1), attach=["controller:0"], join_timeout=2, metrics_port=0)
    assert (summary.status, summary.slots) == ("failed", 0)
    assert "controller 0 did not join within 2 s" in summary.reason


def test_an_outside_node_exits_when_the_medium_dies(tmp_path):
    with live_run(tmp_path / "run", *ENDLESS, "--attach", "sensor:0") as run:
        assert run.address
        with started(RACNET, "sensor", "--connect", run.folder) as node:
            run.process_of("medium").kill()
            assert node.wait(10) == 1


@pytest.mark.parametrize("phase", ["starting", "joining", "running", "frozen node"])
def test_ctrl_c_in_any_phase(tmp_path, phase):
    attach = ("--attach", "sensor:0") if phase == "joining" else ()
    with live_run(tmp_path / "run", *ENDLESS, *attach) as run:
        if phase == "starting":
            wait_for(lambda: len(run.family()) > 2)  # the reaper, the fork server and the medium
        elif phase == "joining":
            assert run.address
        else:
            run.wait_for_slots(100)
        if phase == "frozen node":
            run.process_of("sensor").suspend()
        run.family()
        os.killpg(run.process.pid, signal.SIGINT)  # as a terminal does
        status, summary, errors = run.finish(seconds=15)
        run.wait_until_all_are_gone(5)
    assert (status, summary["status"]) == (130, "interrupted")
    assert "Traceback" not in errors
    if phase == "running":
        assert_rows_match(run.folder, summary)
        replay = simulate(load_scenario(run.folder, slots=summary["slots"]), record=False)
        assert replay.digest == summary["digest"]


def test_ctrl_c_while_the_command_and_its_fork_server_load_leaves_no_process(tmp_path):
    with live_run(tmp_path / "run", *ENDLESS, afresh=True) as run:
        wait_for(run.family)
        os.killpg(run.process.pid, signal.SIGINT)
        _, errors = run.process.communicate(timeout=15)
        run.wait_until_all_are_gone(5)
    assert run.process.returncode == 130 and "Traceback" not in errors
    assert not run.folder.exists() or read_run(run.folder).summary.status == "interrupted"


def test_a_machine_that_sleeps_is_no_failure(tmp_path):
    with live_run(tmp_path / "run", *ENDLESS, "--timeout", 1.5) as run:
        run.wait_for_slots(50)
        os.killpg(run.process.pid, signal.SIGSTOP)
        time.sleep(3)
        os.killpg(run.process.pid, signal.SIGCONT)
        run.wait_for_slots(500)
        assert run.stop()[0] == 130


def test_two_runs_at_once_and_twenty_in_a_row_share_no_port(tmp_path):
    with live_run(tmp_path / "run", "--plants", 3, "--forever", "--speed", 0.1) as run:
        taken = int(run.fleet["metrics_url"].split(":")[2].split("/")[0])
        scenario = load_scenario(plants=1, slots=10)
        assert [up(scenario, metrics_port=taken).status for _ in range(20)] == ["finished"] * 20
        refused = racnet("up", "--listen", run.address, "--metrics-port", 0, "--out", "second")
    assert refused.returncode == 2
    assert "Address already in use" in refused.stderr
    assert not (tmp_path / "second").exists()


@pytest.mark.parametrize("command", ["simulate", "up --metrics-port 0"])
def test_a_full_disk_ends_the_run_and_leaves_its_parts_whole(tmp_path, command):
    (tmp_path / "disk").mkdir()
    mount = ["unshare", "--mount", "sh", "-c"]
    small_disk = "mount -t tmpfs -o size=4m tmpfs disk"
    require(
        os.geteuid() == 0 and subprocess.call([*mount, small_disk], timeout=30) == 0,
        "root, to mount a small disk",
    )
    run = f"{RACNET} {command} --slots 1000000 --out disk/run"
    script = f"{small_disk}; {run}; echo $?; cp -r disk/run ."
    result = subprocess.run([*mount, script], capture_output=True, text=True, timeout=200)
    assert result.stdout.split()[-1] == "1"
    assert "No space left on device" in result.stderr
    assert "Traceback" not in result.stderr
    slots = pd.read_parquet("run/slots").slot
    assert slots.tolist() == [row // 8 for row in range(len(slots))] != []
    assert read_run("run").summary.status == "failed"
