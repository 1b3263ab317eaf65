"""A plant in a process of its own, against the same plant in the medium."""

import json
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import msgpack
import numpy as np
import pytest
import tomli_w
import zmq

from racnet.analysis import read_run
from racnet.orchestrator import simulate
from support import PUMP, RACNET, ROOT, live_run, racnet, started, wait_for

MOTOR = {
    "a": [[0, 1], [2, -1]],
    "b": [[0], [1]],
    "continuous": True,
    "noise": 1e-4,
    "max_rms": {"x0": 0.6},
    "harvest": {"model": "mains"},
}
TANK = {"dynamics": "tank.py:tank", "states": ["level"], "noise": 0.01, "max_rms": {"level": 0.5}}
TANK_CODE = "import math\ndef tank(x, u):\n    return [1.1 * math.tanh(x[0]) + u[0]]\n"
SEEN = MOTOR | {"c": [[1, 0]], "measurement_noise": 1e-4}
PLANT = RACNET, "plant", "--connect", "run"


def saved(*plants, slots=1500, events=()):
    tables = {"run": {"slots": slots}, "plants": list(plants), "events": list(events)}
    Path("plants.toml").write_text(tomli_w.dumps(tables))
    Path("tank.py").write_text(TANK_CODE)
    return "plants.toml"


def states_of(folder):
    return np.concatenate(read_run(folder).table(["state"])["state"].to_pylist())


def test_served_from_outside_each_kind_of_plant_moves_as_it_does_inside(tmp_path):
    late = MOTOR | {"delay_seconds": 0.025, "on_loss": "hold", "input_limits": 9}
    sampled = MOTOR | {"period_seconds": 0.05, "window_seconds": 0.02, "initial_state": [0.2, 0]}
    plants = PUMP, late, sampled, SEEN, SEEN | {"filter": "controller"}, TANK
    kick = {"kind": "disturbance", "slot": 700, "plant": 0, "amount": 9}
    scenario = saved(*plants, events=[kick])
    inside = simulate(scenario, force=True)
    flags = "--attach", "plant", "--force", "--timeout", 30
    with live_run(tmp_path / "run", scenario, *flags) as run, ExitStack() as stack:
        nodes = [
            stack.enter_context(started(*PLANT, "--index", index, *code))
            for index, code in enumerate([()] * 5 + [("--dynamics", "tank.py:tank")])
        ]
        assert run.finish()[0] == 0
        assert [node.wait(30) for node in nodes] == [0] * 6
    outside = read_run(run.folder).summary
    assert states_of(run.folder) == pytest.approx(states_of(inside.folder), abs=1e-9)
    for one, other in zip(inside.plants, outside.plants, strict=True):
        assert (one.reception, one.control) == (other.reception, other.control)
        assert one.input_rms == pytest.approx(other.input_rms)


def test_the_rig_closes_its_loop_and_the_run_says_what_it_cannot_know(tmp_path):
    with live_run(tmp_path / "run", saved(PUMP), "--attach", "plant:0") as run:
        assert run.secret
        with started(sys.executable, ROOT / "examples/rig.py", run.address, "run/secret") as rig:
            output, _ = run.process.communicate(timeout=120)
            assert rig.wait(30) == 0
    assert "The plan is for the scenario's model of plant-0" in output
    assert "Another process ran plant-0 (pump rig)" in output
    rows = read_run(run.folder).table(["state", "outcome"]).to_pandas()
    x, closed = np.concatenate(rows.state), (rows.outcome == "received").to_numpy()[:-1]
    slopes = [np.polyfit(x[:-1][own], x[1:][own], 1)[0] for own in (~closed, closed)]
    assert slopes == pytest.approx([1.05, 1.05 - 0.95], abs=0.05)


