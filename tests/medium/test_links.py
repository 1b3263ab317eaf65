"""Links that are given by delivery ratios, in bursts, and over a hopping sequence."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from racnet.analysis import figures, plan, read_run
from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate, up
from scenarios import planned_and_run
from support import PUMP, ROOT, live_run, racnet, wait_for

HOPPING = [16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21]
RATIOS = [0, 0.61, 0.68, 0.7, 0.78, 0.06, 0.41, 0.42, 1, 0.03, 0.74, 0, 0.92, 1, 1, 0.23]
BY_CHANNEL = {"model": "bernoulli", "delivery": dict(zip(range(11, 27), RATIOS, strict=True))}
GRENOBLE = ROOT.parent / "shared/data/channel/grenoble_to_node0.k7"
K7 = {"model": "trace", "column": "pdr", "unit": "pdr", "channel_column": "channel"}


def alone(channel, slots=1000, hopping=None, policy="greedy", **keys):
    loop = {"a_open": 1.2, "a_closed": 0, "max_rms": {"x0": 100}, "harvest": {"model": "mains"}}
    return {
        "run": {"slots": slots},
        "medium": {"hopping": hopping} if hopping else {},
        "policy": {"name": policy},
        "plants": [loop | {"channel": channel} | keys],
    }


def rows_of(tables):
    return read_run(simulate(tables, force=True).folder).table().to_pandas()


def bursts(bad):
    return {"model": "gilbert-elliott", "good_slots": 3 * bad, "bad_slots": bad}


@pytest.mark.parametrize(
    ("channel", "square", "chance"),
    [
        ({"model": "bernoulli", "delivery": 0.75}, 1.440, 0.02),
        (bursts(2), 1.676, 0.02),
        (bursts(5), 3.418, 0.15),
        (bursts(10), 37.6, None),
    ],
)
def test_the_mean_square_through_bursts(channel, square, chance):
    planned, run = planned_and_run(alone(channel, 400_000, a_open=1.05, a_closed=0.2))
    assert planned.plants[0].rms["x0"] ** 2 == pytest.approx(square, rel=0.002)
    assert run.plants[0].reception_rate == pytest.approx(0.75, abs=0.01)
    if chance:  # the last one's square has so heavy a tail that no run shows its mean
        assert run.plants[0].rms["x0"] ** 2 == pytest.approx(square, rel=chance)


def test_bursts_that_leave_no_mean_square_are_refused():
    assert "mean square is infinite" in plan(alone(bursts(12), a_open=1.05, a_closed=0.2)).reason


def test_a_chain_moves_on_while_its_sensor_sleeps():
    channel = bursts(4) | {"good_delivery": 0.9, "bad_delivery": 0.2}
    timing = {"period_seconds": 0.05, "window_seconds": 0.02}
    planned, run = planned_and_run(alone(channel, 1_000_000, **timing))
    # Both tries are lost: from each state, by its share and the next slot's chances.
    lost = 0.75 * 0.1 * (11 * 0.1 + 0.8) / 12 + 0.25 * 0.8 * (0.1 + 3 * 0.8) / 4
    assert planned.plants[0].delivery_ratio == pytest.approx(1 - lost)
    assert run.plants[0].delivery_ratio == pytest.approx(1 - lost, abs=0.004)
    assert run.plants[0].rms["x0"] == pytest.approx(planned.plants[0].rms["x0"], rel=0.015)


@pytest.mark.parametrize(
    ("period", "ratio", "square"), [(1, 0.536, 2.275), (17, 0.536, 2.275), (100, 0.573, 1.991)]
)
def test_the_plan_follows_the_hopping_cycle(period, ratio, square):
    timing = {"period_seconds": period / 100, "window_seconds": 0.01}
    planned, run = planned_and_run(alone(BY_CHANNEL, 200_000 * period, HOPPING, **timing))
    for own, tolerance in ((planned.plants[0], 0.002), (run.plants[0], 0.02)):
        assert own.delivery_ratio == pytest.approx(ratio, rel=tolerance)
        assert own.rms["x0"] ** 2 == pytest.approx(square, rel=tolerance)
    assert ("begin on only 4 of its 16 channels" in " ".join(planned.warnings)) == (period == 100)


def test_a_period_that_always_meets_one_bad_channel_is_refused_with_the_cause():
    planned = plan(alone(BY_CHANNEL, hopping=HOPPING, period_seconds=0.16, window_seconds=0.01))
    assert not planned.feasible
    assert planned.plants[0].delivery_ratio == pytest.approx(0.06)
    assert (
        "only 1 of its 16 channels. Set plants.plant-0.period_seconds to 0.17"
        in planned.warnings[0]
    )


def test_turns_in_step_with_the_hopping_are_planned_on_their_own_channels():
    tables = alone(BY_CHANNEL, 40_000, HOPPING, "round-robin", count=4, a_open=1.01)
    planned, run = planned_and_run(tables)
    rates = [np.mean([RATIOS[channel - 11] for channel in HOPPING[i::4]]) / 4 for i in range(4)]
    assert [plant.reception_rate for plant in planned.plants] == pytest.approx(rates)
    assert [plant.reception_rate for plant in run.plants] == pytest.approx(rates, abs=0.004)
    assert "uses only 4 of its 16 channels" in " ".join(planned.warnings)


def test_channels_fade_apart_and_each_keeps_its_own_course():
    slow = {"correlation": 0.99}
    rows = rows_of(alone(slow, 60_000, [11, 15, 20]))
    gains = rows.gain.to_numpy()
    assert np.corrcoef(gains[:-1], gains[1:])[0, 1] == pytest.approx(0, abs=0.06)
    assert np.corrcoef(gains[:-3], gains[3:])[0, 1] == pytest.approx(0.99**6, abs=0.01)
    other = rows_of(alone(slow, 600, [11, 26, 25]))
    assert other.gain[other.channel == 11].equals(rows.gain[:600][rows.channel[:600] == 11])


def test_hopping_breaks_up_bursts_in_the_plan_as_in_a_run():
    tables = alone(bursts(12), 300_000, HOPPING, a_open=1.05, a_closed=0.2)
    planned, run = planned_and_run(tables)
    for own in (planned.plants[0], run.plants[0]):
        assert own.rms["x0"] ** 2 == pytest.approx(1.44, rel=0.03)


def test_delivery_by_channel_is_in_the_rows_the_summary_and_the_report():
    summary = simulate(alone(BY_CHANNEL, 32_000, HOPPING))
    (own,), rows = summary.plants, read_run(summary.folder).table().to_pandas()
    assert rows.channel[:32].tolist() == HOPPING * 2
    assert own.attempts_by_channel == {str(channel): 2000 for channel in range(11, 27)}
    received = (rows.outcome == "received").groupby(rows.channel).sum()
    assert list(own.received_by_channel.values()) == received.tolist()
    assert (received / 2000).tolist() == pytest.approx(RATIOS, abs=0.04)
    drawn = figures(summary.folder)
    assert "decoding" not in drawn
    assert drawn["channels"].axes[0].images[0].get_array()[0].tolist() == pytest.approx(
        received / 20
    )


def test_the_wifi_example_holds_with_hopping_and_fails_on_one_channel():
    example = ROOT / "examples/wifi.toml"
    for hopping, control in ((HOPPING, "met"), ([17], "missed"), ([25, 26, 15], "met")):
        scenario = load_scenario(example, overrides={"medium.hopping": hopping})
        assert simulate(scenario, record=False).plants[0].control == control
    assert plan(scenario).assured  # since it never meets the jam


def test_a_live_jam_strikes_only_its_channels_and_is_replayed(tmp_path):
    flags = ("--plants", 2, "--set", "medium.hopping=[11,12,13]", "--forever", "--speed", 10)
    with live_run(tmp_path / "run", *flags) as run:
        run.wait_for_slots(1)
        assert racnet("fault", "run", "jam", "--channels", "12-13,20").returncode == 0
        wait_for(lambda: run.metrics()["racnet_lost_total", "plant-0", "fault"] > 20)
        metrics = run.metrics()
        _, summary, _ = run.stop()
    by_channel = [
        metrics["racnet_channel_received_total", c, "plant-0"] for c in ("11", "12", "13")
    ]
    assert sum(by_channel) == metrics["racnet_received_total", "plant-0"]
    rows = read_run("run").table().to_pandas()
    assert set(rows.channel[rows.outcome == "fault"]) == {12, 13}
    assert simulate("run", record=False).digest == summary["digest"]


def write_k7(rounds=4):
    """Sender 1 is always heard. Sender 2 misses a round on 11, and is never heard on 13."""
    lines = [json.dumps({"channels": [11, 12, 13]}), "datetime,src,dst,channel,mean_rssi,pdr"]
    for minute in range(rounds):
        for second, (sender, channel) in enumerate((s, c) for c in (11, 12, 13) for s in (1, 2)):
            if (sender, channel) != (2, 13) and (sender, channel, minute) != (2, 11, 1):
                time = f"2018-01-11T16:{minute:02}:{10 * second:02}.0"
                lines.append(f"{time},{sender},0,{channel},-80,0.{channel - 10}{minute}")
    Path("link.k7").write_text("\n".join(lines) + "\n")
    return K7 | {"file": "link.k7", "where": {"src": 2}}


def test_a_row_that_a_k7_trace_lacks_counts_as_nothing_received():
    tables = alone(write_k7(), 240, [11, 12, 13]) | {"run": {"slots": 240, "slot_seconds": 1}}
    summary = simulate(tables, force=True, out="run")
    qs = read_run("run").table(["q"])["q"].to_numpy().reshape(-1, 3)
    assert qs[[0, 22, 24, 44, 64]].tolist() == [
        [0.1, 0.2, 0],
        [0.1, 0.2, 0],
        [0, 0.2, 0],
        [0.12, 0.21, 0],
        [0.13, 0.22, 0],
    ]
    assert "K7 has no row where no packet arrived" in " ".join(read_run("run").plan.notes)
    Path("link.k7").unlink()
    assert up("run", force=True, metrics_port=0).digest == summary.digest


def test_a_dated_trace_by_channel_keeps_its_date_in_the_run_folder():
    Path("link.csv").write_text(
        "t,channel,pdr\n2018-01-11 16:05,11,0.2\n2018-01-11 16:00,11,0.1\n2018-01-11 16:01,12,0.3\n"
    )
    for keys in (write_k7(), K7 | {"file": "link.csv", "time_column": "t"}):
        run = read_run(simulate(alone(keys, 4, [11, 12]), force=True).folder)
        date = run.scenario.plants[0].channel.timeline.date
        assert datetime.fromtimestamp(date, UTC) == datetime(2018, 1, 11, 16, tzinfo=UTC)


def test_rssi_by_channel_serves_the_sinr_air():
    keys = write_k7() | {"column": "mean_rssi", "unit": "dBm", "noise_floor_dbm": -90}
    tables = alone(keys, 3, [11, 12, 13])
    tables["medium"]["air"] = "sinr"
    assert rows_of(tables).gain.tolist() == pytest.approx([10, 10, 0])


@pytest.mark.parametrize(
    ("text", "keys", "qs"),
    [
        (
            "PDR (%)\n80\n50,5\n",
            {"unit": "%", "step_seconds": 0.02, "decimal": ","},
            [0.8, 0.8, 0.505, 0.505],
        ),
        ("channel;pdr\n12;0,5\n11;0,25\n", K7, [0.25, 0.5, 0.25, 0.5]),
        (
            "t,channel,pdr\n0,11,0.1\n0.02,11,0.2\n0,12,0.3\n0.02,12,0.4\n",
            K7 | {"time_column": "t"},
            [0.1, 0.3, 0.2, 0.4],
        ),
    ],
)
def test_a_table_of_delivery_ratios_is_read_and_saved(text, keys, qs):
    Path("link.csv").write_text(text)
    summary = simulate(
        alone({"model": "trace", "file": "link.csv"} | keys, 4, [11, 12]), force=True
    )
    assert read_run(summary.folder).table(["q"])["q"].to_pylist() == pytest.approx(qs)
    assert simulate(summary.folder, force=True, record=False).digest == summary.digest


def test_a_channel_whose_only_value_is_missing_is_named():
    Path("link.csv").write_text("channel,pdr\n11,NA\n12,0.5\n")
    with pytest.raises(InputError, match="has nothing for channel 11"):
        plan(alone({"model": "trace", "file": "link.csv"} | K7, 4, [11, 12]))


def test_the_grenoble_trace_drives_six_plants_on_links_of_their_own():
    if not GRENOBLE.exists():
        pytest.skip("the measured traces are not part of the project")
    senders, loop = (7, 12, 18, 20, 28, 42), {"a_open": 1.05, "a_closed": 0.2, "period_seconds": 7}
    plants = [
        loop
        | {"window_seconds": 0.01, "channel": K7 | {"file": GRENOBLE, "where": {"src": sender}}}
        for sender in senders
    ]
    tables = {"run": {"seconds": 172_000}, "medium": {"hopping": [*HOPPING, 15]}, "plants": plants}
    planned, run = planned_and_run(load_scenario(tables, policy="tdma"))
    assert [plant.delivery_ratio for plant in run.plants] == pytest.approx(
        [plant.delivery_ratio for plant in planned.plants], abs=0.01
    )
    weak = run.plants[3]
    shares = [weak.received_by_channel[c] / n for c, n in weak.attempts_by_channel.items()]
    assert shares == pytest.approx(RATIOS, abs=0.06)
    assert np.mean(shares) == pytest.approx(0.537, abs=0.01)


@pytest.mark.parametrize(
    ("channel", "medium", "message"),
    [
        ({"model": "bernoulli", "delivery": 80}, {}, "delivery: is 80; give a share from 0 to 1"),
        ({"model": "bernoulli", "delivery": {"a": 1}}, {}, "delivery: has the key 'a'"),
        (bursts(2), {"air": "sinr"}, "channel: .* the sinr air needs each sender's power"),
        (bursts(2), {"air": "csma"}, 'set medium.air = "pairwise"'),
        (
            bursts(2) | {"good_delivery": 0.01, "bad_delivery": 0.9},
            {},
            "not of those that are lost",
        ),
        (BY_CHANNEL, {}, "delivery: tells channels apart, which needs medium.hopping"),
        (BY_CHANNEL, {"hopping": [11, 27]}, "has nothing for channel 27"),
        (K7 | {"file": "link.k7"}, {"hopping": [11]}, "has 2 links; choose one, as in { src = 1"),
        (K7 | {"file": "link.k7", "where": {"src": 1}, "column": "mean_rssi"}, {}, "no share of"),
        (K7 | {"file": "link.k7", "channel_column": "pdr"}, {}, "line 3.* is no channel"),
    ],
)
def test_a_link_that_cannot_be_meant_is_refused(channel, medium, message):
    write_k7()
    with pytest.raises(InputError, match=message):
        load_scenario({"medium": medium, "plants": [PUMP | {"channel": channel}]})
