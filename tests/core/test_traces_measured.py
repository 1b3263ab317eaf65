"""Other people's measurements, against figures worked out without this reader."""

from pathlib import Path

import numpy as np
import pytest

from racnet.core.readers.trace.inspection import inspect_trace
from racnet.core.readers.trace.source import TraceSource

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the measured traces are absent")

MIDC, K7 = "harvest/midc_20181014.csv", "channel/grenoble_to_node0.k7"
SURFRAD, BLE = "harvest/surfrad_alamosa_20160101.dat", "channel/ble_walk_rssi.csv"


def timeline(file, **keys):
    return TraceSource(file=str(DATA / file), **keys).timeline


@pytest.mark.parametrize(
    ("file", "column", "time_column", "figures"),
    [
        (
            "harvest/tmy3_greensboro_jan01-mar07.csv",
            "GHI (W/m^2)",
            [1, 2],
            {"rows": 1584, "max": 799, "sum": 187_925, "duration_seconds": 1584 * 3600},
        ),
        (SURFRAD, 9, [1, 2, 3, 4, 5, 6], {"min": -4.4, "max": 580.3, "duration_seconds": 86_400}),
        (MIDC, "Global PSP", [1, 2], {"min": -9.22753, "max": 885.436, "step_seconds": 60}),
        (
            "harvest/office_lux_mons_201502.csv",
            "Light",
            "date",
            {"rows": 2665, "max": 1697.25, "sum": 514_951.436, "step_seconds": 60},
        ),
        (K7, "mean_rssi", "datetime", {"rows": 2433, "min": -91, "max": -56.49, "mean": -71.3224}),
        (BLE, 4, 1, {"rows": 1935, "min": -97, "max": -53, "mean": -74.1726}),
    ],
)
def test_check_figures(file, column, time_column, figures):
    info = inspect_trace(DATA / file, column, time_column=time_column)
    assert {name: getattr(info, name) for name in figures} == pytest.approx(figures, rel=1e-6)
    assert len(timeline(file, column=column, time_column=time_column).values) == info.rows


def test_a_day_of_sunlight_integrates_to_the_stations_own_total():
    day = timeline(MIDC, column=3, time_column=[1, 2])
    joules = day.with_values(day.values.clip(0)).integral(np.array(86_400.0))
    assert np.sum(day.values < 0) == 790
    assert joules / 3.6e6 == pytest.approx(3.0903, abs=5e-5)


def test_surfrad_by_its_date_columns():
    values = timeline(SURFRAD, column=9, time_column=[1, 3, 4, 5, 6]).values
    assert (np.sum(values < 0), values.clip(0).sum()) == pytest.approx((822, 203_705.1))


def test_one_link_among_many():
    assert inspect_trace(DATA / K7, "mean_rssi", where={"src": 7}).rows == 304
    receiver = timeline(BLE, column=4, time_column=1, where={2: "000000000102"})
    assert len(receiver.values) == (DATA / BLE).read_text().count(",000000000102,")
