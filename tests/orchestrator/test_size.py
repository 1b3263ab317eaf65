"""`racnet size`: the search alone, and then with real runs."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from racnet.analysis import plan
from racnet.core import InputError, RunError, load_scenario
from racnet.orchestrator import simulate, size
from racnet.orchestrator.studies.outage_risk import broken_risk
from racnet.orchestrator.studies.search import Trial, search
from racnet.orchestrator.studies.trials import _next_lengths
from scenarios import at_rate
from support import ROOT, racnet

CASES = ROOT / "tests/analysis/cases"
TURNS = CASES / "turns.toml"
BATTERY = "plants.battery.capacity"


def searched(works, low=1.0, high=1000.0, whole=False):
    def judge(values):
        return [Trial(value, works(value), None if works(value) else "no") for value in values]

    return search("key", low, high, round if whole else None, [0], judge)


@pytest.mark.parametrize("low", [1.0, 0.0, -50.0])
def test_it_finds_the_edge_from_either_end(low):
    least, most = searched(lambda x: x >= 37.3, low), searched(lambda x: x <= 37.3, low)
    assert (least.status, least.easy_end, most.easy_end) == ("found", "high", "low")
    assert 37.3 <= least.value <= 37.3 * 1.021
    assert 37.3 / 1.021 <= most.value <= 37.3
    assert len(least.trials) < 22


@pytest.mark.parametrize(
    ("works", "edge"),
    [
        (lambda x: x >= 37.3 and not 42.5 < x < 46, 46),
        (lambda x: x <= 37.3 and not 32 < x < 34, 32),
    ],
    ids=["least", "greatest"],
)
def test_a_failure_that_bisection_steps_over_is_found_on_the_easy_side(works, edge):
    sizing = searched(works)
    assert (sizing.status, sizing.value) == ("not monotone", pytest.approx(edge, rel=0.021))
    assert works(sizing.value)


@pytest.mark.parametrize(("low", "high"), [(1, 10**20), (1e-300, 1e300), (0, 1e20)])
@pytest.mark.parametrize("edge", [2.5, 3e14])
def test_a_vast_range_is_searched_as_finely(low, high, edge):
    assert edge <= searched(lambda x: x >= edge, low, high).value <= edge * 1.021


@pytest.mark.parametrize("high", [1e20, 1e300])
def test_a_range_may_reach_beyond_what_the_key_takes(high):
    options = {
        "find": "plants.channel.mean_gain",
        "plants": 1,
        "slots": 2000,
        "seeds": 1,
        "jobs": 1,
    }
    found = size("fleet", between=(0.3, high), **options)
    near = size("fleet", between=(0.3, 8), **options)
    assert found.easy_end == "high" and found.value == pytest.approx(near.value, rel=0.1)


def test_a_whole_number_is_found_exactly():
    assert searched(lambda n: n <= 437, 1, 512, whole=True).value == 437


@pytest.mark.parametrize(
    ("works", "status", "value", "words"),
    [
        (lambda x: True, "both work", None, "met at both 1 and 1000"),
        (lambda x: False, "neither works", None, "At 1 and 1000: no"),
        (lambda x: 5 < x < 50, "not monotone", None, "it works at 10, 31.6, and not at 1,"),
        (lambda x: 5 < x < 20 or x >= 200, "not monotone", 200, "not monotone"),
    ],
)
def test_it_says_when_there_is_no_single_edge(works, status, value, words):
    sizing = searched(works)
    assert (sizing.status, sizing.value) == (status, value and pytest.approx(value, rel=0.021))
    assert words in " ".join(sizing.verdict())


@pytest.mark.parametrize(
    ("works", "value"),
    [
        (lambda x: x >= 37.3 and not 42.5 < x < 44, 44),
        (lambda x: x <= 37.3 and not 31.7 < x < 32.8, 31.7),
    ],
)
def test_a_gap_on_the_easy_side_of_the_edge_is_found(works, value):
    sizing = searched(works)
    assert (sizing.status, sizing.value) == ("not monotone", pytest.approx(value, rel=0.021))


def test_the_least_battery_of_the_solar_example():
    shutil.copytree(ROOT / "examples", "examples")
    subprocess.run([sys.executable, "examples/make_sunlight.py"], check=True, timeout=60)
    key, least = "plants.battery.capacity", {}
    for policy in ("dual", "event"):
        flags = ("--find", key, "--between", 0.1, 50, "--policy", policy, "--seeds", 2, "--json")
        result = racnet("size", "examples/solar.toml", *flags)
        found = json.loads(result.stdout)
        assert (result.returncode, found["key"]) == (0, key)
        assert f"{key} = 50 works" in result.stderr
        least[policy] = found["value"]
        for factor, works in ((1.1, True), (0.8, False)):
            overrides = {key: factor * found["value"]}
            scenario = load_scenario("examples/solar.toml", policy=policy, overrides=overrides)
            longest = scenario.with_run(slots=16 * scenario.run.slots)  # as `size` may make it
            summary = simulate(longest, record=False)
            assert (not summary.missed and not summary.unclear) == works
    assert least["event"] < least["dual"] / 3


def test_the_most_plants_that_can_take_turns_on_a_cluster():
    from distributed import LocalCluster

    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        sizing = size(
            TURNS,
            find="plants",
            between=(20, 1),
            policy="tdma",
            seeds=1,
            scheduler=cluster.scheduler_address,
        )
    # Evenly spaced turns give a mean V of 9.18 at 13 plants and of 10.02 at 14. The bound is 10.
    assert (sizing.value, sizing.easy_end) == (13, "low")
    assert "TDMA needs 1.01 times as many slots as there are" in sizing.verdict()[1]


def test_the_longest_slot_and_the_status_when_nothing_works():
    plant = {"a": 1, "b": 1, "k": 5, "continuous": True, "noise_density": 1, "max_rms": {"x0": 0.6}}
    plant |= {"channel": {"model": "constant", "mean_gain": 99}, "harvest": {"model": "mains"}}
    options = {"find": "run.slot_seconds", "policy": "greedy", "seeds": 1, "jobs": 1}
    sizing = size({"plants": [plant]}, between=(0.01, 1), **options)
    assert sizing.value == pytest.approx(0.27, rel=0.08)
    assert racnet("size", TURNS, "--find", "plants", "--between", 9, 12).returncode == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"find": "plants.batery.capacity"}, "did you mean 'battery'"),
        ({"between": (3, 3)}, "two different"),
        ({"between": (1.5, 4), "find": "plants"}, "give two whole numbers"),
        ({"find": "plants", "plants": 3}, "set by another option"),
        ({"find": "policy.nu_stpe", "between": (0.01, 0.1)}, "did you mean 'nu_step'"),
        ({"seeds": 0}, "`seeds` is 0"),
    ],
)
def test_a_search_that_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        size("fleet", **{"find": "plants.battery.capacity", "between": (1, 9)} | arguments)


def test_a_policy_that_raises_ends_the_search(tmp_path):
    (tmp_path / "mine.py").write_text("from racnet.nodes import Policy\nclass Mine(Policy): ...")
    with pytest.raises(RunError, match="has no decide"):
        size("fleet", find="plants", between=(1, 2), policy="mine.py:Mine", jobs=1)


@pytest.mark.parametrize("policy", ["round-robin", "tdma"])
def test_the_most_plants_whose_evenly_spaced_turns_keep_their_rms(policy):
    """x ← 1.2 x + w, reset every N slots, has an RMS of 4.348 at 9 and of 5.050 at 10."""
    options = {"find": "plants", "between": (1, 14), "seeds": 1, "jobs": 1}
    sizing = size(CASES / "periodic.toml", policy=policy, **options)
    assert sizing.value == 9
    assert [plant.longest_gap_seconds for plant in sizing.plants] == [0.09] * 9


def on_harvest(harvest, policy, slots, **keys):
    plant = {"a_open": 0.99, "a_closed": 0, "max_rms": {"x0": 4}} | keys
    scenario = at_rate(plant, 1, slots) | {"policy": {"name": policy}}
    scenario["plants"][0]["harvest"] = harvest
    return scenario


def test_it_tells_of_the_dark_at_its_answer_and_a_limit_rules_that_out():
    scenario = on_harvest({"model": "day-night", "peak": 1, "period_seconds": 10}, "tdma", 20_000)
    options = {"find": BATTERY, "between": (1, 200), "seeds": 2, "jobs": 1}
    sizing = size(scenario, **options)
    at_answer = [load_scenario(scenario, seed=s, overrides={BATTERY: sizing.value}) for s in (0, 1)]
    runs = [simulate(each, record=False).plants[0] for each in at_answer]
    (worst,) = sizing.plants
    assert worst.outage_seconds == max(run.outage_seconds for run in runs) > 0
    assert worst.peak["x0"] == max(run.peak["x0"] for run in runs)
    assert "lacked the energy for a packet" in sizing.warnings[0]
    assert sizing.warnings[1:] == plan(at_answer[0]).warnings != []
    assert all(each in " ".join(sizing.verdict()) for each in sizing.warnings)
    assert f"<td>{worst.peak['x0']:.4g}</td>" in sizing._repr_html_()
    assert sizing.as_dict()["plants"][0]["outage_seconds"] == worst.outage_seconds

    lit = size(scenario, overrides={"plants.max_outage_seconds": 0}, **options)
    assert lit.value > sizing.value and lit.plants[0].outage_seconds == 0


@pytest.mark.parametrize(
    ("policy", "key", "between"),
    [
        ("static", BATTERY, (1, 100)),
        ("event", BATTERY, (1, 100)),
        ("event", "plants.harvest.mean", (0.02, 0.5)),
    ],
)
def test_its_answer_keeps_the_risk_of_a_random_harvest(policy, key, between):
    harvest = {"model": "markov", "mean": 0.3, "on_slots": 30, "off_slots": 30}
    scenario = on_harvest(harvest, policy, 20_000, battery={"capacity": 8, "risk": 0.003})
    scenario["plants"][0]["max_rms"] = {"x0": 3}
    sizing = size(scenario, find=key, between=between, seeds=1, jobs=1)
    assert "battery.risk" in sizing.verdict()[1]
    long = simulate(
        load_scenario(scenario, slots=10**6, overrides={key: sizing.value}), record=False
    )
    assert 0.0003 < long.plants[0].outage_seconds / long.simulated_seconds < 0.0036


def test_what_outages_kept_a_policy_from_spending_counts_too(tmp_path):
    """It spends just what it harvests, and only its outages show that it wants more."""
    harvest = {"model": "markov", "mean": 0.1, "on_slots": 30, "off_slots": 30}
    (tmp_path / "mine.py").write_text(
        "from racnet.nodes import Policy\nclass Mine(Policy):\n"
        "    def decide(self, reading): return 0.3"
    )
    scenario = load_scenario(on_harvest(harvest, "mine.py:Mine", 20_000, battery={"risk": 0.3}))
    reason = broken_risk(scenario, plan(scenario), [simulate(scenario, record=False, force=True)])
    assert "as it did in the runs, plant-0 is without energy" in reason


def test_where_one_outage_can_lose_the_loop_a_run_is_unlikely_to_meet_one():
    flags = ("--find", BATTERY, "--between", 40, 200, "--seeds", 1, "--slots", 50_000)
    result = racnet("size", CASES / "event_markov.toml", *flags, "--json")
    # A battery of 55 is empty in 1e-4 of all slots, and its RMS over 5 million is above 10,000.
    assert 80 < json.loads(result.stdout)["value"] < 140
    for words in "longest gap", "one outage can lose this loop", "the mean square is infinite":
        assert words in result.stderr


def test_an_unclear_run_is_lengthened_as_its_doubts_ask_within_a_bound():
    scenario = load_scenario("fleet", plants=2, slots=100)
    planned, run = plan(scenario), simulate(scenario, record=False)

    def after(slots, doubts):
        plants = [replace(plant, control="unclear", doubts=doubts) for plant in run.plants]
        return _next_lengths(
            scenario, planned, {7: replace(run, slots=slots, plants=plants)}, [0, 1]
        )

    assert after(100, {"short": 300, "lull": 700}) == [(7, 700)]
    assert after(100, {"short": 110}) == [(7, 200)]
    assert after(100, {"short": 10**6}) == [(7, 1600)]
    assert after(100, {"short": 300, "borderline": None}) == []
    assert after(1600, {"short": 10**6}) == []
