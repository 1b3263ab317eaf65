"""Signals, readers that leave, tight limits, and a port forwarder."""

import json
import os
import pty
import resource
import select
import signal
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

from racnet.analysis import read_run, report
from racnet.core import InputError, load_scenario
from racnet.core.protocol.link import Link
from racnet.medium.server.port import Port
from racnet.orchestrator import simulate, up
from racnet.orchestrator.processes import reaper
from racnet.orchestrator.recording import recorder
from support import PUMP, RACNET, ROOT, live_run, racnet, require, started, wait_for

SHORT = ("--plants", 1, "--slots", 50, "--metrics-port", 0)


def limited(kind, most):
    return lambda: resource.setrlimit(kind, (most, most))


def test_a_few_of_the_random_signals():
    require(sys.platform == "linux", "Linux")
    trials = ["5", "9", "20", "22"]
    script = [sys.executable, ROOT / "benchmarks/signals.py", "--jobs", "2", *trials]
    done = subprocess.run(script, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    assert sum(int(line.split()[0]) for line in done.stdout.splitlines()) == 4


@pytest.mark.parametrize("blow", [signal.SIGTERM, signal.SIGHUP], ids=["term", "hup"])
def test_a_signal_to_the_whole_group_is_an_orderly_end_even_with_frozen_helpers(tmp_path, blow):
    with live_run(tmp_path / "run", "--plants", 2, "--forever") as run:
        fleet = {each["pid"] for each in run.fleet["processes"]}
        helpers = [each for each in run.family() if each.pid not in fleet]
        assert helpers
        for each in helpers:
            each.suspend()
        os.killpg(run.process.pid, blow)
        status, summary, errors = run.finish(seconds=15)
        run.wait_until_all_are_gone(5)
    assert (status, summary["status"], summary["reason"], errors) == (0, "finished", None, "")


def test_under_nohup_a_hangup_ends_nothing(tmp_path):
    options = {"wrapper": ["nohup"], "stdin": subprocess.DEVNULL}
    with live_run(tmp_path / "run", "--plants", 1, "--forever", **options) as run:
        run.wait_for_slots(1)
        os.killpg(run.process.pid, signal.SIGHUP)
        run.wait_for_slots(300)  # 3 s, which is longer than a node lives after such a signal
        status, summary, _ = run.stop()
    assert (status, summary["nodes_lost"]) == (0, 0)


def test_a_reader_that_leaves_does_not_change_the_status():
    ours, terminal = pty.openpty()
    reader, pipe = os.pipe()
    runs = [
        subprocess.Popen([RACNET, *command, "--plants", "1", "--slots", "50"], stdout=to, stderr=to)
        for command, to in ((["up", "--metrics-port", "0"], terminal), (["simulate"], pipe))
    ]
    for each in (ours, terminal, reader, pipe):
        os.close(each)
    assert [run.wait(60) for run in runs] == [0, 0]


def test_output_that_is_lost_to_a_full_disk_is_told_of():
    require(Path("/dev/full").exists(), "/dev/full")
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([RACNET, "plan"], stdout=full, stderr=subprocess.PIPE, timeout=60)
    assert done.returncode == 1
    assert done.stderr.startswith(b"racnet: the output cannot be written: No space left")
    assert done.stderr.count(b"\n") == 1


@pytest.mark.parametrize("command", ["report run", "report run --figures figures", "init"])
def test_a_file_for_which_there_is_no_room_is_a_failure_and_no_bad_input(command):
    simulate({"plants": [PUMP], "run": {"slots": 1}}, out="run")
    no_room = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (100, 100))
    # A .pyc file that was cut short would break later imports.
    variables = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "MPLCONFIGDIR": "matplotlib"}
    done = racnet(*command.split(), preexec_fn=no_room, env=variables)
    assert done.returncode == 1 and done.stderr.endswith("; free some space\n")


def test_a_name_cannot_reverse_the_text_around_it():
    plant = PUMP | {"name": "pump\u202e", "states": ["level\u2067"]}
    Path("named.toml").write_text(tomli_w.dumps({"plants": [plant]}), encoding="utf-8")
    commands = ("plan named.toml", "simulate named.toml --slots 1 --out run", "status run")
    shown = [done.stdout + done.stderr for done in (racnet(*each.split()) for each in commands)]
    for text in (*shown, report("run").html.read_text(encoding="utf-8")):
        assert r"pump\u202e" in text and "\u202e" not in text and "\u2067" not in text
    assert json.loads(racnet("status", "run", "--json").stdout)["plants"][0]["name"] == "pump\u202e"


def test_psutil_is_loaded_before_a_fork():
    Path("mine.py").write_text(
        "from racnet.nodes import Policy\nclass Mine(Policy):\n    def decide(self, _): return 0"
    )
    Path("sitecustomize.py").write_text(
        "import os, sys\ndef note():\n"
        "    with open('forks', 'a') as file: print('psutil' in sys.modules, file=file)\n"
        "os.register_at_fork(before=note)"
    )
    variables = os.environ | {"PYTHONPATH": str(Path.cwd())}
    assert racnet("up", *SHORT, "--policy", "mine.py:Mine", env=variables).returncode == 0
    assert set(Path("forks").read_text().split()) == {"True"}


