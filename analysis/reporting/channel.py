"""Figures of the channel: the paper's Figures 2, 8 and 9, the losses, and the floor plan."""

from collections import defaultdict
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ...core.arrays import Floats
from ...core.records import LOSSES, Outcome
from ...core.wording import listed
from ..results.summary import PlantSummary
from .history import SMALL_FLEET, ratio
from .page import FAINT, INK, PALE, PALETTE, legend, new_figure, shortened
from .times import slot_ticks
from .view import LIMIT, Chart, View, class_labels, fit_y_axis, line

_OUTCOMES: dict[Outcome, dict[str, Any]] = {
    Outcome.RECEIVED: {"color": "#3d5a73", "marker": "o"},
    Outcome.COLLISION: {"color": "#c4524a", "marker": "X"},
    Outcome.FADING: {"color": "#e3b262", "marker": "v"},
    Outcome.FAULT: {"color": "#6f4c9b", "marker": "s"},
    Outcome.LATE: {"color": "#56b4e9", "marker": "D"},
    Outcome.UNSENT: {"color": "#8c8c8c", "marker": "P"},
}
_CAUSES = {
    Outcome.COLLISION: "A collision is a loss to another sensor's packet.",
    Outcome.FADING: "Fading is a loss to a weak signal.",
    Outcome.FAULT: "A fault is a jam, or a controller that is down.",
    Outcome.LATE: "Late is a deadline that a node missed.",
    Outcome.UNSENT: "Unsent is a packet that CSMA gave up before it went out.",
}
_VERDICTS = {"met": ("#3f8f5a", "o"), "unclear": ("#d9a52b", "s"), "missed": ("#c4524a", "X")}
_DOTS: dict[str, Any] = {"linestyle": "", "markersize": 6, "markeredgewidth": 0}
# Gains beyond this are drawn in decibels, since on a linear axis the curve would be a step at 0.
_LINEAR_GAIN = 30
_LOSS_STEPS = 60
_MOST_LABELLED = 20  # channels
# More marks than this are drawn as pixels, which keeps the page small.
_MOST_VECTOR_MARKS = 500
# The floor plan, and a character and a line of its labels, in inches.
_FLOOR_WIDTH, _FLOOR_HEIGHT, _CHARACTER, _LINE = 8.0, 4.5, 0.068, 0.14
_MOST_PLACES = 40  # that are given a label


def decoding(view: View) -> Chart | None:
    if all(plant.channel.is_delivery for plant in view.run.scenario.plants):
        return None
    curve, sampled = view.run.scenario.medium.decoding, view.history.gains
    reach = 1.1 * np.quantile(sampled, 0.99) if sampled.any() else 10.0
    levels = gains = np.linspace(0, reach, 301)
    is_snr = curve.model not in ("logistic", "exponential")
    label = "signal-to-noise ratio" if is_snr else "channel gain"
    if reach > _LINEAR_GAIN:
        levels, label = np.linspace(-15, 10 * np.log10(reach) + 2, 301), f"{label}, dB"
        gains = 10 ** (levels / 10)
    figure = new_figure(2.7)
    axes = figure.subplots()
    entries = [
        (
            axes.plot(levels, curve.probability(gains), color=PALETTE[0], lw=2)[0],
            "decoding probability",
        )
    ]
    counts, _ = np.histogram(sampled, gains[::5])
    if counts.any():
        bars = axes.stairs(counts / counts.max(), levels[::5], fill=True, color=PALE, zorder=1)
        entries += [(bars, "how often the links had each value")]
    axes.set(xlabel=label, ylabel="decoding probability", xlim=levels[[0, -1]], ylim=(0, 1.03))
    legend(figure, entries)
    caption = f"The chance that a packet which does not collide is decoded ({curve.model} model)."
    if counts.any():
        caption += " The more grey lies where the curve is low, the weaker the links are."
    return Chart(figure, "Decoding curve", caption)


