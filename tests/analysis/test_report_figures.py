"""What the figures draw, against pandas over the run's rows."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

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


def outline(axes):
    points = np.vstack([path.vertices for path in axes.collections[-1].get_paths()])
    return pd.Series(points[:, 1]).groupby(points[:, 0]).agg(["min", "max"])


def titles(panels):
    return [axes.get_title("left") for axes in panels]


@pytest.mark.parametrize(
    ("name", "column"), [("states", "state"), ("batteries", "battery"), ("price-age", "price_age")]
)
def test_peaks_are_kept(run, name, column):
    tables = (pd.DataFrame(rows[column].tolist()) for rows in rows_of(run))
    components = [table[each].dropna() for table in tables for each in table]
    for axes, values in zip(drawn(run, name), components, strict=True):
        assert len(outline(axes)) <= 500
        assert_array_equal(outline(axes), values.groupby(values.index // 6).agg(["min", "max"]))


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
        steps_of = np.searchsorted(edges, outcomes.index, side="right")
        assert_allclose(tops - bottoms, (outcomes == cause).groupby(steps_of).mean())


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
    assert_allclose(image.max(axis=1), peaks.reshape(-1, 2).max(axis=1) ** 0.5)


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


ROOM = {
    "states": ["temp"],
    "continuous": True,
    "a": -0.0003,
    "b": 0.001,
    "k": 3,
    "on_loss": "hold",
    "noise_density": 0.0004,
    "max_rms": {"temp": 0.4},
    "radio": {"model": "cc2650"},
    "battery": {"capacity": 4, "unit": "J"},
    "harvest": {"model": "constant", "mean": 1e-4, "unit": "W"},
}


@pytest.fixture(scope="module")
def building(tmp_path_factory):
    """Six hours of three classes. The last is furthest from its limit, and drains its batteries."""
    dim = {"model": "constant", "mean": 1e-6, "unit": "W"}
    plants = [
        ROOM | {"name": "room", "count": 6, "position": [15, 0], "max_error": {"temp": 3}},
        ROOM | {"name": "hall", "count": 2, "position": [15.2, 0], "period_seconds": 60},
        ROOM
        | {"name": "cellar", "count": 2, "position": [30, 0], "period_seconds": 120}
        | {"harvest": dim, "max_rms": {"temp": 0.9}},
    ]
    scenario = {
        "run": {"slot_seconds": 2, "slots": 10_800},
        "medium": {"air": "sinr", "acknowledge": True, "decoding": {"model": "ieee802154"}},
        "policy": {"name": "tdma"},
        "plants": plants,
    }
    folder = tmp_path_factory.mktemp("building") / "run"
    simulate(scenario, out=folder, force=True)
    return read_run(folder)


def worst_of_each_class(run, badness):
    values = pd.Series(dict(zip(run.scenario.names, map(badness, rows_of(run)), strict=True)))
    return values.groupby(lambda name: name.split("-")[0], sort=False).idxmax().tolist()


def named(run, name):
    return rows_of(run)[run.scenario.names.index(name)]


def ticks(axis):
    labels = (label.get_text() for label in axis.get_ticklabels())
    return dict(zip(labels, axis.get_ticklocs(), strict=True))


def test_a_state_has_its_name_and_its_limits_and_no_held_input(building):
    everyone, *panels = drawn(building, "states")
    worst = worst_of_each_class(building, lambda rows: (rows.state.str[0] ** 2).mean())
    assert [title.split(" (")[0] for title in titles(panels)] == [f"{n}: temp" for n in worst]
    temp, held = np.transpose(named(building, worst[0]).state.tolist())
    assert np.abs(held).max() > np.abs(temp).max()
    assert (outline(panels[0])["min"].min(), outline(panels[0])["max"].max()) == (
        min(temp),
        max(temp),
    )
    limits = [[line.get_ydata()[0] for line in axes.lines] for axes in panels]
    assert limits == [[0.4, -0.4, 3, -3], [0.4, -0.4], [0.9, -0.9]]
    legend = [text.get_text() for text in everyone.figure.legends[0].get_texts()]
    assert legend == ["± the limit on the RMS", "± the limit on the peak"]

    peaks = np.array([rows.state.str[0].abs().max() for rows in rows_of(building)])
    assert_allclose(everyone.images[0].get_array().max(axis=1), peaks / ([0.4] * 8 + [0.9] * 2))
    assert ticks(everyone.yaxis) == {"room ×6": 2.5, "hall ×2": 6.5, "cellar ×2": 8.5}
    assert ticks(panels[-1].xaxis)["3"] == pytest.approx(3 * 3600 / 2)
    assert panels[-1].get_xlabel() == "time, h"


def test_the_lowest_batteries_are_drawn_in_joules_and_the_balance_in_watts(building):
    with figure_style():
        chart = CHARTS["batteries"](View(building))
    panels = chart.figure.axes[1:]
    assert chart.caption.endswith("Each plant that is named has the lowest charge in its class.")
    assert titles(panels) == worst_of_each_class(building, lambda rows: -rows.battery.min())
    joules = building.plan.plants[-1].packet_joules
    lowest = min(rows.battery.min() for rows in rows_of(building))
    assert outline(panels[-1])["min"].min() == pytest.approx(joules * lowest)

    (axes,) = drawn(building, "energy")
    cellars = building.summary.plants[-2:]
    spare = min(plant.joules["harvested"] - plant.spent_joules for plant in cellars)
    assert axes.lines[2].get_ydata()[-1] == pytest.approx(spare / (6 * 3600), rel=0.01)
    assert axes.yaxis.get_major_formatter()(2e-5) == "20 µW"


def test_a_plant_with_a_period_has_its_rates_as_shares_of_its_samples(building):
    _, room, hall, _ = drawn(building, "rates")
    assert (room.get_ylabel(), hall.get_ylabel()) == ("packets / h", "% of samples")
    for axes, per in ((room, 6), (hall, 360 / 100)):
        arrivals = (named(building, titles([axes])[0].split()[0]).outcome == "received").sum()
        assert axes.lines[1].get_ydata()[-1] == pytest.approx(arrivals / per)

    axes = drawn(building, "rms")[1]
    assert (titles([axes]), axes.get_xlabel()) == (["hall ×2: temp"], "received, % of samples")
    dots = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o"]
    arrivals = [(named(building, f"hall-{i}").outcome == "received").sum() for i in (0, 1)]
    assert sorted(dots) == pytest.approx(sorted(np.divide(arrivals, 360 / 100)))
    rates, curve = axes.lines[0].get_data()
    required = 100 * building.plan.plants[6].required_ratio
    assert np.interp(required, rates, curve) == pytest.approx(0.4, rel=0.01)


def test_labels_on_the_floor_do_not_overprint(building):
    figure = figures(building)["floor-plan"]
    figure.draw_without_rendering()
    labels = figure.axes[0].texts
    assert {each.get_text().split("\n")[0] for each in labels} == {
        "room ×6",
        "hall ×2",
        "cellar ×2",
    }
    boxes = [label.get_window_extent() for label in labels]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_rates_of_all_plants_count_the_rows_that_were_not_kept():
    scenario = load_scenario(plants=9, slots=900, policy="tdma")
    simulate(scenario, out="all", force=True)
    simulate(scenario, out="some", keep_every=9, force=True)
    whole = read_run("all")
    rates = np.array([(rows.outcome == "received").mean() for rows in rows_of(whole)])
    received = drawn(read_run("some"), "rates")[0].lines[1].get_xdata()
    assert_allclose(received, rates / [plant.required_rate for plant in whole.plan.plants])


def test_one_plant_is_not_repeated_and_has_no_empty_figures():
    simulate({"run": {"slots": 200}, "plants": [PUMP | {"name": "pump"}]}, out="run")
    shown = figures("run")
    assert "price-age" not in shown
    assert len(shown["duals"].axes) == 3
    assert list(ticks(shown["losses"].axes[0].yaxis)) == ["pump"]
    assert [text.get_text() for text in shown["losses"].legends[0].get_texts()] == ["fading"]
    assert shown["states"].axes[0].get_xlabel() == "slot"


@pytest.mark.parametrize(
    ("zone", "hours", "offset", "expected"),
    [
        ("", 48, 0, {"18:00": 4, "3 Feb": 10}),
        ("+09:00", 48, 7200, {"18:00": 2, "3 Feb": 8}),
        ("", 24, 20 * 3600, {"18:00": 8, "4 Feb": 14}),
        ("", 10, 0, {"6": 6}),  # As it repeats, its noon comes at other times.
    ],
)
def test_a_dated_trace_gives_the_axes_its_times_of_day(zone, hours, offset, expected):
    times = pd.date_range("2015-02-02 14:00", periods=hours, freq="h")
    Path("light.csv").write_text("time,light\n" + "".join(f"{time}{zone},1\n" for time in times))
    harvest = {"model": "trace", "file": "light.csv", "time_column": "time"}
    plant = PUMP | {"harvest": harvest | {"offset_seconds": offset}}
    scenario = load_scenario({"run": {"slots": 240, "slot_seconds": 360}, "plants": [plant]})
    simulate(scenario, out="run")
    found = ticks(drawn(read_run("run"), "batteries")[0].xaxis)
    assert {label: found[label] / 10 for label in expected} == pytest.approx(expected)
