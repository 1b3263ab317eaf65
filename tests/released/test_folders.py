"""Folders that earlier releases wrote still open whole."""

import json
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from racnet.analysis import read_run, report
from racnet.core import InputError
from racnet.orchestrator import simulate, sweep
from support import ROOT, racnet

STORED_BY_0_2 = ROOT / "tests/released/stored-2"


@pytest.mark.parametrize(
    "folder", sorted(ROOT.glob("tests/released/format-*")), ids=lambda f: f.name
)
def test_a_stored_run_opens_reports_and_runs_again(folder):
    shutil.copytree(folder, "run")
    run, stored = read_run("run"), json.loads((folder / "summary.json").read_text())
    for plant, stored_plant in zip(run.summary.as_dict()["plants"], stored["plants"], strict=True):
        assert stored_plant.items() <= plant.items()
    assert run.table().num_rows == stored["slots"] * len(stored["plants"])
    assert run.table(["spent"])["spent"].to_numpy().sum() == sum(
        p["attempts"] for p in stored["plants"]
    )
    assert stored["digest"] in report(run).html.read_text(encoding="utf-8")

    again = simulate(run.scenario, record=False)
    assert again.status == "finished"
    rates = [plant.required_rate for plant in again.plants]
    assert rates == pytest.approx([plant["required_rate"] for plant in stored["plants"]])


def copied(name):
    return Path(shutil.copytree(STORED_BY_0_2 / name, name))


def assert_holds(read, stored):
    """Later releases may add keys at any depth."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_holds(read[key], value)
    elif isinstance(stored, list):
        for pair in zip(read, stored, strict=True):
            assert_holds(*pair)
    else:
        assert read == stored


@pytest.mark.parametrize("name", ["radios", "loops", "objects"])
def test_a_run_of_version_0_2_opens_whole_and_reports(name):
    folder = copied(name)
    run = read_run(folder)
    summary = json.loads((folder / "summary.json").read_text())
    assert_holds(run.summary.as_dict(), summary | {"folder": run.summary.folder})
    assert_holds(run.plan.as_dict(), json.loads((folder / "plan.json").read_text()))
    assert_holds(run.table().to_pydict(), pq.read_table(folder / "slots").to_pydict())
    names = [plant["name"] for plant in summary["plants"]]
    assert [plant.name for plant in run.scenario.plants] == names

    page, status = report(run).html.read_text(encoding="utf-8"), racnet("status", folder)
    assert summary["digest"] in page and status.returncode == 0
    assert all(name in page and name in status.stdout for name in names)


@pytest.mark.parametrize("name", ["radios", "loops", "objects"])
def test_a_run_of_version_0_2_runs_again(name):
    if name == "objects" and sys.version_info[:2] != (3, 11):
        pytest.skip("its classes were pickled by Python 3.11")
    before = read_run(copied(name))
    summary = simulate(name, out="again", timeout=30)
    assert (summary.status, summary.slots) == ("finished", before.summary.slots), summary.reason
    again = read_run("again")
    assert set(again.table().column_names) >= set(before.table().column_names)
    for new, old in zip(again.plan.plants, before.plan.plants, strict=True):
        assert (new.name, new.max_rms) == (old.name, old.max_rms)


def test_the_classes_that_version_0_2_pickled_still_decide():
    if sys.version_info[:2] != (3, 11):
        pytest.skip("they were pickled by Python 3.11")
    simulate(copied("objects"), out="again", timeout=30)
    rows = read_run("again").table().to_pandas()
    own, derived, learnt = (rows[rows.plant == name] for name in ("own", "derived", "learnt"))
    assert own.z.tolist() == pytest.approx((0.8 * (own.q > 0.6)).tolist())
    assert derived.z.iloc[::2].any() and not derived.z.iloc[1::2].any()
    x, u = learnt.state.str[0], learnt.input.str[0]
    assert learnt.z.tolist() == (x.abs() > 1.5).tolist()
    assert u.tolist() == pytest.approx((-0.9 * x * (learnt.outcome == "received")).tolist())


def test_a_sweep_of_version_0_2_is_extended_by_that_version_and_left_alone_by_others():
    """Its policy is a user's, since any edit of a built-in policy's source also ends resuming."""
    folder = copied("sweep")
    stored = pq.read_table(folder / "table.parquet")
    shutil.copy(STORED_BY_0_2 / "threshold.py", ".")
    options = {"policies": ["threshold.py:Threshold"], "vary": {"policy.level": [1, 2]}}
    options |= {"plants": 2, "slots": 200, "seeds": 3, "jobs": 1, "out": folder}
    if version("racnet") == "0.2.0":
        result = sweep("fleet", **options)
        assert (result.status, result.reused, result.total) == ("finished", 4, 6)
        table = pq.read_table(folder / "table.parquet", filters=[("seed", "<", 2)])
    else:
        with pytest.raises(InputError, match="nothing is overwritten"):
            sweep("fleet", **options)
        table = pq.read_table(folder / "table.parquet")
    assert_holds(table.to_pydict(), stored.to_pydict())
