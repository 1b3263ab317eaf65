"""Strangers, impostors, and nodes written by others."""

import ast
import os
import random
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import msgpack
import pandas as pd
import pytest
import zmq

from racnet.core import load_scenario
from racnet.core.protocol.codec import MAX_FRAME_BYTES
from racnet.orchestrator import simulate
from support import RACNET, ROOT, live_run, racnet, require, started, wait_for

OUTSIDER = ROOT / "examples/outside_sensor.py"


@contextmanager
def dealer(address):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 30_000, 30_000
        socket.connect(address)
        yield socket


def send(socket, *fields):
    socket.send(msgpack.packb([1, *fields]))


def receive(socket, *kinds):
    """The next message of one of these kinds, without its version."""
    while (message := msgpack.unpackb(socket.recv())[1:])[0] not in kinds:
        assert message[0] == "ping", message
        send(socket, "pong")
    return message


def garbage(rng):
    return rng.choice(
        [
            [rng.randbytes(rng.randrange(60))],
            [msgpack.packb([1, "hello", "sensor", 0, "a guess"])],
            [msgpack.packb([1, "fault", "a guess", {"kind": "jam"}])],
            [msgpack.packb([1, "decision", rng.randrange(99), [0, 1], [0, 0, [1e9], 1, [], []]])],
            [msgpack.packb([1, "command", rng.randrange(99), [float("nan")]])],
            [msgpack.packb([1, "stop"])],
            [msgpack.packb([7, "hello"])],
            [b"", b"in", b"parts"],
            [b"\xdd\xff\xff\xff\xff"],
        ]
    )


def test_ten_thousand_bad_frames_change_nothing(tmp_path):
    rng = random.Random(0)
    with live_run(tmp_path / "run", "--plants", 4, "--slots", 10**9) as run:
        with dealer(run.fleet["address"]) as stranger:
            for count in range(10_000):
                oversized = count % 1000 == 0
                stranger.send_multipart([bytes(MAX_FRAME_BYTES + 1)] if oversized else garbage(rng))
            wait_for(lambda: run.metrics()["racnet_dropped_frames_total",] == 10_000, seconds=120)
            stranger.send(bytes(5 * MAX_FRAME_BYTES))
            run.wait_for_slots(300)
        _, summary, _ = run.stop()
    quiet = simulate(load_scenario(plants=4, slots=summary["slots"]), record=False)
    assert (summary["digest"], summary["dropped_frames"]) == (quiet.digest, 10_000)


