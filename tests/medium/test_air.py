"""The airs against closed forms and ns-3, and their plans against runs."""

import numpy as np
import pytest

from racnet.analysis import plan, read_run, report
from racnet.core import InputError, load_scenario
from racnet.core.air import make_air, most_attempts
from racnet.core.records import Outcome
from racnet.orchestrator import simulate
from scenarios import PERFECT_LINK, planned_and_run
from support import PUMP, ROOT

FACTORY = ROOT / "examples/factory.toml"
MAINS = {"harvest": {"model": "mains"}}


@pytest.mark.parametrize("gains", [(4, 4, 4), (30, 8, 2)])
def test_sinr_gives_the_closed_form_for_rayleigh_fading_and_a_threshold(tmp_path, gains):
    (tmp_path / "coin.py").write_text(
        "from racnet.nodes import Policy\nclass Coin(Policy):\n"
        "    def decide(self, reading): return (0.3, 0.5, 0.6)[self.setup.index]"
    )
    theta, zs, g = 1.5, np.array([0.3, 0.5, 0.6]), np.array(gains)
    step = {"model": "table", "gain": [0.9999 * theta, 1.0001 * theta], "q": [0, 1]}
    tables = {
        "run": {"slots": 200_000},
        "medium": {"air": "sinr", "decoding": step},
        "plants": [PUMP | MAINS | {"channel": {"mean_gain": gain}} for gain in gains],
    }
    summary = simulate(load_scenario(tables, policy="coin.py:Coin"), record=False, force=True)
    for i, plant in enumerate(summary.plants):
        spared = np.delete(1 - zs * theta * g / (g[i] + theta * g), i).prod()
        assert plant.reception_rate == pytest.approx(
            zs[i] * np.exp(-theta / g[i]) * spared, abs=0.003
        )


def delivered(senders, acknowledge, slot_seconds=1.0, decoding=None, attempts=None):
    """The share, of equally strong senders that all offer 37 bytes at once."""
    medium = {
        "air": "csma",
        "acknowledge": acknowledge,
        "decoding": decoding or {"model": "ieee802154", "bits": 296},
    }
    scenario = load_scenario(
        {
            "run": {"slot_seconds": slot_seconds},
            "medium": medium,
            "plants": [PUMP | {"count": senders}],
        }
    )
    rng, arrived, slots = np.random.default_rng(0), 0, 40_000 // senders
    air = make_air(scenario, rng)
    for _ in range(slots):
        for toss in rng.random(senders):
            air.offer(1e4, 1.0, toss, 37, attempts or most_attempts(scenario))
        air.resolve(0.0)
        arrived += list(air.outcomes).count(Outcome.RECEIVED)
    return arrived / (slots * senders)


@pytest.mark.parametrize(
    ("acknowledge", "ns3"),
    [(False, [0.929, 0.844, 0.703, 0.532]), (True, [1.0, 0.999, 0.942, 0.701])],
)
def test_csma_delivers_what_ns3_does(acknowledge, ns3):
    assert [delivered(n, acknowledge) for n in (2, 4, 8, 16)] == pytest.approx(ns3, abs=0.03)


def test_csma_defers_to_an_acknowledgement_on_the_air():
    """Two senders try once each. Times are in µs from when the earlier assesses the channel."""
    frame_end = 128 + 192 + 37 * 32
    acknowledgement_start, acknowledgement_end = frame_end + 192, frame_end + 192 + 11 * 32

    def arrives(assessed, backoffs):
        """The chance for the later sender, which assesses the channel for 128 µs from then."""
        if assessed >= acknowledgement_end:
            return 1
        in_the_gap = frame_end <= assessed <= acknowledgement_start - 128
        if in_the_gap or backoffs == 4:  # it sends into the acknowledgement, or gives up
            return 0
        periods = range(2 ** min(4 + backoffs, 5))
        return np.mean([arrives(assessed + 128 + 320 * each, backoffs + 1) for each in periods])

    gaps = [abs(one - other) for one in range(8) for other in range(8)]
    exact = np.mean([(1 + arrives(320 * gap, 0)) / 2 if gap else 0 for gap in gaps])
    no_capture = {"model": "table", "gain": [2, 3], "q": [0, 1]}
    assert delivered(2, True, decoding=no_capture, attempts=1) == pytest.approx(exact, abs=0.007)


def test_what_does_not_finish_in_its_slot_is_lost():
    """A frame ends 128 + 192 + 1,184 µs after its back-off, of 0 to 7 times 320 µs."""
    assert delivered(1, False, slot_seconds=0.0025) == pytest.approx(4 / 8, abs=0.02)


