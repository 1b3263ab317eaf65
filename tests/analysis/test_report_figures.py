"""What the figures draw, against pandas over the run's rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from racnet.analysis import figures, read_run
from racnet.analysis.reporting.history import History
from racnet.analysis.reporting.page import figure_style
from racnet.analysis.reporting.report import CHARTS
from racnet.analysis.reporting.view import View
from racnet.core import load_scenario
from racnet.orchestrator import simulate
from support import PUMP

SLOTS = 2503  # a prime, so that the last bucket is a short one


def recorded(folder, scenario):
    """Cut anew into parts of 251 slots, since the recorder's cuts depend on the clock."""
    simulate(scenario, out=folder)
    run = read_run(folder)
    table, plants = run.table(), len(run.plan.plants)
    for path in list((folder / "slots").iterdir()):
        path.unlink()
    for slot in range(0, run.summary.slots, 251):
        part = table.slice(slot * plants, 251 * plants)
        pq.write_table(part, folder / "slots" / f"part-{slot:015d}.parquet")
    return run


@pytest.fixture(scope="module")
def run(request, tmp_path_factory):
    vector = {"a": [[1.01, 0.1], [0, 0.9]], "b": [[0], [1]], "decay": 0.99}
    scenario = {
        "run": {"slots": SLOTS},
        "medium": {"energy": getattr(request, "param", "packet")},
        "plants": [PUMP, vector],
        "events": [{"kind": "sensor-off", "plant": 1, "slot": 300, "duration": 100}],
    }
    return recorded(tmp_path_factory.mktemp("figures") / "run", scenario)


def rows_of(run):
    rows = pd.read_parquet(run.folder / "slots")
    return [rows[rows.plant == name].set_index("slot") for name in run.scenario.names]


def drawn(run, name):
    with figure_style():
        return CHARTS[name](View(run)).figure.axes


def assert_running_mean(line, values):
    slots, means = line.get_data()
    assert slots[-1] == values.index[-1]
    assert_allclose(means, values.expanding().mean()[slots], atol=1e-12)


@pytest.mark.parametrize("run", ["packet", "fluid"], indirect=True)
def test_running_means(run):
    energy, lyapunov, rates = (
        drawn(run, "energy")[0],
        drawn(run, "lyapunov")[0],
        drawn(run, "rates"),
    )
    fluid = run.scenario.medium.energy == "fluid"
    for index, (rows, plant) in enumerate(zip(rows_of(run), run.summary.plants, strict=True)):
        sent = 1.0 * (rows.bytes > 0)
        assert_running_mean(energy.lines[index], rows.harvest - (rows.z if fluid else sent))
        assert energy.lines[index].get_ydata()[-1] == pytest.approx(plant.energy_balance)
        assert_running_mean(lyapunov.lines[index], rows.lyapunov / plant.lyapunov_bound)
        transmitted, received, required = rates[index].lines[-3:]
        assert_running_mean(transmitted, sent)
        assert_running_mean(received, 1.0 * (rows.outcome == "received"))
        assert required.get_ydata()[0] == plant.required_rate


def test_duals_skip_the_slots_of_a_sensor_that_is_off_and_stand_beside_the_plan(run):
    *own, cross = drawn(run, "duals")
    for index, rows in enumerate(rows_of(run)):
        planned, other = run.plan.plants[index], 1 - index
        for name, axes in zip(("phi", "nu", "beta"), own, strict=True):
            assert_running_mean(axes.lines[index], rows[name])
            assert axes.lines[index - 2].get_ydata() == [getattr(planned, name)]
        samples = rows.nu_row.map(lambda row, j=other: row[j], na_action="ignore").astype(float)
        curve, mark = cross.lines[2 * index : 2 * index + 2]
        assert_running_mean(curve, samples)
        assert_allclose(mark.get_ydata(), planned.phi / (1 - 0.25 * run.plan.plants[other].mean_z))


@pytest.mark.parametrize(
    ("name", "column"), [("states", "state"), ("batteries", "battery"), ("price-age", "price_age")]
)
def test_peaks_are_kept(run, name, column):
    for axes, rows in zip(drawn(run, name), rows_of(run), strict=True):
        outline = np.vstack([path.vertices for path in axes.collections[-1].get_paths()])
        points = pd.Series(outline[:, 1]).groupby(outline[:, 0]).agg(["min", "max"])
        values = rows[column].explode().astype(float).dropna()
        assert len(points) <= 500
        assert_array_equal(points, values.groupby(values.index // 6).agg(["min", "max"]))


def test_the_schedule_and_the_losses_count_what_happened(run):
    rows = pd.concat(rows_of(run))
    window = rows[(rows.index >= 1050) & (rows.index <= 1100)]
    marks = drawn(run, "schedule")[0].lines[-6:]
    for line, outcome in zip(marks, ("received", "collision", "fading"), strict=False):
        assert sorted(line.get_xdata()) == sorted(window.index[window.outcome == outcome])

    by_plant, by_time = drawn(run, "losses")
    outcomes = rows.outcome[rows.outcome != "silent"]
    for bars, steps, cause in zip(
        by_plant.containers, by_time.patches, ("collision", "fading"), strict=True
    ):
        assert bars[0].get_width() == pytest.approx((outcomes == cause).mean())
        tops, edges, bottoms = steps.get_data()
        assert (tops - bottoms) @ np.diff(edges) == pytest.approx((outcomes == cause).sum())


def test_an_event_is_shaded_only_for_the_plant_that_it_strikes(run):
    spared, struck = drawn(run, "batteries")
    assert len(spared.collections) == 1
    slots = struck.collections[0].get_paths()[0].vertices[:, 0]
    assert (slots.min(), slots.max()) == pytest.approx((300, 400), abs=6)


def test_lost_parts_and_rows_newer_than_the_summary_are_left_out(tmp_path):
    run = recorded(tmp_path / "run", load_scenario("paper", slots=1500))
    files = sorted((run.folder / "slots").iterdir())
    files[0].unlink()
    files[2].unlink()
    run = replace(run, summary=replace(run.summary, slots=1400))
    rows = rows_of(run)[0].loc[:1399]

    history = History(run)
    assert (history.first, history.recorded) == (rows.index[0], len(rows))
    assert history.series["lyapunov"].running_mean[-1, 0] == pytest.approx(rows.lyapunov.mean())


def test_the_map_of_a_large_fleet_keeps_every_plants_peak(tmp_path):
    run = recorded(tmp_path / "run", load_scenario(plants=130, slots=40, policy="static"))
    bounds = [plant.lyapunov_bound for plant in run.plan.plants]
    peaks = np.array([rows.lyapunov.max() for rows in rows_of(run)]) / bounds
    image = drawn(run, "states")[0].images[0].get_array()
    assert_allclose(image.max(axis=1), peaks.reshape(-1, 2).max(axis=1))


@pytest.mark.parametrize("position", [[20, 0], [0, 20]])
def test_one_sensor_with_a_radio_has_a_floor_with_room_and_its_battery_in_joules(position):
    plant = PUMP | {"position": position, "radio": {"model": "cc2650"}}
    plant |= {"battery": {"capacity": 0.05, "unit": "J"}}
    simulate({"run": {"slots": 50}, "plants": [plant]}, out="run", force=True)
    shown = figures("run")
    shown["floor-plan"].draw_without_rendering()
    assert min(shown["floor-plan"].axes[0].get_position().size) > 0.5
    (battery,) = shown["batteries"].axes
    assert battery.get_ylabel() == "joules"
    assert battery.dataLim.y1 == pytest.approx(0.05)
