"""The plan of plants with a sampling period, against reference figures and against runs."""

import tomllib

import numpy as np
import pytest

from racnet.analysis import plan
from racnet.analysis.planning.windows import overlaps
from racnet.core import InputError, load_scenario
from racnet.core.clock import Clock
from racnet.core.models.turns import frame_of
from racnet.orchestrator import simulate
from scenarios import PERFECT_LINK, ROOM, VALVE, planned_and_run, with_chance
from support import PUMP, ROOT

EXAMPLE = tomllib.loads((ROOT / "examples/reactor_and_pendulum.toml").read_text())
REACTOR, PENDULUM = (each | {"on_loss": "hold"} for each in EXAMPLE["plants"])
RESET = {"a_open": 1.2, "a_closed": 0, "max_rms": {"x0": 100}}


def sampled(plant, period, window=None, **keys):
    window = {"window_seconds": window / 100} if window else {}
    return plant | {"period_seconds": period / 100} | window | keys


def kinds(planned):
    return {finding.kind for finding in planned.findings}


@pytest.mark.parametrize(
    ("plant", "period", "window", "ratio"),
    [
        (PENDULUM, 2, 1, 0.434),
        (PENDULUM, 2, 2, 0.450),
        (REACTOR | {"max_rms": {"x0": 0.1}}, 5, 1, 0.402),
        (REACTOR | {"max_rms": {"x0": 0.1}}, 5, 3, 0.423),
        (REACTOR | {"max_rms": {"x0": 0.1}}, 5, 5, 0.455),
        (ROOM, 1000, 10, 0.522),
        (ROOM, 1000, 100, 0.532),
        (ROOM, 1000, 1000, 0.839),
    ],
)
def test_the_share_of_samples_that_must_arrive(plant, period, window, ratio):
    (own,) = plan({"plants": [sampled(plant, period, window)]}).plants
    assert own.required_ratio == pytest.approx(ratio, rel=0.03)
    assert own.required_rate == pytest.approx(own.required_ratio / period)


def test_plan_and_run_agree_with_a_loop_that_is_stepped_slot_by_slot():
    period, window, q, copies = 10, 6, 0.15, 4000
    rng, (x, u, command) = np.random.default_rng(0), np.zeros((3, copies))
    step = np.exp(0.8 * 0.01)
    squares = []
    for slot in range(150 * period):
        if slot % period == 0:
            command = -4 * x
            squares.append(np.mean(x**2))
        if slot % period == window - 1:
            u = np.where((rng.random((window, copies)) < q).any(axis=0), command, u)
        x = step * x + (step - 1) / 0.8 * u + rng.normal(0, ((step**2 - 1) / 1.6) ** 0.5, copies)
    planned, run = planned_and_run(
        {
            "run": {"seconds": 10_000},
            "medium": with_chance(q) | {"acknowledge": True},
            "policy": {"name": "greedy"},
            "plants": [sampled(VALVE | PERFECT_LINK, period, window)],
        }
    )
    for rms in (planned.plants[0].rms, run.plants[0].rms):
        assert rms["x0"] == pytest.approx(np.mean(squares[30:]) ** 0.5, rel=0.02)
    assert planned.plants[0].delivery_ratio == pytest.approx(1 - 0.85**6)
    assert run.plants[0].delivery_ratio == pytest.approx(1 - 0.85**6, abs=0.005)
    assert run.plants[0].attempts / 100_000 == pytest.approx((1 - 0.85**6) / q, rel=0.01)


def mixed_fleet(policy, acknowledge, air="pairwise"):
    link = {"channel": {"mean_gain": 5}, "harvest": {"model": "mains"}}
    return {
        "run": {"slots": 150_000},
        "medium": {"acknowledge": acknowledge, "air": air},
        "policy": {"name": policy},
        "plants": [
            sampled(VALVE | link, 10, 5, count=3),
            link | {"a_open": 1.02, "a_closed": 0.2, "max_rms": {"x0": 4.5}},
            sampled(RESET | link, 40, count=4, max_rms={"x0": 2}),
        ],
    }


