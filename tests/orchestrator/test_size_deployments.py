"""`size` for a deployment: units, classes, periods and curves, against closed forms."""

import csv
import json
import logging
from math import pi
from pathlib import Path

import pytest

from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate, size, sweep
from racnet.orchestrator.studies.key_range import range_of
from racnet.orchestrator.studies.key_units import unit_of
from racnet.orchestrator.studies.search import Trial, search
from support import racnet

QUICK = {"seeds": 1, "jobs": 1}
LOOP = {"a_open": 0.9, "a_closed": 0, "max_rms": {"x0": 2}}
LINK = {"channel": {"model": "constant", "mean_gain": 99}}
# It sends in every slot, and so draws 1 mW. A day lasts 100 slots.
ROOM = (
    LOOP
    | LINK
    | {"name": "room", "count": 2, "joules_per_packet": 1e-3, "max_outage_seconds": 0}
    | {"battery": {"capacity": 1, "unit": "J"}}
    | {"harvest": {"model": "day-night", "peak": 20, "unit": "mW", "period_seconds": 100}}
)
STORE = {"find": "plants.room.battery.capacity", "between": (0.01, 1)}


def site(*others, policy="greedy", collisions=0):
    tables = {"run": {"slot_seconds": 1, "seconds": 2000}, "policy": {"name": policy}}
    return tables | {"medium": {"collision_probability": collisions}, "plants": [ROOM, *others]}


def store_for_a_night(peak):
    """Return the joules for 50 s of dark, the twilight in which it harvests under 1 mW, and one."""
    return 1e-3 * (50 + 50 / (pi * peak) + 1)


def test_seconds_set_the_length_and_exclude_slots():
    assert load_scenario(slots=7).run.slots == load_scenario(seconds=0.07).run.slots == 7
    assert load_scenario(load_scenario(seconds=9), slots=5).run.slots == 5
    assert sweep(plants=1, seconds=0.5, jobs=1).cells[0].summary.slots == 50
    assert json.loads(racnet("simulate", "--seconds", 0.3, "--json").stdout)["slots"] == 30
    for command in ["plan"], ["sweep"], ["size", "--find", "plants", "--between", 1, 2]:
        result = racnet(*command, "--seconds", 1, "--slots", 100)
        assert result.returncode == 2 and "--slots and --seconds both set" in result.stderr
    assert "--forever and --seconds" in racnet("up", "--forever", "--seconds", 1).stderr


@pytest.mark.parametrize(
    ("key", "unit"),
    [
        ("plants.room.battery.capacity", "J"),
        ("plants.other.battery.capacity", "packets"),
        ("plants.battery.capacity", None),
        ("plants.room.harvest.peak", "mW"),
        ("plants.other.harvest.mean", "packets a slot"),
        ("plants.harvest.panel.area_cm2", "cm²"),
        ("plants.0.battery.farads", "F"),
        ("plants.joules_per_packet", "J"),
        ("run.slot_seconds", "s"),
        ("plants.max_rms.flow_hz", None),
        ("plants", None),
    ],
)
def test_the_unit_of_a_key(key, unit):
    assert unit_of(key, load_scenario(site(LOOP | {"name": "other"}))) == unit


def test_the_least_store_has_no_outage_at_fresh_seeds_and_a_smaller_one_has():
    sizing = size(site(), **STORE, **QUICK)
    assert sizing.value == pytest.approx(store_for_a_night(20), rel=0.03)
    assert f"is {sizing.value} J." in sizing.verdict()[0] and not sizing.set_aside
    for share, seed in (1, 7), (1, 8), (0.9, 7):
        smaller = load_scenario(site(), seed=seed, overrides={STORE["find"]: share * sizing.value})
        assert bool(simulate(smaller, record=False).plants[0].outage_seconds) == (share < 1)


