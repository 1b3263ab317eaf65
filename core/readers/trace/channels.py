"""Reads a link that was measured on several channels, with a row for each channel and time.

K7, the format of the 6TiSCH simulator's traces, makes its rows from the packets that arrived. So
where a round of measurements has no row for a link and a channel, nothing got through.
"""

import json
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import BadKey
from ...section import MAX_CHANNEL
from ...wording import spell_seconds
from ..table.cells import excerpt, parse_number
from ..table.columns import Cells, Table
from .clock import ClockReader
from .query import TraceQuery
from .timeline import NOT_HEARD, Timeline, typical_step

MAX_VALUES = 20_000_000  # times by channels
_K7_COLUMNS = ("datetime", "src", "dst", "channel")
_LATE = 1.5  # rounds, after which a row counts as missing


class _Campaign(NamedTuple):
    """What all the links of a K7 file show of when they were measured."""

    start: float
    end: float
    round_seconds: float
    date: float | None


def is_k7(table: Table) -> bool:
    return all(map(table.named, _K7_COLUMNS)) and table.lines[0].lstrip().startswith("{")


def channel_timeline(
    table: Table,
    query: TraceQuery,
    values: Floats,
    channel_cells: Cells,
    time_cells: list[Cells],
    notes: list[str],
) -> tuple[Timeline | None, tuple[int, ...]]:
    """Return a timeline with a column for each channel, and their numbers."""
    numbers = _channel_numbers(table, channel_cells)
    campaign, date, channels = None, None, set(numbers[~np.isnan(values)].tolist())
    if time_cells and is_k7(table):
        seconds, campaign = _k7_times(table, query, channel_cells)
        date = campaign.date
        channels |= _k7_channels(table)
    elif time_cells:
        clock = ClockReader(table, time_cells, query, notes).read()
        seconds, date = clock.seconds, clock.date_of(int(clock.seconds.argmin()))
    elif query.step_seconds or len(set(numbers.tolist())) == len(numbers):
        seconds = _ranks(numbers) * (query.step_seconds or 0.0)
    else:
        return None, ()

    start = campaign.start if campaign else seconds.min()
    seconds, series = (seconds - start).round(6 if abs(start) > 1e6 else 9), {}
    for channel in sorted(channels):
        own = np.flatnonzero((numbers == channel) & ~np.isnan(values))
        own = own[np.argsort(seconds[own], kind="stable")]
        if len(repeats := own[1:][np.diff(seconds[own]) == 0]):
            cause = f"channel {channel} has this time twice"
            hint = "choose one link with where"
            raise table.error_at("where", channel_cells.lines[repeats[0]], cause, hint)
        series[channel] = seconds[own], np.where(values[own] == NOT_HEARD, -np.inf, values[own])
    last = [campaign.end - start] if campaign else []
    if campaign and campaign.round_seconds:
        series = {c: _with_silences(*each, campaign) for c, each in series.items()}
    times = np.unique(np.concatenate([[0.0], last, *[each for each, _ in series.values()]]))
    if len(times) * len(series) > MAX_VALUES:
        cause = f"{table.path} has {len(times):,} times on {len(series)} channels, past the limit"
        raise BadKey("channel_column", f"{cause} of {MAX_VALUES:,} in all", "use a part of it")
    columns = [
        np.append(held, -np.inf)[(np.searchsorted(starts, times, "right") - 1).clip(0)]
        for starts, held in series.values()
    ]
    edges = np.append(times, times[-1] + (typical_step(times) or 1.0))
    timeline = Timeline(edges, np.column_stack(columns), date=date)
    if campaign and (silent := np.diff(timeline.edges) @ (timeline.values == -np.inf).mean(axis=1)):
        notes.append(
            f"each channel was measured once in {spell_seconds(campaign.round_seconds)}. K7 has no "
            "row where no packet arrived, so a missing one counts as that: "
            f"{silent / timeline.duration:.0%} of this link"
        )
    return timeline, tuple(series)


def _channel_numbers(table: Table, cells: Cells) -> Floats:
    known: dict[str, int] = {}
    for text, line in zip(cells.texts, cells.lines, strict=True):
        if text not in known:
            number = parse_number(text.strip().replace(",", "."), ".")
            if number is None or not 0 <= number <= MAX_CHANNEL or number % 1:
                cause = f"{excerpt(text)} in {cells.title} is no channel"
                hint = f"choose a column of whole numbers up to {MAX_CHANNEL}, such as 11 to 26"
                raise table.error_at("channel_column", line, cause, hint)
            known[text] = int(number)
    return np.array([known[text] for text in cells.texts])


def _ranks(numbers: Floats) -> Floats:
    """Return how many rows of the same channel come before each."""
    order, ranks = np.argsort(numbers, kind="stable"), np.zeros(len(numbers))
    ranks[order] = np.arange(len(numbers)) - np.searchsorted(numbers[order], numbers[order])
    return ranks


def _k7_channels(table: Table) -> set[int]:
    """Return the channels that its first line says were measured."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        stated = json.loads(table.lines[0])["channels"]
        return {each for each in stated if type(each) is int and 0 <= each <= MAX_CHANNEL}
    return set()


def _k7_times(table: Table, query: TraceQuery, chosen: Cells) -> tuple[Floats, _Campaign]:
    """Return the times of the chosen rows. A weak link has too few to show the rounds itself."""
    times, *keys = table.select([table.find(name, "file") for name in _K7_COLUMNS])
    clock = ClockReader(table, [times], query, []).read()
    seconds, rows = clock.seconds, np.searchsorted(times.lines, chosen.lines)
    senders, receivers, channels = (np.array(list(each.texts)) for each in keys)
    links = dict.fromkeys(zip(senders[rows].tolist(), receivers[rows].tolist(), strict=True))
    if len(links) > 1:
        example = "{{ src = {}, dst = {} }}".format(*next(iter(links)))
        raise BadKey(
            "where", f"{table.path} has {len(links):,} links", f"choose one, as in {example}"
        )
    order = np.lexsort([seconds, channels, receivers, senders])
    same = np.all(
        [each[order][1:] == each[order][:-1] for each in (senders, receivers, channels)], 0
    )
    steps = np.diff(seconds[order])[same]
    step = float(np.quantile(steps[steps > 0], 0.25)) if steps.any() else 0.0
    date = clock.date_of(int(seconds.argmin()))
    return seconds[rows], _Campaign(float(seconds.min()), float(seconds.max()), step, date)


def _with_silences(times: Floats, values: Floats, campaign: _Campaign) -> tuple[Floats, Floats]:
    """Let a value hold for one round if the next row is missing, and −∞ from then on."""
    step, length = campaign.round_seconds, campaign.end - campaign.start
    silences = [0.0] if not len(times) or times[0] > 1.02 * step else []
    silences += [a + step for a, b in pairwise(times) if b - a > _LATE * step]
    silences += [last + step for last in times[-1:] if length - last > 1.02 * step]
    times, values = (
        np.append(times, silences).round(6),
        np.append(values, [-np.inf] * len(silences)),
    )
    order = np.argsort(times)
    return times[order], values[order]
