"""Sweeps on this machine, through the Python function."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from racnet.core import load_scenario
from racnet.core.errors import InfeasibleError, InputError
from racnet.orchestrator import simulate, sweep
from racnet.orchestrator.studies import report
from racnet.orchestrator.studies.grid import make_grid
from racnet.orchestrator.studies.journal import Journal
from support import PUMP

COLLISIONS = "medium.collision_probability"
SMALL = {"plants": 2, "slots": 200, "jobs": 1}

POLICIES = """
import os
from helper import Z
from racnet.nodes import Policy

class Steady(Policy):
    def decide(self, reading):
        return Z

class Tiring(Policy):
    calls = 0

    def decide(self, reading):
        Tiring.calls += 1
        return Z if Tiring.calls < 300 else 0.1

class Raises(Steady):
    def decide(self, reading):
        return 1 / 0 if self.setup.seed == 1 else Z

class Dies(Steady):
    def decide(self, reading):
        return os._exit(7) if self.setup.seed == 1 else Z
"""


@pytest.fixture
def policies(monkeypatch):
    Path("mine.py").write_text(POLICIES)
    Path("helper.py").write_text("Z = 0.5\n")
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("helper", "mine"):
        sys.modules.pop(name, None)


@pytest.fixture(autouse=True)
def _without_a_report(monkeypatch):
    """Drawing takes longer than these sweeps do."""
    monkeypatch.setattr(report, "write_report", lambda *_: None)


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    return sweep(
        {"plants": [PUMP | {"name": "=1+1"}, PUMP | {"name": '<b>"a", b</b>'}]},
        policies=["dual", "event"],
        vary={COLLISIONS: np.array([0.1, 0.25, 2]), "plants.harvest.mean": [0.9, 0.01]},
        seeds=4,
        seed=5,
        slots=200,
        jobs=2,
        out=tmp_path_factory.mktemp("sweep"),
    )


def test_rows_are_in_order_and_say_why_a_cell_did_not_finish(compared):
    cells = compared.table.to_pandas().groupby([COLLISIONS, "plants.harvest.mean"], sort=False)
    # `event` promises no rate, and so is not refused for too little harvest.
    assert [(*values, *rows.status.unique(), len(rows)) for values, rows in cells] == [
        (0.1, 0.9, "finished", 16),
        (0.1, 0.01, "infeasible", "finished", 12),
        (0.25, 0.9, "finished", 16),
        (0.25, 0.01, "infeasible", "finished", 12),
        (2.0, 0.9, "invalid", 8),
        (2.0, 0.01, "invalid", 8),
    ]
    assert [(cell.policy, cell.seed) for cell in compared.cells[:8]] == [
        (policy, seed) for policy in ("dual", "event") for seed in (5, 6, 7, 8)
    ]
    assert "infeasible: only 2.8% of the required rates" in compared.cells[8].reason
    assert "give at most 1" in compared.cells[-1].reason


@pytest.mark.parametrize("place", [0, 7, 18])
def test_a_cell_is_the_run_that_simulate_gives(compared, place):
    cell = compared.cells[place]
    scenario = load_scenario(
        {"plants": [PUMP, PUMP]},
        slots=200,
        seed=cell.seed,
        policy=cell.policy,
        overrides=cell.values,
    )
    alone = simulate(scenario, record=False)
    assert (cell.summary.digest, cell.summary.cost) == (alone.digest, alone.cost)


def test_intervals_are_those_of_scipy(compared):
    dual, event = ([cell.summary.cost for cell in compared.cells[i : i + 4]] for i in (0, 4))
    first, second = compared.comparisons[:2]
    for estimate, test in [
        (first.means["cost"], stats.ttest_1samp(dual, 0)),
        (second.means["cost"], stats.ttest_1samp(event, 0)),
        (second.differences["cost"], stats.ttest_rel(event, dual)),
    ]:
        interval = estimate.mean - estimate.half_width, estimate.mean + estimate.half_width
        assert interval == pytest.approx(tuple(test.confidence_interval(0.95)))
    assert not first.differences


def test_csv_holds_the_rows_of_parquet_and_no_formula(compared):
    parquet = pd.read_parquet(compared.folder / "table.parquet")
    text = pd.read_csv(compared.folder / "table.csv")
    assert list(text.plant[:2]) == ["'=1+1", '<b>"a", b</b>']
    pd.testing.assert_frame_equal(
        text.drop(columns=["plant", "diverged"]), parquet.drop(columns=["plant", "diverged"])
    )


def test_the_report_has_a_figure_for_each_value_with_results(compared):
    page = (compared.folder / "report.html").read_text()
    assert page.count("<svg") == 2
    assert "24 of 48 runs finished (8 infeasible, 16 invalid)" in page


def test_a_policy_that_raises_or_kills_its_process_costs_one_cell(policies):
    result = sweep(policies=["mine.py:Raises", "mine.py:Dies"], seeds=3, **SMALL)
    assert [cell.status for cell in result.cells] == ["finished", "failed", "finished"] * 2
    assert "mine.py:Raises" in result.cells[1].reason
    assert "return 1 / 0 if" in result.cells[1].reason
    assert result.cells[4].reason == "its process exited with status 7"
    assert result.comparisons[1].differences["cost"].mean == 0


def test_a_reason_names_code_as_the_scenario_does_and_options_as_python_does(policies):
    raised = sweep(policies=["mine.py:Raises"], seeds=2, seed=0, **SMALL).cells[1]
    scenario = load_scenario(policy="mine.py:Raises", plants=2, slots=200, seed=1)
    assert raised.reason == simulate(scenario, record=False).reason
    starved = sweep(vary={"plants.harvest.mean": [0.9, 0.001]}, **SMALL).cells[1]
    assert "(`force=True` runs it all the same.)" in starved.reason


def test_the_reason_of_a_plan_does_not_repeat_the_scenarios_name():
    cell = sweep({"plants": [PUMP]}, vary={"plants.a_closed": [0.1, 2.0]}, **SMALL).cells[1]
    assert (cell.status, cell.reason[:7]) == ("invalid", "plants.")


def test_no_state_passes_from_cell_to_cell(policies):
    result = sweep(policies=["mine.py:Tiring", "mine:Tiring"], seeds=2, **SMALL)
    alone = simulate(
        load_scenario(plants=2, slots=200, seed=1, policy="mine.py:Tiring"), record=False
    )
    assert result.cells[1].summary.digest == result.cells[3].summary.digest == alone.digest


def test_an_option_goes_to_the_policies_that_take_it():
    grid = make_grid(
        "fleet", ["dual", "event"], {"policy.nu_step": [0.1, 0.2]}, 1, {"policy.margin": 0.1}
    )
    choices = [combination.scenario.policy for combination in grid.combinations]
    assert [choice.options for choice in choices] == [{"nu_step": 0.1}, {}, {"nu_step": 0.2}, {}]
    assert {choice.margin for choice in choices} == {0.1}


def test_more_seeds_and_values_reuse_what_is_there():
    first = sweep(vary={COLLISIONS: [0.25]}, out="out", **SMALL)
    assert first.comparisons[0].means["cost"].half_width is None
    more = sweep(vary={COLLISIONS: [0.1, 0.25]}, seeds=2, out="out", **SMALL)
    assert (more.reused, more.total) == (1, 4)
    assert more.cells[2] == first.cells[0]  # to its timings, so it did not run again
    with Path("out/table.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 8


def test_forced_cells_count_only_with_force():
    options = {"vary": {"plants.harvest.mean": [0.9, 0.01]}, "out": "out", **SMALL}
    assert [cell.status for cell in sweep(force=True, **options).cells] == ["finished"] * 2
    assert [cell.status for cell in sweep(**options).cells] == ["finished", "infeasible"]


def test_cells_without_an_optimum_are_reused_too():
    options = SMALL | {
        "plants": 1,
        "policies": ["tdma"],
        "overrides": {"medium.air": "sinr"},
        "out": "out",
    }
    (first,) = sweep(**options).cells
    again = sweep(**options)
    assert first.summary.optimal_cost is None
    assert again.reused == 1 and list(again.cells) == [first]


def test_results_of_other_inputs_are_never_reused(policies):
    Path("sun.csv").write_text("packets\n0.9\n0.8\n")
    harvest = {"model": "trace", "file": "sun.csv", "step_seconds": 0.1}

    def run(decay=0.8):
        scenario = {"plants": [PUMP | {"harvest": harvest, "decay": decay}]}
        return sweep(scenario, policies=["dual", "mine.py:Steady"], out="out", **SMALL)

    run()
    table = Path("out/table.csv").read_bytes()
    for file, addition in [("sun.csv", "0.7\n"), ("mine.py", "x = 1\n"), ("helper.py", "Z = 1\n")]:
        before = Path(file).read_text()
        Path(file).write_text(before + addition)
        with pytest.raises(InputError, match="holds another sweep"):
            run()
        Path(file).write_text(before)
    with pytest.raises(InputError, match="has changed for dual"):
        run(decay=0.9)
    with pytest.raises(InputError, match="no combination in common"):
        sweep(policies=["event"], out="out", **SMALL)
    assert run().reused == 2
    assert Path("out/table.csv").read_bytes() == table


def test_a_folder_that_is_in_use_or_a_runs_is_left_alone():
    held = Journal("busy")
    with pytest.raises(InputError, match="another sweep is at work"):
        sweep(out="busy", **SMALL)
    held.close()
    simulate(load_scenario(slots=10), out="run")
    with pytest.raises(InputError, match="is not empty"):
        sweep(out="run", **SMALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"medium.colision_probability": [0.1, 0.2]}}, "did you mean"),
        ({"policies": ["dual", "evnt"]}, "did you mean 'event'"),
        ({"policies": ["dual", "gone.py:Mine"]}, "there is no file"),
        ({"policies": ["dual", "dual"]}, "twice"),
        ({"policies": ["dual", "event"], "vary": {"policy.nu_stp": [0.1]}}, "unknown key"),
        ({"vary": {COLLISIONS: [0.1, 0.10]}}, "twice"),
        ({"vary": {COLLISIONS: 0.1}}, "no list of values"),
        ({"vary": {"plants": [2, 4]}}, "keep one of the two"),
        ({"vary": {"run.seed": [1, 2]}}, "`seeds`"),
        ({"seeds": 0}, "from 1"),
        ({"seeds": 10**30}, "the limit is 50,000"),
        ({"seeds": 2, "seed": 2**63 - 1}, "lower `seed`"),
        ({"jobs": 0}, "1 or more"),
        ({"scheduler": "tcp://127.0.0.1:0"}, "give one"),
    ],
)
def test_a_mistake_that_spoils_every_cell_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        sweep(**SMALL | options)
    assert not list(Path().iterdir())


def test_a_sweep_with_no_feasible_cell_is_refused():
    with pytest.raises(InfeasibleError):
        sweep(overrides={"plants.harvest.mean": 0.01}, **SMALL)


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text(
        "from racnet.orchestrator import sweep\nprint(sweep(seeds=2, slots=50, out='out'))\n"
    )
    ran = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=120)
    assert (ran.stdout, ran.stderr) == ("<Sweep finished: 2 of 2 cells in out>\n", "")
