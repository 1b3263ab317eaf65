"""What a mean hides: peaks, gaps, outages, the age of information and the LQG cost."""

import numpy as np
import pytest
from hypothesis import given, settings

from racnet.analysis import plan, read_run, report
from racnet.core import InputError, load_scenario
from racnet.medium.world import slot
from racnet.orchestrator import simulate, sweep, up
from racnet.orchestrator.experiment import prepare
from racnet.orchestrator.fleet.metrics import FleetMetrics
from racnet.orchestrator.processes.signals import Interrupt
from racnet.orchestrator.recording.recorder import Recorder
from racnet.orchestrator.simulation import run_here
from scenarios import PERFECT_LINK, at_rate, column, planned_and_run, random_scenarios, reactor
from support import PUMP, racnet

LQG = {"a": 1.2, "b": 1, "k": 0.813, "lqr": {"q": 1, "r": 10}, "max_rms": {"x0": 10}}
STABLE = {"a_open": 0.9, "a_closed": 0.1, "max_rms": {"x0": 5}}
JAM = {"kind": "jam", "slot": 0, "duration": 70}


def rows(summary, name):
    values = read_run(summary.folder).table([name])[name].to_pylist()
    return np.array(values).reshape(summary.slots, len(summary.plants)).T


def on_harvest(harvest, policy="greedy", medium=None, **keys):
    plant = STABLE | PERFECT_LINK | {"harvest": harvest, "battery": {"capacity": 2}} | keys
    scenario = {"run": {"slots": 4000}, "policy": {"name": policy}, "plants": [plant]}
    return simulate(scenario | {"medium": medium or {}}, force=True)


@settings(max_examples=15)
@given(random_scenarios(("dual", "greedy", "tdma"), slots=300))
def test_the_figures_and_the_verdict_follow_from_the_rows(scenario):
    summary = simulate(scenario, force=True)
    columns = (rows(summary, name) for name in ("state", "outcome", "battery"))
    for keys, plant, x, outcome, battery in zip(
        scenario["plants"], summary.plants, *columns, strict=True
    ):
        gaps = np.diff([0, *np.flatnonzero(outcome == "received"), 300]) / 100
        dark = (1 - battery).clip(0) if scenario["medium"]["energy"] == "fluid" else battery < 1
        assert plant.peak == {"x0": np.abs(x).max()}
        assert plant.longest_gap_seconds == pytest.approx(gaps.max())
        assert plant.mean_age_seconds == pytest.approx((gaps**2).sum() / 2 / 3)
        assert plant.outage_seconds == pytest.approx(dark.sum() / 100)
        over = [
            np.abs(x).max() > keys.get("max_error", {}).get("x0", np.inf),
            gaps.max() > keys.get("max_gap_seconds", np.inf),
            dark.sum() / 100 > keys.get("max_outage_seconds", np.inf),
        ]
        assert len(plant.breaches) == sum(over)
        assert plant.control == "missed" or not any(over)


def test_the_age_of_independent_arrivals():
    (plant,) = simulate(at_rate(STABLE, 0.25, 100_000), record=False).plants
    assert plant.mean_age_seconds == pytest.approx((1 / 0.25 - 0.5) / 100, rel=0.02)


@pytest.mark.parametrize(("first", "gap"), [(0, 0.7), (100, 0.71), (230, 0.71)])
def test_a_gap_counts_at_the_start_and_at_the_end(first, gap):
    scenario = at_rate(STABLE, 1, 300) | {"events": [JAM | {"slot": first}]}
    assert simulate(scenario, record=False).plants[0].longest_gap_seconds == gap


def test_no_figure_depends_on_blocks_kept_rows_or_processes(monkeypatch):
    late = reactor(delay_seconds=0.014, lqr={"q": 1, "r": 2}, on_loss="hold")
    poor = PUMP | {"harvest": {"mean": 0.2}, "battery": {"capacity": 2}}
    scenario = {"run": {"slots": 1000}, "policy": {"name": "aloha"}, "plants": [poor, late]}
    whole = simulate(scenario, force=True).plants
    assert whole[0].outage_seconds > 0 and whole[1].lqg_cost > 0
    assert up(scenario, force=True, speed=np.inf, metrics_port=0).plants == whole
    monkeypatch.setattr(slot, "BLOCK_ROWS", 1)
    assert simulate(scenario, force=True, keep_every=7).plants == whole


