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

# The style of a bound, a capacity or a requirement.
LIMIT: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 0.9}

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
    def __init__(self, run: Run) -> None:
        history = History(run)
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
        """Make the x axis span the run, and mark the events that affect `plant`, or any plant."""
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
        affected, firsts = np.zeros(len(edges), bool), np.ceil(edges[:-1])
        numbers: dict[float, list[str]] = {}
        for position, event, targets in self._events:
            if (plant is None or plant in targets) and firsts[0] < event.end:
                affected[:-1] |= (firsts < event.end) & (edges[1:] > event.slot)
                if event.slot < edges[-1]:
                    numbers.setdefault(max(event.slot, edges[0]), []).append(str(position))
        place = axes.get_xaxis_transform()
        if shade and affected.any():
            turns = np.diff(affected, prepend=False)
            axes.fill_between(edges[turns], affected[turns], step="post", transform=place, **_EVENT)
        if len(self._events) <= _MOST_NUMBERED_EVENTS:
            for slot, positions in numbers.items():
                axes.axvline(slot, color="#b8860b", linewidth=0.6, zorder=1)
                text = f"\N{NO-BREAK SPACE}{','.join(positions)}"
                axes.text(slot, 0.98, text, transform=place, va="top", size=7, color="#8f5f00")

    def panels(
        self, plants: Sequence[int], label: str, overview: bool = False
    ) -> tuple[Figure, dict[int, Axes]]:
        """Return a figure with a time axis for each plant. `overview` adds free axes on top."""
        columns = 1 if len(plants) < 4 else 2
        rows = ceil(len(plants) / columns)
        top = [2.3] if overview else []
        heights = top + [1.45 if rows < 3 else 1.2] * rows
        figure = new_figure(sum(heights) + 0.6)
        cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        if overview:
            figure.add_subplot(cells[0, :])
        panels = {}
        for place, plant in enumerate(plants):
            axes = panels[plant] = figure.add_subplot(cells[len(top) * columns + place])
            self.time_axis(axes, plant)
            axes.set_title(self.label(plant))
            axes.set_ylabel("" if place % columns else label)
            if place + columns >= len(plants):
                axes.set_xlabel("slot")
            else:
                axes.tick_params(labelbottom=False)
        return figure, panels

    def envelope(self, axes: Axes, low: Floats, high: Floats, plant: int) -> None:
        """Fill the area between a plant's least and greatest value in each bucket."""
        colour = self.colours[plant]
        low, high = low[:, plant], high[:, plant]
        axes.fill_between(self.middles, low, high, color=colour, alpha=0.85, linewidth=0.7)

    def curves(self, axes: Axes, values: Floats) -> None:
        """Plot a line for each drawn plant. A large fleet also gets a band for all plants."""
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
        """Draw all plants over time in the overview's axes. A shared row shows the worst plant."""
        axes, plants = figure.axes[0], self.history.plants
        group = ceil(plants / _HEAT_ROWS)
        worst = np.fmin if low_is_bad else np.fmax
        rows = worst.reduceat(values, np.arange(0, plants, group), axis=1).T
        end = self.history.first + len(values) * self.history.stride
        image = axes.imshow(
            rows,
            extent=(self.history.first, end, len(rows) * group - 0.5, -0.5),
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

    def legend(
        self, figure: Figure, *more: Entry, plants: Sequence[int] | None = None, events: bool = True
    ) -> None:
        """Add a legend of `plants` (by default the drawn ones), then `more`, then events."""
        named = self.colours if plants is None else plants
        entries: list[Entry] = [line(self.label(i), color=self.colours[i]) for i in named]
        if self.large and plants is None:
            entries.append((Patch(color=PALE), f"range of all {number(self.history.plants)}"))
        shading = [(Patch(**_EVENT), "event")] if events and self._events else []
        legend(figure, [*entries, *more, *shading])


def grid(count: int, columns: int, height: float, margin: float = 0.6) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` panels, in rows that are `height` inches high."""
    rows = ceil(count / columns)
    figure = new_figure(margin + height * rows)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def line(label: str, **style: Any) -> Entry:
    return Line2D([], [], **style), label


def without_transient(means: Floats) -> Floats:
    """Drop the first 5% of running means, whose noise would otherwise set an axis's scale."""
    return means[len(means) // 20 :]


def fit_y_axis(axes: Axes, values: Floats, *also: float) -> None:
    shown = np.append(without_transient(values), also)
    low, high = np.nanmin(shown), np.nanmax(shown)
    if high > low:
        axes.set_ylim(low - 0.12 * (high - low), high + 0.12 * (high - low))
