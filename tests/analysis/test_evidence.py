"""Verdicts against loops whose true RMS is known."""

import importlib

import numpy as np
import pytest

from racnet.analysis import plan
from racnet.analysis.planning.break_even import break_evens
from racnet.analysis.results.verdicts import Margin, on_mean_square
from racnet.core import load_scenario
from racnet.orchestrator import simulate
from support import ROOT

CASES = ROOT / "tests/analysis/cases"


@pytest.fixture
def rates(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("verdict_rates")


def copies(count):
    overrides = {"medium.collision_probability": 0}
    return load_scenario(CASES / "false_met.toml", plants=count, overrides=overrides)


def test_a_loop_a_tenth_over_its_limit_is_met_in_one_run_of_forty_at_most():
    plants = simulate(copies(40), record=False).plants
    assert sum(plant.rms_ratio < 1 for plant in plants) > 15
    assert sum(plant.control == "met" for plant in plants) <= 1


def test_the_break_even_rate_of_a_scalar_loop():
    """Its mean square is 1 / (1 − (1 − θ) a²)."""
    scenario = copies(1)
    (limit,) = break_evens(scenario.loops[0], plan(scenario).plants[0])
    assert limit.rate == pytest.approx(1 - (1 - 3.25**-2) / 1.44, abs=1e-4)
    assert limit.slope == pytest.approx(1.44 * 3.25**2, rel=0.01)


def test_worth_between_samples_is_the_slope_of_the_planned_mean_square():
    def scenario(limit):
        keys = {"plants.max_rms": {"speed": limit}, "plants.a": [[0, 1], [-4, 0.1]]}
        return load_scenario(CASES / "intersample.toml", policy="static", overrides=keys)

    low, high = (plan(scenario(limit)).plants[0] for limit in (1.2, 1.2 * 1.001))
    (limit,) = break_evens(scenario(1.2).loops[0], low)
    assert limit.rate == pytest.approx(low.required_rate, rel=0.003)
    assert limit.slope == pytest.approx(0.002 / (low.required_rate - high.required_rate), rel=0.03)


@pytest.mark.parametrize(
    "case", ["scalar, bursty with a heavy tail", "delay, independent", "sensor's filter, triggered"]
)
def test_verdicts_are_on_the_side_of_the_true_rms(rates, case):
    runs = rates.judged(case, 20, [10_000], ratios=[1.1, 0.7])
    over, within = runs[1.1, 10_000], runs[0.7, 10_000]
    assert rates.share(over, "met") == rates.share(within, "missed") == 0
    assert rates.share(within, "met") >= 0.4


def test_the_length_that_a_run_asks_for_settles_it(rates):
    case = "scalar, periodic"
    short = rates.judged(case, 10, [10_000], ratios=[1.05])[1.05, 10_000]
    asked = int(np.median([plant.doubts["chance"] for plant in short if plant.doubts]))
    (fresh,) = rates.judged(case, 4, [asked], seed=1, ratios=[1.05]).values()
    assert rates.share(fresh, "missed") == 1


def test_a_mean_at_its_limit_asks_for_no_longer_run():
    assert on_mean_square(Margin(0.002, error=0.01), slots=10**6).doubts == {"borderline": None}


def test_an_assured_plan_needs_less_evidence_unless_the_run_departs_from_it():
    """The event changes nothing but the plan's assurance."""
    late = [{"kind": "gain", "slot": 9999, "factor": 1}]
    assured, other = (
        simulate(load_scenario(overrides=keys), record=False) for keys in ({}, {"events": late})
    )
    assert assured.digest == other.digest
    assert (assured.unclear, other.unclear) == (False, True)


def test_a_rate_under_a_bound_is_no_miss():
    (plant,) = simulate(load_scenario(CASES / "sinopoli.toml", slots=3000), record=False).plants
    assert plant.reception_rate < plant.required_rate
    assert plant.reception is None
