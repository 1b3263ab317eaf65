"""Figures of the control loops: their RMS, states, V, inputs, outputs and estimates."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from ...core.arrays import Floats
from ...core.wording import listed, spell_number
from ..planning.moments import Moments
from .history import ratio
from .page import FAINT, INK, new_figure, shortened
from .view import LIMIT, Chart, View, class_labels, grid, line, without_transient

_MOST_RMS_PANELS = 12
_CRITICAL: dict[str, Any] = {"color": "#c4524a", "linewidth": 0.9, "linestyle": ":"}
_PEAK_LIMIT: dict[str, Any] = {"color": "#c4524a", "linewidth": 0.9}
_OTHERS: dict[str, Any] = {"color": "#aab4bd", "marker": "o", "markersize": 3, "linestyle": ""}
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
_V = "V = xᵀPx measures the size of a plant's whole state, and its decay puts a bound on mean V."


def rms(view: View) -> Chart | None:
    """Draw each state's RMS against the reception rate. Plants with the same loop share panels."""
    scenario, loops = view.run.scenario, {}
    for plant in view.colours:
        # Old plans lack the critical rate, but it can be computed unless the loop has user code.
        if view.run.plan.plants[plant].critical_rate is not None or not _has_user_code(view, plant):
            loop = scenario.loops[plant]
            loops[loop] = [i for i, other in enumerate(scenario.loops) if other is loop]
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
    is_cut = any(each.get_marker() == "^" for axes in all_axes for each in axes.lines)
    shown = [plant for plants in loops.values() for plant in plants]
    dots = [
        line(view.label(i), color=colour, marker="o", linestyle="")
        for i, colour in view.colours.items()
        if i in shown
    ]
    if len(dots) < len(shown):
        dots.append(line("the others", **_OTHERS))
    entries = [line("random losses", color=FAINT)]
    if is_critical := any(critical for _, _, critical, _, _ in panels):
        entries.append(line("critical rate", **_CRITICAL))
    plans = [view.run.plan.plants[plant] for plant in shown]
    if any(value is not None for plan in plans for value in plan.rms.values()):
        entries.append(line("planned", color=INK, **_PLANNED))
    if any(plan.max_rms for plan in plans):
        entries.append(line("limit", **LIMIT))
    view.legend(figure, *dots, *entries, plants=[], events=False)
    return view.chart(
        figure,
        "RMS against the reception rate",
        "Each dot is a plant in this run. The curve is the RMS that it would have if its packets "
        "arrived at random.",
        "Below the critical rate that RMS is infinite." if is_critical else None,
        "A dot well under the curve had better timed packets, such as evenly spaced ones. One well "
        "above it had long gaps, or met what the curve leaves out, such as a disturbance.",
        "A triangle is off the scale." if is_cut else None,
    )


def _has_user_code(view: View, plant: int) -> bool:
    keys = view.run.scenario.plants[plant]
    return bool(keys.code or keys.controller)


