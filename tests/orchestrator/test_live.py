"""Watching, pacing and disturbing a run while it goes."""

import json

import pandas as pd
import psutil
import pytest

from racnet.analysis import read_run
from racnet.core import InputError, load_scenario
from racnet.orchestrator import inject_fault, simulate, up
from racnet.orchestrator.recording import recorder, rows
from support import ROOT, live_run, racnet, wait_for

NAME = 'a "b" \\ {c}'


def test_metrics_are_live_complete_and_do_not_multiply(tmp_path):
    flags = ("--plants", 3, "--forever", "--speed", 10, "--set", f"plants.0.name='{NAME}'")
    with live_run(tmp_path / "run", *flags) as run:
        early = run.metrics()
        run.wait_for_slots(1500)
        late = run.metrics()
        sockets = [each for p in [run.process, *run.family()] for each in p.net_connections()]
        assert run.stop()[0] == 0
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert early.keys() == late.keys()

    rows = pd.read_parquet(run.folder / "slots")
    slots = late["racnet_slots_total",]
    own = rows[(rows.plant == NAME) & (rows.slot < slots)]
    last, counts = own.iloc[-1], own.outcome.value_counts()
    assert late["racnet_slot_duration_seconds_count",] == slots
    assert late["racnet_attempts_total", NAME] == slots - counts["silent"]
    assert late["racnet_received_total", NAME] == counts["received"]
    assert late["racnet_lost_total", NAME, "collision"] == counts["collision"]
    assert late["racnet_dual_nu", NAME, NAME] == last.nu
    assert late["racnet_dual_nu", "plant-2", NAME] == own.nu_row.dropna().iloc[-1][2]
    for metric, column in {
        "dual_phi": "phi",
        "dual_beta": "beta",
        "dual_age_slots": "price_age",
        "battery_level": "battery",
    }.items():
        assert late[f"racnet_{metric}", NAME] == last[column]
    recent = own.tail(550)
    assert late["racnet_reception_rate", NAME] == pytest.approx(
        (recent.outcome == "received").mean(), rel=0.15
    )
    assert late["racnet_lyapunov_mean", NAME] == pytest.approx(recent.lyapunov.mean(), rel=0.4)
    assert late["racnet_required_rate", NAME] == read_run(run.folder).plan.plants[0].required_rate
    assert (late["racnet_battery_capacity", NAME], late["racnet_node_up", NAME, "sensor"]) == (
        100,
        1,
    )


def test_a_large_fleet_serves_only_its_own_nu_and_the_sum_of_prices(tmp_path):
    with live_run(tmp_path / "run", "--plants", 33, "--forever") as run:
        peers = [key[1] for key in run.metrics() if key[::2] == ("racnet_dual_nu", "plant-5")]
    assert sorted(peers) == ["(sum of prices)", "plant-5"]


def test_faults_given_to_a_live_run_are_replayed_by_its_scenario(tmp_path):
    with live_run(tmp_path / "run", "--plants", 4, "--forever", "--speed", 10) as run:
        assert run.fleet
        run.wait_for_slots(1000)
        assert racnet("fault", run.folder, "controller-off", "--plant", 0).returncode == 0
        wait_for(lambda: run.metrics()["racnet_reception_rate", "plant-0"] == 0)
        inject_fault(run.folder, "jam", duration=30)
        inject_fault(run.folder, "sensor-off", plant="plant-1", duration=100)
        inject_fault(run.folder, "gain", factor=0.3, duration=77)
        with pytest.raises(InputError, match="there is no plant 9"):
            inject_fault(run.folder, "harvest", plant="9")
        with pytest.raises(InputError, match="slot: 0 is past"):
            inject_fault(run.folder, "jam", slot=0)
        assert json.loads(racnet("status", run.folder, "--json").stdout)["status"] == "running"
        run.wait_for_slots(200)
        _, summary, _ = run.stop()
    kinds = [event.kind for event in read_run(run.folder).scenario.events]
    assert kinds == ["controller-off", "jam", "sensor-off", "gain"]
    assert simulate(run.folder, record=False).digest == summary["digest"]
    with pytest.raises(InputError, match="the run is finished"):
        inject_fault(run.folder, "jam")


def test_pacing_only_adds_waits():
    scenario = load_scenario(plants=2, slots=101)
    paced = up(scenario, speed=1, metrics_port=0)
    assert paced.slots_per_second <= 102
    assert paced.digest == simulate(scenario, record=False).digest
    assert up(scenario, speed=1e5, metrics_port=0).overruns > 90


def test_with_a_deadline_a_late_answer_loses_its_slots(tmp_path):
    (tmp_path / "stalls.py").write_text(
        "import time\nfrom racnet.nodes.policies.dual import Dual\n"
        "class Stalls(Dual):\n"
        "    def decide(self, reading):\n"
        "        time.sleep(0.5 * (reading.slot == 5))\n"
        "        return super().decide(reading)\n"
    )
    overrides = {"plants.1.policy.name": "stalls.py:Stalls", "run.slot_seconds": 0.1}
    summary = up(
        load_scenario(plants=2, slots=25, overrides=overrides),
        deadline=True,
        metrics_port=0,
        out="run",
    )
    late = pd.read_parquet("run/slots").query("outcome == 'late' and plant == 'plant-1'").slot
    assert summary.status == "finished"
    assert {5, 6} <= set(late) < set(range(25))
    stalled = summary.plants[1]
    assert stalled.lost["late"] == len(late) > summary.plants[0].lost["late"]
    assert stalled.attempts == stalled.received + sum(stalled.lost.values())


def test_small_parts_are_merged_as_the_run_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "CHECKPOINT_SECONDS", 0)
    seen = []

    def look(summary):
        if summary.slots:
            seen.append(
                (len(pd.read_parquet("run/slots")), len(list(tmp_path.glob("run/slots/*"))))
            )
            assert seen[-1] == (2 * summary.slots, 1)

    up(load_scenario(plants=2, slots=100), speed=1, out="run", metrics_port=0, on_progress=look)
    assert len(set(seen)) >= 2


def test_a_run_keeps_its_newest_rows_within_the_size_given_and_totals_for_all(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(rows, "PART_ROWS", 100)
    summary = up(
        load_scenario(plants=2, slots=1000), speed=5, keep_megabytes=0.1, out="run", metrics_port=0
    )
    kept = pd.read_parquet("run/slots").slot.unique().tolist()
    assert kept == list(range(kept[0], 1000))
    assert kept[0] > 0
    assert summary.digest == simulate("run", record=False).digest


def test_each_state_s_rms_is_served_beside_the_plan_s_and_its_limit(tmp_path):
    example = ROOT / "examples/reactor_and_pendulum.toml"
    with live_run(tmp_path / "run", example, "--slots", 10**9) as run:
        run.wait_for_slots(1000)
        metrics = run.metrics()
    planned = metrics["racnet_state_planned_rms", "pendulum", "angle"]
    assert metrics["racnet_state_rms", "pendulum", "angle"] == pytest.approx(planned, rel=0.6)
    assert metrics["racnet_state_max_rms", "pendulum", "angle"] == 0.0175
    assert metrics["racnet_critical_rate", "reactor"] == pytest.approx(0.377, abs=0.001)
    assert ("racnet_lyapunov_bound", "pendulum") not in metrics
