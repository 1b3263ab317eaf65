"""Every joule is counted, the plan foresees them, and acknowledgements tell the truth."""

import re

import numpy as np
import pandas as pd
import pytest

from racnet.analysis import plan, read_run, report
from racnet.core import InputError, load_scenario
from racnet.core.records import USES
from racnet.nodes import Policy
from racnet.orchestrator import simulate
from scenarios import PERFECT_LINK, planned_and_run
from support import PUMP, ROOT, racnet

FACTORY = ROOT / "examples/factory.toml"
ON_ACKNOWLEDGEMENTS = {"medium.exchange": "acknowledgement"}


def all_met(summary):
    return not summary.missed and not summary.unclear


@pytest.mark.parametrize("seed", range(12))
def test_the_ledger_closes_and_no_battery_is_overspent(seed):
    rng = np.random.default_rng(seed)

    def plant():
        radio = {"model": str(rng.choice(["cc2650", "cc2420", "cc2538", "nrf52840"]))}
        return PUMP | {
            "radio": radio | {"listen": rng.random(), "awake": rng.uniform(0.2, 1)},
            "battery": {"capacity": rng.uniform(1, 20), "leak_watts": rng.uniform(0, 1e-3)},
            "harvest": {"model": "mains"} if rng.random() < 0.2 else {"mean": rng.uniform(0.05, 1)},
            "policy": {"name": str(rng.choice(["dual", "compact", "greedy", "age", "tdma"]))},
        }

    medium = {"air": ["pairwise", "sinr", "csma"][seed % 3], "acknowledge": True}
    tables = {"run": {"slots": 2000}, "medium": medium, "plants": [plant() for _ in range(3)]}
    tables["events"] = [{"kind": "jam", "slot": 50, "duration": 30}]
    summary = simulate(tables, out="run", force=True)
    for own, planned in zip(summary.plants, read_run("run").plan.plants, strict=True):
        came = planned.capacity * planned.packet_joules + own.joules["harvested"]
        went = sum(own.joules[use] for use in (*USES, "overflow")) + own.stored_joules
        assert went == pytest.approx(came, rel=1e-9)
    rows = pd.read_parquet("run/slots")
    assert (rows[[f"spent_{use}" for use in USES]].sum(axis=1) <= rows.battery + 1e-9).all()
    assert rows.battery.min() >= -1e-12


def test_a_cc2650_pays_its_measured_charges():
    plant = PUMP | {"radio": {"model": "cc2650"}, "harvest": {"model": "mains"}}
    tables = {"run": {"slots": 1000}, "plants": [plant], "policy": {"name": "greedy"}}
    size = 9 + 18  # the source counts the MAC's header and the payload
    for acknowledge, charge in ((False, 13.67 + 0.399 * size), (True, 36.55 + 0.345 * size)):
        summary = simulate(tables | {"medium": {"acknowledge": acknowledge}}, record=False)
        joules = summary.plants[0].joules
        assert joules["transmit"] + joules["acknowledge"] == pytest.approx(1000 * 3e-6 * charge)
        assert (joules["listen"], joules["sense"]) == (0, 0)
        assert joules["sleep"] == pytest.approx(10 * 3e-6)


@pytest.mark.parametrize(
    ("keys", "microcoulombs"),
    [
        ({}, 27.635),
        ({"header_bytes": 25}, 13.67 + 0.399 * 43),
        ({"header_bytes": 0}, 13.67 + 0.399 * 26),
        ({"send_joules": 0}, 0.399 * 35),
        ({"send_joules_per_byte": 3e-6}, 13.67 + 43),
    ],
)
def test_a_cc2650_counts_the_bytes_that_its_source_counts(keys, microcoulombs):
    """The payload has 26 bytes, so the usual frame has 43."""
    planned = plan({"plants": [PUMP | {"radio": {"model": "cc2650"} | keys}]}).plants[0]
    assert planned.packet_joules == pytest.approx(3e-6 * microcoulombs)


def test_a_listener_pays_for_the_frame_as_its_sender_made_it():
    class OnlyTheFirst(Policy):
        def decide(self, reading):
            return self.setup.index == 0

    radios = [{"model": "cc2650", "listen": 1, "header_bytes": each} for each in (30, 17)]
    tables = {
        "run": {"slots": 100},
        "medium": {"overhear_probability": 1},
        "policy": {"name": OnlyTheFirst},
        "plants": [PUMP | PERFECT_LINK | {"radio": radio} for radio in radios],
    }
    listener = simulate(tables, record=False).plants[1]
    assert listener.joules["listen"] == pytest.approx(100 * 3e-6 * (21.82 + 0.259 * (30 - 8 + 18)))


