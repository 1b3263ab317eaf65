"""The plan is for the policy that will run, and assures only what it has analysed."""

import numpy as np
import pytest

from racnet.analysis import plan, read_run
from racnet.analysis.planning.moments import Arrivals, Moments
from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate
from scenarios import PERFECT_LINK
from support import ROOT

LOOP = {"a_open": 1.05, "a_closed": 0.2, "max_rms": {"x0": 6}}
MAINS = {"harvest": {"model": "mains"}}


def case(name, **choices):
    return load_scenario(ROOT / f"tests/analysis/cases/{name}.toml", **choices)


def doubts(planned):
    return {each.kind: each for each in planned.findings if each.severity == "doubt"}


@pytest.mark.parametrize("policy", ["round-robin", "tdma"])
@pytest.mark.parametrize(("plants", "rms"), [(3, 1.628), (6, 2.746), (9, 4.348), (10, 5.050)])
def test_turns_need_the_rate_of_their_own_spacing(policy, plants, rms):
    planned = plan(case("periodic", plants=plants, policy=policy))
    assert planned.plants[0].rms["x0"] == pytest.approx(rms, abs=5e-4)
    assert planned.feasible is planned.assured is (rms < 5)
    assert 1 / 10 < planned.plants[0].required_rate < 1 / 9


def test_a_cycle_on_a_markov_channel_agrees_with_stepping_it_slot_by_slot():
    plant = {"a": [[1.02, 0.1], [0, 0.97]], "b": [0.1, 1], "on_loss": "hold", "k": [0.3, 0.2]}
    loop = load_scenario({"plants": [plant]}).loops[0]
    moves, shares = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.75, 0.25])
    chances, gaps = np.array([[0.9, 0.2], [0.8, 0.0], [1.0, 0.5]]), np.array([2, 1, 3])
    by_slot = np.zeros((6, 2))
    by_slot[[0, 2, 3]] = chances
    joint, totals = np.zeros((2, 3, 3)), np.zeros((2, 3, 3))  # E[ξξᵀ; the channel's state]
    for slot in range(6 * 600):
        arrives = by_slot[slot % 6][:, None, None]
        if slot >= 6 * 599:
            totals += np.array([joint.sum(axis=0), (arrives * joint).sum(axis=0)]) / 6
        lost, closed = loop.plain.a_open, loop.plain.a_closed
        moved = (1 - arrives) * (lost @ joint @ lost.T) + arrives * (closed @ joint @ closed.T)
        joint = np.einsum("ij,iab->jab", moves, moved + shares[:, None, None] * loop.noise)
    steady = Moments(loop).under(Arrivals(chances, gaps, moves, shares))
    assert np.array([steady.covariance, steady.received]) == pytest.approx(totals, rel=1e-9)


def test_turns_through_fades_are_assured_with_the_rms_of_a_run():
    scenario = case("tdma_fades", slots=2_000_000)  # for the rare long fades
    planned, (run,) = plan(scenario), simulate(scenario, record=False).plants
    assert planned.assured
    assert planned.plants[0].rms["x0"] == pytest.approx(run.rms["x0"], rel=0.03)
    assert run.rms["x0"] == pytest.approx(2.8, abs=0.1)


def test_sensors_that_always_collide_are_refused():
    assert "gets no packets," in plan(case("greedy")).reason


def test_a_fixed_rule_takes_from_its_neighbour_what_the_run_shows():
    planned = plan(case("mixed"))
    short = doubts(planned)["rate_short"]
    assert (planned.assured, short.plants) == (False, ["random"])
    assert (short.figures["rate"], short.figures["required"]) == pytest.approx(
        (0.125, 0.155), abs=5e-4
    )
    for own, run in zip(planned.plants, simulate(case("mixed"), record=False).plants, strict=True):
        assert own.reception_rate == pytest.approx(run.reception_rate, rel=0.02)


@pytest.mark.parametrize("air", ["pairwise", "sinr"])
@pytest.mark.parametrize(
    "policies",
    [("dual", "greedy"), ("compact", "aloha", "static"), ("tdma", "tdma", "static")],
    ids="+".join,
)
def test_each_plant_of_a_mixed_fleet_gets_the_planned_rate_and_rms(policies, air):
    plant = LOOP | MAINS | {"a_open": 1.02, "max_rms": {"x0": 3}, "channel": {"mean_gain": 8}}
    tables = {"run": {"slots": 100_000}, "medium": {"air": air}}
    tables["plants"] = [plant | {"policy": {"name": name}} for name in policies]
    runs = simulate(tables, record=False, force=True).plants
    for own, run in zip(plan(tables).plants, runs, strict=True):
        assert own.reception_rate == pytest.approx(run.reception_rate, rel=0.05)
        if own.reception_rate > own.required_rate:
            assert own.rms["x0"] == pytest.approx(run.rms["x0"], rel=0.05)