def serve(run, answer):
    """Be a plant until the run stops it, and return the reason."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(run.address)
        socket.send(msgpack.packb([1, "hello", "plant", None, run.secret]))
        while (message := msgpack.unpackb(socket.recv()))[1] not in ("stop", "refused"):
            if message[1] == "measure":
                socket.send(msgpack.packb([1, "measurement", message[2], *answer(*message[2:])]))
            elif message[1] != "actuate":
                socket.send(msgpack.packb([1, {"welcome": "ready", "ping": "pong"}[message[1]]]))
        return message[2]


@pytest.mark.parametrize("place", ["sensor", "controller"])
def test_a_plant_that_gives_only_its_output_is_estimated_and_not_judged(tmp_path, place):
    a, truth, rng = np.array([[1.02, 0.1], [0, 0.9]]), [np.ones(2)], np.random.default_rng(0)

    def answer(slot, state, inputs, noise):
        for _, u in inputs:
            truth.append(a @ truth[-1] + [0, u[0]] + rng.normal(0, 0.01, 2))
        return [], [float(truth[-1][0])]

    plant = SEEN | {"a": a.tolist(), "continuous": False, "filter": place}
    with live_run(tmp_path / "run", saved(plant), "--attach", "plant") as run:
        assert serve(run, answer) is None
        (summary,) = run.finish()[1]["plants"]
    assert (summary["control"], [*summary["doubts"]][-1]) == ("unclear", "estimated")
    errors = states_of(run.folder).reshape(-1, 2)[100:] - truth[100:]
    assert np.abs(errors).max() < 0.15 and np.std(truth, axis=0)[0] < plant["max_rms"]["x0"]


def test_a_measurement_of_the_wrong_length_loses_the_place(tmp_path):
    with live_run(tmp_path / "run", saved(PUMP), "--attach", "plant") as run:
        reason = serve(run, lambda *_: [[1, 2]])
        assert reason.endswith("sent no measurement with a state of 1 number")
        assert run.finish()[0] == 1


def test_a_state_that_is_repeated_while_the_plant_is_lost_is_no_miss(tmp_path):
    flags = "--attach", "plant", "--on-failure", "continue"
    with live_run(tmp_path / "run", saved(PUMP), *flags) as run:
        serve(run, lambda slot, *_: [[30.0] if slot < 2 else []])
        (plant,) = run.finish()[1]["plants"]
    assert plant["mean_lyapunov"] > 100 * plant["lyapunov_bound"]
    assert (plant["control"], plant["absent_samples"]) == ("unclear", 1498)


def test_a_place_that_is_not_open_and_code_that_is_not_named_are_refused(tmp_path):
    with live_run(tmp_path / "run", saved(PUMP, TANK), "--attach", "plant:1") as run:
        assert run.address
        assert "--attach plant:0" in racnet(*PLANT[1:], "--index", 0).stderr
        assert "name your copy with --dynamics" in racnet(*PLANT[1:]).stderr
        assert racnet(*PLANT[1:], "--dynamics", "tank.py:tank").returncode == 0


@pytest.mark.parametrize("on_failure", ["stop", "continue", "restart"])
def test_a_plant_that_is_killed_is_lost_and_may_come_back(tmp_path, on_failure):
    flags = "--attach", "plant:1", "--forever", "--speed", 5, "--on-failure", on_failure
    with live_run(tmp_path / "run", saved(PUMP, PUMP), *flags) as run:
        with started(*PLANT):
            run.wait_for_slots(100)
            run.process_of("plant", 1).send_signal(signal.SIGKILL)
        if on_failure == "stop":
            status, summary, _ = run.finish()
            assert status == 1 and summary["reason"].startswith("plant 1 (plant-1")
            return
        wait_for(lambda: run.metrics()["racnet_node_up", "plant-1", "plant"] == 0)
        run.wait_for_slots(200)
        attempts = run.metrics()["racnet_attempts_total", "plant-1"]
        run.wait_for_slots(200)
        assert run.metrics()["racnet_attempts_total", "plant-1"] == attempts
        with started(*PLANT):
            wait_for(lambda: run.metrics()["racnet_attempts_total", "plant-1"] > attempts)
            assert run.metrics()["racnet_answer_seconds_count", "plant"] > 100
            status, summary, _ = run.stop()
    other, lost = summary["plants"]
    assert (status, other["absent_samples"], lost["control"]) == (0, 0, "unclear")
    assert lost["absent_samples"] >= 400 and "absent" in lost["doubts"]


def test_with_a_deadline_a_slow_plant_loses_samples_and_the_run_goes_on(tmp_path):
    scenario = saved(TANK, slots=150)
    slow = "import time\ndef tank(x, u):\n    time.sleep(0.025)\n    return [0.5 * x[0]]\n"
    Path("slow.py").write_text(slow)
    with (
        live_run(tmp_path / "run", scenario, "--attach", "plant", "--deadline") as run,
        started(*PLANT, "--dynamics", "slow.py:tank"),
    ):
        status, _, _ = run.finish()
    (plant,) = json.loads(run.read("summary.json"))["plants"]
    assert (status, plant["outside"]) == (0, "slow.py:tank") and plant["absent_samples"] > 100
