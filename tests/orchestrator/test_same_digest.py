"""`up` and `simulate` run one model, whatever the transport does."""

import json

import pyarrow.parquet as pq
import pytest

from racnet.core import load_scenario
from racnet.nodes.policies import BUILT_IN
from racnet.orchestrator import simulate, up
from support import PUMP, ROOT, racnet

SLOW = """
import os, time
from racnet.nodes.policies.dual import Dual

class Slow(Dual):
    def decide(self, reading):
        time.sleep(0.3 if reading.slot == 40 else os.urandom(1)[0] / 255 * 0.003)
        return super().decide(reading)
"""


def assert_same(scenario):
    over_sockets = up(scenario, out="up", metrics_port=0, force=True)
    here = simulate(scenario, out="simulate", force=True)
    assert over_sockets.status == "finished", over_sockets.reason
    assert (over_sockets.digest, over_sockets.plants) == (here.digest, here.plants)
    assert pq.read_table("up/slots").equals(pq.read_table("simulate/slots"))
    return here


@pytest.mark.parametrize("plants", [1, 2, 8, 32])
def test_at_every_size(plants):
    digest = assert_same(load_scenario(plants=plants, slots=600)).digest
    assert simulate(load_scenario(plants=plants, slots=600, seed=1), record=False).digest != digest


def test_with_a_node_that_is_slowed(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    slowed = load_scenario(plants=4, slots=300, overrides={"plants.2.policy.name": "slow.py:Slow"})
    plain = simulate(load_scenario(plants=4, slots=300), record=False)
    assert up(slowed, metrics_port=0).digest == plain.digest


@pytest.mark.parametrize(
    "medium",
    [
        {},
        {"exchange": "ideal", "energy": "fluid"},
        {"exchange": "intermittent"},
        {"energy": "fluid"},
    ],
    ids=str,
)
def test_with_every_policy_vector_plants_and_events(medium):
    plant = {"a_open": [[1.01, 0.1], [0, 0.9]], "a_closed": [[0.2, 0], [0, 0.3]], "decay": 0.97}
    tables = {
        "run": {"slots": 400},
        "medium": medium | {"acknowledge": True},
        "plants": [plant | {"policy": {"name": name}} for name in BUILT_IN],
        "events": [
            {"kind": "jam", "slot": 50, "duration": 20},
            {"kind": "sensor-off", "plant": 0, "slot": 101, "duration": 90},
            {"kind": "controller-off", "plant": 1, "slot": 130, "duration": 50},
            {"kind": "gain", "factor": 0.5, "slot": 250, "duration": 20},
            {"kind": "harvest", "slot": 200},
        ],
    }
    assert all(plant.received for plant in assert_same(load_scenario(tables)).plants)


@pytest.mark.parametrize(
    ("policy", "overrides"),
    [
        ("dual", {"plants.radio.listen": 0.5}),
        ("compact", {"medium.exchange": "acknowledgement"}),
        ("age", {"medium.air": "csma"}),
        ("tdma", {"plants.harvest.mean": 100}),
    ],
)
def test_with_real_radios(policy, overrides):
    factory = ROOT / "examples/factory.toml"
    assert_same(load_scenario(factory, slots=2500, policy=policy, overrides=overrides))


def test_the_paper_over_sockets_gives_the_published_rates():
    plants = up("paper", metrics_port=0).plants
    assert [plant.mean_z for plant in plants] == pytest.approx([0.4446, 0.3558], abs=0.01)
    expected = [plant.expected_reception_rate for plant in plants]
    assert expected == pytest.approx([0.3607, 0.2827], abs=0.01)


def test_a_run_folder_reruns_elsewhere_without_the_files_that_it_came_from(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "log.csv").write_text("Logger 7\ntime;gain;power\n0;2,5;1\n1;0,7;-0,1\n2,5;4;0,9\n")
    (home / "a.csv").write_text("1.01,0.1\n0,0.9\n")
    (home / "mine.py").write_text(
        "from no_pause import pause" + SLOW.replace("time.sleep", "pause")
    )
    (home / "no_pause.py").write_text("pause = str")
    trace = {"model": "trace", "file": "home/log.csv", "time_column": "time"}
    plants = [
        PUMP | {"channel": trace | {"column": "gain"}, "policy": {"name": "home/mine.py:Slow"}},
        {"a": "home/a.csv", "b": [0.5, 1], "decay": 0.95, "harvest": trace | {"column": 3}},
    ]
    first = simulate({"run": {"slots": 700, "seed": 5}, "plants": plants}, out="first", force=True)
    home.rename("gone")
    (tmp_path / "first").rename("moved")
    assert str(tmp_path) not in (tmp_path / "moved/scenario.toml").read_text()
    again = racnet("simulate", "moved/scenario.toml", "--force", "--json")
    assert json.loads(again.stdout)["digest"] == first.digest
