"""A run's summary against its own rows, worked out again with pandas."""

import numpy as np
import pandas as pd
import pytest

from racnet.analysis import read_run
from racnet.analysis.results.series import Series
from racnet.analysis.results.verdicts import Margin, on_mean_square
from racnet.core import InputError, load_scenario
from racnet.medium.world import slot
from racnet.orchestrator import simulate
from support import PUMP

MATRIX = {"a_open": [[1.02, 0.1], [0, 0.9]], "a_closed": [[0.2, 0], [0, 0.3]], "decay": 0.9}
MIXED = {
    "run": {"slots": 5000},
    "plants": [PUMP | {"decay": 0.95}, MATRIX | {"lyapunov": [[2, 0.5], [0.5, 3]]}],
}


def test_the_summary_is_what_the_rows_say():
    summary = simulate(MIXED, out="run")
    rows = pd.read_parquet("run/slots")
    assert len(rows) == 10_000
    assert summary.cost == pytest.approx((rows.z**2).sum() / 5000)
    for plant, p in zip(summary.plants, ([[1]], [[2, 0.5], [0.5, 3]]), strict=True):
        own, other = rows[rows.plant == plant.name], rows[rows.plant != plant.name]
        counts = own.outcome.value_counts()
        expected = own.q.values * own.z.values * (1 - 0.25 * other.z.values)
        assert own.slot.tolist() == list(range(5000))
        assert own.lyapunov.tolist() == pytest.approx([x @ p @ x for x in own.state])
        assert plant.mean_lyapunov == pytest.approx(own.lyapunov.mean())
        assert plant.expected_reception_rate == pytest.approx(expected.mean())
        assert plant.reception_rate == plant.received / 5000 == counts["received"] / 5000
        assert plant.lost == {cause: counts.get(cause, 0) for cause in plant.lost}
        assert plant.energy_balance == pytest.approx((own.harvest.sum() - plant.attempts) / 5000)
        assert (plant.min_battery, plant.bytes_on_air) == (own.battery.min(), own.bytes.sum())


def test_a_mistyped_column_is_refused():
    simulate(load_scenario(slots=5), out="run")
    with pytest.raises(InputError, match="did you mean 'battery'"):
        read_run("run").table(["slot", "batery"])


def test_a_table_tells_of_a_sweep_only_in_a_folder_that_holds_no_run(tmp_path):
    simulate(load_scenario(slots=5), out="run")
    for folder in (tmp_path, tmp_path / "run"):
        (folder / "table.parquet").touch()
    assert read_run("run").summary.slots == 5
    with pytest.raises(InputError, match="holds a sweep"):
        read_run(tmp_path)


def test_no_figure_depends_on_where_blocks_are_cut(monkeypatch):
    whole = simulate(MIXED, record=False)
    monkeypatch.setattr(slot, "BLOCK_ROWS", 74)
    cut = simulate(MIXED, record=False)
    assert (cut.digest, cut.cost, cut.plants) == (whole.digest, whole.cost, whole.plants)


def test_verdicts_follow_twenty_batch_means():
    """With a thin margin, some sensors show their rate and some do not."""
    overrides = {"policy.margin": 0.1, "plants.0.policy": {"name": "round-robin"}}
    summary = simulate(load_scenario(slots=4000, policy="static", overrides=overrides), out="run")
    rows = pd.read_parquet("run/slots")
    for plant in summary.plants:
        received = (rows[rows.plant == plant.name].outcome == "received").values
        error = received.reshape(20, -1).mean(axis=1).std(ddof=1) / np.sqrt(20)
        short = plant.required_rate - received.mean()
        assert plant.reception == (
            "met" if short <= -2 * error else "missed" if short > 3 * error else "unclear"
        )
    assert {plant.reception for plant in summary.plants} == {"met", "unclear", "missed"}


def test_ten_times_the_bound_is_missed_whatever_the_error():
    assert on_mean_square(Margin(1 - 49 / 5, error=100), slots=1).verdict == "unclear"
    assert on_mean_square(Margin(1 - 51 / 5, error=100), slots=1).verdict == "missed"


def test_a_run_that_is_too_short_to_tell_misses_nothing():
    """By batch means alone, several of these healthy plants would be called missed."""
    assert not simulate(load_scenario(plants=128, policy="compact", slots=600), record=False).missed


def test_a_run_that_is_too_short_to_tell_claims_no_success():
    summary = simulate({"run": {"slots": 1}, "plants": [PUMP], "policy": {"name": "event"}})
    assert summary.plants[0].control == "unclear"
    assert summary.verdict()[0] == "This run leaves the loop unclear."


@pytest.mark.parametrize(("slots", "verdict"), [(50, "unclear"), (60, "missed")])
def test_silence_is_a_miss_once_twenty_packets_were_due(slots, verdict):
    tables = {"run": {"slots": slots}, "plants": [PUMP], "events": [{"kind": "jam", "slot": 0}]}
    assert simulate(tables, record=False).plants[0].reception == verdict


def test_the_control_verdict_goes_by_the_batch_means_of_v():
    """Round-robin leaves V over its bound, by more than reception's small error for all."""
    summary = simulate(load_scenario(slots=4000, policy="round-robin"), out="run")
    rows = pd.read_parquet("run/slots")
    over = [plant for plant in summary.plants if plant.mean_lyapunov > plant.lyapunov_bound]
    for plant in over:
        v = rows[rows.plant == plant.name].lyapunov.values
        error = v.reshape(20, -1).mean(axis=1).std(ddof=1) / np.sqrt(20)
        excess = v.mean() - plant.lyapunov_bound
        assert plant.control == ("missed" if excess > 3 * error else "unclear")
    assert any(p.control == "unclear" and p.mean_lyapunov > 1.1 * p.lyapunov_bound for p in over)


def test_recent_means_cover_about_the_last_window():
    values = np.random.default_rng(0).random((1234, 3))
    series = Series(3, window=500)
    for piece in np.split(values, [1, 30, 700]):
        series.add(piece)
    assert series.recent_means() == pytest.approx(values[-534:].mean(axis=0))