@pytest.mark.parametrize(
    ("model", "send_amperes", "receive_amperes", "sleep_amperes"),
    [
        ("cc2420", 17.4e-3, 18.8e-3, 20e-6),
        ("cc2538", 24e-3, 20e-3, 1.3e-6),
        ("nrf52840", 4.8e-3, 4.6e-3, 1.5e-6),
    ],
)
def test_a_derived_preset_draws_the_currents_of_its_data_sheet(
    model, send_amperes, receive_amperes, sleep_amperes
):
    class OnlyTheFirst(Policy):
        def decide(self, reading):
            return self.setup.index == 0

    plant = PUMP | PERFECT_LINK | {"radio": {"model": model, "awake": 1, "listen": 1}, "count": 2}
    tables = {
        "run": {"slots": 100},
        "medium": {"acknowledge": True, "overhear_probability": 1},
        "policy": {"name": OnlyTheFirst},
        "plants": [plant],
    }
    sender, listener = simulate(tables, record=False).plants
    frame_seconds = (17 + 18) * 8 / 250_000
    coulombs = {
        "transmit": send_amperes * frame_seconds,
        "acknowledge": receive_amperes * 1.0e-3,
        "sense": receive_amperes * 2.2e-3,
        "sleep": sleep_amperes * 0.01,
        "listen": receive_amperes * (2.2e-3 + frame_seconds),
    }
    for use, charge in coulombs.items():
        joules = (listener if use == "listen" else sender).joules[use]
        assert joules == pytest.approx(100 * 3.0 * charge), use


def test_each_retry_is_paid_for_in_the_run_and_in_the_plan():
    """Half of all frames are decoded, and a packet is sent up to four times."""
    half = {"model": "constant", "mean_gain": 1.5}
    tables = {
        "run": {"slots": 10_000, "slot_seconds": 0.1},
        "medium": {"air": "csma", "acknowledge": True},
        "policy": {"name": "greedy"},
        "plants": [PUMP | {"radio": "cc2650", "channel": half, "harvest": {"model": "mains"}}],
    }
    frames, size = 10_000 * (1 + 1 / 2 + 1 / 4 + 1 / 8), 9 + 18
    sending, in_all = 3e-6 * (13.67 + 0.399 * size), 3e-6 * (36.55 + 0.345 * size)
    for outcome in planned_and_run(load_scenario(tables)):
        joules = outcome.plants[0].joules
        assert joules["transmit"] == pytest.approx(frames * sending, rel=0.02)
        assert joules["acknowledge"] == pytest.approx(frames * (in_all - sending), rel=0.02)


def test_to_measure_the_channel_costs_one_listen_also_where_that_overrides_a_preset():
    radio = {"model": "cc2650", "listen_joules": 1e-6}
    for given, each in (({}, 1e-6), ({"sense_joules": 3e-6}, 3e-6)):
        plant = PUMP | {"radio": radio | given, "harvest": {"model": "mains"}}
        summary = simulate({"run": {"slots": 1000}, "plants": [plant]}, record=False)
        assert summary.plants[0].joules["sense"] == pytest.approx(1000 * each)


@pytest.mark.parametrize(
    ("policy", "overrides"),
    [
        *((name, {}) for name in ("dual", "static", "aloha", "age", "tdma", "round-robin")),
        ("compact", ON_ACKNOWLEDGEMENTS),
        ("compact", {"medium.air": "csma", "plants.radio.listen": 0.5}),
    ],
)
def test_the_plan_foresees_the_joules_of_each_use(policy, overrides):
    scenario = load_scenario(FACTORY, policy=policy, overrides=overrides)
    whole, summary = planned_and_run(scenario)
    assert all_met(summary)
    for own, planned in zip(summary.plants, whole.plants, strict=True):
        assert {use: own.joules[use] for use in planned.joules} == pytest.approx(
            planned.joules, rel=0.1
        )


def test_duty_cycles_save_four_fifths_of_the_joules_of_listening_in_every_slot():
    always = load_scenario(FACTORY, policy="dual", overrides={"plants.radio.listen": 1})
    wasteful, thrifty = simulate(always, record=False), simulate(FACTORY, out="run")
    spent = [sum(plant.spent_joules for plant in run.plants) for run in (wasteful, thrifty)]
    assert all_met(thrifty) and spent[1] <= spent[0] / 5
    for policy in ("tdma", "event"):
        plants = simulate(load_scenario(FACTORY, policy=policy), record=False).plants
        assert sum(plant.spent_joules for plant in plants) < spent[1] / 2
    page = report("run").html.read_text()
    assert 'id="joules"' in page and 'id="floor-plan"' in page
    assert simulate("run", record=False).digest == thrifty.digest


def test_a_harvest_that_only_pays_for_packets_is_refused_and_the_reason_names_listening():
    small = {"plants.harvest.panel.area_cm2": 15, "plants.radio.listen": 1}
    reason = plan(load_scenario(FACTORY, overrides=small)).reason
    assert "Raise plants.press.harvest.panel.area_cm2." in reason
    assert "on listening to other sensors and measuring the channel" in reason


def test_the_terminal_shows_where_the_joules_go():
    for command in ("plan", "simulate"):
        shown = racnet(command, FACTORY, "--slots", "3000").stdout
        assert re.search(r"mean power .*transmit +acknowledge .*\npress +[\d.]+ [µm]W", shown)


def test_joules_without_a_radio_get_a_note_on_what_is_left_out():
    assert "are left out" in " ".join(plan({"plants": [PUMP | {"joules_per_packet": 1e-4}]}).notes)