def rates(view: View) -> Chart:
    def shortfall(plant: PlantSummary) -> float:
        return -plant.reception_rate / (plant.required_rate or 1e-300)

    view, plants = (
        view.worst_by("lowest ratio of received to required rate", shortfall),
        view.run.summary.plants,
    )
    sent, received = view.series["sent"].running_mean, view.series["received"].running_mean
    is_partial = view.history.nth > 1 or view.history.first > 0
    is_judged = any(plant.reception for plant in plants)
    figure, panels = view.panels(list(view.colours), overview=view.large and is_judged)
    for (plant, colour), axes in zip(view.colours.items(), panels, strict=True):
        own, (scale, unit) = plants[plant], view.rate_unit(plant)
        curves = scale * np.stack([sent[:, plant], received[:, plant]], axis=1)
        marks = [scale * own.reception_rate]
        if is_partial:
            axes.plot(view.history.end, marks[0], "o", color=colour, clip_on=False, zorder=4)
        axes.plot(view.ends, curves[:, 0], color=FAINT, linewidth=1)
        axes.plot(view.ends, curves[:, 1], color=colour)
        needs = "is not judged on its rate"
        if own.reception:
            marks.append(scale * own.required_rate)
            axes.axhline(marks[1], **LIMIT)
            is_share = own.period_slots > 1
            needs = (
                f"needs {f'{marks[1]:.1f}%' if is_share else view.units.rate(own.required_rate)}"
            )
        fit_y_axis(axes, curves, *marks)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set(title=f"{view.label(plant)} {needs}", ylabel=unit)
    if view.large and is_judged:
        _rates_of_all(figure.axes[0], view)
    entries = [line("transmitted", color=FAINT, linewidth=1)]
    entries.append(line("received (in the plant's colour)", color=PALETTE[0]))
    if is_judged:
        entries.append(line("required", **LIMIT))
    view.legend(figure, *entries, plants=[])
    return view.chart(
        figure,
        "Packets transmitted and received",
        "The rates at which packets were sent and arrived, as means from the start to each time.",
        "The received rate should settle above the required one." if is_judged else None,
        "The dot at the end is the received rate of the whole run, recorded or not."
        if is_partial
        else None,
        "A sample may be sent several times, so more than 100% can be transmitted."
        if any(plants[plant].period_slots > 1 for plant in view.colours)
        else None,
    )


def _rates_of_all(axes: Axes, view: View) -> None:
    """It goes by the summary, since the rows may be only a sample."""
    summary = view.run.summary
    required = np.array([p.required_rate if p.reception else 0 for p in summary.plants])
    sent = ratio(np.array([plant.attempts / summary.slots for plant in summary.plants]), required)
    received = ratio(np.array([plant.reception_rate for plant in summary.plants]), required)
    rows = np.arange(len(required))
    axes.plot(sent, rows, "o", color=FAINT, markersize=3, markerfacecolor="none", mew=0.6)
    axes.plot(received, rows, "o", color=PALETTE[0], markersize=3, markeredgewidth=0)
    axes.axvline(1, **LIMIT)
    view.plant_axis(axes)
    axes.set(title=f"all {len(rows):,} plants, over the whole run", xlabel="rate / required rate")


def schedule(view: View) -> Chart | None:
    if (history := view.history).nth > 1 or not history.window_outcome.any():
        return None
    slots, q, outcome = history.window, history.window_q, history.window_outcome
    awake, q = ~np.isnan(q), np.nan_to_num(q)
    if history.plants > SMALL_FLEET:
        figure = new_figure(4.4)
        who, axes = figure.subplots(2, sharex=True, height_ratios=(3, 2))
        view.plant_axis(who)
        who.set_ylim(1.03 * history.plants, -0.04 * history.plants)
        _mark_packets(who, view, np.broadcast_to(np.arange(history.plants), q.shape))
        axes.bar(slots, q.sum(axis=1) / awake.sum(axis=1).clip(1), color=PALE)
        axes.set(ylabel="decoding probability", ylim=(0, 1.07))
        tops, bars = q, "mean decoding probability"
        caption = (
            "Each mark is a transmission: above by who sent it, and below by its link's decoding "
            "probability. A policy that heeds the channel sends well above the grey mean."
        )
    else:
        figure = new_figure(0.9 + history.plants * (0.9 if history.plants < 4 else 0.48))
        axes = figure.subplots()
        floors = 1.45 * np.arange(history.plants)[::-1]
        edges = np.ravel([slots - 0.4, slots + 0.4], order="F")
        for plant, floor in enumerate(floors):
            heights = np.ravel([q[:, plant], np.zeros(len(slots))], order="F")[:-1]
            axes.stairs(floor + heights, edges, baseline=floor, fill=True, color=PALE)
            axes.vlines(slots[outcome[:, plant] > 0], floor, floor + 1, color=INK, linewidth=0.7)
            axes.axhline(floor, color=FAINT, linewidth=0.5)
        axes.set_yticks(floors + 0.5, list(map(view.label, range(history.plants))))
        axes.tick_params(axis="y", length=0)
        axes.set_ylim(0, floors[0] + 1.4)
        axes.spines["left"].set_visible(False)
        axes.grid(False)
        tops, bars = np.broadcast_to(floors + 1, q.shape), "decoding probability, from 0 to 1"
        caption = (
            "Bars are each link's decoding probability, and stems are transmissions, capped by "
            "what became of them. A policy that heeds the channel sends where the bars are tall."
        )
    _mark_packets(axes, view, tops)
    if not awake.all():
        caption += " The bars leave out a sensor while it sleeps."
    axes.set_xlim(slots[0] - 0.7, slots[-1] + 0.7)
    slot_ticks(axes, history.end)
    if view.units.in_seconds:
        axes.set_xlabel(f"slot, of {view.units.slots(1)}")
    view.mark_events(axes, np.append(slots, slots[-1] + 1) - 0.5)
    shown = [each for each in _OUTCOMES if each in outcome]
    marks = [line(each.label, **_OUTCOMES[each], **_DOTS) for each in shown]
    legend(figure, [*marks, (Patch(color=PALE), bars)])
    return Chart(figure, f"The schedule in slots {slots[0]:,} to {slots[-1]:,}", caption)