def test_age_is_blind_to_the_channel():
    short = doubts(plan(case("age_blind")))["rate_short"].figures
    assert (short["rate"], short["required"]) == pytest.approx((0.128, 0.201), abs=5e-4)
    assert not any(plan(case("age_daynight", policy=name)).assured for name in ("age", "aloha"))


@pytest.mark.parametrize("policy", ["event", "paper"])
def test_a_policy_whose_timing_is_unknown_is_at_most_feasible(policy):
    planned = plan({"plants": [LOOP | PERFECT_LINK], "policy": {"name": policy}})
    assert (planned.feasible, [*doubts(planned)]) == (True, ["unknown_arrivals"])
    assert (planned.plants[0].rms, planned.plants[0].reception_rate) == ({"x0": None}, None)


def test_geometric_gaps_in_the_harvest_can_make_the_mean_square_infinite():
    planned = plan(case("markov"))
    (plant,), harm = planned.plants, doubts(planned)["outages_harm"]
    assert (plant.rms["x0"], harm.figures["infinite"]) == (None, True)
    assert plant.outage_interval_seconds == pytest.approx(0.01 * 20 / plant.empty_share)
    assert "runs empty about once in" in planned.warnings[0]
    assert not plan(case("event_markov")).assured
    for off_slots, assured in ((4.0, True), (4.2, False)):  # 1.15² (1 − 1 / 4.1) = 1
        overrides = {"plants.harvest.off_slots": off_slots, "plants.battery.capacity": 1000}
        assert plan(case("markov", overrides=overrides)).assured is assured


def test_outages_raise_the_planned_rms_as_they_do_a_runs():
    harvest = {"model": "markov", "mean": 0.6, "on_slots": 60, "off_slots": 20}
    plant = LOOP | PERFECT_LINK | {"a_open": 0.99, "max_rms": {"x0": 1.6}, "harvest": harvest}
    tables = {"run": {"slots": 200_000}, "policy": {"name": "static"}}
    small = tables | {"plants": [plant | {"battery": {"capacity": 15}}]}
    ample = plan(tables | {"plants": [plant | {"battery": {"capacity": 1000}}]}).plants[0].rms["x0"]
    run = simulate(small, record=False).plants[0].rms["x0"]
    assert 1.1 * ample < run < plan(small).plants[0].rms["x0"] < 1.3 * run


def test_a_small_battery_on_a_steady_harvest_costs_the_rate_that_the_plan_says():
    plant = LOOP | PERFECT_LINK | {"harvest": {"model": "constant", "mean": 0.22}}
    tables = {"run": {"slots": 100_000}, "policy": {"name": "static"}}
    tables["plants"] = [plant | {"battery": {"capacity": 2.2}}]
    (planned,), (run,) = plan(tables).plants, simulate(tables, record=False).plants
    assert run.reception_rate < 0.96 * planned.target_rate
    assert 0.9 * run.reception_rate < planned.reception_rate < 1.01 * run.reception_rate


@pytest.mark.parametrize(("packets", "holds"), [(4, False), (40, True)])
def test_a_price_on_energy_and_measuring_leave_little_of_a_small_battery(packets, holds):
    plant = {"a_open": 1, "a_closed": 0, "required_rate": 0.22, "max_rms": {"x0": 9}}
    plant |= {"channel": {"mean_gain": 12}, "radio": {"model": "cc2538", "awake": 0.3}}
    plant |= {"harvest": {"model": "constant", "mean": 0.75}, "battery": {"capacity": packets}}
    tables = {"run": {"slots": 100_000}, "policy": {"margin": 0.1}, "plants": [plant]}
    planned, (run,) = plan(tables), simulate(tables, record=False).plants
    assert (planned.assured, run.reception) == (holds, "met" if holds else "missed")