def greedy_under_csma(slot_seconds, count=1, acknowledge=False):
    plant = PUMP | PERFECT_LINK | {"radio": "cc2650", "count": count}
    return load_scenario(
        {
            "run": {"slots": 3000, "slot_seconds": slot_seconds},
            "medium": {"air": "csma", "acknowledge": acknowledge},
            "policy": {"name": "greedy"},
            "plants": [plant],
        }
    )


@pytest.mark.parametrize("acknowledge", [False, True])
@pytest.mark.parametrize(("slot_seconds", "share"), [(0.001, 0), (0.002, 2 / 8), (0.003, 5 / 8)])
def test_a_frame_that_never_goes_out_is_unsent_and_free(slot_seconds, share, acknowledge):
    """A frame ends 128 + 192 + 1,120 µs after its back-off, of 0 to 7 times 320 µs."""
    summary = simulate(greedy_under_csma(slot_seconds, 1, acknowledge), out="run", force=True)
    own, planned = summary.plants[0], read_run("run").plan.plants[0]
    assert own.received / 3000 == pytest.approx(share, abs=0.03)
    assert own.attempts == 3000 == own.received + own.lost["unsent"]
    assert own.bytes_on_air == 18 * own.received
    paid = [(p.joules["transmit"] + p.joules["acknowledge"]) for p in (own, planned)]
    assert paid[0] == pytest.approx(own.received * planned.packet_joules)
    assert paid[1] == pytest.approx(3000 * share * planned.packet_joules, rel=0.06)


def test_a_sender_that_finds_the_channel_busy_five_times_pays_nothing():
    summary = simulate(greedy_under_csma(1.0, count=16), out="run", force=True)
    run = read_run("run")
    rows = run.table().to_pandas()
    unsent = rows.outcome == "unsent"
    assert 0.05 < unsent.mean() < 0.5
    assert unsent.sum() == sum(plant.lost["unsent"] for plant in summary.plants)
    assert unsent.equals(rows.spent_transmit == 0) and unsent.equals(rows.bytes == 0)
    paid = [sum(p.joules["transmit"] for p in each.plants) for each in (summary, run.plan)]
    assert paid[0] == pytest.approx(paid[1], rel=0.03)
    assert ">unsent<" in report(run).html.read_text()


@pytest.mark.parametrize("air", ["pairwise", "sinr"])
@pytest.mark.parametrize(
    ("medium", "keys", "is_real"),
    [
        ({}, {"radio": "cc2420"}, True),
        ({"decoding": {"model": "ieee802154"}}, {}, True),
        ({}, {}, False),
    ],
)
def test_a_real_frame_that_is_longer_than_its_slot_gets_a_warning(air, medium, keys, is_real):
    def is_warned(slot_seconds):
        tables = {"run": {"slot_seconds": slot_seconds}, "medium": medium | {"air": air}}
        warnings = plan(tables | {"plants": [PUMP | MAINS | keys]}).warnings
        return any("43 bytes take 1.376 ms" in each for each in warnings)

    assert is_warned(0.00137) == is_real and not is_warned(0.001376)


@pytest.mark.parametrize(
    ("source", "overrides"),
    [
        (FACTORY, {"medium.air": "sinr"}),
        (FACTORY, {"medium.air": "csma", "medium.acknowledge": False}),
        ("fleet", {"medium.air": "csma"}),
        ("fleet", {"medium.air": "csma", "medium.acknowledge": True}),
        ("fleet", {"medium.air": "sinr", "plants.channel.mean_gain": 20, "plants.decay": 0.98}),
    ],
)
def test_static_gets_the_planned_rates(source, overrides):
    overrides = overrides | {"plants.battery.capacity": 1000}
    scenario = load_scenario(source, policy="static", slots=80_000, overrides=overrides)
    planned, summary = planned_and_run(scenario)
    rates = [plant.reception_rate for plant in summary.plants]
    assert rates == pytest.approx([plant.target_rate for plant in planned.plants], rel=0.1)


def test_the_near_drown_the_far():
    q_cs = [plant.collision_probability for plant in plan(FACTORY).plants]
    assert q_cs == sorted(q_cs) and q_cs[0] < 0.1 < 0.7 < q_cs[-1]


def test_a_position_gives_the_mean_gain():
    plant = PUMP | {"position": [6, -8], "radio": {"model": "cc2650", "transmit_dbm": 5}}
    scenario = load_scenario({"plants": [plant]})
    assert scenario.plants[0].channel.mean_gain == pytest.approx(10 ** ((5 - 40 - 30 + 95) / 10))
    with pytest.raises(InputError, match="follows from the position"):
        load_scenario({"plants": [plant | {"channel": {"mean_gain": 3}}]})
