"""Figures of the control loops and their energy: the paper's Figures 3 to 6."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from ..wording import listed
from .history import ratio
from .page import new_figure
from .view import LIMIT, Chart, View, fit_settled, line

# Beyond this many times the bound, a linear axis would flatten the healthy plants.
_LINEAR_REACH = 10


def states(view: View) -> Chart:
    low, high = view.series["least_state"].low, view.series["greatest_state"].high
    figure, panels = view.panels(list(view.colours), "state x", overview=view.large)
    for plant, axes in panels.items():
        view.envelope(axes, low, high, plant)
        if view.run.summary.plants[plant].diverged:
            axes.set_title(f"{view.label(plant)} (diverged)")
            axes.set_yscale("symlog", linthresh=10)
            axes.yaxis.get_major_locator().set_params(numticks=5)
    view.key(figure, plants=[])
    caption = (
        "A healthy loop stays about zero, with a spike after each long wait for a packet. The trace "
        "spans the least to the greatest value"
    )
    if any(dynamics.states > 1 for dynamics in view.run.scenario.dynamics):
        caption += " of all the state's components"
    if view.large:
        peaks = ratio(view.series["lyapunov"].high, view.planned("lyapunov_bound"))
        view.heat_map(figure, peaks.clip(1e-3), "peak V / bound", LogNorm(1, 100, clip=True))
        caption += ", and dark streaks in the map are the spikes of the whole fleet"
    return Chart(figure, "Plant states", f"{caption}.")


def lyapunov(view: View) -> Chart:
    means, bounds = view.series["lyapunov"].running_mean, view.planned("lyapunov_bound")
    bound, label = bounds[0], "running mean of V"
    if not np.allclose(bounds, bound, atol=0):
        means, bound, label = ratio(means, bounds), 1.0, "running mean of V / bound"
    figure = new_figure()
    axes = figure.subplots()
    view.curves(axes, means)
    axes.axhline(bound, **LIMIT)
    axes.set_ylabel(label)
    if bound and (highest := np.nanmax(means)) > _LINEAR_REACH * bound:
        axes.set_yscale("log")
        axes.set_ylim(bound / 10, highest * 2)
    else:
        axes.set_ylim(bottom=0)
    view.key(figure, line("bound", **LIMIT))
    return Chart(
        figure,
        "Mean V against its bound",
        "The mean of V = xᵀPx so far should settle under the dashed bound, tr(PC) / (1 − ρ). "
        "V is heavy-tailed, so one spike can lift the mean for a long time.",
    )


def batteries(view: View) -> Chart:
    levels, capacities = view.series["battery"], view.planned("capacity")
    figure, panels = view.panels(list(view.colours), "packets", overview=view.large)
    for plant, axes in panels.items():
        view.envelope(axes, levels.low, levels.high, plant)
        axes.axhline(capacities[plant], **LIMIT)
        axes.set_ylim(0, 1.12 * capacities[plant])
        if view.run.scenario.plants[plant].mains:
            axes.set_title(f"{view.label(plant)} (on mains)")
    view.key(figure, line("capacity", **LIMIT), plants=[])
    caption = "The energy in each battery, in packets. A sensor whose battery is empty cannot send"
    if view.large:
        charge = 100 * levels.low / capacities
        scale = Normalize(min(np.nanmin(charge), 90), 100)
        view.heat_map(figure, charge, "lowest charge, %", scale, low_is_bad=True)
        caption += ", and the map is darkest where one came nearest to that"
    return Chart(figure, "Batteries", f"{caption}.")


def energy(view: View) -> Chart:
    balance = view.series["balance"].running_mean
    figure = new_figure()
    axes = figure.subplots()
    view.curves(axes, balance)
    axes.axhline(0, **LIMIT)
    axes.set_ylabel("harvested − spent, packets a slot")
    fit_settled(axes, balance, 0)
    view.key(figure, line("break-even", **LIMIT))
    caption = (
        "The running mean of energy harvested less energy spent. Above zero a sensor has energy "
        "to spare, and below it lives off its battery"
    )
    if mains := [plant.name for plant in view.run.scenario.plants if plant.mains]:
        caption += f"; mains power ({listed(mains)}) counts as one packet a slot"
    return Chart(figure, "Energy balance", f"{caption}.")
