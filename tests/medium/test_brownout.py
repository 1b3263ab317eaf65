"""A node on a capacitor: its cold start, brown-outs and restarts, against their closed forms."""

from pathlib import Path

import numpy as np
import pytest

from racnet.analysis import plan, read_run
from racnet.core import InputError, load_scenario
from racnet.nodes import Policy
from racnet.orchestrator import simulate, up
from scenarios import planned_and_run, with_chance

DARKNESS = Path(__file__).parent.parent / "analysis/cases/darkness.toml"
VOLTS = {"max_volts": 3.6, "min_volts": 2.0, "restart_volts": 2.4}
JOULES, RESTART = 4.48e-3, 0.88e-3  # C (V² − 2²) / 2 for 1 mF, at 3.6 V and at 2.4 V
SEND, LEAK = 1e-6, 2e-6


def node(watts, sleep=0.0, seconds=100, policy="greedy", **keys):
    radio = {"send_joules": SEND, "listen_joules": 0, "sleep_watts": sleep}
    battery = {"farads": 1e-3, "leak_watts": LEAK} | VOLTS | keys.pop("battery", {})
    harvest = {"model": "constant", "mean": watts, "unit": "W"}
    plant = {"a_open": 0.5, "a_closed": 0, "radio": radio, "battery": battery, "harvest": harvest}
    return {
        "run": {"seconds": seconds},
        "medium": with_chance(1),
        "policy": {"name": policy},
        "plants": [plant | keys],
    }


def run_of(tables):
    """The plant's summary and the times of its rows in which it was on. The ledger must close."""
    summary = simulate(tables, force=True)
    (own,), rows = summary.plants, read_run(summary.folder).table().to_pandas()
    went = own.spent_joules + own.joules["overflow"] + own.stored_joules
    assert went == pytest.approx(own.initial_joules + own.joules["harvested"], rel=1e-9)
    return own, rows.slot[rows.z > 0].to_numpy() / 100


def test_a_capacitor_holds_what_lies_between_its_voltages():
    planned = plan(node(1e-3)).plants[0]
    assert planned.capacity * planned.packet_joules == pytest.approx(JOULES)
    assert load_scenario(load_scenario(node(1e-3))).plants[
        0
    ].restart_charge * SEND == pytest.approx(RESTART)


def test_a_cold_start_takes_as_long_as_charging_to_the_restart_voltage():
    tables = node(2e-4, sleep=1e-5, battery={"initial": 0})
    own, times = run_of(tables)
    wait = RESTART / (2e-4 - LEAK)
    assert times[0] == pytest.approx(wait, abs=0.011)
    assert (own.outage_seconds, own.brownouts) == (times[0], 0)
    (finding,) = [each for each in plan(tables).findings if each.kind == "cold_start"]
    assert finding.figures["seconds"] == pytest.approx(wait)


def test_a_node_browns_out_and_restarts_at_the_times_that_its_powers_give():
    harvest, sleep, sample = 1e-4, 5e-5, 1.5e-6
    own, times = run_of(node(harvest, sleep, sample_joules=sample))
    draining, charging = sleep + LEAK + 100 * (sample + SEND) - harvest, harvest - LEAK
    last = np.flatnonzero(np.diff(times) > 1)
    stops, starts = times[last], times[last + 1]
    assert stops[0] == pytest.approx(JOULES / draining, abs=0.03)
    assert starts - stops == pytest.approx(RESTART / charging, abs=0.05)
    assert stops[1:] - starts[:-1] == pytest.approx(RESTART / draining, abs=0.03)
    assert (
        own.brownouts
        == int((100 - JOULES / draining) / (RESTART / charging + RESTART / draining)) + 1
    )
    assert own.joules["sample"] == pytest.approx(sample * len(times), rel=0.005)


@pytest.mark.parametrize("period", [1, 5000])
def test_it_does_the_same_in_its_sleep(period):
    harvest, sleep = 1e-4, 3e-4
    timing = {"period_seconds": period, "window_seconds": 0.01}
    own, _ = run_of(node(harvest, sleep, 10_000.01, **timing, max_rms={"x0": 9}, policy="aloha"))
    draining, charging = sleep + LEAK - harvest, harvest - LEAK
    cycles = (10_000 - JOULES / draining) / (RESTART / charging + RESTART / draining)
    assert own.brownouts == int(cycles) + 1
    assert own.joules["leak"] == pytest.approx(LEAK * 10_000, rel=1e-3)
    if period == 1:
        off = own.outage_seconds / 10_000
        assert off == pytest.approx(draining / (charging + draining), rel=0.02)


def test_without_a_threshold_it_is_off_only_while_it_cannot_pay():
    own, times = run_of(node(1e-4, 1.5e-4, battery={"restart_volts": 2.0}))
    assert own.brownouts == 0
    assert own.outage_seconds == pytest.approx(100 - times[-1], abs=0.5)


class Uptime(Policy):
    gauges = ("began", "slots")

    def __init__(self, setup):
        super().__init__(setup)
        self.began, self.slots = setup.first_slot, 0

    def decide(self, reading):
        self.slots += 1
        return 1.0