@pytest.mark.parametrize(
    ("unsized", "words"),
    [
        ({"battery": {"capacity": 0.002, "unit": "J"}}, "not shown to work"),
        ({"harvest": {"model": "constant", "mean": 1e-6}}, "ran on mains"),
    ],
)
def test_a_class_that_is_not_yet_sized_does_not_block_another(unsized, words):
    scenario = site(ROOM | {"name": "duct"} | unsized)
    sizing = size(scenario, **STORE, **QUICK)
    assert sizing.value == pytest.approx(store_for_a_night(20), rel=0.03)
    assert sizing.set_aside == ["duct-0", "duct-1"]
    assert [plant.name for plant in sizing.plants] == ["room-0", "room-1"]
    assert "every verdict but those set aside" in sizing.verdict()[0]
    assert any(each.startswith("Set aside: duct ×2. ") for each in sizing.verdict())
    assert words in " ".join(sizing.verdict())


def test_a_plant_that_the_key_harms_is_still_judged():
    """The more one harvests and sends, the less arrives of the other, whose packets it destroys."""
    loud = LOOP | LINK | {"name": "loud", "max_rms": {"x0": 9}, "harvest": {"model": "constant"}}
    quiet = LOOP | LINK | {"name": "quiet", "max_rms": {"x0": 1.3}, "harvest": {"model": "mains"}}
    scenario = site(collisions=0.9) | {"plants": [loud, quiet]}
    key = {"find": "plants.loud.harvest.mean", "between": (0.1, 1)}
    sizing = size(scenario, **key, **QUICK)
    assert (sizing.easy_end, sizing.set_aside) == ("low", [])
    assert sizing.value == size(scenario, **key | {"find": "plants.0.harvest.mean"}, **QUICK).value
    assert "quiet" in sizing.verdict()[1]


def test_a_curve_has_a_table_a_figure_and_a_reason_for_each_gap():
    key = "plants.room.harvest.peak"
    curve = size(site(), **STORE, vary={key: [-1, 0.01, 4, 40]}, out="curve", **QUICK)
    least = [None, None, *(pytest.approx(store_for_a_night(p), rel=0.03) for p in (4, 40))]
    assert [point.value for point in curve.points] == least
    assert "give at least 0" in curve.points[0].reason
    assert "harvests 3.18 µW. Raise plants.room.harvest.peak." in curve.points[1].reason
    with Path("curve/curve.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["invalid", "neither works", "found", "found"]
    assert (float(rows[3][STORE["find"]]), rows[3]["unit"]) == (least[3], "J")
    (axes,) = curve.figure().axes
    assert (axes.get_xlabel(), axes.lines[0].get_ydata()[3]) == (f"{key} (mW)", least[3])
    assert Path("curve/figures/curve.png").exists()
    assert f"{key} (mW)" in curve._repr_html_()


def test_the_command_gives_a_curve_and_users_text_stays_text():
    flags = ("--find", "plants.channel.mean_gain", "--between", 0.001, 0.002, "--plants", 1)
    result = racnet("size", *flags, "--vary", "plants.name='=1+$x^',b", "--out", "c", "--json")
    points = json.loads(result.stdout)["points"]
    assert (result.returncode, points[0]["values"]) == (3, {"plants.name": "=1+$x^"})
    assert points[0]["sizing"]["status"] == "neither works" and "neither works" in result.stderr
    assert "\n'=1+$x^," in Path("c/curve.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"out": "curve"}, "is for a curve"),
        ({"vary": {STORE["find"]: [1, 2]}}, "set by another option"),
        ({"vary": {"plants.harvest.peek": [1, 2]}}, "did you mean 'peak'"),
        ({"vary": {"policy.nu_stpe": [1, 2]}}, "nu_stpe"),
        ({"vary": {"policy": ["dual"]}}, "cannot be the policy"),
        ({"vary": {"plants": range(1, 300)}}, "the limit is 200"),
        ({"vary": [1, 2]}, "must be a dictionary"),
    ],
)
def test_a_curve_that_makes_no_sense_is_refused_and_leaves_no_folder(arguments, message):
    with pytest.raises(InputError, match=message):
        size(site(), **STORE, **QUICK, **arguments)
    assert not list(Path().glob("runs/*"))