@pytest.mark.parametrize(
    ("policy", "acknowledge", "air"),
    [
        *((name, True, "pairwise") for name in ("dual", "compact", "static", "aloha", "age")),
        *((name, True, "pairwise") for name in ("tdma", "round-robin")),
        *((name, False, "pairwise") for name in ("dual", "aloha", "tdma")),
        ("compact", True, "sinr"),
        ("aloha", True, "csma"),
    ],
)
def test_each_policy_delivers_what_is_planned(policy, acknowledge, air):
    planned, run = planned_and_run(mixed_fleet(policy, acknowledge, air))
    assert planned.assured, planned.warnings
    assert not run.missed
    for own, measured in zip(planned.plants, run.plants, strict=True):
        assert measured.delivery_ratio == pytest.approx(own.delivery_ratio, abs=0.025)
        assert measured.reception_rate == pytest.approx(measured.delivery_ratio / own.period_slots)
        if policy in ("tdma", "round-robin"):
            assert measured.lost["collision"] == 0


@pytest.mark.parametrize("policy", ["event", "paper"])
@pytest.mark.parametrize("acknowledge", [False, True])
def test_the_policies_that_the_plan_cannot_analyse_keep_their_limits(policy, acknowledge):
    run = simulate(mixed_fleet(policy, acknowledge), record=False)
    assert max(plant.rms_ratio for plant in run.plants) < 1
    if policy == "event":
        assert run.plants[0].attempts < 0.35 * run.plants[0].samples


def test_prices_on_acknowledgements_steer_to_the_target():
    tables = mixed_fleet("compact", True)
    tables["medium"]["exchange"] = "acknowledgement"
    planned, run = planned_and_run(tables)
    expected = [plant.delivery_ratio for plant in planned.plants]
    assert [plant.delivery_ratio for plant in run.plants] == pytest.approx(expected, abs=0.02)


def test_staggered_windows_fit_where_aligned_ones_do_not():
    plant = sampled(RESET | PERFECT_LINK, 32, 4, count=8, required_rate=0.85 / 32)
    tables = {
        "run": {"slots": 100_000},
        "medium": {"collision_probability": 1, "acknowledge": True},
        "policy": {"name": "aloha"},
        "plants": [plant],
    }
    planned, run = planned_and_run(tables)
    assert planned.assured
    assert {each.lost["collision"] for each in run.plants} == {0}

    aligned = tables | {"plants": [plant | {"phase_seconds": 0}]}
    assert "windows_coincide" in kinds(plan(aligned))
    assert "phase_seconds" in " ".join(plan(aligned).warnings)
    assert not plan(aligned).assured
    assert simulate(aligned, record=False, force=True).plants[0].delivery_ratio < 0.2


def test_overlaps_are_those_that_a_count_of_all_slots_gives():
    clocks = [Clock(12, 3, 11), Clock(12, 5, 2), Clock(18, 4, 7), Clock(7, 2, 0), Clock()]
    leaving, slots = [0.3, 0, 0.5, 0.2, 0], np.arange(252)
    ages = [(slots - clock.phase) % clock.period for clock in clocks]
    waits = np.array(
        [(1 - p) ** age * (age < c.window) for c, age, p in zip(clocks, ages, leaving, strict=True)]
    )
    counted = waits @ waits.T / len(slots) / np.outer(waits.mean(axis=1), waits.mean(axis=1))
    assert overlaps(clocks, leaving) == pytest.approx(counted * (1 - np.eye(5)))


def test_turns_go_to_the_window_that_ends_first_and_the_rest_to_plants_without_a_period():
    frame = frame_of((2 / 12, 1 / 4, 0.25), (Clock(12, 6, 0), Clock(4, 1, 0), Clock()))
    assert set(frame.slots_of(1) % 4) == {0}
    assert set(frame.slots_of(0) % 12) == {1, 2}
    shares = [len(frame.slots_of(sensor)) / frame.length for sensor in range(3)]
    assert shares == pytest.approx([2 / 12, 1 / 4, 0.25], rel=0.01)


def test_tdma_reserves_the_turns_that_the_ratio_needs():
    plant = sampled(RESET | PERFECT_LINK, 100, required_rate=0.9 / 100)
    tables = {"medium": with_chance(0.5), "policy": {"name": "tdma"}, "plants": [plant]}
    (own,) = plan(load_scenario(tables, overrides={"policy.margin": 0})).plants
    assert (own.turn_share, own.delivery_ratio) == pytest.approx((4 / 100, 1 - 0.5**4))