@pytest.mark.parametrize(
    ("policy", "packets", "holds"),
    [("static", 1.5, False), ("static", 2, True), ("dual", 1.5, False), ("dual", 5, True)],
)
def test_even_on_mains_a_battery_must_hold_a_measurement_and_a_packet(policy, packets, holds):
    radio = {"send_joules": 1e-4, "listen_joules": 1e-5, "sense_joules": 0.97e-4}
    plant = LOOP | MAINS | {"radio": radio, "battery": {"capacity": packets}}
    tables = {"run": {"slots": 20_000}, "policy": {"name": policy}, "plants": [plant]}
    assert [*doubts(plan(tables))] == ([] if holds else ["battery_below_a_slot"])
    assert simulate(tables, record=False).missed is not holds


def test_a_bound_never_refuses():
    planned = plan(case("sinopoli"))
    assert (planned.feasible, [*doubts(planned)]) == (True, ["bound_does_not_fit"])
    assert not plan(case("sinopoli", overrides={"plants.channel.mean_gain": 0.35})).feasible
    assert simulate(case("sinopoli"), record=False).plants[0].rms["x0"] < 40


def test_a_refusal_names_a_gentler_gain_that_fits():
    planned = plan(case("gain"))
    assert "A gentler gain may do" in planned.reason
    gain = planned.findings[1].figures["k"]
    assert plan(case("gain", overrides={"plants.k": gain})).feasible


def test_a_limit_that_holds_only_at_the_samples_is_refused():
    with pytest.raises(InputError, match=r"RMS of 1\.577 between its samples"):
        plan(case("intersample"))


@pytest.mark.parametrize(
    ("kind", "plants", "more"),
    [
        ("events", [{}], {"events": [{"kind": "jam", "slot": 5, "duration": 900}]}),
        ("no_margin", [{}], {"policy": {"margin": 0}}),
        ("large_start", [{"initial_state": 1000}], {}),
        ("saturation", [{"input_limits": 25}], {}),
        ("frames_clash", [{"policy": {"name": name}} for name in ("tdma", "round-robin")], {}),
        ("overspends", [{"harvest": {"model": "constant"}}], {"policy": {"name": "greedy"}}),
        ("random_outages", [{"harvest": {"mean": 0.18}, "battery": {"capacity": 8}}], {}),
    ],
)
def test_each_part_that_is_not_known_is_named(kind, plants, more):
    plain = LOOP | PERFECT_LINK
    assert plan({"plants": [plain] * len(plants)}).assured
    planned = plan({"plants": [plain | changes for changes in plants]} | more)
    assert (planned.assured, [*doubts(planned)]) == (False, [kind])


def test_a_jam_is_assured_just_while_five_times_its_mean_effect_fits():
    tables = {"plants": [LOOP | PERFECT_LINK], "policy": {"name": "static"}}
    own = plan(tables).plants[0]
    kept = 0.04 * own.reception_rate + 1.05**2 * (1 - own.reception_rate)
    square, during, verdicts = own.rms["x0"] ** 2, 0.0, []
    for duration in range(1, 60):
        square, during = 1.05**2 * square + 1, during + square
        fits = own.rms["x0"] ** 2 + 5 * (during + square / (1 - kept)) / 10_000 <= 36
        if duration % 4 == 0:
            jam = {"events": [{"kind": "jam", "slot": 5, "duration": duration}]}
            verdicts.append(plan(tables | jam).assured)
            assert verdicts[-1] is fits
    assert verdicts[0] and not verdicts[-1]


def test_findings_are_stored_with_the_run():
    simulate(case("markov", slots=10), out="run")
    assert read_run("run").plan == plan(case("markov", slots=10))


def test_a_crowd_at_different_positions_shares_its_fits_and_still_interferes():
    places = np.random.default_rng(0).uniform(3, 30, (700, 2)).tolist()
    plant = {"a_open": 1, "a_closed": 0, "max_rms": {"x0": 75}} | MAINS
    tables = {"medium": {"air": "sinr"}, "policy": {"name": "static"}, "run": {"slots": 25_000}}
    tables["plants"] = [plant | {"position": place} for place in places]
    planned, runs = plan(tables).plants, simulate(tables, record=False).plants
    assert len({own.collision_probability for own in planned}) < 100
    clear = sum(own.reception_rate for own in planned) / sum(own.mean_z for own in planned)
    measured = sum(run.received for run in runs) / sum(run.attempts for run in runs)
    assert clear == pytest.approx(measured, abs=0.015)
    assert measured < 0.95