def searched(key, between, works, **keys):
    """Return the values that a search tries and its answer, on slots of 10 ms."""
    plant = {"a": -1, "b": 1, "k": 1, "continuous": True, "name": "room", "count": 2} | keys

    def load(value):
        try:
            return load_scenario({"plants": [plant]}, overrides={key: value} if value else {})
        except InputError as error:
            return error

    def judge(values):
        assert not any(isinstance(load(value), InputError) for value in values)
        return [Trial(value, works(value), None) for value in values]

    span = range_of(key, load, *between)
    sizing = search(key, span.low, span.high, span.nearest, [0], judge)
    return [trial.value for trial in sizing.trials], sizing.value


def test_periods_are_round_whole_slots_that_hold_the_window():
    key = "plants.room.period_seconds"
    tried, longest = searched(key, (0.001, 1000.003), lambda s: s <= 61.37, window_seconds=0.13)
    assert (tried[0], tried[-1], longest) == (0.14, 1000, 60)
    assert searched(key, (60, 63), lambda s: s <= 61.37)[1] == 61.37
    window = "plants.window_seconds"
    assert searched(window, (0, 9), lambda s: s >= 0.125, period_seconds=0.5)[1] == 0.13
    with pytest.raises(InputError, match="from 2 s on, to hold the window"):
        searched(key, (0.1, 1), bool, window_seconds=2, period_seconds=5)


def test_a_study_over_periods_warns_if_the_problem_changes_with_them(caplog):
    steady = {"a": -1, "b": 1, "k": 1, "continuous": True, "noise_density": 1, "max_rms": {"x0": 9}}
    scenario = {"plants": [LOOP | {"name": "room"}, steady | {"name": "duct"}]}
    for name, warns in ("duct", False), ("room", True):
        with caplog.at_level(logging.WARNING, "racnet"):
            sweep(scenario, vary={f"plants.{name}.period_seconds": [0.01]}, slots=50, jobs=1)
        assert ("The length of a period varies" in caplog.text) == warns


SLOW = (
    LINK
    | {"name": "room", "count": 2, "continuous": True, "a": 0, "b": 1}
    | {"noise_density": 1, "harvest": {"model": "mains"}}
)


def test_the_longest_period_is_where_the_loop_reaches_its_limit():
    """x ← (1 − kT) x + w with var w = T has the variance 1 / (k (2 − kT)): 1 at T = 1.5 / k."""
    plant = SLOW | {"k": 2, "max_rms": {"x0": 1.05}, "window_seconds": 0.01, "period_seconds": 1}
    scenario = {"run": {"seconds": 5000}, "policy": {"name": "tdma"}, "plants": [plant]}
    sizing = size(scenario, find="plants.room.period_seconds", between=(0.3, 0.9), **QUICK)
    assert (sizing.value, sizing.unit, sizing.easy_end) == (0.75, "s", "low")
    assert "Only round periods" in sizing.notes[0]


def test_a_capacitor_is_found_in_few_runs_and_without_the_class_that_has_its_own_turns():
    volts = {"farads": 1, "max_volts": 3, "min_volts": 2}
    room = ROOM | {"period_seconds": 1, "window_seconds": 0.1, "battery": volts}
    duct = LOOP | LINK | {"name": "duct", "period_seconds": 0.5, "harvest": {"model": "mains"}}
    scenario = {"run": {"slot_seconds": 0.1, "seconds": 2000}, "policy": {"name": "tdma"}}
    scenario["plants"] = [duct, room]
    key = "plants.room.battery.farads"
    sizing = size(scenario, find=key, between=(0.001, 1), **QUICK)
    assert sizing.value == pytest.approx(2 * store_for_a_night(20) / (3**2 - 2**2), rel=0.04)
    assert (sizing.unit, sizing.set_aside) == ("F", ["duct"]) and len(sizing.trials) < 6
    assert "left out of the runs" in sizing.notes[0]
    for share in 1, 0.9:
        whole = load_scenario(scenario, seed=9, overrides={key: share * sizing.value})
        assert simulate(whole, record=False).missed == (share < 1)


@pytest.mark.parametrize("guess", [1, 20, 35, 37.3, 40, 1000])
def test_a_wrong_guess_only_costs_trials(guess):
    def judge(values):
        return [Trial(value, value >= 37.3, None) for value in values]

    assert 37.3 <= search("key", 1, 1000, None, [0], judge, guess).value <= 37.3 * 1.021