def _rate_axis(view: View, moments: Moments, plants: list[int]) -> list[float]:
    """Return shares of the samples, from the critical one to well past the plan and the run."""
    summary, plan = view.run.summary.plants, view.run.plan.plants
    wanted = [rate for i in plants for rate in (summary[i].reception_rate, plan[i].target_rate)]
    low = moments.critical_rate
    high = min(1.0, 2.5 * max(max(wanted) * plan[plants[0]].period_slots, low) or 1.0)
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
    plan, heights = view.run.plan.plants, [np.nanmin(curve)]
    scale, unit = view.rate_unit(plants[0])
    a_sample = scale / plan[plants[0]].period_slots  # The loop is analysed in samples, not slots.
    axes.plot(a_sample * rates, curve, color=FAINT)
    if critical:
        axes.axvline(a_sample * critical, **_CRITICAL)
    if limit := plan[plants[0]].max_rms.get(name):
        axes.axhline(limit, **LIMIT)
        heights.append(limit)
    for planned in (plan[index] for index in plants if index in view.colours):
        if (rms := planned.rms.get(name)) is not None:
            rate = planned.target_rate if planned.reception_rate is None else planned.reception_rate
            axes.plot(scale * rate, rms, color=INK, zorder=4, clip_on=False, **_PLANNED)
            heights.append(rms)
    reach = 10 * max(heights)  # A higher axis would flatten the curve.
    measured = {i: own for i in plants if name in (own := view.run.summary.plants[i]).rms}
    heights += [min(plant.rms[name], reach) for plant in measured.values()]
    top = 1.6 * max(heights) or 1.0
    dots = {i: (scale * p.reception_rate, p.rms[name]) for i, p in measured.items()}
    for index in sorted(dots, key=lambda index: index in view.colours):
        rate, rms = dots[index]
        marker, height = ("o", rms) if rms < top else ("^", 0.97 * top)
        (dot,) = axes.plot(rate, height, clip_on=False, **_OTHERS)
        dot.set(marker=marker)
        if index in view.colours:
            dot.set(color=view.colours[index], markersize=6)
    who = shortened(listed(class_labels(view.run.scenario.names, plants), 2))
    axes.set_title(f"{who}: {shortened(name, 18)}")
    right = max(a_sample * rates[-1], *(rate for rate, _ in dots.values()), 0)
    axes.set(xlabel=f"received, {unit}", ylabel="RMS", xlim=(0, right), ylim=(0, top))


def states(view: View) -> Chart | None:
    plants = view.run.summary.plants
    names = [plant.state_names for plant in view.run.scenario.plants]
    has_map = view.large and "peak" in view.series

    def nearest_first(plant: int) -> list[int]:
        own = plants[plant]
        shares = [own.rms.get(s, 0) / own.max_rms.get(s, np.inf) for s in names[plant]]
        limited = [state in own.max_rms or state in own.max_error for state in names[plant]]
        return sorted(range(len(shares)), key=lambda i: (not limited[i], -shares[i]))

    if not (drawn := _signal_panels(view, ["state"], names, nearest_first, has_map)):
        return None
    figure, panels, omitted = drawn
    entries = {}
    for (plant, place), axes in panels.items():
        own, name = plants[plant], names[plant][place]
        for limit, style, label in (
            (own.max_rms.get(name), LIMIT, "± the limit on the RMS"),
            (own.max_error.get(name), _PEAK_LIMIT, "± the limit on the peak"),
        ):
            if limit:
                axes.axhline(limit, **style)
                axes.axhline(-limit, **style)
                entries[label] = line(label, **style)
        title = axes.get_title("left")
        if own.diverged:
            axes.set_title(f"{title} (diverged)")
            axes.set_yscale("symlog", linthresh=10, linscale=2)
            axes.yaxis.set_major_locator(FixedLocator([-1e8, -1e4, 0, 1e4, 1e8]))
        elif name in own.rms:
            axes.set_title(f"{title} (RMS {spell_number(own.rms[name], 4)})")
    view.legend(figure, *entries.values(), plants=[])
    sentences = ["Each state's deviation from its set point."]
    if any(plants[plant].max_rms for plant in view.colours):
        sentences.append(
            "The dashed lines limit its RMS over the whole run, so peaks may pass them."
        )
    if has_map:
        ratios = ["peak / RMS limit"] if any(plant.max_rms for plant in plants) else []
        ratios += ["√(peak V / bound)"] if any(plant.judged_on_v for plant in plants) else []
        peaks = view.series["peak"].high.clip(1e-3)
        view.heat_map(figure, peaks, " or\n".join(ratios), LogNorm(1, 10, clip=True))
        sentences.append(
            "The map has a row of peaks for each plant. A fast plant has more peaks in the same "
            "time, so its row is darker."
        )
    return view.chart(figure, "Plant states", *sentences, omitted)


