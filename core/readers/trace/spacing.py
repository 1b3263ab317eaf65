"""Puts the rows in time order, and corrects for a real clock's jumps and repeats."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...wording import spell_seconds
from ..table.columns import Table
from ..table.timestamps import BACKWARD_WEEKS, DAY, FORWARD_WEEKS, HOUR, is_changeover_night
from .clock import RowTimes
from .timeline import typical_step

_YEAR = 365.2425 * DAY
_LONG_STEPS = 10  # A gap or a step back of this many typical steps is no longer jitter.

Indexes = NDArray[np.intp]


def order_samples(
    table: Table, clock: RowTimes, values: Floats, lines: Sequence[int], notes: list[str]
) -> tuple[Floats, Indexes]:
    """Return the samples' edges in seconds, and the row that each sample comes from."""
    rows, seconds = np.arange(len(lines)), clock.seconds
    steps = np.diff(seconds)
    if not steps.any():
        hint = "add the column with the rest, or use step_seconds"
        raise table.error_at("time_column", lines[0], "all rows have this one time", hint)
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows, seconds = rows[::-1], seconds[::-1]
        notes.append("the rows are newest first, and are played oldest first")
    del steps

    def note(positions: Indexes, what: str) -> None:
        if len(positions):
            others = f" and {len(positions) - 1:,} more" if len(positions) > 1 else ""
            notes.append(f"line {lines[int(rows[positions[0]])]}{others}: {what}")

    if clock.is_calendar:
        jumps = _calendar_jumps(seconds, clock.has_zone)
        for what, positions in jumps.items():
            note(positions + 1, f"{what}; time is taken to run on")
        seconds = _without_jumps(seconds, np.concatenate(list(jumps.values())))
    if (restart := _restart(seconds, values[rows])) is not None:
        raise table.error_at(
            "time_column",
            lines[rows[restart]],
            "time starts again here, and overlaps other rows",
            "choose one series with where or last_line, add the date to time_column, "
            "or use step_seconds",
        )
    note(np.flatnonzero(np.diff(seconds) < 0) + 1, "time steps backwards; rows are put in order")
    order = np.argsort(seconds, kind="stable")
    rows, seconds = rows[order], _from_zero(seconds[order])

    repeats = np.flatnonzero(np.diff(seconds) == 0)
    note(repeats + 1, "a time is repeated, and its last row is used; where can choose one series")
    rows, seconds = np.delete(rows, repeats), np.delete(seconds, repeats)

    step, steps = typical_step(seconds), np.diff(seconds)
    gaps = np.flatnonzero(steps > _LONG_STEPS * step)
    longest = spell_seconds(steps.max(initial=0))
    note(gaps + 1, f"a gap of up to {longest} comes before; the last value is held through it")
    end = max(seconds[-1] + step, np.nextafter(seconds[-1], np.inf))
    return np.append(seconds, end), rows


def _from_zero(seconds: Floats) -> Floats:
    """Return the times since the first, without the rounding error of a distant origin."""
    if seconds[0] == 0:
        return seconds
    elapsed = seconds - seconds[0]
    rounded = elapsed.round(6 if abs(seconds[0]) > 1e6 else 9)
    return rounded if np.array_equal(np.diff(rounded) > 0, np.diff(elapsed) > 0) else elapsed


def _calendar_jumps(seconds: Floats, has_zone: bool) -> dict[str, Indexes]:
    """Find the steps at which the clock jumps although no time is missing, keyed by their note."""
    step, all_steps = typical_step(seconds), np.diff(seconds)
    odd = np.flatnonzero(np.abs(all_steps - step) > HOUR / 2)
    steps, before, after = all_steps[odd], seconds[odd], seconds[odd + 1]

    # A typical meteorological year takes each month from another year.
    years = np.round(steps / _YEAR)
    new_year = (years != 0) & (np.abs(steps - years * _YEAR) < 3 * DAY) & (step <= DAY)
    back = (np.abs(steps - step + HOUR) < step / 2) & (after % DAY < 4 * HOUR)
    forward = np.abs(steps - step - HOUR) < min(step, HOUR) / 2

    # A repeat or a gap has other causes too, so it counts only on the night when clocks change.
    is_local = not has_zone and step <= HOUR
    is_lone = ~np.isin(odd - 1, odd) & ~np.isin(odd - 2, odd) & ~np.isin(odd + 2, odd)
    repeat = (steps == 0) & is_lone & is_local & is_changeover_night(after, BACKWARD_WEEKS)
    skips_whole_hour = after // HOUR - before // HOUR == 2
    forward &= skips_whole_hour & is_local & is_changeover_night(after, FORWARD_WEEKS)
    return {
        "the year jumps, as in a typical-year file": odd[new_year],
        "the clock goes back an hour, as when summer time ends": odd[back & ((steps < 0) | repeat)],
        "the clock skips an hour, as when summer time begins": odd[forward],
    }


def _without_jumps(seconds: Floats, jumps: Indexes) -> Floats:
    """Return the times with a typical step in place of each jump."""
    if not len(jumps):
        return seconds
    shifts = np.zeros_like(seconds)
    shifts[jumps + 1] = typical_step(seconds) - (seconds[jumps + 1] - seconds[jumps])
    return seconds + np.cumsum(shifts)


def _restart(seconds: Floats, values: Floats) -> int | None:
    """Return the position at which a second series begins that overlaps the first, or None."""
    if np.all(np.diff(seconds) >= 0):
        return None
    # Downloads that overlap repeat whole rows, which is harmless.
    fresh = np.sort(np.unique(seconds + 1j * np.nan_to_num(values), return_index=True)[1])
    times = seconds[fresh]
    tolerance = min(_LONG_STEPS * typical_step(seconds), float(np.ptp(times)) / 2)
    starts = [0, *(np.flatnonzero(np.diff(times) < -tolerance) + 1)]
    runs = sorted(
        zip(np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts), strict=True)
    )
    overlap = any(later[0] <= earlier[1] for earlier, later in pairwise(runs))
    return int(fresh[starts[1]]) if overlap else None
