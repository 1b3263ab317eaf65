import pandas as pd
import pytest

from racnet.core import load_scenario
from racnet.orchestrator import simulate


def rows_with(out, *events):
    """The rows before, during and after slots 300 to 599."""
    timed = [{"slot": 300, "duration": 300} | event for event in events]
    simulate(load_scenario(plants=4, slots=900, overrides={"events": timed}), out=out)
    rows = pd.read_parquet(f"{out}/slots")
    return [rows[rows.slot // 300 == third] for third in range(3)]


def outcomes(rows, plant=None):
    return set(rows.outcome if plant is None else rows.outcome[rows.plant == plant])


def test_a_jam_loses_every_packet_and_no_price_travels():
    before, during, after = rows_with("run", {"kind": "jam"})
    assert outcomes(during) == {"silent", "fault"}
    assert "fault" not in outcomes(before) | outcomes(after)
    assert during[during.slot == 599].price_age.min() >= 300


def test_a_sensor_that_is_off_does_nothing():
    _, during, after = rows_with("run", {"kind": "sensor-off", "plant": "plant-1"})
    off = during[during.plant == "plant-1"]
    assert outcomes(off) == {"silent"}
    assert (off.z == 0).all()
    assert off.phi.isna().all()
    assert "received" in outcomes(during, "plant-0") & outcomes(after, "plant-1")


def test_a_controller_that_is_off_turns_receptions_into_faults():
    _, during, after = rows_with("run", {"kind": "controller-off", "plant": 2})
    assert "received" not in outcomes(during, "plant-2")
    assert set(during.plant[during.outcome == "fault"]) == {"plant-2"}
    assert "received" in outcomes(after, "plant-2")


def test_factors_scale_the_same_draws_and_multiply():
    plain = rows_with("plain")
    halved = {"kind": "gain", "factor": 0.5}
    struck = rows_with("struck", halved, halved | {"plant": 0}, {"kind": "harvest", "plant": 1})
    assert (struck[1].gain / plain[1].gain).tolist() == [0.25, 0.5, 0.5, 0.5] * 300
    assert struck[1].harvest.tolist() == (plain[1].harvest * (plain[1].plant != "plant-1")).tolist()
    for third in (0, 2):
        pd.testing.assert_frame_equal(
            struck[third][["q", "harvest"]], plain[third][["q", "harvest"]]
        )


def test_the_collision_probability_can_change():
    before, during, _ = rows_with("run", {"kind": "collision", "probability": 0})
    assert "collision" in outcomes(before) - outcomes(during)


@pytest.mark.parametrize(
    ("policy", "misses"), [("static", True), ("dual", False), ("compact", False)]
)
def test_only_the_dual_policies_adapt_when_every_gain_is_halved(policy, misses):
    events = [{"kind": "gain", "slot": 5000, "factor": 0.5}]
    scenario = load_scenario(policy=policy, slots=50_000, overrides={"events": events})
    verdicts = [plant.reception for plant in simulate(scenario, record=False).plants]
    assert ("missed" in verdicts) == misses