def test_the_limit_on_a_frame_is_on_its_psdu():
    """With 12 plants `dual` has a payload of 114 bytes, and the MAC adds 11."""

    def fleet(**keys):
        radio = {"plants.radio": {"model": "cc2650"} | keys}
        return load_scenario(plants=12, slots=200, overrides=radio)

    for fitting in (fleet(), fleet(frame_bytes=125), fleet(header_bytes=0, frame_bytes=114)):
        summary = simulate(fitting, record=False, force=True)
        assert summary.status == "finished" and any(plant.received for plant in summary.plants)
    for keys in ({"frame_bytes": 124}, {"header_bytes": 0, "frame_bytes": 113}):
        with pytest.raises(InputError, match=f"packet of {keys['frame_bytes'] + 1} bytes does not"):
            fleet(**keys)


def test_a_packet_that_outgrows_a_frame_is_refused(tmp_path):
    with pytest.raises(InputError, match="not fit a frame of 127 bytes; use the policy compact"):
        load_scenario(plants=16, overrides={"plants.radio": "cc2650"})
    (tmp_path / "long.py").write_text(
        "from racnet.nodes import Policy\nclass Long(Policy):\n"
        "    def decide(self, reading): return 1\n    def extra(self): return [0.0] * 20"
    )
    tables = {"plants": [PUMP | {"radio": "cc2650"}], "policy": {"name": "long.py:Long"}}
    assert "a packet of 189 bytes does not fit" in simulate(tables, record=False, force=True).reason


def test_a_reading_says_whether_the_last_packet_arrived(tmp_path):
    (tmp_path / "told.py").write_text(
        "from racnet.nodes import Policy\nclass Told(Policy):\n    gauges = ('told',)\n"
        "    def decide(self, reading):\n"
        "        self.told = -1 if reading.acknowledged is None else reading.acknowledged\n"
        "        return 0.3"
    )
    overrides = {"medium.acknowledge": True}
    simulate(
        load_scenario(plants=2, slots=500, policy="told.py:Told", overrides=overrides), out="run"
    )
    for _, rows in pd.read_parquet("run/slots").groupby("plant", observed=True):
        fates = rows.outcome.astype(str).map({"silent": -1, "received": 1}).fillna(0)
        assert rows.gauge_told.tolist() == [-1, *fates[:-1]]


@pytest.mark.parametrize(("plants", "slots"), [(8, 70_000), (32, 64_000), (128, 100_000)])
def test_prices_on_acknowledgements_find_the_optimum(plants, slots):
    scenario = load_scenario(
        plants=plants, slots=slots, policy="compact", overrides=ON_ACKNOWLEDGEMENTS
    )
    summary = simulate(scenario, record=False)
    assert summary.cost <= 1.05 * summary.optimal_cost
    assert {plant.reception for plant in summary.plants} == {"met"}


def crowded(policy, probability, slots):
    events = {"events": [{"kind": "collision", "slot": 0, "probability": probability}]}
    scenario = load_scenario(
        plants=32, slots=slots, policy=policy, overrides=ON_ACKNOWLEDGEMENTS | events
    )
    return simulate(scenario, record=False).plants


def test_they_adapt_to_collisions_that_the_plan_did_not_foresee():
    assert "missed" in {plant.reception for plant in crowded("static", 0.4, 200_000)}
    assert {plant.reception for plant in crowded("compact", 0.4, 200_000)} == {"met"}


def test_past_the_capacity_they_do_not_choke_the_channel():
    received = [
        sum(p.received for p in crowded(name, 0.9, 40_000)) for name in ("static", "compact")
    ]
    assert received[1] > 0.85 * received[0]


def test_tdma_never_collides_and_fits_while_its_shares_do():
    summary = simulate(load_scenario(FACTORY, policy="tdma", slots=5000), record=False)
    assert not any(plant.lost["collision"] for plant in summary.plants)
    planned = plan(load_scenario(policy="tdma"))
    shares = sum(plant.required_rate / plant.mean_q for plant in planned.plants)
    assert not planned.feasible and planned.headroom == pytest.approx(1 / shares)


def test_policies_that_cannot_use_the_medium_say_so():
    with pytest.raises(InputError, match=r"medium\.acknowledge = true"):
        simulate(load_scenario(policy="age"))
    with pytest.raises(InputError, match="has room for one; use the policy compact"):
        simulate(load_scenario(overrides=ON_ACKNOWLEDGEMENTS))


@pytest.mark.parametrize(
    ("overrides", "hint"),
    [
        ({"plants.radio.awake": 0.01}, "Raise plants.lathe.radio.awake"),
        ({"medium.air": "csma", "run.slot_seconds": 0.001}, "Raise run.slot_seconds"),
        ({"plants.0.position": [5000, 0]}, "Move plants.press.position nearer"),
    ],
)
def test_a_refusal_names_what_would_fix_it(overrides, hint):
    assert hint in plan(load_scenario(FACTORY, plants=2, overrides=overrides)).reason