@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_during_an_import(module):
    Path(f"{module}.py").write_text(
        "import os, time\ntry: os.kill(os.getpid(), 2); time.sleep(60)\n"
        "except KeyboardInterrupt: raise ImportError('as an extension module makes of it')"
    )
    done = racnet("simulate", env=os.environ | {"PYTHONPATH": str(Path.cwd())})
    assert (done.returncode, done.stderr) == (130, "")


def test_a_long_tmpdir_and_just_enough_open_files(tmp_path):
    (deep := tmp_path / ("x" * 120)).mkdir()
    options = {"env": os.environ | {"TMPDIR": str(deep)}}
    done = racnet("up", *SHORT, preexec_fn=limited(resource.RLIMIT_NOFILE, 66), **options)
    assert (done.returncode, done.stderr) == (0, "")


def test_nodes_started_apart_count_as_open_files():
    few = limited(resource.RLIMIT_NOFILE, 135)
    done = racnet("up", "--plants", 70, "--attach", "all", preexec_fn=few)
    assert done.returncode == 2
    assert "needs 204 open files and the limit is 135" in done.stderr


def test_a_run_that_cannot_write_says_how_many_rows_it_kept():
    small = limited(resource.RLIMIT_FSIZE, 100_000)
    done = racnet("simulate", "--slots", 10**6, "--out", "run", preexec_fn=small)
    rows, summary = read_run("run").table(["slot"]).num_rows, read_run("run").summary
    assert (done.returncode, summary.status) == (1, "failed")
    assert rows < 8 * summary.slots
    told = f"{rows:,} rows were kept, those of {rows // 8:,} slots" if rows else "No rows were kept"
    assert done.stderr.count(told) == summary.reason.count(told) == 1


def test_init_leaves_no_file_that_it_could_not_fill():
    assert racnet("init", preexec_fn=limited(resource.RLIMIT_FSIZE, 10)).returncode == 1
    assert not list(Path().iterdir())


def test_files_that_a_reader_holds_as_on_windows_cost_the_run_nothing(monkeypatch):
    replace, unlink, refused = Path.replace, Path.unlink, set()

    def refusing(method):
        def unless_it_exists(path, *target, **options):
            held = Path(*target or [path])
            if held.exists() and not held.name.startswith("."):
                refused.add(held.suffix)
                raise PermissionError(13, "Access is denied")
            return method(path, *target, **options)

        return unless_it_exists

    monkeypatch.setattr(Path, "replace", refusing(replace))
    monkeypatch.setattr(Path, "unlink", refusing(unlink))
    monkeypatch.setattr(recorder, "CHECKPOINT_SECONDS", 0)
    assert simulate(load_scenario(plants=2, slots=300), out="run").status == "finished"
    assert refused == {".json", ".parquet"}
    assert read_run("run").summary.status == "finished"
    assert pd.read_parquet("run/slots").slot.tolist() == [row // 2 for row in range(600)]


def test_without_fork_as_on_windows_the_fleet_gives_the_same_digest(monkeypatch):
    monkeypatch.setattr(reaper, "CAN_FORK", False)
    scenario = load_scenario(plants=1, slots=50)
    assert up(scenario, metrics_port=0).digest == simulate(scenario, record=False).digest


@contextmanager
def serving(handle):
    """A TCP server on loopback. Gives its port."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), lambda line, *_: handle(line)) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def test_a_node_waits_behind_a_port_forwarder_and_joins(tmp_path):
    behind, turned_away = [], []

    def forward(near):
        if not behind:
            return turned_away.append(near)
        with suppress(OSError), socket.create_connection(behind[0]) as far:
            while data := (ready := select.select([near, far], [], [])[0][0]).recv(65536):
                (far if ready is near else near).sendall(data)
        return None

    Path("key").touch(0o600)
    Path("key").write_text("sixteen characters")
    with (
        serving(forward) as port,
        started(RACNET, "sensor", "--connect", f"Localhost:{port}", "--secret-file", "key") as node,
    ):
        wait_for(lambda: len(turned_away) > 8 or node.poll() is not None)
        with live_run(
            tmp_path / "run", *SHORT, "--attach", "sensor", "--secret-file", "key"
        ) as run:
            behind.append(("127.0.0.1", int(run.address.rpartition(":")[2])))
            assert node.wait(60) == 0
            assert run.finish()[0] == 0
    assert json.loads(run.read("summary.json"))["dropped_frames"] == 0


def test_any_name_of_loopback_will_do_and_another_server_is_told_apart():
    with Port("127.0.0.1", 0, "secret", poll=1) as medium:
        port = medium.address.rpartition(":")[2]
        with Link(f"127.1:{port}", "secret", join_timeout=30) as link:
            assert link.address == f"tcp://127.1:{port}"

    def answer_as_http(line):
        with suppress(OSError):
            line.recv(100)
            line.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with serving(answer_as_http) as port, pytest.raises(InputError, match="is no racnet run"):
        Link(f"127.0.0.1:{port}", "secret", join_timeout=30)
