"""Figures of the policies' state: the duals (the paper's Figure 7), their age, and gauges."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...core.arrays import Floats
from ...core.gauges import OWN_PREFIX
from .page import INK, PALE, shortened
from .view import LIMIT, Chart, View, grid, line

_PLANNED: dict[str, Any] = {"marker": "<", "markersize": 6, "linestyle": "", "clip_on": False}
_DUALS = {
    "phi": "φᵢ, the price of the required rate",
    "nu": "νᵢᵢ, the sensor's own need to send",
    "beta": "βᵢ, the price of energy",
}
_AGES = {
    "piggyback": "it grows until that neighbour is overheard again",
    "acknowledgement": "it grows until one of its own packets is acknowledged",
    "intermittent": "it stays under twice the staleness_bound while all sensors are awake",
    "ideal": "it grows only while a sensor is off or asleep",
}
_GAUGE_POINTS = 125


def duals(view: View) -> Chart | None:
    names = [name for name in _DUALS if name in view.series]
    if not names:
        return None
    sampled = "nu_row" in view.series and view.history.plants > 1
    figure, panels = _grid(len(names) + 1 if sampled else len(names))
    for name, axes in zip(names, panels, strict=False):
        means, planned = view.series[name].running_mean, view.planned(name)
        view.curves(axes, means)
        axes.set_title(_DUALS[name])
        for plant in _plants_with(view, means):
            _mark_plan(view, axes, plant, planned[[plant]])
    if sampled:
        _draw_cross_prices(view, panels[-1])
    for axes in panels:
        bottom, top = axes.get_ylim()
        axes.set_ylim(min(0, bottom), 1.12 * top if top > 1e-12 else 1)  # A dual may stay at 0.
    plants = None if view.large else _plants_with(view, view.series[names[0]].high)
    view.legend(figure, line("the plan's value", color=INK, **_PLANNED), plants=plants)
    return view.chart(
        figure,
        "Prices",
        "The policy steers each sensor by these prices, or dual variables. The lines are their "
        "means so far, and the arrowheads on the right are the plan's optimal values. The price of "
        "energy follows the battery, so it may stay above a planned 0, and a large step size can "
        "hold the others above the plan's too.",
    )


def price_age(view: View) -> Chart | None:
    view = view.worst_by("oldest prices", lambda plant: plant.max_price_age)
    ages, medium = view.series.get("price_age"), view.run.scenario.medium
    if not (ages and view.colours and np.nanmax(ages.high)):
        return None
    bound = 2 * medium.staleness_bound if medium.exchange == "intermittent" else 0
    oldest = max(np.nanmax(ages.high), bound)
    scale, unit = view.time.unit(oldest)
    figure, panels = view.panels(list(view.colours), overview=view.large)
    for (plant, colour), axes in zip(view.colours.items(), panels, strict=True):
        view.envelope(axes, scale * ages.low[:, plant], scale * ages.high[:, plant], colour)
        axes.set(ylabel=f"age, {unit}", ylim=(-0.04 * scale * oldest, 1.1 * scale * oldest))
        if bound:
            axes.axhline(scale * bound, **LIMIT)
    if view.large:
        view.heat_map(figure, scale * ages.high, f"age, {unit}", Normalize(0, scale * oldest))
    view.legend(figure, *([line("twice the staleness_bound", **LIMIT)] if bound else []), plants=[])
    return view.chart(
        figure,
        "Age of prices",
        "The age of the oldest price that each sensor holds from a neighbour.",
        f"With {medium.exchange} exchange {_AGES[medium.exchange]}.",
    )


def gauges(view: View) -> Chart | None:
    own = {name: each for name, each in view.series.items() if name.startswith(OWN_PREFIX)}
    if not own:
        return None
    figure, panels = _grid(len(own))
    for (name, values), axes in zip(own.items(), panels, strict=True):
        view.band(axes, values.low, values.high)
        edges, means = view.history.means(name, _GAUGE_POINTS)
        for plant, colour in view.colours.items():
            axes.plot((edges[:-1] + edges[1:] - 1) / 2, means[:, plant], color=colour, linewidth=1)
        view.time_axis(axes)
        axes.set(title=shortened(name.removeprefix(OWN_PREFIX), 36))
    plants = {plant for values in own.values() for plant in _plants_with(view, values.high)}
    view.legend(figure, (Patch(color=PALE), "least to greatest"), plants=sorted(plants))
    return view.chart(
        figure,
        "The policies' own gauges",
        "A gauge is a number that a policy records about itself. Each line is a plant's gauge, "
        "averaged over a short time, and the band spans all the values that were recorded.",
    )


def _grid(count: int) -> tuple[Figure, list[Axes]]:
    return grid(count, count if count <= 3 else 2, 2.2, margin=0.5)


def _plants_with(view: View, values: Floats) -> list[int]:
    """Return those of the drawn plants whose policy reports these values."""
    return [plant for plant in view.colours if not np.isnan(values[:, plant]).all()]


def _draw_cross_prices(view: View, axes: Axes) -> None:
    plants, q_c = view.history.plants, view.run.scenario.medium.collision_probability
    means = view.series["nu_row"].running_mean.reshape(-1, plants, plants)
    clear = np.maximum(1 - q_c * view.planned("mean_z"), 1e-9)
    planned = view.planned("phi")[:, None] / clear
    for plant in _plants_with(view, means):
        others = np.arange(plants) != plant
        width = 1.3 if plants <= 3 else 0.6
        axes.plot(view.ends, means[:, plant, others], color=view.colours[plant], linewidth=width)
        _mark_plan(view, axes, plant, planned[plant, others])
    view.time_axis(axes)
    axes.set(title="νᵢⱼ, what sensor i charges each other sensor j")


def _mark_plan(view: View, axes: Axes, plant: int, values: Floats) -> None:
    right = np.full(len(values), 1.015)
    place = axes.get_yaxis_transform()
    axes.plot(right, values, color=view.colours[plant], transform=place, **_PLANNED)