@pytest.mark.parametrize(
    ("channel", "policy"),
    [
        ({"correlation": 0.95}, "aloha"),
        ({"correlation": 0.9, "model": "lognormal"}, "static"),
        ({"correlation": 0.95}, "tdma"),
        ({"doppler_hz": 2}, "aloha"),
    ],
)
def test_a_fade_that_lasts_through_a_window_is_planned_for(channel, policy):
    plant = sampled(RESET | PERFECT_LINK, 8, 5, max_rms={"x0": 1.75})
    tables = {
        "run": {"slots": 800_000},
        "medium": {"acknowledge": True},
        "policy": {"name": policy},
        "plants": [plant | {"channel": channel | {"mean_gain": 6}}],
    }
    planned, run = planned_and_run(tables)
    assert run.plants[0].delivery_ratio == pytest.approx(planned.plants[0].delivery_ratio, abs=0.01)
    assert run.plants[0].rms["x0"] == pytest.approx(planned.plants[0].rms["x0"], rel=0.04)
    assert planned.plants[0].rms["x0"] < 1.75


def test_a_window_that_is_too_short_is_refused_with_its_key():
    tables = {"medium": with_chance(0.2), "plants": [sampled(ROOM, 1000, 2)]}
    assert "delivers 36.0%. Raise plants.plant-0.window_seconds" in plan(tables).reason


def test_a_battery_that_cannot_carry_a_window_is_doubted():
    plant = sampled(RESET, 1000, 20, battery={"capacity": 3}, required_rate=0.0009)
    plant["harvest"] = {"model": "constant", "mean": 0.05}
    assert "battery_below_a_window" in kinds(plan({"policy": {"name": "aloha"}, "plants": [plant]}))


def test_a_period_of_one_slot_changes_nothing():
    tables = {"run": {"slots": 2000}, "plants": [PUMP, VALVE]}
    stated = load_scenario(tables, overrides={"plants.period_seconds": 0.01})
    assert simulate(stated, record=False).digest == simulate(tables, record=False).digest


def test_equal_periods_are_staggered_and_seconds_count_whole_slots():
    plants = [sampled(ROOM, 1000, count=3), sampled(ROOM, 4), sampled(ROOM, 4, phase_seconds=0.03)]
    scenario = load_scenario({"run": {"seconds": 0.07}, "plants": plants})
    clocks = [(clock.period, clock.window, clock.phase) for clock in scenario.clocks]
    assert clocks == [(1000, 10, 0), (1000, 10, 333), (1000, 10, 666), (4, 4, 0), (4, 4, 3)]
    assert scenario.run.slots == 7
    assert load_scenario(scenario, overrides={"run.slot_seconds": 0.005}).run.slots == 14
    assert load_scenario(scenario, slots=3).run.slots == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"period_seconds": 0.025}, "period_seconds: .* no whole number .* give 0.02 or 0.03"),
        ({"period_seconds": 0.001}, "period_seconds: .* give 0.01, or change run.slot_seconds"),
        ({"period_seconds": 1e9}, "period_seconds: .* more than 1,000,000,000 slots"),
        ({"window_seconds": 0.1}, "window_seconds: goes with a period_seconds"),
        ({"period_seconds": 1, "window_seconds": 2}, "window_seconds: .* longer than the period"),
        ({"period_seconds": 1, "phase_seconds": 1}, "phase_seconds: .* less than the period"),
        ({"period_seconds": 1, "required_rate": 0.5}, "required_rate: .* at most 0.01"),
    ],
)
def test_bad_timing_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"plants": [ROOM | keys]})


def test_periods_that_seldom_repeat_together_are_refused_only_for_turns():
    plants = [sampled(ROOM, period) for period in (997, 991, 983)]
    assert plan({"plants": plants}).feasible
    with pytest.raises(InputError, match=r"is 9\.97, so .* repeat only after 9,712,305\.41 s"):
        plan({"policy": {"name": "tdma"}, "plants": plants})


def test_a_frame_that_is_too_long_is_put_down_to_the_odd_period():
    periods = {"hall": 500, "attic": 997, "cellar": 1000}
    plants = [sampled(ROOM, period, name=name) for name, period in periods.items()]
    with pytest.raises(InputError, match=r"plants\.attic\.period_seconds: .* every plant a period"):
        plan({"policy": {"name": "tdma"}, "plants": [*plants, ROOM | {"name": "porch"}]})
