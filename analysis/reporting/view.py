"""What the figures of a run share: which plants are drawn, their colours, and their axes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import groupby
from math import ceil
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...core.arrays import Floats
from ...core.scenario.names import classes_of
from ..presentation.tables import label_of
from ..presentation.units import Units
from ..results.summary import PlantSummary, by_strain
from ..runs import Run
from .history import SMALL_FLEET, History, representatives
from .page import FAINT, INK, PALE, PALETTE, legend, new_figure, number, shortened
from .times import TimeScale

Entry = tuple[Any, str]

# The style of a bound, a capacity or a requirement.
LIMIT: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 3)), "linewidth": 0.9}

_EVENT: dict[str, Any] = {"color": "#f2c94c", "alpha": 0.2, "linewidth": 0, "zorder": 0}
_MOST_NUMBERED_EVENTS = 20
# With more rows than pixels, a heat map would lose its peaks.
_HEAT_ROWS = 128
_MOST_PLANT_TICKS = 12
_RATE_UNITS = {"s": 1, "min": 60, "h": 3600, "day": 86_400}


@dataclass(frozen=True)
class Chart:
    figure: Figure
    title: str
    caption: str


class View:
    """A run, with the plants to draw. By default they are those nearest to their limits."""

    def __init__(self, run: Run) -> None:
        history = History(run)
        self.run, self.history, self.series = run, history, history.series
        self.units = Units.of_run(run.summary)
        self.time = TimeScale(run, self.units)
        self._choose(by_strain(run.summary.plants), _strain_in_words(run.summary.plants))
        if run.summary.missed:
            self._choice += " Any with a missed verdict take precedence."
        self.ends = history.edges[1:] - 1
        self.middles = (history.edges[:-1] + self.ends) / 2
        names = run.scenario.names
        self._events = [
            (position, event, event.targets(names))
            for position, event in enumerate(run.scenario.events, start=1)
            if event.slot < history.end and event.end > history.first
        ]

    def worst_by(self, what: str, badness: Callable[[PlantSummary], float | None]) -> Self:
        """Return a view that draws the worst plants. It leaves out those whose badness is None."""
        values = dict(enumerate(map(badness, self.run.summary.plants)))
        known = {plant: value for plant, value in values.items() if value is not None}
        view = copy(self)
        view._choose(sorted(known, key=lambda plant: -known[plant]), what)
        return view

    def _choose(self, worst_first: list[int], what: str) -> None:
        drawn = representatives(self.run.scenario.names, worst_first)
        self.plants = sorted(worst_first)
        """The plants that a figure applies to."""
        self.large = len(drawn) < len(worst_first)
        is_few = self.history.plants <= SMALL_FLEET
        self.colours = {i: PALETTE[i if is_few else place] for place, i in enumerate(drawn)}
        """The plants that are drawn one by one."""
        self._choice = f"Each plant that is named has the {what} in its class."
        if set(drawn) == set(worst_first[: len(drawn)]):
            self._choice = f"The {len(drawn)} plants that are named have the {what}."

    def chart(self, figure: Figure, title: str, *sentences: str | None) -> Chart:
        """Return a chart whose caption ends by saying how its plants were chosen."""
        caption = filter(None, [*sentences, self._choice if self.large else None])
        return Chart(figure, title, " ".join(caption))

    def label(self, plant: int) -> str:
        return shortened(self.run.plan.plants[plant].name)

    def planned(self, field: str) -> Floats:
        return np.array([getattr(plant, field) for plant in self.run.plan.plants])

    def rate_unit(self, plant: int) -> tuple[float, str]:
        """Return what one packet a slot is in the unit that suits a plant, and that unit."""
        own = self.run.summary.plants[plant]
        if own.period_slots > 1:
            return 100 * own.period_slots, "% of samples"
        if not self.units.in_seconds:
            return 1, "packets a slot"
        a_slot = own.required_rate or own.reception_rate or 1
        interval = self.units.slot_seconds / a_slot
        unit = next((unit for unit in _RATE_UNITS if _RATE_UNITS[unit] >= interval), "day")
        return _RATE_UNITS[unit] / self.units.slot_seconds, f"packets / {unit}"

    def time_axis(self, axes: Axes, plant: int | None = None, shade: bool = True) -> None:
        """Make the x axis span the run, and mark the events that affect `plant`, or any plant."""
        self.time.mark(axes, self.history.first, self.history.end)
        self.mark_events(axes, self.history.edges, plant, shade)

    def plant_axis(self, axes: Axes) -> None:
        """Make the y axis run down all plants. It names their classes, or else some of them."""
        names, count = self.run.scenario.names, self.history.plants
        classes = classes_of(names)
        runs = [list(own) for _, own in groupby(range(count), lambda i: classes.get(names[i], i))]
        if 1 < len(runs) <= _MOST_PLANT_TICKS:
            for own in runs[1:]:
                axes.axhline(own[0] - 0.5, color=FAINT, linewidth=0.6)
        else:
            runs = [[plant] for plant in range(0, count, ceil(count / 8))]
        ticks: dict[float, str] = {}
        for own in sorted(runs, key=len, reverse=True):
            middle = (own[0] + own[-1]) / 2
            if all(abs(middle - tick) > count / (_MOST_PLANT_TICKS + 4) for tick in ticks):
                ticks[middle] = shortened(class_labels(names, own)[0], 18)
        axes.set_yticks(sorted(ticks), [ticks[middle] for middle in sorted(ticks)])
        axes.set_ylim(count - 0.5, -0.5)
        axes.grid(False, axis="y")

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

    def panels(self, plants: Sequence[int], overview: bool = False) -> tuple[Figure, list[Axes]]:
        """Return a figure with a time axis for each entry. `overview` adds free axes on top."""
        columns = 1 if len(plants) < 4 else 2
        rows = ceil(len(plants) / columns)
        top = [2.3] if overview else []
        heights = top + [1.45 if rows < 4 else 1.3] * rows
        figure = new_figure(sum(heights) + 0.6)
        cells = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        if overview:
            figure.add_subplot(cells[0, :])
        panels = []
        for place, plant in enumerate(plants):
            panels.append(axes := figure.add_subplot(cells[len(top) * columns + place]))
            self.time_axis(axes, plant)
            axes.set_title(self.label(plant))
            if place + columns < len(plants):
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False)
        return figure, panels

    def envelope(self, axes: Axes, low: Floats, high: Floats, colour: str) -> None:
        """Fill the area between the least and the greatest value in each bucket."""
        axes.fill_between(self.middles, low, high, color=colour, alpha=0.85, linewidth=0.7)

    def curves(self, axes: Axes, values: Floats) -> None:
        """Plot a line for each drawn plant. A large fleet also gets a band for all plants."""
        if self.large:
            self.band(axes, values, values)
        for plant, colour in self.colours.items():
            axes.plot(self.ends, values[:, plant], color=colour)
        self.time_axis(axes)

    def band(self, axes: Axes, low: Floats, high: Floats) -> None:
        low, high = np.fmin.reduce(low[:, self.plants], 1), np.fmax.reduce(high[:, self.plants], 1)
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
        self.plant_axis(axes)
        shared = f", with the worst of {group} in each row" if group > 1 else ""
        axes.set(title=f"all {plants:,} plants{shared}", xlabel="")
        axes.grid(False)

    def legend(
        self, figure: Figure, *more: Entry, plants: Sequence[int] | None = None, events: bool = True
    ) -> None:
        """Add a legend of `plants` (by default the drawn ones), then `more`, then events."""
        named = self.colours if plants is None else plants
        entries: list[Entry] = [line(self.label(i), color=self.colours[i]) for i in named]
        if self.large and plants is None:
            entries.append((Patch(color=PALE), f"range of all {number(len(self.plants))}"))
        shading = [(Patch(**_EVENT), "fault")] if events and self._events else []
        legend(figure, [*entries, *more, *shading])


def _strain_in_words(plants: Sequence[PlantSummary]) -> str:
    ratios = ["RMS / limit"] if any(plant.max_rms for plant in plants) else []
    if any(plant.judged_on_v for plant in plants):
        ratios.append("√(mean V / bound)")
    return f"highest {' or '.join(ratios)}" if ratios else "lowest index"


def class_labels(names: Sequence[str], plants: Iterable[int]) -> list[str]:
    """Name these plants, with the copies among them counted, as the tables do: "room ×20"."""
    classes, groups = classes_of(names), defaultdict[str, list[str]](list)
    for name in (names[plant] for plant in plants):
        groups[classes.get(name, name)].append(name)
    return [label_of(own, classes) for own in groups.values()]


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