def test_the_secret_is_in_its_file_and_nowhere_else(tmp_path):
    flags = ("--plants", 1, "--forever", "--on-failure", "continue")
    with live_run(tmp_path / "run", *flags, afresh=True) as run:  # for the real command lines
        assert run.fleet
        seen = [run.metrics_text(), *(str((p.cmdline(), p.environ())) for p in run.family())]
        (tmp_path / "wrong").write_text("not the secret")
        refused = racnet("sensor", "--connect", run.address, "--secret-file", "wrong")
        run.process.terminate()
        seen += run.process.communicate(timeout=30)
    assert refused.returncode == 2
    assert "the secret is wrong" in refused.stderr
    assert (run.folder / "secret").stat().st_mode & 0o777 == 0o600
    files = [file for file in run.folder.glob("*") if file.is_file() and file.name != "secret"]
    assert not [text for text in seen + [file.read_text() for file in files] if run.secret in text]


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (["decision", 0, [0, 1], [1, 0, [0], 0.5, [], []]], "in the name of sensor 1"),
        (["decision", 0, [0, 1], [0, 0, [0], 7, [], []]], "mean z"),
        (["decision", 0, [0, 1.5]], "z outside"),
        (["decision", 0, [0, float("nan")]], "damaged"),
        (["decision", 0, [0, 0], None, None, [], [2], [0.1]], "price floors"),
        (["decision", 5, [5, 1]], "out of turn"),
        (["command", 0, [1]], "no decision"),
        (["stop"], "out of turn"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_node_that_breaks_the_protocol_is_dropped(tmp_path, answer, reason):
    flags = ("--plants", 2, "--attach", "sensor:0")
    with live_run(tmp_path / "run", *flags) as run, dealer(run.address) as node:
        send(node, "hello", "sensor", 0, run.secret)
        receive(node, "welcome")
        send(node, "ready")
        receive(node, "tick")
        send(node, *answer)
        assert reason in receive(node, "stop")[1]
        status, summary, _ = run.finish()
    assert (status, summary["slots"]) == (1, 0)
    assert summary["reason"].startswith("sensor 0 (plant-0) was lost in slot 0")


def test_outside_nodes_move_the_plant_but_cannot_overspend(tmp_path):
    supply = ("--set", "plants.battery.capacity=3", "--set", "plants.harvest.mean=0.6")
    still = ("--set", "plants.noise=0", "--set", "plants.channel={model='constant', mean_gain=99}")
    flags = ("--plants", 1, "--slots", 100, "--attach", "all", *supply, *still)
    with (
        live_run(tmp_path / "run", *flags) as run,
        dealer(run.address) as sensor,
        dealer(run.address) as controller,
    ):
        poller = zmq.Poller()
        for role, node in (("sensor", sensor), ("controller", controller)):
            send(node, "hello", role, None, run.secret)
            receive(node, "welcome")
            send(node, "ready")
            poller.register(node, zmq.POLLIN)
        kind = None
        while kind != "stop":
            node = poller.poll(30_000)[0][0]
            kind, *fields = receive(node, "tick", "delivery", "stop", "ping")
            if kind == "tick":
                slot = fields[0][0][0]
                send(node, "decision", slot, [slot, 1], [0, slot, [slot / 100], 1, [], []])
            elif kind == "delivery":
                send(node, "command", fields[0][1], fields[0][2])
        run.finish()
    rows = pd.read_parquet(run.folder / "slots")
    assert ((rows.outcome == "received") == (rows.battery >= 1)).all()
    assert 0 < rows.z.mean() < 1
    x, u = rows.state.str[0].values, (rows.outcome == "received") * rows.slot / 100
    assert x[1:] == pytest.approx(1.1 * x[:-1] + u[:-1])


def test_an_outside_sensor_that_promises_silence_is_woken_by_a_price_under_its_floor(tmp_path):
    flags = ("--plants", 2, "--slots", 300, "--attach", "sensor:0")
    with live_run(tmp_path / "run", *flags) as run, dealer(run.address) as node:
        send(node, "hello", "sensor", 0, run.secret)
        receive(node, "welcome")
        send(node, "ready")
        ticks = []
        while (message := receive(node, "tick", "stop"))[0] == "tick":
            ticks.append(readings := message[1])
            log = [value for slot, *_ in readings for value in (slot, 0)]
            send(node, "decision", log[-2], log, None, None, [], [2] * 64, [0, 1e9])
        assert run.finish()[0] == 0
    assert [slot for readings in ticks for slot, *_ in readings] == list(range(300))
    slept_through = [heard for readings in ticks for *_, heard, _ in readings[:-1]]
    assert slept_through and not any(slept_through)


def test_a_controller_that_answers_after_the_deadline_moves_no_plant(tmp_path):
    clear = ("--set", "plants.channel={model='constant', mean_gain=99}", "--policy", "greedy")
    paced = ("--deadline", "--set", "run.slot_seconds=0.8", "--slots", 8)
    flags = ("--plants", 1, "--attach", "controller", *clear, *paced)
    with live_run(tmp_path / "run", *flags) as run, dealer(run.address) as node:
        send(node, "hello", "controller", 0, run.secret)
        receive(node, "welcome")
        send(node, "ready")
        while (message := receive(node, "delivery", "stop"))[0] == "delivery":
            time.sleep(0.7)  # past its half of the slot, but before the next one begins
            send(node, "command", message[1][1], [1e6])
        _, summary, _ = run.finish()
    assert summary["plants"][0]["lost"]["late"] == 8
    assert pd.read_parquet(run.folder / "slots").state.str[0].abs().max() < 1e3


def test_a_node_that_comes_first_and_names_no_place_gets_the_one_left_open(tmp_path):
    flags = ("--plants", 24, "--slots", 10, "--attach", "controller:23")
    with live_run(tmp_path / "run", *flags) as run, dealer(run.address) as node:
        send(node, "hello", "controller", None, run.secret)
        assert receive(node, "welcome")[1] == 23


def test_a_node_may_start_before_its_run_has_a_folder(tmp_path):
    with started(RACNET, "sensor", "--connect", "run", afresh=True) as sensor:
        assert "Waiting" in sensor.stderr.readline()
        with live_run(tmp_path / "run", "--plants", 1, "--slots", 10, "--attach", "sensor") as run:
            assert (run.finish()[0], sensor.wait(30)) == (0, 0)


def test_the_example_sensor_needs_only_zmq_and_msgpack(tmp_path):
    tree = ast.parse(OUTSIDER.read_text())
    assert not [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    imports = {name.name for n in ast.walk(tree) if isinstance(n, ast.Import) for name in n.names}
    assert imports - sys.stdlib_module_names == {"zmq", "msgpack"}

    with live_run(tmp_path / "run", "--plants", 4, "--slots", 2000, "--attach", "sensor:3") as run:
        subprocess.run(
            [sys.executable, OUTSIDER, run.address, run.folder / "secret"], check=True, timeout=120
        )
        status, summary, _ = run.finish()
    assert (status, summary["plants"][3]["reception"]) == (0, "met")


def test_a_node_loads_no_code_on_the_word_of_its_peer(tmp_path):
    policy = tmp_path / "marks.py"
    policy.write_text(
        "import os\nfrom racnet.nodes.policies.static import Static\n"
        "open(f'loaded-by-{os.getpid()}', 'w').close()"
    )
    flags = ("--plants", 1, "--slots", 50, "--attach", "sensor", "--policy", f"{policy}:Static")
    with live_run(tmp_path / "run", *flags) as run:
        assert run.address
        refused = racnet("sensor", "--connect", run.folder)
        assert refused.returncode == 2
        assert "only from its own command line" in refused.stderr
        assert [mark.name for mark in tmp_path.glob("loaded-by-*")] == [
            f"loaded-by-{run.process.pid}"
        ]
        assert (
            racnet("sensor", "--connect", run.folder, "--policy", "marks.py:Static").returncode == 0
        )
        assert run.finish()[0] == 0


@pytest.fixture
def two_hosts():
    """Commands that enter two new network namespaces, joined by a cable: 10.9.0.1 and 10.9.0.2."""
    require(
        sys.platform == "linux" and os.geteuid() == 0 and shutil.which("ip"), "root and iproute2"
    )
    names = [f"racnet-{secrets.token_hex(4)}" for _ in range(2)]

    def ip(line):
        return subprocess.run(["ip", *line.split()], timeout=30).returncode == 0

    try:
        require(all(ip(f"netns add {name}") for name in names), "network namespaces")
        assert ip(f"-n {names[0]} link add cable type veth peer name cable netns {names[1]}")
        for number, name in enumerate(names, start=1):
            assert ip(f"-n {name} address add 10.9.0.{number}/24 dev cable")
            assert ip(f"-n {name} link set cable up") and ip(f"-n {name} link set lo up")
        yield [("ip", "netns", "exec", name) for name in names]
    finally:
        for name in names:
            ip(f"netns delete {name}")


def test_nodes_on_another_host_join_over_curve(tmp_path, two_hosts):
    here, there = two_hosts
    flags = ("--plants", 2, "--slots", 500, "--listen", "0.0.0.0:5555")
    attach = ("--attach", "sensor:0", "--attach", "controller:1")
    connect = ("--connect", "10.9.0.1:5555", "--secret-file")
    (tmp_path / "wrong").write_text("not the secret")
    with live_run(tmp_path / "run", *flags, *attach, wrapper=here) as run:
        assert run.address
        with started(*there, RACNET, "sensor", *connect, "wrong") as impostor:
            assert "did not accept the secret" in impostor.communicate(timeout=60)[1]
            assert impostor.returncode == 2
        # In the clear, even the right secret gets no answer. It may be cut off before it can send.
        plain = (
            "import contextlib, sys, zmq, msgpack\n"
            "s = zmq.Context().socket(zmq.DEALER); s.linger = s.sndtimeo = 0\n"
            "hello = msgpack.packb([1, 'hello', 'sensor', 0, open('run/secret').read().strip()])\n"
            "s.connect('tcp://10.9.0.1:5555')\n"
            "with contextlib.suppress(zmq.Again): s.send(hello)\n"
            "sys.exit(s.poll(700))"
        )
        assert subprocess.call([*there, sys.executable, "-c", plain], timeout=60) == 0
        with (
            started(*there, RACNET, "sensor", *connect, "run/secret") as sensor,
            started(*there, RACNET, "controller", *connect, "run/secret") as controller,
        ):
            status, summary, _ = run.finish()
            assert (status, sensor.wait(10), controller.wait(10)) == (0, 0, 0)
    assert summary["digest"] == simulate(load_scenario(plants=2, slots=500), record=False).digest
