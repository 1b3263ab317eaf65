"""The figures of real radios: where the joules went, and where the sensors stand."""

import numpy as np
from matplotlib.patches import Patch

from ...core.records import USES
from .page import INK, new_figure
from .view import Chart, View, line

_USE_COLOURS = ("#3b6ea5", "#8fb4d9", "#d9822b", "#e8c26a", "#8a8f98", "#c4524a")
_VERDICTS = {"met": ("#3f8f5a", "o"), "unclear": ("#d9a52b", "s"), "missed": ("#c4524a", "X")}


def joules(view: View) -> Chart | None:
    plants = view.run.summary.plants
    if not (shown := [index for index in view.colours if plants[index].joules]):
        return None
    figure = new_figure(1.3 + 0.26 * len(shown))
    axes, rows = figure.subplots(), np.arange(len(shown))
    left, entries = np.zeros(len(shown)), []
    for use, colour in zip(USES, _USE_COLOURS, strict=True):
        spent = np.array([plants[index].joules[use] for index in shown])
        if spent.any():
            axes.barh(rows, spent, 0.62, left, color=colour)
            left = left + spent
            entries.append((Patch(color=colour), use))
    harvested = [plants[index].joules["harvested"] for index in shown]
    axes.plot(harvested, rows, "|", color=INK, markersize=11, markeredgewidth=1.5)
    entries.append(line("harvested", color=INK, marker="|", markersize=9, linestyle=""))
    axes.set_yticks(rows, list(map(view.label, shown)))
    axes.set(xlabel="joules", xlim=(0, 1.05 * max(*left, *harvested) or 1))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    view.key(figure, *entries, plants=[], events=False)
    return Chart(
        figure,
        "Where the joules went",
        "What each sensor spent, by use, against what it harvested. The gap is mostly what a full "
        "battery could not take. A bar that passes its mark was paid for from the first charge.",
    )


def floor_plan(view: View) -> Chart | None:
    places = {i: p.position for i, p in enumerate(view.run.scenario.plants) if p.position}
    if not places:
        return None
    figure = new_figure(4.2)
    axes, seen = figure.subplots(), set()
    axes.plot(0, 0, "^", color=INK, markersize=9)
    for index, (x, y) in places.items():
        plant = view.run.summary.plants[index]
        verdict = max(plant.control, plant.reception or "met", key=list(_VERDICTS).index)
        colour, marker = _VERDICTS[verdict]
        axes.plot(x, y, marker, color=colour, markersize=7)
        seen.add(verdict)
        if index in view.colours:
            arrived = f" {plant.received / plant.attempts:.0%}" if plant.attempts else ""
            text = view.label(index) + arrived
            axes.annotate(text, (x, y), (0, 7), textcoords="offset points", ha="center")
    axes.set(xlabel="x in metres", ylabel="y in metres")
    axes.margins(0.12)
    axes.set_aspect("equal", "datalim")  # or sensors in a row would leave it no height
    entries = [
        line(verdict, color=colour, marker=marker, linestyle="")
        for verdict, (colour, marker) in _VERDICTS.items()
        if verdict in seen
    ]
    access_point = line("access point", color=INK, marker="^", linestyle="")
    view.key(figure, access_point, *entries, plants=[], events=False)
    return Chart(
        figure,
        "Floor plan",
        "Each sensor, with the worse of its verdicts and the share of its packets that arrived.",
    )