def test_a_policy_starts_afresh_after_a_brown_out():
    simulate(load_scenario(node(1e-4, 2e-4), policy=Uptime), out="run", force=True)
    rows = read_run("run").table().to_pandas().dropna(subset="gauge_slots")
    assert rows.gauge_began.nunique() > 3
    assert (rows.gauge_began + rows.gauge_slots - 1).equals(1.0 * rows.slot)


@pytest.mark.parametrize("policy", ["compact", "age"])
def test_nodes_in_processes_of_their_own_restart_alike(policy):
    tables = node(1e-4, 2e-4, 60, policy, count=2, a_open=1.01, battery={"initial": 0.1})
    tables["plants"].append(tables["plants"][0] | {"period_seconds": 0.2})
    tables["medium"]["acknowledge"] = True
    here = simulate(tables, record=False, force=True)
    assert min(plant.brownouts for plant in here.plants) > 2
    assert up(tables, metrics_port=0, force=True).digest == here.digest


def test_each_sample_is_paid_for_once_as_the_plan_says():
    planned, run = planned_and_run(node(1e-3, 1e-6, period_seconds=0.5, sample_joules=2e-5))
    for ledger in (planned.plants[0].joules, run.plants[0].joules):
        assert ledger["sample"] == pytest.approx(200 * 2e-5)
    need = 2 * (2e-5 + 10 * SEND) + 1e-6 + LEAK
    assert planned.plants[0].energy_margin == pytest.approx(1e-3 / need)


def test_the_margins_of_the_worst_stretch_are_those_of_the_night():
    Path("light.csv").write_text("watts\n" + "0.001\n" * 6 + "0.00005\n" * 4)
    light = {"model": "trace", "file": "light.csv", "step_seconds": 10, "unit": "W"}
    (own,) = plan(node(0, harvest=light)).plants
    need = 100 * SEND + LEAK
    assert own.energy_margin == pytest.approx(0.62e-3 / need)
    assert own.worst_stretch_seconds == pytest.approx(40)
    assert own.worst_stretch_margin == pytest.approx(5e-5 / need)
    assert own.stored_margin == pytest.approx((40 * 5e-5 + JOULES) / (40 * need), rel=1e-3)

    low = {"initial": 0.3}
    assert plan(node(0, harvest=light, battery=low)).assured
    at_dusk = node(0, harvest=light | {"offset_seconds": 60}, battery=low)
    assert [each.kind for each in plan(at_dusk).findings if each.severity == "doubt"] == [
        "low_start"
    ]
    assert run_of(at_dusk)[0].outage_seconds > 0


def test_the_plan_counts_the_wait_for_a_restart_in_a_random_outage():
    plant = {"a_open": 0.5, "a_closed": 0, "required_rate": 0.3, "harvest": {"mean": 0.4}}
    tables = {"run": {"slots": 300_000}, "medium": with_chance(1), "policy": {"name": "aloha"}}
    battery = {"capacity": 10, "restart": 0.8}
    planned, run = planned_and_run(tables | {"plants": [plant | {"battery": battery}]})
    plain = plan(tables | {"plants": [plant | {"battery": {"capacity": 10}}]})
    share = run.plants[0].outage_seconds / 3000
    assert plain.plants[0].empty_share < 0.7 * share
    assert share < planned.plants[0].empty_share < 2 * share


@pytest.mark.parametrize("policy", ["dual", "compact"])
def test_a_priced_policy_lives_off_its_battery_in_the_dark(policy):
    """A run of 1,000 slots may pass the limit by luck, but no more so in the dark."""
    dark, light = (
        np.ravel(
            [
                [plant.rms_ratio for plant in simulate(scenario, record=False).plants]
                for seed in range(10)
                for scenario in [load_scenario(DARKNESS, policy=policy, seed=seed, overrides=keys)]
            ]
        )
        for keys in ({}, {"events.0.factor": 1})
    )
    assert dark == pytest.approx(light)
    assert np.mean(dark**2) ** 0.5 < 0.85


def test_a_sensor_that_cannot_send_neither_measures_nor_listens():
    scenario = load_scenario(
        DARKNESS, slots=6000, policy="static", overrides={"plants.radio.awake": 1}
    )
    simulate(scenario, out="run", force=True)
    rows = read_run("run").table().to_pandas().query("battery < 1")
    assert len(rows) > 1000
    assert not (rows.spent_sense + rows.spent_listen).any()


@pytest.mark.parametrize(
    ("battery", "message"),
    [
        ({"capacity": 3}, "battery.capacity: follows from farads"),
        ({"min_volts": 3.6}, "battery.min_volts: .* less than max_volts"),
        ({"restart_volts": 1.9}, "battery.restart_volts: .* 2 to 3.6"),
        ({"restart": 0.5}, "battery.restart: follows from restart_volts"),
        ({"farads": 1e-9}, "farads: holds 4.48 nJ, and one packet takes 1 µJ; .* least 2.24e-07"),
        ({"initial": 50}, "battery.initial: .* at most 1"),
    ],
)
def test_a_bad_capacitor_is_refused(battery, message):
    with pytest.raises(InputError, match=message):
        load_scenario(node(1e-3, battery=battery))
