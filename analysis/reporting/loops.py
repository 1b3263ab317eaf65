"""Figures of the control loops and their energy: the paper's Figures 3 to 6."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FixedLocator

from ...core.wording import listed
from .history import ratio
from .page import new_figure
from .view import LIMIT, Chart, View, fit_settled, line, settled

# How many times the bound a linear and a logarithmic axis reach. More would flatten healthy plants.
_LINEAR_REACH, _LOG_REACH = 10, 1000


def states(view: View) -> Chart:
    low, high = view.series["least_state"].low, view.series["greatest_state"].high
    figure, panels = view.panels(list(view.colours), "state x", overview=view.large)
    for plant, axes in panels.items():
        view.envelope(axes, low, high, plant)
        if view.run.summary.plants[plant].diverged:
            axes.set_title(f"{view.label(plant)} (diverged)")
            axes.set_yscale("symlog", linthresh=10, linscale=2)
            axes.yaxis.set_major_locator(FixedLocator([-1e8, -1e4, 0, 1e4, 1e8]))
    view.key(figure, plants=[])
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
    highest = np.nanmax(np.append(settled(means), bound))
    if highest > _LINEAR_REACH * bound > 0:
        axes.set_yscale("log")
        axes.set_ylim(bound / 10, min(2 * highest, _LOG_REACH * bound))
    else:
        axes.set_ylim(0, 1.25 * highest or 1)
    view.key(figure, line("bound", **LIMIT))
    return Chart(
        figure,
        "Mean V against its bound",
        "The mean of V = xᵀPx so far should settle under the dashed bound, tr(PC) / (1 − ρ). "
        "V is heavy-tailed, so one spike can lift the mean for a long time.",
    )


def batteries(view: View) -> Chart:
    levels, capacities = view.series["battery"], view.planned("capacity")
    joules = [plant.packet_joules or 0.0 for plant in view.run.plan.plants]
    unit, scales = ("joules", np.array(joules)) if all(joules) else ("packets", 1.0)
    figure, panels = view.panels(list(view.colours), unit, overview=view.large)
    charge = levels.low / capacities
    low, high, capacities = scales * levels.low, scales * levels.high, scales * capacities
    # The axes reach down to empty only if some battery came near it.
    floor = np.clip(1 - 1.5 * (1 - np.nanmin(charge)), 0, 0.9)
    for plant, axes in panels.items():
        view.envelope(axes, low, high, plant)
        axes.axhline(capacities[plant], **LIMIT)
        axes.set_ylim(floor * capacities[plant], (1 + 0.2 * (1 - floor)) * capacities[plant])
        if view.run.scenario.plants[plant].mains:
            axes.set_title(f"{view.label(plant)} (on mains)")
    view.key(figure, line("capacity", **LIMIT), plants=[])
    caption = "The energy in each battery; a sensor with none cannot send."
    if floor:
        caption += (
            f" The lowest was {np.nanmin(charge):.0%} full, so the axes do not start at zero."
        )
    if view.large:
        scale = Normalize(100 * floor, 100)
        view.heat_map(figure, 100 * charge, "lowest charge, %", scale, low_is_bad=True)
    return Chart(figure, "Batteries", caption)


def energy(view: View) -> Chart:
    balance = view.series["balance"].running_mean
    figure = new_figure()
    axes = figure.subplots()
    view.curves(axes, balance)
    axes.axhline(0, **LIMIT)
    axes.set_ylabel("packets a slot")
    fit_settled(axes, balance, 0)
    view.key(figure, line("break-even", **LIMIT))
    caption = (
        "The running mean of energy harvested less energy spent. Above zero a sensor has energy "
        "to spare, and below it lives off its battery"
    )
    if mains := [plant.name for plant in view.run.scenario.plants if plant.mains]:
        caption += f"; mains power ({listed(mains)}) counts as one packet a slot"
    return Chart(figure, "Energy balance", f"{caption}.")
