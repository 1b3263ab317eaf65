"""What a run shows of its present: the live view, faults in force, and its frames."""

import json
import re
import signal
from dataclasses import replace
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest
from rich.console import Console

from racnet.core import InputError, load_scenario
from racnet.orchestrator import inject_fault, simulate, up
from racnet.orchestrator.cli import display
from racnet.orchestrator.recording import recorder
from support import PUMP, RACNET, live_run, racnet, started, wait_for


def summaries(monkeypatch, scenario):
    monkeypatch.setattr(recorder, "CHECKPOINT_SECONDS", 0)
    seen = []
    simulate(scenario, record=False, force=True, on_progress=seen.append)
    return seen


def screen(monkeypatch, summary, height=24):
    """The last view in a terminal of 80 columns."""
    console = Console(file=StringIO(), width=80, height=height, force_terminal=True, record=True)
    monkeypatch.setattr(display, "make_console", lambda **_: console)
    shown = display.RunDisplay(None, False)
    for slots in range(-12, 1):
        shown._present.add(replace(summary, slots=summary.slots + slots))
    for part in shown._view():
        console.print(part)
    return console.export_text().splitlines()


def test_the_view_shows_the_window_and_not_the_whole_run(monkeypatch):
    plants = [PUMP | {"name": "a pump with a long name", "count": 2}]
    jam = {"kind": "jam", "slot": 29_000}
    last = summaries(monkeypatch, {"run": {"slots": 30_000}, "plants": plants, "events": [jam]})[-1]
    lines = screen(monkeypatch, last)
    assert last.plants[0].reception_rate > last.plants[0].required_rate
    assert lines[0].split()[:3] == ["plant", "rate/need", "history"] and "φ" in lines[0]
    assert re.match(r"a pump…me-0 +0.00 ▁{10} +>999 .* fault$", lines[1])
    assert "In force: a jam from slot 29,000 on." in lines


def test_a_large_fleet_shows_its_most_strained_plants_on_one_screen(monkeypatch):
    off = {"kind": "sensor-off", "slot": 0, "plant": 77}
    scenario = load_scenario(plants=128, slots=3000, policy="compact", overrides={"events": [off]})
    lines = screen(monkeypatch, summaries(monkeypatch, scenario)[-1])
    assert len(lines) < 24 and any(line.startswith("plant-77 ") for line in lines)
    assert "of 128 plants that are worst off" in " ".join(lines)


def test_a_summary_names_the_faults_that_struck_a_plant_which_missed():
    events = [
        {"kind": "controller-off", "slot": 500, "duration": 300, "plant": 1},
        {"kind": "gain", "slot": 9, "duration": 1, "plant": 0, "factor": 0.5},
        {"kind": "jam", "slot": 5000},
    ]
    tables = {"run": {"slots": 5000}, "plants": [PUMP | {"count": 2}], "events": events}
    summary = simulate(tables, record=False)
    assert [line for line in summary.verdict() if "struck" in line] == [
        "Faults struck plant-1: the controller switched off at plant-1 from slot 500 for 300 slots."
    ]
    assert (summary.faults, summary.recent) == ([], None)


def test_a_fault_is_seen_and_ended_and_the_saved_scenario_replays_it(tmp_path):
    flags = "--plants", 2, "--forever", "--speed", 5
    with live_run(tmp_path / "run", *flags) as run:
        run.wait_for_slots(1)

        def in_force():
            return json.loads(racnet("status", "run", "--json").stdout)["faults"]

        assert racnet("fault", "run", "clear").stdout == "No fault was in force.\n"
        added = racnet("fault", "run", "harvest", "--plant", 1).stdout
        assert re.fullmatch(r"Added no harvest at plant-1 from slot [\d,]+ on.\n", added)
        inject_fault("run", "jam", slot=10**9)
        assert [fault["kind"] for fault in wait_for(in_force)] == ["harvest"]
        assert [run.metrics()["racnet_faults_active", k] for k in ("harvest", "jam")] == [1, 0]
        with pytest.raises(InputError, match="plant: means nothing to clear"):
            inject_fault("run", "clear", plant=1)
        assert racnet("fault", "run", "clear").stdout.startswith("Ended no harvest at plant-1")
        wait_for(lambda: not in_force())
        run.wait_for_slots(200)
        _, summary, _ = run.stop()
    assert simulate(run.folder, record=False).digest == summary["digest"]
    harvest = pd.read_parquet("run/slots").query("plant == 'plant-1'").harvest
    assert harvest[-100:].sum() > 0


def test_a_fault_that_is_cleared_before_its_first_slot_never_begins(tmp_path):
    with live_run(tmp_path / "run", "--plants", 2, "--slots", 200, "--attach", "sensor:0") as run:
        address = run.address  # the run waits for its sensor, so no slot passes
        assert inject_fault("run", "jam") == 0
        inject_fault("run", "harvest", slot=150)
        assert racnet("fault", "run", "clear").stdout.startswith("Cancelled a jam")
        racnet("sensor", "--connect", address, "--secret-file", "run/secret")
        status, summary, _ = run.finish()
    assert status == 0 and all(plant["received"] for plant in summary["plants"])
    assert [event.kind for event in load_scenario("run").events] == ["harvest"]
    assert simulate(run.folder, record=False).digest == summary["digest"]


def test_status_follows_a_run_in_plain_lines_until_it_ends(tmp_path):
    flags = "--plants", 2, "--forever", "--on-failure", "continue"
    with live_run(tmp_path / "run", *flags) as run:
        run.wait_for_slots(1)
        with started(RACNET, "status", "run", "--watch", afresh=True) as watcher:
            run.process_of("sensor", 1).send_signal(signal.SIGKILL)
            assert any("Down: the sensor of plant-1." in line for line in watcher.stdout)
            run.stop()
            assert "Finished: " in watcher.communicate(timeout=30)[0]


def test_frames_are_logged_in_order_without_the_secret():
    scenario = load_scenario(plants=2, slots=200, policy="greedy")
    summary = up(scenario, out="run", log_frames="frames.jsonl", metrics_port=0)
    text = Path("frames.jsonl").read_text()
    assert Path("run/secret").read_text().strip() not in text and "orchestrator" not in text
    lines = [*map(json.loads, text.splitlines())]
    own = [line for line in lines if "controller 1" in (line.get("to"), line.get("from"))]
    kinds = [line["kind"] for line in own if line["kind"] not in ("ping", "pong")]
    assert kinds == [
        "welcome",
        "ready",
        *["delivery", "command"] * summary.plants[1].received,
        "stop",
    ]
    assert next(line for line in lines if line["kind"] == "tick")["readings"][0]["slot"] == 0
    with pytest.raises(InputError, match="File exists; name a new file"):
        up(scenario, log_frames="frames.jsonl", metrics_port=0)
    refused = racnet("up", "--plants", 1, "--log-frames", "frames.jsonl", "--metrics-port", 0)
    assert refused.stderr.startswith("racnet: --log-frames ")


def test_event_sleeps_through_most_slots_and_keeps_its_digest():
    vector = {"a": [[1.02, 0.1], [0, 0.9]], "b": [0, 1], "max_rms": {"x0": 9}}
    tables = {"run": {"slots": 3000}, "policy": {"name": "event"}}
    tables["plants"] = [{"a_open": 1.02, "a_closed": 0.1, "decay": 0.97}, vector]
    summary = up(tables, log_frames="frames.jsonl", metrics_port=0)
    assert summary.digest == simulate(tables, record=False).digest
    assert Path("frames.jsonl").read_text().count('"tick"') < 0.5 * 2 * 3000