@pytest.mark.parametrize("energy", ["packet", "fluid"])
def test_a_harvest_of_a_quarter_leaves_three_quarters_without_energy(energy):
    summary = on_harvest({"model": "constant", "mean": 0.25}, medium={"energy": energy})
    assert summary.plants[0].outage_seconds == pytest.approx(30, abs=0.03)
    assert summary.plants[0].control == "met"
    told = " ".join(summary.verdict())
    assert "plant-0 lacked the energy for a packet for 2,99" in told
    assert f"x0 peaked at {summary.plants[0].peak['x0']:.3g}" in told


def test_a_radio_pays_for_sleep_and_measuring_before_its_packet():
    radio = {"send_joules": 1, "listen_joules": 0.3, "sleep_watts": 40, "awake": 1}
    for policy, first in ("greedy", 0.4), ("static", 0.7):
        summary = on_harvest({"model": "poisson", "mean": 1}, policy, radio=radio)
        (battery,) = rows(summary, "battery")
        assert ((battery >= 1) & (battery < 1 + first)).any()
        dark = (battery - first < 1).sum() / 100
        assert summary.plants[0].outage_seconds == pytest.approx(dark)
    assert on_harvest({"model": "mains"}, radio=radio).plants[0].outage_seconds == 0


def test_a_sensor_that_its_price_on_energy_silences_is_told_of():
    plant = PUMP | {"a_open": 0.99, "channel": {"model": "constant", "mean_gain": 1.5}}
    night = {"kind": "harvest", "factor": 0, "slot": 100, "duration": 3000}
    summary = simulate({"run": {"slots": 4000}, "plants": [plant], "events": [night]}, record=False)
    assert summary.plants[0].outage_seconds == 0 and summary.plants[0].longest_gap_seconds > 10
    assert any("No packet of plant-0 arrived for" in each for each in summary.verdict())
    healthy = simulate({"run": {"slots": 4000}, "plants": [plant]}, record=False)
    assert not any("No packet" in each for each in healthy.verdict())


@pytest.mark.parametrize(
    ("key", "kept", "broken", "sentence"),
    [
        (
            "max_gap_seconds",
            0.7,
            0.69,
            "packets of plant-0 was 700 ms, and its max_gap_seconds is 690 ms",
        ),
        ("max_error", {"x0": 20}, {"x0": 2}, "The error of plant-0 (x0) peaked at"),
    ],
)
def test_a_figure_over_its_limit_is_missed(key, kept, broken, sentence):
    for limit, verdict in (kept, "met"), (broken, "missed"):
        scenario = at_rate(STABLE | {key: limit}, 1, 5000) | {"events": [JAM]}
        summary = simulate(scenario, keep_every=0)
        assert summary.plants[0].control == verdict
        assert (sentence in "".join(summary.verdict()[1:2])) == (verdict == "missed")
        assert read_run(summary.folder).summary.verdict() == summary.verdict()


def test_a_limit_of_no_outage_counts():
    assert on_harvest({"model": "mains"}, max_outage_seconds=0).plants[0].control == "met"
    summary = on_harvest({"mean": 0.9}, max_outage_seconds=0)
    assert summary.missed and "its max_outage_seconds is 0 s" in summary.verdict()[1]


def test_the_plan_does_not_assure_these_limits_and_keeps_the_default_rms():
    plant = {"a_open": 1.05, "a_closed": 0.1} | PERFECT_LINK
    plain, limited = (plan({"plants": [plant | keys]}) for keys in ({}, {"max_outage_seconds": 0}))
    assert plain.assured and limited.feasible and not limited.assured
    assert "cannot assure the max_outage_seconds of plant-0" in limited.warnings[0]
    assert limited.plants == plain.plants


def test_a_limit_that_is_kept_changes_no_verdict():
    fleets = (
        load_scenario("fleet", plants=8, slots=3000, overrides=limit)
        for limit in ({}, {"plants.max_gap_seconds": 100})
    )
    plain, limited = ([p.control for p in simulate(each, record=False).plants] for each in fleets)
    assert limited == plain and "met" in plain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_error": {"x": 1}}, "max_error.x: there is no such state"),
        ({"max_error": {}}, "max_error: is empty"),
        ({"max_error": 1}, r"give a table, as in \{ x0 = 1 \}"),
        ({"max_gap_seconds": 0}, "give more than 0"),
        ({"max_outage_seconds": -1}, "give at least 0"),
    ],
)
def test_a_bad_limit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"plants": [PUMP | keys]})


