"""What the figures of a run share: which plants are drawn, their colours, and the time axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ...core.arrays import Floats
from ..runs import Run
from .history import SMALL_FLEET, History
from .page import FAINT, INK, PALE, PALETTE, legend, new_figure, number, shortened

Entry = tuple[Any, str]

LIMIT: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 0.9}
"""How a bound, a capacity or a requirement is drawn."""

_EVENT: dict[str, Any] = {"color": "#f2c94c", "alpha": 0.2, "linewidth": 0, "zorder": 0}
_MOST_NUMBERED_EVENTS = 20
# With more rows than pixels, a heat map would lose its peaks.
_HEAT_ROWS = 128


@dataclass(frozen=True)
class Chart:
    figure: Figure
    title: str
    caption: str


class View:
    def __init__(self, run: Run, history: History) -> None:
        self.run, self.history, self.series = run, history, history.series
        self.large = history.plants > SMALL_FLEET
        self.colours = dict(zip(history.drawn, PALETTE, strict=False))
        """The plants that are drawn one by one. Each keeps its colour in all figures."""
        self.ends = history.edges[1:] - 1
        self.middles = (history.edges[:-1] + self.ends) / 2
        names = run.scenario.names
        self._events = [
            (position, event, event.targets(names))
            for position, event in enumerate(run.scenario.events, start=1)
            if event.slot < history.end and event.end > history.first
        ]

    def label(self, plant: int) -> str:
        return shortened(self.run.plan.plants[plant].name)

    def planned(self, field: str) -> Floats:
        return np.array([getattr(plant, field) for plant in self.run.plan.plants])

    def time_axis(self, axes: Axes, plant: int | None = None, shade: bool = True) -> None:
        """The whole run from left to right, with the events that strike `plant`, or any plant."""
        axes.set_xlim(self.history.first, self.history.end)
        self.slot_ticks(axes)
        self.mark_events(axes, self.history.edges, plant, shade)

    def slot_ticks(self, axes: Axes) -> None:
        characters = 110 * axes.get_position().width
        ticks = int(np.clip(characters / (len(number(self.history.end)) + 0.5), 2, 8))
        axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))

    def mark_events(
        self, axes: Axes, edges: Floats, plant: int | None = None, shade: bool = True
    ) -> None:
        """Shade each stretch between two `edges` that an event touches, and number the events."""
        struck, firsts = np.zeros(len(edges), bool), np.ceil(edges[:-1])
        numbers: dict[float, list[str]] = {}
        for position, event, targets in self._events:
            if (plant is None or plant in targets) and firsts[0] < event.end:
                struck[:-1] |= (firsts < event.end) & (edges[1:] > event.slot)
                if event.slot < edges[-1]:
                    numbers.setdefault(max(event.slot, edges[0]), []).append(str(position))
        place = axes.get_xaxis_transform()
        if shade and struck.any():
            turns = np.diff(struck, prepend=False)
            axes.fill_between(edges[turns], struck[turns], step="post", transform=place, **_EVENT)
        if len(self._events) <= _MOST_NUMBERED_EVENTS:
            for slot, positions in numbers.items():
                axes.axvline(slot, color="#b8860b", linewidth=0.6, zorder=1)
                text = f"\N{NO-BREAK SPACE}{','.join(positions)}"
                axes.text(slot, 0.98, text, transform=place, va="top", size=7, color="#8f5f00")

    def panels(
        self, plants: Sequence[int], label: str, overview: bool = False
    ) -> tuple[Figure, dict[int, Axes]]:
        """A time axis for each plant. With `overview`, `figure.axes[0]` is left free above them."""
        columns = 1 if len(plants) < 4 else 2
        rows = ceil(len(plants) / columns)
        heights = [2.3] * overview + [1.45 if rows < 3 else 1.2] * rows
        figure = new_figure(sum(heights) + 0.6)
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        if overview:
            figure.add_subplot(grid[0, :])
        panels = {}
        for place, plant in enumerate(plants):
            axes = panels[plant] = figure.add_subplot(grid[overview * columns + place])
            self.time_axis(axes, plant)
            axes.set_title(self.label(plant))
            axes.set_ylabel("" if place % columns else label)
            if place + columns >= len(plants):
                axes.set_xlabel("slot")
            else:
                axes.tick_params(labelbottom=False)
        return figure, panels

    def envelope(self, axes: Axes, low: Floats, high: Floats, plant: int) -> None:
        """All that lies between a plant's least and greatest value in each bucket."""
        colour = self.colours[plant]
        low, high = low[:, plant], high[:, plant]
        axes.fill_between(self.middles, low, high, color=colour, alpha=0.85, linewidth=0.7)

    def curves(self, axes: Axes, values: Floats) -> None:
        """A line for each plant that is drawn, over a band for the whole of a large fleet."""
        if self.large:
            self.band(axes, values, values)
        for plant, colour in self.colours.items():
            axes.plot(self.ends, values[:, plant], color=colour)
        self.time_axis(axes)
        axes.set_xlabel("slot")

    def band(self, axes: Axes, low: Floats, high: Floats) -> None:
        low, high = np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)
        axes.fill_between(self.ends, low, high, color=PALE, linewidth=0.5, zorder=0.7)

    def heat_map(
        self, figure: Figure, values: Floats, label: str, norm: Normalize, low_is_bad: bool = False
    ) -> None:
        """All plants over time, in the overview's place. Plants that share a row show the worst."""
        axes, plants = figure.axes[0], self.history.plants
        group = ceil(plants / _HEAT_ROWS)
        worst = np.fmin if low_is_bad else np.fmax
        rows = worst.reduceat(values, np.arange(0, plants, group), axis=1).T
        first = self.history.first
        image = axes.imshow(
            rows,
            extent=(
                first,
                first + len(values) * self.history.stride,
                len(rows) * group - 0.5,
                -0.5,
            ),
            cmap="Blues_r" if low_is_bad else "Blues",
            norm=norm,
            aspect="auto",
            interpolation="none",
        )
        bar = figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.015, 1)), label=label)
        bar.ax.spines["outline"].set_edgecolor(FAINT)
        self.time_axis(axes, shade=False)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set(title=f"all {plants} plants", ylabel="plant's index")
        axes.grid(False)

    def key(
        self, figure: Figure, *more: Entry, plants: Sequence[int] | None = None, events: bool = True
    ) -> None:
        """The legend: the plants that are drawn or else `plants`, then `more`, then events."""
        named = self.colours if plants is None else plants
        entries: list[Entry] = [line(self.label(i), color=self.colours[i]) for i in named]
        if self.large and plants is None:
            entries.append((Patch(color=PALE), f"range of all {number(self.history.plants)}"))
        shading = [(Patch(**_EVENT), "event")] if events and self._events else []
        legend(figure, [*entries, *more, *shading])


def line(label: str, **style: Any) -> Entry:
    return Line2D([], [], **style), label


def settled(means: Floats) -> Floats:
    """Running means without their first swings, which are noise and would set an axis's scale."""
    return means[len(means) // 20 :]


def fit_settled(axes: Axes, values: Floats, *also: float) -> None:
    shown = np.append(settled(values), also)
    low, high = np.nanmin(shown), np.nanmax(shown)
    if high > low:
        axes.set_ylim(low - 0.12 * (high - low), high + 0.12 * (high - low))
