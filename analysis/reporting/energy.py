"""Figures of the sensors' energy: batteries, the energy balance, and joules by use."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from ...core.records import USES
from ...core.wording import spell_quantity
from ..presentation.tables import USES_MEANING
from ..results.summary import PlantSummary
from .history import ratio
from .page import INK, new_figure
from .view import LIMIT, Chart, View, fit_y_axis, grid, line

_USE_COLOURS = ("#6f9bd1", "#b3cde8", "#e8a05c", "#edd08d", "#86bf98", "#b9bec6", "#e08f88")
_WIDE_ENOUGH = 12  # The percentage of a bar in which its joules can be written.
_ON_MAINS = "Sensors on mains are left out."


def batteries(view: View) -> Chart | None:
    view = view.worst_by(
        "lowest charge", lambda p: None if p.mains else -p.min_battery / p.capacity
    )
    if not view.colours:
        return None
    levels, capacities = view.series["battery"], view.planned("capacity")
    lowest = min(view.run.summary.plants[i].lowest_charge or 0.0 for i in view.plants)
    # The axes reach down to empty only if some battery came near it.
    floor = np.clip(1 - 1.5 * (1 - lowest), 0, 0.9)
    figure, panels = view.panels(list(view.colours), overview=view.large)
    for (plant, colour), axes in zip(view.colours.items(), panels, strict=True):
        joules = view.run.plan.plants[plant].packet_joules
        scale, full = joules or 1.0, (joules or 1.0) * capacities[plant]
        view.envelope(axes, scale * levels.low[:, plant], scale * levels.high[:, plant], colour)
        axes.axhline(full, **LIMIT)
        axes.set_ylim(floor * full, (1 + 0.2 * (1 - floor)) * full)
        axes.set_ylabel("joules" if joules else "packets")
    if view.large:
        charge = np.full_like(levels.low, np.nan)
        charge[:, view.plants] = (100 * levels.low / capacities)[:, view.plants]
        view.heat_map(figure, charge, "charge, %", Normalize(100 * floor, 100), low_is_bad=True)
    view.legend(figure, line("capacity", **LIMIT), plants=[])
    return view.chart(
        figure,
        "Batteries",
        "The energy in each battery. A sensor whose battery is empty cannot send.",
        f"The lowest was {lowest:.0%} full, so the scales do not start at zero." if floor else None,
        _ON_MAINS if len(view.plants) < view.history.plants else None,
    )


def balance(view: View) -> Chart | None:
    """Plants that have no joules cannot share an axis with those that have."""
    packet_joules = {plant.name: plant.packet_joules for plant in view.run.plan.plants}

    def deficit(plant: PlantSummary) -> float | None:
        return None if plant.mains else -plant.energy_balance * (packet_joules[plant.name] or 1)

    view = view.worst_by("least energy to spare", deficit)
    if not view.colours:
        return None
    means = view.series["balance"].running_mean
    watts = np.array([each or np.nan for each in packet_joules.values()]) / view.units.slot_seconds
    scales = {"W": watts, "packets a slot": np.where(np.isnan(watts), 1, np.nan)}
    scales = {unit: s for unit, s in scales.items() if not np.isnan(s[view.plants]).all()}
    figure, panels = grid(len(scales), len(scales), 2.4)
    for (unit, scale), axes in zip(scales.items(), panels, strict=True):
        view.curves(axes, means * scale)
        axes.axhline(0, **LIMIT)
        fit_y_axis(axes, (means * scale)[:, view.plants], 0)
        if unit == "W":
            axes.yaxis.set_major_formatter(lambda w, _: spell_quantity(round(w, 15), "W"))
        axes.set_ylabel("mean power to spare" if unit == "W" else unit)
    view.legend(figure, line("break-even", **LIMIT))
    return view.chart(
        figure,
        "Energy balance",
        "What each sensor harvested less what it spent, as a mean from the start to each time. "
        "Below zero it has spent more than all its harvest so far. A shorter shortfall, such as "
        "a night's, shows only in its battery.",
        _ON_MAINS if len(view.plants) < view.history.plants else None,
    )


def joules(view: View) -> Chart | None:
    def spent_share(plant: PlantSummary) -> float | None:
        if not plant.spent_joules:
            return None
        return 0.0 if plant.mains else plant.spent_joules / (plant.joules["harvested"] or 1e-300)

    view = view.worst_by("highest ratio of spending to harvest", spent_share)
    if not (plants := [view.run.summary.plants[index] for index in view.colours]):
        return None
    spent = np.array([[plant.joules.get(use, 0.0) for use in USES] for plant in plants])
    shares = 100 * ratio(spent, spent.sum(axis=1, keepdims=True))
    figure = new_figure(1.0 + 0.3 * len(plants))
    axes, rows, entries = figure.subplots(), np.arange(len(plants)), []
    for column in np.flatnonzero(spent.any(axis=0)):
        left, colour = shares[:, :column].sum(axis=1), _USE_COLOURS[column]
        bars = axes.barh(rows, shares[:, column], 0.7, left, color=colour)
        pairs = zip(spent[:, column], shares[:, column], strict=True)
        texts = [spell_quantity(j, "J") if share >= _WIDE_ENOUGH else "" for j, share in pairs]
        axes.bar_label(bars, texts, label_type="center", color=INK, size=8)
        entries.append((Patch(color=colour), USES[column]))
    for row, plant in enumerate(plants):
        harvest = f"of {spell_quantity(plant.joules['harvested'], 'J')} harvested"
        text = f"{spell_quantity(spent[row].sum(), 'J')} {'from mains' if plant.mains else harvest}"
        axes.text(101.5, row, text, va="center", size=8)
    axes.set_yticks(rows, list(map(view.label, view.colours)))
    axes.set(xlabel="share of what it spent, %", xlim=(0, 100))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    view.legend(figure, *entries, plants=[], events=False)
    return view.chart(
        figure,
        "Where the joules went",
        "What each sensor spent over the whole run, by use.",
        *(USES_MEANING.get(use) for _, use in entries),
    )
