"""Figures of the control loops: their RMS, states, V, inputs, outputs and estimates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FixedLocator

from ...core.arrays import Floats
from ..planning.moments import Moments
from .history import ratio
from .page import FAINT, INK, new_figure, shortened
from .view import LIMIT, Chart, View, grid, line, without_transient

_MOST_RMS_PANELS = 12
_CRITICAL: dict[str, Any] = {"color": "#c4524a", "linewidth": 0.9, "linestyle": ":"}
_PLANNED: dict[str, Any] = {
    "marker": "D",
    "markersize": 4,
    "markerfacecolor": "none",
    "linestyle": "",
}

# The most that a linear and a logarithmic axis show, as multiples of the bound. A higher axis would
# flatten the healthy plants.
_LINEAR_REACH, _LOG_REACH = 10, 1000

_MOST_SIGNAL_PANELS = 8


def rms(view: View) -> Chart | None:
    """Draw each state's RMS against the reception rate. Plants with the same loop share panels."""
    scenario, loops = view.run.scenario, {}
    for plant in view.colours:
        # Old plans lack the critical rate, but it can be computed unless the loop has user code.
        if view.run.plan.plants[plant].critical_rate is not None or not _has_user_code(view, plant):
            loops.setdefault(scenario.loops[plant], []).append(plant)
    if not loops:
        return None
    panels = []
    for loop, plants in loops.items():
        names = scenario.plants[plants[0]].state_names
        limits = view.run.plan.plants[plants[0]].max_rms
        moments, shown = Moments(loop), list(limits or names)
        rates = np.unique(_rate_axis(view, moments, plants))
        steadies = map(moments.independent, rates)
        squares = [steady and moments.mean_squares(steady) for steady in steadies]
        for name in shown[: max(1, _MOST_RMS_PANELS // len(loops))]:
            state = names.index(name)
            curve = [np.nan if each is None else max(each[state], 0) for each in squares]
            panels.append((plants, name, moments.critical_rate, rates, np.sqrt(np.array(curve))))

    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    figure, all_axes = grid(len(panels), columns, 2.3)
    for axes, panel in zip(all_axes, panels, strict=True):
        _rms_panel(view, axes, *panel)
    entries = [
        line("independent losses", color=FAINT),
        line("critical rate", **_CRITICAL),
        line("the plan", color=INK, **_PLANNED),
    ]
    if any(plant.max_rms for plant in view.run.plan.plants):
        entries.append(line("limit", **LIMIT))
    dots = [line(view.label(i), color=c, marker="o", linestyle="") for i, c in view.colours.items()]
    view.legend(figure, *dots, *entries, plants=[], events=False)
    return Chart(
        figure,
        "RMS against the reception rate",
        "The curve is the exact RMS for independent losses, which grows without bound towards the "
        "critical rate. The dots are this run. One under the curve timed its packets better than "
        "chance, and one above it lost them in bursts, or met what the plan leaves out: a kick, "
        "saturation, or a plant that is not linear.",
    )


def _has_user_code(view: View, plant: int) -> bool:
    keys = view.run.scenario.plants[plant]
    return bool(keys.code or keys.controller)


def _rate_axis(view: View, moments: Moments, plants: list[int]) -> list[float]:
    """Return rates from the critical one to well past the planned and the measured ones."""
    summary, plan = view.run.summary.plants, view.run.plan.plants
    wanted = [rate for i in plants for rate in (summary[i].reception_rate, plan[i].target_rate)]
    low, high = moments.critical_rate, min(1.0, 2.5 * max(*wanted, moments.critical_rate) or 1.0)
    return (low + (high - low) * np.linspace(0, 1, 81) ** 2).tolist()


def _rms_panel(
    view: View,
    axes: Axes,
    plants: list[int],
    name: str,
    critical: float,
    rates: Floats,
    curve: Floats,
) -> None:
    planned, heights = view.run.plan.plants[plants[0]], [np.nanmin(curve)]
    axes.plot(rates, curve, color=FAINT)
    if critical:
        axes.axvline(critical, **_CRITICAL)
    if limit := planned.max_rms.get(name):
        axes.axhline(limit, **LIMIT)
        heights.append(limit)
    if (rms := planned.rms.get(name)) is not None:
        axes.plot(planned.target_rate, rms, color=INK, zorder=4, **_PLANNED)
        heights.append(rms)
    reach = 10 * max(heights)  # A higher axis would flatten the curve.
    measured = [(i, view.run.summary.plants[i]) for i in plants]
    heights += [min(plant.rms.get(name, 0), reach) for _, plant in measured]
    top = 1.6 * max(heights) or 1.0
    for index, plant in measured:
        if name in plant.rms:
            marker, height = ("o", plant.rms[name]) if plant.rms[name] < top else ("^", 0.97 * top)
            axes.plot(
                plant.reception_rate, height, marker, color=view.colours[index], clip_on=False
            )
    others = f" ×{len(plants)}" if len(plants) > 1 else ""
    axes.set_title(f"{view.label(plants[0])}{others}: {shortened(name, 18)}")
    axes.set(xlabel="reception rate", ylabel="RMS", xlim=(0, rates[-1]), ylim=(0, top))


def states(view: View) -> Chart:
    low, high = view.series["least_state"].low, view.series["greatest_state"].high
    figure, panels = view.panels(list(view.colours), "state x", overview=view.large)
    for plant, axes in panels.items():
        view.envelope(axes, low, high, plant)
        if view.run.summary.plants[plant].diverged:
            axes.set_title(f"{view.label(plant)} (diverged)")
            axes.set_yscale("symlog", linthresh=10, linscale=2)
            axes.yaxis.set_major_locator(FixedLocator([-1e8, -1e4, 0, 1e4, 1e8]))
    view.legend(figure, plants=[])
    caption = (
        "A healthy loop stays about zero, with a spike after each long wait for a packet. "
        "The trace spans the least to the greatest value"
    )
    if any(loop.plain.states > 1 for loop in view.run.scenario.loops):
        caption += " of all the state's components"
    if view.large:
        peaks = ratio(view.series["lyapunov"].high, view.planned("lyapunov_bound"))
        view.heat_map(figure, peaks.clip(1e-3), "peak V / bound", LogNorm(1, 100, clip=True))
        caption += ", and dark streaks in the map are the spikes of the whole fleet"
    return Chart(figure, "Plant states", f"{caption}.")


def lyapunov(view: View) -> Chart | None:
    if not any(plant.judged_on_v for plant in view.run.plan.plants):
        return None
    means, bounds = view.series["lyapunov"].running_mean, view.planned("lyapunov_bound")
    bound, label = bounds[0], "running mean of V"
    if not np.allclose(bounds, bound, atol=0):
        means, bound, label = ratio(means, bounds), 1.0, "running mean of V / bound"
    figure = new_figure()
    axes = figure.subplots()
    view.curves(axes, means)
    axes.axhline(bound, **LIMIT)
    axes.set_ylabel(label)
    highest = np.nanmax(np.append(without_transient(means), bound))
    if highest > _LINEAR_REACH * bound > 0:
        axes.set_yscale("log")
        axes.set_ylim(bound / 10, min(2 * highest, _LOG_REACH * bound))
    else:
        axes.set_ylim(0, 1.25 * highest or 1)
    view.legend(figure, line("bound", **LIMIT))
    return Chart(
        figure,
        "Mean V against its bound",
        "The mean of V = xᵀPx so far should settle under the dashed bound, tr(PC) / (1 − ρ). "
        "V is heavy-tailed, so one spike can lift the mean for a long time.",
    )


def inputs(view: View) -> Chart | None:
    names = [plant.input_names for plant in view.run.scenario.plants]
    caption = (
        "What acted on each plant, after delay, lost commands and any limits, which are dashed."
    )
    return _signal_chart(view, ["input"], names, "Inputs", caption)


def outputs(view: View) -> Chart | None:
    counts = [len(loop.outputs.c) if loop.outputs else 0 for loop in view.run.scenario.loops]
    names = [[f"y{index}" for index in range(count)] for count in counts]
    caption = "What each sensor measured, y = Cx + v."
    return _signal_chart(view, ["output"], names, "Outputs", caption)


def estimates(view: View) -> Chart | None:
    names = [plant.state_names for plant in view.run.scenario.plants]
    caption = (
        "Each state less its estimate. The controller's is from before the slot's packet, so its "
        "error grows between packets; the sensor's has every measurement in it."
    )
    return _signal_chart(
        view, ["estimate", "sensor_estimate"], names, "Errors of the estimates", caption
    )


def _signal_chart(
    view: View, signals: list[str], names: list[list[str]], title: str, caption: str
) -> Chart | None:
    """Draw a panel for each component of each plant, or for the first few if there are many."""
    series = view.history.signals
    plants = [i for i in view.colours if any((signal, i) in series for signal in signals)]
    if not plants:
        return None
    each = max(1, _MOST_SIGNAL_PANELS // len(plants))
    panels = [(i, place, name) for i in plants for place, name in enumerate(names[i][:each])]
    columns = 1 if len(panels) < 4 else 2
    figure, all_axes = grid(len(panels), columns, 1.35)
    drawn = {}
    for position, (plant, place, name) in enumerate(panels):
        axes = all_axes[position]
        for signal, shade in zip(signals, (view.colours[plant], INK), strict=False):
            if values := series.get((signal, plant)):
                low, high = values.low[:, place], values.high[:, place]
                axes.fill_between(view.middles, low, high, color=shade, alpha=0.8, linewidth=0.7)
                drawn[signal] = shade
        if signals == ["input"] and (limits := view.run.scenario.plants[plant].limits) is not None:
            for limit in limits[place]:
                axes.axhline(limit, **LIMIT)
        view.time_axis(axes, plant)
        axes.set_title(f"{view.label(plant)}: {shortened(name, 18)}")
        axes.set_xlabel("slot" if position + columns >= len(panels) else "")
    whose = {"estimate": "the controller's", "sensor_estimate": "the sensor's"}
    view.legend(
        figure, *(line(whose[s], color=c) for s, c in drawn.items() if s in whose), plants=[]
    )
    if len(panels) < sum(len(names[plant]) for plant in plants):
        caption += " Only the first components are drawn; the rows have all."
    return Chart(figure, title, caption)
