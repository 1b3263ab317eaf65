"""The command line, as a user runs it."""

import json
import os
import pty
import re
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from racnet.core.scenario.schema import MAX_PLANTS
from support import RACNET, live_run, racnet, require, started, wait_for


def test_the_main_job(tmp_path):
    with live_run(tmp_path / "run", "--plants", 8, "--check", afresh=True) as run:
        processes = run.fleet["processes"]
        assert len({each["pid"] for each in processes} & {each.pid for each in run.family()}) == 17
        output, _ = run.process.communicate(timeout=240)
        run.wait_until_all_are_gone(10)
    summary = json.loads(run.read("summary.json"))
    assert (run.process.returncode, summary["status"], summary["slots"]) == (0, "finished", 10_000)
    assert [plant["reception"] for plant in summary["plants"]] == ["met"] * 8
    assert "missed" not in [plant["control"] for plant in summary["plants"]]
    assert len(pd.read_parquet(tmp_path / "run/slots")) == 80_000
    assert "Every loop met its requirements" in output
    assert "\x1b" not in output


def test_json_is_the_summary_alone_and_runs_are_never_overwritten(tmp_path):
    first, second = (json.loads(racnet("simulate", "--slots", 50, "--json").stdout) for _ in "12")
    assert first["folder"] != second["folder"]
    assert first == json.loads((tmp_path / first["folder"] / "summary.json").read_text())
    again = racnet("simulate", "--out", first["folder"])
    assert again.returncode == 2
    assert "is not empty" in again.stderr


@pytest.mark.parametrize("written", ["1,200", "1.2e3", "1_200"])
def test_slots_may_be_written_as_people_write_them(written):
    result = racnet("simulate", "--plants", 1, "--slots", written, "--json")
    assert json.loads(result.stdout)["slots"] == 1200


def test_the_help_cuts_no_sentence_short():
    listing = racnet("--help").stdout.partition("Commands:")[2]
    summaries = [" ".join(each.split()) for each in re.split(r"\n  (?=\w)", listing)[1:]]
    assert len(summaries) == 13
    assert [each for each in summaries if not re.search(r"[^.]\.$", each)] == []


def test_init_writes_a_scenario_that_is_met_and_keeps_what_is_there(tmp_path):
    assert racnet("init").returncode == 0
    ran = racnet("simulate", "scenario.toml", "--strict", "--json")
    assert (ran.returncode, ran.stderr) == (0, "")
    for plant in json.loads(ran.stdout)["plants"]:
        assert plant["period_slots"] > 1 and plant["joules"]["sleep"] > 0
        assert (plant["control"], plant["outage_seconds"]) == ("met", 0)
    (tmp_path / "scenario.toml").write_text("# mine")
    assert racnet("init").returncode == 2
    assert (tmp_path / "scenario.toml").read_text() == "# mine"


@pytest.mark.parametrize("command", ["up", "simulate"])
def test_an_infeasible_scenario_is_refused_before_anything_starts(tmp_path, command):
    result = racnet(command, "paper", "--plants", 4)
    assert result.returncode == 2
    assert "Packets collide too often" in result.stderr
    assert not list(tmp_path.iterdir())


def test_force_runs_it_and_check_tells_of_a_miss():
    assert (
        racnet("simulate", "paper", "--plants", 4, "--slots", 2000, "--force", "--check").returncode
        == 3
    )


def test_plan_prints_json_for_an_infeasible_scenario_too():
    result = racnet("plan", "paper", "--plants", 4, "--json")
    assert result.returncode == 2
    assert json.loads(result.stdout)["feasible"] is False
    assert "rates fit, with a headroom of 1.009" in racnet("plan", "paper", "--plants", 3).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan flet", "did you mean 'fleet'?"),
        ("plan gone.toml", "gone.toml"),
        ("simulate --plants 2049", "from 1 to 2048"),
        ("simulate --policy duel", "did you mean 'dual'?"),
        ("simulate --set policy.margn=0", "did you mean 'margin'?"),
        ("simulate --policy dual,event", "compare them with a sweep"),
        ("simulate --set margin", "write KEY=VALUE"),
        ("up --speed 0", "--speed"),
        ("up --attach sensor:8", "there is no plant 8"),
        ("up --listen nowhere:port", "is no address"),
        ("up --forever --slots 5", "contradict"),
        ("status .", "is no run's folder"),
        ("sensor --connect 127.0.0.1:1", "--secret-file"),
    ],
)
def test_bad_input_gets_a_short_message_and_leaves_nothing(tmp_path, arguments, message):
    result = racnet(*arguments.split())
    assert result.returncode == 2
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_terminal_gets_a_live_table_in_which_names_stay_text():
    ours, theirs = pty.openpty()
    command = [RACNET, "simulate", "--slots", "3000", "--set", "plants.0.name='[red]x:smile:'"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30"}
    shown = b""
    with subprocess.Popen(command, stdout=theirs, stdin=subprocess.DEVNULL, env=environment):
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
            while chunk := terminal.read(4096):
                shown += chunk
    assert shown.decode().count("[red]x:smile:") >= 2
    assert "━" in shown.decode()


def test_ctrl_c_ends_simulate_and_keeps_the_run(tmp_path):
    with started(RACNET, "simulate", "--slots", 10**9, "--out", "run") as process:
        wait_for(lambda: list(tmp_path.glob("run/slots/part-*")))
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=30)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (process.returncode, summary["status"], errors) == (130, "interrupted", "")
    assert len(pd.read_parquet("run/slots")) == 8 * summary["slots"]


def few_files():
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))


def test_a_large_fleet_starts_under_the_soft_file_limit_of_macos():
    flags = ("--plants", 70, "--slots", 20, "--metrics-port", 0)
    result = racnet("up", *flags, preexec_fn=few_files)
    assert result.returncode == 0, result.stderr


def test_the_medium_may_open_a_file_for_each_node_of_the_largest_fleet(tmp_path):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    needed = 2 * MAX_PLANTS + 64
    require(sys.platform == "linux" and hard >= needed, f"Linux, and {needed} open files")
    with live_run(tmp_path / "run", "--plants", 1, "--forever", preexec_fn=few_files) as run:
        assert run.process_of("medium").rlimit(psutil.RLIMIT_NOFILE)[0] >= needed


def test_nodes_and_help_import_nothing_heavy():
    def loaded(module):
        code = f"import sys, {module}; print(*sys.modules)"
        return set(
            subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split()
        )

    heavy = {"cvxpy", "pydantic", "pyarrow", "matplotlib", "scipy"}
    assert not loaded("racnet.orchestrator.processes.programs") & heavy
    assert not loaded("racnet.orchestrator.cli") & (heavy | {"numpy", "zmq"})


def test_a_script_needs_no_main_guard(tmp_path):
    script = "from racnet.orchestrator import up\nprint(up({tables}, metrics_port=0).status)"
    tables = {"run": {"slots": 20}, "plants": [{"a_open": 1, "a_closed": 0, "decay": 0.9}]}
    (tmp_path / "script.py").write_text(script.format(tables=tables))
    assert (
        subprocess.check_output([sys.executable, "script.py"], text=True, timeout=120)
        == "finished\n"
    )


def test_plants_that_are_alike_share_a_row_of_the_plan():
    rows = [line.split()[:3] for line in racnet("plan", "--plants", 32).stdout.splitlines()]
    assert rows[1:3] == [["plant-0", "×16", "0.01211"], ["plant-1", "×16", "0.006141"]]
    assert not [row for row in rows if row[:1] == ["plant-2"]]