def _mark_packets(axes: Axes, view: View, heights: Floats) -> None:
    for outcome, style in _OUTCOMES.items():
        rows, plants = np.nonzero(view.history.window_outcome == outcome)
        slots, crowded = view.history.window[rows], len(rows) > _MOST_VECTOR_MARKS
        axes.plot(slots, heights[rows, plants], rasterized=crowded, **style, **_DOTS)


def _by_losses(view: View) -> tuple[View, list[str], list[list[int]]]:
    """Return a view of the lossiest plants, with the label and the plants of each row."""
    view = view.worst_by(
        "greatest share of packets lost",
        lambda p: 1 - p.received / p.attempts if p.attempts else None,
    )
    labels, rows = list(map(view.label, view.colours)), [[plant] for plant in view.colours]
    if len(view.plants) > 1:
        return view, ["all plants", *labels], [view.plants, *rows]
    return view, labels, rows


def losses(view: View) -> Chart | None:
    (view, labels, groups), plants = _by_losses(view), view.run.summary.plants
    lost = np.array([[plant.lost.get(cause.label, 0) for cause in LOSSES] for plant in plants])
    if not lost.any():
        return None
    attempts = np.array([plant.attempts for plant in plants])
    shares = np.array([lost[own].sum(axis=0) / attempts[own].sum() for own in groups])
    edges, outcomes = view.history.means("outcomes", _LOSS_STEPS)
    tried = outcomes[:, [Outcome.RECEIVED, *LOSSES]].sum(axis=1, keepdims=True)
    over_time = np.nan_to_num(ratio(outcomes[:, list(LOSSES)], tried))

    figure = new_figure(3.0)
    by_plant, by_time = figure.subplots(1, 2, width_ratios=(2, 3))
    rows, causes = np.arange(len(shares)), []
    for column in np.flatnonzero(lost.any(axis=0)):
        causes.append(cause := LOSSES[column])
        colour, left = _OUTCOMES[cause]["color"], shares[:, :column].sum(axis=1)
        by_plant.barh(rows, shares[:, column], 0.62, left, color=colour)
        below = over_time[:, :column].sum(axis=1)
        by_time.stairs(below + over_time[:, column], edges, baseline=below, fill=True, color=colour)
    by_plant.set_yticks(rows, labels)
    by_plant.set(xlabel="share of packets lost", xlim=(0, 1.05 * shares.sum(axis=1).max()))
    by_plant.set_ylim(len(rows) - 0.5 + (len(rows) < 3), -0.5 - (len(rows) < 3))
    by_plant.grid(False, axis="y")
    by_time.set(title=labels[0], ylabel="share of packets lost")
    by_time.set_ylim(0, 1.12 * over_time.sum(axis=1).max() or 1)
    for axis in (by_plant.xaxis, by_time.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
        axis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    view.time_axis(by_time)
    entries = [(Patch(color=_OUTCOMES[cause]["color"]), cause.label) for cause in causes]
    view.legend(figure, *entries, plants=[])
    return view.chart(
        figure,
        "Losses by cause",
        "The share of the packets sent that was lost, over the whole run and over time.",
        *(_CAUSES[cause] for cause in causes),
    )


def channels(view: View) -> Chart | None:
    (view, labels, groups), plants = _by_losses(view), view.run.summary.plants
    if not (numbers := list(plants[0].attempts_by_channel)) or not groups:
        return None
    counts = np.array(
        [
            [list(p.received_by_channel.values()), list(p.attempts_by_channel.values())]
            for p in plants
        ]
    )
    counts = np.array([counts[own].sum(axis=0) for own in groups])
    shares = 100 * ratio(counts[:, 0], counts[:, 1])
    figure = new_figure(1.1 + 0.28 * len(shares))
    axes = figure.subplots()
    image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=100, aspect="auto", interpolation="none")
    figure.colorbar(image, label="% received")
    for row, column in np.argwhere(~np.isnan(shares)) if len(numbers) <= _MOST_LABELLED else ():
        colour = "white" if shares[row, column] > 60 else INK
        axes.text(
            column,
            row,
            f"{shares[row, column]:.0f}",
            ha="center",
            va="center",
            color=colour,
            size=7,
        )
    every = ceil(len(numbers) / _MOST_LABELLED)
    axes.set_xticks(range(0, len(numbers), every), numbers[::every])
    axes.set_yticks(range(len(shares)), labels)
    axes.set_xlabel("channel")
    axes.grid(False)
    return view.chart(
        figure,
        "Delivery by channel",
        "The share of the packets sent on each channel that arrived, and a blank where none was "
        "sent. A channel that is pale throughout is one to take out of the hopping sequence.",
    )


