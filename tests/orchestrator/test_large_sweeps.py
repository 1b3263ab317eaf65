"""A sweep loads its combinations as it reaches them, and holds its results packed."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

from racnet.core import InputError, RunError
from racnet.orchestrator import sweep
from racnet.orchestrator.studies import grid, report, schedule

COLLISIONS = "medium.collision_probability"
HUGE = {"plants": 32, "slots": 1, "jobs": 1}


@pytest.fixture
def loads(monkeypatch):
    counted, load = [], grid.load_scenario
    monkeypatch.setattr(grid, "load_scenario", lambda *a, **k: counted.append(1) or load(*a, **k))
    return counted


@pytest.fixture
def _small_batches(monkeypatch):
    monkeypatch.setattr(schedule, "_PLANTS_IN_A_BATCH", 1)
    monkeypatch.setattr(report, "write_report", lambda *_: None)


def test_fifty_thousand_cells_begin_and_resume_with_few_of_them_loaded(loads):
    def until(cells):
        def interrupt(done, total):
            if done == cells:
                os.kill(os.getpid(), signal.SIGTERM)

        return sweep(vary={COLLISIONS: values}, out="out", on_progress=interrupt, **HUGE)

    values = np.linspace(0.01, 0.2, 50_000)
    first = until(2)
    assert (first.status, first.total, len(first.cells)) == ("interrupted", 50_000, 2)
    assert until(3).reused == 2
    assert len(loads) < 100


def test_a_misspelt_key_is_refused_without_trying_every_value(loads):
    with pytest.raises(InputError, match="did you mean"):
        sweep(vary={"medium.colision_probability": np.linspace(0, 1, 50_000)}, **HUGE)
    assert len(loads) < 200


def test_one_valid_value_among_many_is_found():
    made = grid.make_grid("paper", [], {"plants.decay": [*range(2, 400), 0.9]}, 1, {})
    assert made.valid.values == {"plants.decay": 0.9}


@pytest.mark.usefixtures("_small_batches")
def test_batches_and_packing_change_no_result(monkeypatch):
    options = {"policies": ["dual", "event"], "plants": 2, "slots": 50, "jobs": 1, "seeds": 2}
    options["vary"] = {"policy.nu_step": [0.1, 0.2, 0.3], "run.slot_seconds": [0.01, -1]}
    monkeypatch.setattr(schedule, "_MOST_UNPACKED_PLANTS", 0)
    packed = sweep(out="out", **options)
    monkeypatch.setattr(schedule, "_MOST_UNPACKED_PLANTS", 1000)
    monkeypatch.setattr(schedule, "_PLANTS_IN_A_BATCH", 1000)
    plain = sweep(out="out", **options)
    assert (packed.status, len(packed.cells), plain.reused) == ("finished", 24, 12)
    assert (packed.table, packed.comparisons) == (plain.table, plain.comparisons)
    assert packed.cells[0].summary.as_dict() == plain.cells[0].summary.as_dict()


@pytest.mark.usefixtures("_small_batches")
def test_a_file_that_is_edited_in_mid_sweep_stops_it():
    def write(decay):
        Path("s.toml").write_text(f"[[plants]]\na_open = 1\na_closed = 0\ndecay = {decay}")

    write(0.9)
    options = {"vary": {COLLISIONS: np.linspace(0, 0.2, 12)}, "slots": 5, "jobs": 1, "out": "out"}
    with pytest.raises(RunError, match="has changed during the sweep"):
        sweep("s.toml", on_progress=lambda *_: write(0.8), **options)
    write(0.9)
    assert sweep("s.toml", **options).status == "finished"