def lyapunov(view: View) -> Chart | None:
    view = view.worst_by(
        "highest mean V / bound",
        lambda p: p.mean_lyapunov / (p.lyapunov_bound or np.inf) if p.judged_on_v else None,
    )
    if not view.colours:
        return None
    means, bounds = view.series["lyapunov"].running_mean, view.planned("lyapunov_bound")
    bound, label = bounds[view.plants[0]], "running mean of V"
    if not np.allclose(bounds[view.plants], bound, atol=0):
        means, bound, label = ratio(means, bounds), 1.0, "running mean of V / bound"
    figure = new_figure()
    axes = figure.subplots()
    view.curves(axes, means)
    axes.axhline(bound, **LIMIT)
    axes.set_ylabel(label)
    highest = np.nanmax(np.append(without_transient(means[:, view.plants]), bound))
    if highest > _LINEAR_REACH * bound > 0:
        axes.set_yscale("log")
        axes.set_ylim(bound / 10, min(2 * highest, _LOG_REACH * bound))
    else:
        axes.set_ylim(0, 1.25 * highest or 1)
    view.legend(figure, line("bound", **LIMIT))
    return view.chart(
        figure,
        "Mean V against its bound",
        _V,
        "The mean so far should settle under the bound. One spike can lift it for a long time.",
    )


def inputs(view: View) -> Chart | None:
    plants = view.run.scenario.plants
    if not (drawn := _signal_panels(view, ["input"], [plant.input_names for plant in plants])):
        return None
    figure, panels, omitted = drawn
    entries = []
    for (plant, place), axes in panels.items():
        if (limits := plants[plant].limits) is not None:
            for limit in limits[place]:
                axes.axhline(limit, **LIMIT)
            entries = [line("the actuator's limits", **LIMIT)]
    view.legend(figure, *entries, plants=[])
    return view.chart(figure, "Inputs", "What the actuators applied to each plant.", omitted)


def outputs(view: View) -> Chart | None:
    counts = [len(loop.outputs.c) if loop.outputs else 0 for loop in view.run.scenario.loops]
    names = [[f"y{index}" for index in range(count)] for count in counts]
    if not (drawn := _signal_panels(view, ["output"], names)):
        return None
    figure, _, omitted = drawn
    view.legend(figure, plants=[])
    return view.chart(figure, "Outputs", "What each sensor measured, with its noise.", omitted)


def estimates(view: View) -> Chart | None:
    names = [plant.state_names for plant in view.run.scenario.plants]
    if not (drawn := _signal_panels(view, ["estimate", "sensor_estimate"], names)):
        return None
    figure, _, omitted = drawn
    view.legend(figure, plants=[])
    whose = {
        "estimate": "In colour is the controller's error, which grows between packets.",
        "sensor_estimate": "In black is the error of the sensor's filter, which has every sample.",
    }
    kept = {signal for signal, _ in view.history.signals}
    sentences = [sentence for signal, sentence in whose.items() if signal in kept]
    title = "Errors of the estimates"
    return view.chart(figure, title, "Each state less its estimate.", *sentences, omitted)


def _signal_panels(
    view: View,
    signals: list[str],
    names: list[list[str]],
    order: Callable[[int], list[int]] | None = None,
    overview: bool = False,
) -> tuple[Figure, dict[tuple[int, int], Axes], str | None] | None:
    """Draw a panel for each component of each plant, or for the first in `order` if there are many.

    Return the figure, its panels by plant and component, and a sentence on any that were left out.
    """
    series = view.history.signals
    plants = [i for i in view.colours if any((signal, i) in series for signal in signals)]
    if not plants:
        return None
    count = sum(len(names[plant]) for plant in plants)
    each = count if count <= _MOST_SIGNAL_PANELS else max(1, _MOST_SIGNAL_PANELS // len(plants))
    places = {i: order(i) if order else range(len(names[i])) for i in plants}
    shown = [(plant, place) for plant in plants for place in sorted(places[plant][:each])]
    figure, panels = view.panels([plant for plant, _ in shown], overview)
    for (plant, place), axes in zip(shown, panels, strict=True):
        for signal, colour in zip(signals, (view.colours[plant], INK), strict=False):
            if values := series.get((signal, plant)):
                view.envelope(axes, values.low[:, place], values.high[:, place], colour)
        axes.set_title(f"{view.label(plant)}: {shortened(names[plant][place], 18)}")
    which = "those nearest to their limits, or else the first" if order else "the first"
    omitted = (
        f"Of each plant's {signals[0]}s only {which} are drawn." if len(shown) < count else None
    )
    return figure, dict(zip(shown, panels, strict=True)), omitted