def floor_plan(view: View) -> Chart | None:
    plants, places = view.run.summary.plants, defaultdict[tuple[float, ...], list[int]](list)
    for index, plant in enumerate(view.run.scenario.plants):
        if plant.position:
            places[tuple(plant.position)].append(index)
    if not places:
        return None
    ranks = list(_VERDICTS)
    worst = {
        place: max(
            ranks.index(v or "met") for i in own for v in (plants[i].control, plants[i].reception)
        )
        for place, own in places.items()
    }
    points = np.array([(0, 0), *places])
    low, high = points.min(axis=0), points.max(axis=0)
    # The scale is set here, so that it is known which labels would overlap.
    inches = 1 / (max((high - low) / (_FLOOR_WIDTH - 2, _FLOOR_HEIGHT - 1)) or 1)  # for a metre
    size = np.array([_FLOOR_WIDTH, (high - low)[1] * inches + 1])
    figure = new_figure(size[1] + 0.9)
    axes = figure.subplots()
    xlim, ylim = (low + high)[:, None] / 2 + np.outer(size / inches, [-0.5, 0.5])
    axes.set(xlabel="x in metres", ylabel="y in metres", xlim=xlim, ylim=ylim, aspect="equal")
    axes.plot(0, 0, "^", color=INK, markersize=9)
    entries = [line("access point", color=INK, marker="^", linestyle="")]
    for rank, (verdict, (colour, marker)) in enumerate(_VERDICTS.items()):
        if own := [place for place in places if worst[place] == rank]:
            axes.plot(*zip(*own, strict=True), marker, color=colour, markersize=7)
            entries.append(line(verdict, color=colour, marker=marker, linestyle=""))

    arrived = {
        place: [plants[i].received / plants[i].attempts for i in own if plants[i].attempts]
        for place, own in places.items()
    }
    # Each mark and label is a box, given by its centre and half its size.
    boxes = np.hstack([points * inches, np.full(points.shape, 0.05)])
    for place in sorted(places, key=lambda p: (-worst[p], min(arrived[p], default=0)))[
        :_MOST_PLACES
    ]:
        who = shortened(listed(class_labels(view.run.scenario.names, places[place]), 2))
        shares = dict.fromkeys(f"{of(arrived[place]):.0%}" for of in (min, max) if arrived[place])
        lines = [who, " to ".join(shares)]
        half = np.array([max(map(len, lines)) * _CHARACTER / 2, _LINE])
        for side in (0, 1), (0, -1), (1, 0), (-1, 0):
            centre = np.multiply(place, inches) + side * (half + 0.07)
            if (np.abs(boxes[:, :2] - centre) >= boxes[:, 2:] + half).any(axis=1).all():
                x, y = centre / inches
                axes.text(x, y, "\n".join(lines), ha="center", va="center", size=8, in_layout=False)
                boxes = np.vstack([boxes, [*centre, *half]])
                break
    view.legend(figure, *entries, plants=[], events=False)
    caption = "Where the sensors stand, with the share of their packets that arrived. "
    caption += "Each mark shows the worst verdict at its place."
    if len(axes.texts) < len(places):
        caption += " Labels that do not fit are left out."
    return Chart(figure, "Floor plan", caption)
