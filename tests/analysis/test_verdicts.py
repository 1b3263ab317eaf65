"""`met` must be earned, and the plan must refuse only what cannot work."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from racnet.analysis import plan
from racnet.core import InfeasibleError, load_scenario
from racnet.orchestrator import simulate, sweep
from scenarios import PERFECT_LINK, published_plant
from support import PUMP, ROOT, racnet

CASES = ROOT / "tests/analysis/cases"
COIN = f"{CASES}/coin.py:Coin"


def case(name, **choices):
    return load_scenario(CASES / f"{name}.toml", **choices)


def at_rate(plant, rate, seed=0):
    scenario = load_scenario(
        {"plants": [plant | PERFECT_LINK]}, seed=seed, policy=COIN, overrides={"policy.z": rate}
    )
    return simulate(scenario, record=False, force=True).plants[0]


def test_an_unstable_loop_is_not_met_although_its_sample_mean_is_in_bounds():
    summary = simulate(case("unstable"), out="run")
    (plant,) = summary.plants
    assert plant.mean_lyapunov < plant.lyapunov_bound
    assert (plant.control, plant.doubts) == ("unclear", {"unstable": None})
    assert "its critical rate is 0.75" in summary.verdict()[1]
    highest = pd.read_parquet("run/slots").nlargest(300, "lyapunov")
    assert plant.high_state_rate == pytest.approx((highest.outcome == "received").mean(), abs=0.01)
    assert simulate(case("unstable", overrides={"policy.z": 0.9})).plants[0].control == "met"


def test_of_a_hundred_loops_just_under_their_critical_rate_at_most_three_are_met():
    rng, verdicts = np.random.default_rng(0), []
    for seed in range(100):
        a = 1 + 10 ** rng.uniform(-1.7, 0.3)
        closed = rng.uniform(0, 0.98)
        plant = {"a_open": a, "a_closed": closed, "decay": 1 - 1e-9}  # a bound that samples keep
        critical = (a**2 - 1) / (a**2 - closed**2)
        verdicts.append(at_rate(plant, rng.uniform(0.9, 0.97) * critical, seed).control)
    assert verdicts.count("met") <= 3


def test_nor_are_vector_loops():
    plant = {key: published_plant("reactor")[key] for key in ("a", "b", "continuous")}
    plant |= {"max_rms": {"x0": 1e9}}
    assert [at_rate(plant, 0.96 * 0.377, seed).control for seed in range(20)].count("met") <= 1
    assert at_rate(plant, 0.55).control == "met"


def test_where_few_packets_fall_on_large_states_it_asks_for_the_run_that_settles_it():
    plant = {"a_open": 1.002, "a_closed": 0, "max_rms": {"x0": 100}}
    first = at_rate(plant, 0.008)
    assert (first.control, "drift" in first.doubts) == ("unclear", True)
    tables = {"run": {"slots": max(first.doubts.values())}, "plants": [plant | PERFECT_LINK]}
    longer = load_scenario(tables, policy=COIN, overrides={"policy.z": 0.008})
    assert simulate(longer, record=False).plants[0].control == "met"


def test_a_slow_loop_that_has_not_left_its_start_is_not_met():
    plant = {"a_open": 0.9999, "a_closed": 0.9998, "max_rms": {"x0": 60}}
    own = at_rate(plant, 0)  # its RMS is 70.7, which 10,000 slots from rest seldom reach
    assert own.rms["x0"] < 60
    assert own.control == "unclear"
    assert own.doubts["short"] > 50_000


def test_a_morning_says_nothing_of_the_night():
    checked = racnet("simulate", CASES / "morning.toml", "--check")
    assert checked.returncode == 0
    assert "Every loop met" not in checked.stdout
    assert "stretch of the harvest that the battery cannot carry" in checked.stdout
    assert "The run covered 16.7 min" in checked.stdout
    strict = racnet("simulate", CASES / "morning.toml", "--strict", "--json")
    summary = json.loads(strict.stdout)
    assert (strict.returncode, summary["simulated_seconds"]) == (3, 1000)
    (plant,) = summary["plants"]
    assert (plant["reception"], plant["control"]) == ("unclear", "unclear")
    assert simulate(case("morning", slots=plant["doubts"]["lull"]), record=False).missed

    ample = case("morning", overrides={"plants.battery.capacity": 10})
    assert not simulate(ample, record=False).unclear


def test_a_run_on_its_first_charge_is_not_met():
    plant = PUMP | PERFECT_LINK | {"harvest": {"model": "constant", "mean": 0.01}}
    tables = {"plants": [plant | {"battery": {"capacity": 1e5}}], "policy": {"name": COIN}}
    (own,) = simulate(tables, record=False).plants
    assert (own.control, [*own.doubts]) == ("unclear", ["drain"])


def test_a_run_within_one_bright_spell_of_a_random_harvest_is_not_met():
    harvest = {"model": "markov", "mean": 1, "on_slots": 1e7, "off_slots": 1e5}
    (own,) = simulate({"plants": [PUMP | PERFECT_LINK | {"harvest": harvest}]}, record=False).plants
    assert own.min_battery > 90
    assert (own.control, [*own.doubts]) == ("unclear", ["lull"])


def test_a_run_that_ends_before_the_fade_in_its_trace_is_not_met(tmp_path):
    (tmp_path / "gain.csv").write_text("gain\n" + "20\n" * 150 + "0\n" + "20\n" * 49)
    channel = {"model": "trace", "file": "gain.csv", "step_seconds": 1}
    tables = {"plants": [PUMP | PERFECT_LINK | {"channel": channel}]}
    planned = plan(tables)
    assert (planned.feasible, planned.assured) == (True, False)
    (own,) = simulate(tables, record=False).plants
    assert (own.control, own.doubts) == ("unclear", {"channel": 20_000})
    assert simulate(load_scenario(tables, slots=20_000), record=False).missed


def test_the_battery_for_a_random_harvest_does_not_depend_on_the_seed():
    plans = [plan(case("lulls", seed=seed)) for seed in range(3)]
    assert plans[0] == plans[1] == plans[2]
    assert "runs empty about once in" in plans[0].warnings[0]
    assert "For a battery.risk of 0.0001" in plans[0].warnings[0]


@pytest.mark.parametrize(
    "harvest",
    [
        {"model": "markov", "mean": 0.5, "on_slots": 100, "off_slots": 100},
        {"model": "markov", "mean": 0.4, "on_slots": 5, "off_slots": 30},
        {"model": "bernoulli", "mean": 0.24},
        {"model": "poisson", "mean": 0.24},
    ],
    ids=str,
)
def test_a_battery_sized_for_a_risk_runs_empty_about_that_often(harvest):
    overrides = {"plants.harvest": harvest, "plants.battery.risk": 0.01, "policy.margin": 0.1}
    needed = plan(case("lulls", overrides=overrides)).plants[0].battery_needed
    overrides["plants.battery.capacity"] = round(needed)
    scenario = case("lulls", slots=600_000, policy="static", overrides=overrides)
    simulate(scenario, out="run")
    empty = (pd.read_parquet("run/slots", columns=["battery"]).battery < 1).mean()
    assert plan(scenario).plants[0].empty_share == pytest.approx(0.01, rel=0.15)
    assert empty == pytest.approx(0.01, rel=0.35)


@pytest.mark.parametrize("policy", ["round-robin", "event"])
def test_what_random_access_cannot_do_is_no_bar_to_other_policies(policy):
    assert "Packets collide too often" in plan(case("turns")).reason
    planned = plan(case("turns", policy=policy))
    assert (planned.feasible, planned.assured) == (True, policy == "round-robin")
    summary = simulate(case("turns", policy=policy), record=False)
    assert not summary.missed and not summary.unclear


def test_turns_fit_while_their_shares_add_up_to_one():
    def mean_square(period):
        spread = (1.02 ** (2 * np.arange(period)) - 1) / (1.02**2 - 1)
        growth = 1.02 ** (2 * np.arange(period))
        first = (1 + 0.04 * spread[-1]) / (1 - 0.04 * growth[-1])
        return (growth * first + spread).mean()

    assert mean_square(13) < 1 / (1 - 0.9) < mean_square(14)
    assert 13 / 5 < plan(case("turns", policy="round-robin")).headroom < 14 / 5
    assert plan(case("turns", policy="tdma", plants=13)).assured
    for policy, plants in (("tdma", 14), ("round-robin", 30)):
        with pytest.raises(InfeasibleError, match="times as many slots as there are"):
            simulate(case("turns", policy=policy, plants=plants))


@pytest.mark.parametrize("trait", ["takes_turns = True", "promises_rate = False"])
def test_a_policy_of_your_own_says_how_it_uses_the_channel(tmp_path, trait):
    (tmp_path / "mine.py").write_text(
        f"from racnet.nodes import Policy\nclass Mine(Policy):\n    {trait}\n"
        "    def decide(self, reading): return reading.slot % 5 == self.setup.index"
    )
    assert not simulate(case("turns", policy="mine.py:Mine"), record=False).missed


def test_a_policy_without_a_rate_is_still_refused_a_channel_that_nothing_gets_through():
    planned = plan(
        {"plants": [PUMP | {"channel": {"mean_gain": 0.5}}], "policy": {"name": "event"}}
    )
    assert "no policy keeps this loop" in planned.reason


@pytest.mark.parametrize("policy", ["round-robin", "aloha"])
def test_the_plan_says_what_rate_a_baseline_falls_short_with(policy):
    scenario = load_scenario(policy=policy, slots=100_000)
    planned, rate = plan(scenario), simulate(scenario, record=False).plants[0].reception_rate
    assert (planned.feasible, planned.assured) == (True, False)
    said = float(planned.warnings[0].split(" gets ")[1].split()[0])
    assert said == pytest.approx(rate, rel=0.04)


def test_the_rate_of_a_decay_is_called_enough_and_not_necessary():
    reason = plan(case("motor")).reason
    assert "would keep its bound on mean V. State plants.motor.max_rms" in reason
    assert "at least" not in reason
    rate = 10 / float(reason.split(", and a packet every ")[1].split(" ms")[0])  # slots of 10 ms
    overrides = {"policy.z": 1.5 * rate, "plants.channel": PERFECT_LINK["channel"]}
    motor = case("motor", policy=COIN, slots=200_000, overrides=overrides)
    assert rate < 0.1
    assert simulate(motor, record=False).plants[0].control == "met"


def test_the_plan_does_not_size_the_battery_of_a_policy_without_a_rate():
    small = case("night", policy="event", overrides={"plants.battery.capacity": 200})
    planned = plan(small)
    assert planned.plants[0].battery_needed is None
    assert [each.kind for each in planned.findings if each.severity != "note"] == [
        "unknown_arrivals"
    ]
    assert "would need 740 packets" in planned.notes[0]
    assert simulate(small, record=False).plants[0].control == "met"


def test_a_sweep_of_the_slot_s_length_warns_unless_the_problem_stays_the_same(caplog):
    text = (CASES / "sampling.toml").read_text().replace("decay=0.99", "max_rms={x2=0.03}")
    Path("timeless.toml").write_text(
        text.replace("noise=[0,1e-5,0,1e-4]", "noise_density=[0,1e-3,0,1e-2]")
    )
    options = {"vary": {"run.slot_seconds": [0.005, 0.02, 0.05]}, "slots": 20_000, "jobs": 1}

    result = sweep("timeless.toml", policies=["greedy"], **options)
    assert "length of a slot" not in caplog.text
    ratios = [each.means["rms_ratio"].mean for each in result.comparisons]
    assert ratios == sorted(ratios)  # slower sampling is worse
    assert result.table["rms_x2"].to_pylist() == pytest.approx([0.03 * ratio for ratio in ratios])

    sweep(CASES / "sampling.toml", **options | {"slots": 10})
    assert "give max_rms in place of decay and noise_density in place of noise" in caplog.text