def test_the_lqg_cost_counts_the_input_in_all_slots():
    planned, summary = planned_and_run(at_rate(LQG, 0.5, 400_000))
    assert planned.plants[0].lqg_cost == pytest.approx(20.99, abs=0.01)
    assert summary.plants[0].lqg_cost == pytest.approx(20.99, rel=0.05)
    assert "LQG cost" in planned._repr_html_() and "20.99" in planned._repr_html_()


def test_the_lqg_cost_of_each_plant_follows_from_its_rows():
    q, r = np.diag([1.0, 2, 3, 4]), np.array([[2, 0.5], [0.5, 1]])
    plants = [PUMP, LQG | PERFECT_LINK, reactor(lqr={"q": q, "r": r}, on_loss="hold")]
    summary = simulate({"run": {"slots": 500}, "plants": plants}, force=True)
    x, u = (column(read_run(summary.folder), name, 3, 2) for name in ("state", "input"))
    x = x[:, :4]  # without the held inputs
    assert summary.plants[0].lqg_cost is None
    assert summary.plants[2].lqg_cost == pytest.approx(
        ((x @ q * x).sum() + (u @ r * u).sum()) / 500
    )


def test_the_terminal_a_notebook_and_the_report_show_them():
    unlike = (f"--set=plants.{index}.battery.capacity={50 + index}" for index in range(30))
    result = racnet("simulate", "--plants", 30, "--slots", 300, "--force", *unlike)
    (header,) = (line for line in result.stdout.splitlines() if "mean age" in line)
    assert len(header) <= 80 and "the 24 of 30 rows with the longest gaps" in result.stdout
    summary = simulate(at_rate(LQG, 0.5, 500))
    (plant,) = summary.plants
    for page in summary._repr_html_(), report(summary.folder).html.read_text("utf-8"):
        for figure in plant.peak["x0"], plant.lqg_cost:
            assert f"<td>{figure:.4g}</td>" in page
        assert f"<td>{100 * plant.longest_gap_seconds:g} slots</td>" in page


def test_the_metrics_agree_with_the_summary():
    plant = reactor(lqr={"q": 1, "r": 2}) | {"harvest": {"mean": 0.5}, "battery": {"capacity": 1}}
    scenario = load_scenario({"run": {"slots": 400}, "plants": [plant]}, policy="greedy")
    experiment = prepare(scenario, force=True)
    recorder = Recorder(experiment, None, None, 0.0)
    (plant,) = run_here(experiment, recorder, Interrupt(), 30).plants
    served = {
        (sample.name.removeprefix("racnet_"), sample.labels.get("state")): sample.value
        for family in FleetMetrics(experiment, recorder).collect()
        for sample in family.samples
    }
    assert served["outage_seconds_total", None] == plant.outage_seconds > 0
    for name in "longest_gap_seconds", "mean_age_seconds", "lqg_cost":
        assert served[name, None] == getattr(plant, name)
    for state, peak in plant.peak.items():
        assert served["state_peak", state] == peak
        assert served["state_rms", state] == pytest.approx(plant.rms[state])


def test_a_sweep_has_them_in_its_table_and_its_comparison():
    result = sweep(at_rate(LQG | {"count": 2}, 0.9, 300), seeds=2, jobs=1, force=True)
    plants = [cell.summary.plants for cell in result.cells]
    table, (comparison,) = result.table.to_pydict(), result.comparisons
    assert table["peak_x0"] == [plant.peak["x0"] for run in plants for plant in run]
    for name in "longest_gap_seconds", "outage_seconds", "mean_age_seconds", "lqg_cost":
        figures = np.array([[getattr(plant, name) for plant in run] for run in plants])
        assert table[name] == figures.ravel().tolist()
        of_runs = figures.sum(axis=1) if name == "lqg_cost" else figures.max(axis=1)
        assert comparison.means[name].mean == pytest.approx(of_runs.mean())
    assert "longest gap" in (result.folder / "report.html").read_text("utf-8")
