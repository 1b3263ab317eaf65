"""A run's slots as times: by the dates of its traces, in seconds, or as they are."""

from datetime import datetime, timedelta
from math import ceil, remainder

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ...core.readers.trace.source import TraceSource
from ..presentation.units import Units
from ..runs import Run

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_UNITS = {"days": _DAY, "h": _HOUR, "min": _MINUTE, "s": 1, "ms": 1e-3, "µs": 1e-6}
_CLOCK_STEPS = [60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)]
_SHORTEST_DATED = 5 * _MINUTE
_LAST_DATE = 2.5e11  # The year 9999 ends a little later.
_CHARACTERS = 110  # So many fit across a figure.


class TimeScale:
    """Figures are drawn over slots, and only their ticks and labels are in these times."""

    def __init__(self, run: Run, units: Units) -> None:
        self._units, self._start = units, _start_date(run) if units.in_seconds else None

    def unit(self, slots: float) -> tuple[float, str]:
        """Return what a slot is in the unit that suits a time of so many slots, and that unit."""
        if not self._units.in_seconds:
            return 1, "slots"
        seconds = slots * self._units.slot_seconds
        name = next((name for name, length in _UNITS.items() if seconds >= 2 * length), "µs")
        return self._units.slot_seconds / _UNITS[name], name

    def when(self, slot: int) -> str:
        """Write the time at which a slot begins."""
        if not self._units.in_seconds:
            return f"slot {slot:,}"
        time = self._units.slots(slot, 4)
        if self._start is not None:
            time = _written(self._start + slot * self._units.slot_seconds, "{day} %b %H:%M:%S")
        return f"{time} (slot {slot:,})"

    def mark(self, axes: Axes, first: int, end: int) -> None:
        """Make the x axis span these slots."""
        slot, start = self._units.slot_seconds, self._start
        most = int(np.clip(_CHARACTERS * axes.get_position().width / 8, 3, 9))
        if not self._units.in_seconds:
            slot_ticks(axes, end)
        elif start is None or (end - first) * slot < _SHORTEST_DATED:
            scale, unit = self.unit(end - first)
            steps = [1, 2, 3, 6] if unit == "h" and (end - first) * scale >= 12 else [1, 2, 5]
            times = MaxNLocator(most, steps=steps).tick_values(first * scale, end * scale)
            axes.set_xticks(np.divide(times, scale), [f"{time:,.10g}" for time in times])
            axes.set_xlabel(f"time, {unit}")
        else:
            least, begins = (end - first) * slot / most, start + first * slot
            step = next((s for s in _CLOCK_STEPS if s >= least), ceil(least / _DAY) * _DAY)
            times = step * np.arange(ceil(begins / step), (start + end * slot) // step + 1)
            labels = [_written(time, "%H:%M" if time % _DAY else "{day} %b") for time in times]
            axes.set_xticks((times - start) / slot, labels)
            axes.set_xlabel(_written(begins, "time by the trace's clock, from {day} %b %H:%M"))
        axes.set_xlim(first, end)


def slot_ticks(axes: Axes, end: int) -> None:
    characters = _CHARACTERS * axes.get_position().width
    ticks = int(np.clip(characters / (len(f"{end:,}") + 0.5), 2, 8))
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlabel("slot")


def _start_date(run: Run) -> float | None:
    """Return the date of slot 0, if the dated traces agree on it and keep to their clocks."""
    sources = (each for plant in run.scenario.plants for each in (plant.harvest, plant.channel))
    seconds, starts = run.summary.simulated_seconds or 0.0, set[float]()
    for source in sources:
        if isinstance(source, TraceSource) and (trace := source.timeline).date is not None:
            repeats = trace.at_end == "repeat" and trace.offset + seconds > trace.duration
            # Unless it lasts whole days, a trace that repeats has its noon at another hour.
            if repeats and abs(remainder(trace.duration, _DAY)) > _MINUTE:
                return None
            starts.add(trace.date + trace.offset)
    return min(starts) if len(starts) == 1 and 0 <= min(starts) < _LAST_DATE - seconds else None


def _written(seconds: float, pattern: str) -> str:
    """Write a date. The year is never shown, since a trace may have none or several."""
    date = datetime(1970, 1, 1) + timedelta(seconds=min(seconds, _LAST_DATE))
    return date.strftime(pattern.format(day=date.day))
