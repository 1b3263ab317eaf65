"""Policies that users write."""

import json
import os
import shutil

import pandas as pd
import pytest

from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate, up
from support import ROOT, live_run, racnet

EXAMPLE = ROOT / "examples/my_policy.py"


def write_policy(tmp_path, body):
    source = "import numpy as np\nfrom racnet.nodes import Policy\nclass Mine(Policy):\n" + body
    (tmp_path / "mine.py").write_text(source)
    return load_scenario(plants=2, slots=60, policy="mine.py:Mine")


def over_sockets(scenario):
    return up(scenario, metrics_port=0)


def test_the_example_keeps_the_promises_and_its_gauge_is_recorded_and_served(tmp_path):
    policy = f"{EXAMPLE}:MyPolicy"
    assert not simulate(load_scenario(policy=policy, slots=3000), record=False).missed
    flags = (
        "--plants",
        2,
        "--forever",
        "--speed",
        5,
        "--policy",
        policy,
        "--set",
        "policy.good_q=0.9",
    )
    with live_run(tmp_path / "run", *flags) as run:
        run.wait_for_slots(200)
        served = run.metrics()["racnet_policy_gauge", "credit", "plant-1"]
        run.stop()
    rows = pd.read_parquet(run.folder / "slots")
    assert served in set(rows.gauge_credit)
    assert 0.9 <= rows.q[rows.z > 0].min() < 0.95


def test_a_file_a_module_and_an_entry_point_name_the_same_policy(tmp_path):
    site = tmp_path / "site"
    (site / "theirs-1.dist-info").mkdir(parents=True)
    (site / "theirs-1.dist-info/METADATA").write_text("Name: theirs\nVersion: 1\n")
    (site / "theirs-1.dist-info/entry_points.txt").write_text(
        "[racnet.policies]\ncredit = theirs:MyPolicy\n"
    )
    shutil.copy(EXAMPLE, site / "theirs.py")
    shutil.copy(EXAMPLE, tmp_path / "beside.py")
    flags = ("--plants", 2, "--slots", 100, "--json", "--metrics-port", 0)
    environment = os.environ | {"PYTHONPATH": str(site)}
    digests = {
        json.loads(racnet("up", *flags, "--policy", name, env=environment).stdout)["digest"]
        for name in ("beside.py:MyPolicy", "beside:MyPolicy", "credit")
    }
    assert len(digests) == 1


@pytest.mark.parametrize("run", [simulate, over_sockets])
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ("1 / 0", 'mine.py", line 5'),
        ("float('nan')", "returned nan"),
        ("1.5", "returned 1.5"),
        ("None", "returned None"),
    ],
)
def test_a_policy_that_fails_is_named_with_its_slot_and_traceback(tmp_path, run, answer, cause):
    body = (
        f"    def decide(self, reading):\n        return 0.5 if reading.slot < 17 else {answer}\n"
    )
    summary = run(write_policy(tmp_path, body))
    assert (summary.status, summary.slots) == ("failed", 17)
    for part in ("mine.py:Mine", "in slot 17", "Traceback", cause):
        assert part in summary.reason
    assert len(pd.read_parquet(f"{summary.folder}/slots")) == 2 * 17


def test_numpy_values_and_extra_numbers_travel(tmp_path):
    scenario = write_policy(
        tmp_path,
        "    gauges = ('told',)\n"
        "    told = np.int64(0)\n"
        "    def extra(self): return np.array([7 + self.setup.index])\n"
        "    def decide(self, reading):\n"
        "        for packet in reading.heard: self.told = np.float32(packet.extra[0])\n"
        "        return np.bool_(reading.q > 0.9)\n",
    )
    summary = over_sockets(scenario)
    assert summary.digest == simulate(scenario, record=False).digest
    assert pd.read_parquet(f"{summary.folder}/slots").gauge_told.tail(2).tolist() == [8, 7]


def test_a_bound_on_z_that_does_not_hold_fails_the_run(tmp_path):
    body = "    def decide(self, reading): return 1\n    def silent_below(self, *_): return 2\n"
    assert (
        "more than silent_below() had promised" in over_sockets(write_policy(tmp_path, body)).reason
    )


@pytest.mark.parametrize("command", ["simulate", "up --metrics-port 0"])
def test_a_policy_may_print_a_megabyte(tmp_path, command):
    write_policy(
        tmp_path, "    def decide(self, reading):\n        print('x' * 10_000)\n        return 0.5"
    )
    result = racnet(
        *command.split(),
        "--plants",
        2,
        "--slots",
        60,
        "--policy",
        "mine.py:Mine",
        "--json",
        "--out",
        "run",
    )
    assert json.loads(result.stdout)["status"] == "finished"
    printed = result.stderr if command == "simulate" else (tmp_path / "run/nodes.log").read_text()
    assert printed.count("x") >= 1_200_000


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        ("", "gone.py:Mine", "there is no file"),
        ("", "mine.py", "names no class"),
        ("", "no_such_module:Mine", "there is no module"),
        ("class Mine: ...", "mine.py:Mein", "did you mean 'Mine'"),
        ("class Mine: ...", "mine.py:Mine", "derive it from racnet.nodes.Policy"),
        ("def broken(:", "mine.py:Mine", "SyntaxError"),
    ],
)
def test_a_policy_that_cannot_be_loaded_is_refused(tmp_path, source, name, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        simulate(load_scenario(policy=name))
