"""The frame in which sensors take turns, which their policies follow and the plan analyses."""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, lcm
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Vector, buffer
from ..clock import Clock

_TURNS_IN_A_FRAME, _LONGEST_FRAME = 200, 100_000
_MOST_TURNS = 500_000  # of a frame with periods in it

Slots = NDArray[np.int64]


class FrameTooLong(ValueError):
    """The periods, in slots by sensor, repeat together too seldom for a frame to hold the turns."""

    def __init__(self, periods: dict[int, int], fills_gaps: bool) -> None:
        super().__init__(f"the periods repeat together only after {lcm(*periods.values()):,} slots")
        self.periods = periods
        self.fills_gaps = fills_gaps
        """Whether a sensor without a period has turns too, so that every slot must be listed."""


class Frame(NamedTuple):
    slots: Slots
    owners: Slots
    """The sensor that has each of those slots."""
    length: int

    def slots_of(self, sensor: int) -> Slots:
        return self.slots[self.owners == sensor]


@lru_cache(2)
def frame_of(shares: Vector, clocks: tuple[Clock, ...] = ()) -> Frame:
    """Return a frame that gives each sensor its share of all slots, as far as they go.

    A sensor with a period gets its turns in each of its windows. The others' turns are evenly
    spaced over the slots that are left, as are idle slots.
    """
    periods = [clock.period for clock in clocks] or [1] * len(shares)
    counts = {i: round(shares[i] * period) for i, period in enumerate(periods) if period > 1}
    counts = {i: count for i, count in counts.items() if count}
    wanted = np.where(np.array(periods) == 1, shares, 0.0)
    wanted /= max(sum(wanted.tolist()), 1.0)
    length = min(_TURNS_IN_A_FRAME / min(wanted[wanted > 0], default=1.0), _LONGEST_FRAME)
    if not counts:
        owners = _spread(np.append(wanted, 1 - wanted.sum()) * length)
        return Frame(np.arange(len(owners)), owners, len(owners))
    cycle = lcm(*[periods[i] for i in counts])
    turns = cycle if wanted.any() else sum([cycle // periods[i] * n for i, n in counts.items()])
    if turns > _MOST_TURNS:
        raise FrameTooLong({i: periods[i] for i in counts}, fills_gaps=bool(wanted.any()))
    taken = _earliest_deadline_first(counts, clocks, cycle)
    slots, owners = np.array(sorted(taken.items())).T
    if not wanted.any():
        return Frame(slots, owners, cycle)
    by_slot = np.full(cycle, -1)
    by_slot[slots] = owners
    by_slot = np.tile(by_slot, ceil(length / cycle))
    free, wanted = np.flatnonzero(by_slot < 0), np.ceil(wanted * len(by_slot) - 1e-6)
    wanted = np.floor(wanted * min(len(free) / max(wanted.sum(), 1), 1))
    by_slot[free] = _spread(np.append(wanted, len(free) - wanted.sum()))
    return Frame(np.arange(len(by_slot)), by_slot, len(by_slot))


def equal_frame(sensors: int, clocks: tuple[Clock, ...] = ()) -> Frame:
    """Return a frame with a turn for each sensor: in each of its windows, if it has a period."""
    if not clocks:
        return Frame(np.arange(sensors), np.arange(sensors), sensors)
    return frame_of(tuple([1.0 / (c.period if c.period > 1 else sensors) for c in clocks]), clocks)


def _spread(wanted: Floats) -> Slots:
    """Return the owner of each slot, for owners that want so many slots."""
    turns = np.ceil(wanted - 1e-6).astype(int).clip(0)
    # Their first turns are staggered, or all would fall due together.
    due = [(np.arange(count) + (i + 0.5) / len(turns)) / count for i, count in enumerate(turns)]
    return np.repeat(np.arange(len(turns)), turns)[np.argsort(np.concatenate(due), kind="stable")]


def _earliest_deadline_first(
    counts: dict[int, int], clocks: Sequence[Clock], cycle: int
) -> dict[int, int]:
    """Give each window, in the order of their ends, its first free slots. Return their owners."""
    windows = sorted(
        [
            (start + clocks[i].window, start, i)
            for i in counts
            for start in range(clocks[i].phase, cycle, clocks[i].period)
        ]
    )
    taken: dict[int, int] = {}
    for end, start, sensor in windows:
        left = counts[sensor]
        for slot in range(start, end):
            if slot % cycle not in taken:
                taken[slot % cycle] = sensor
                if not (left := left - 1):
                    break
    return taken


class OwnTurns:
    """One sensor's turns in a frame, which may be far too long to list slot by slot."""

    def __init__(self, frame: Frame, sensor: int) -> None:
        self._slots = buffer([-1, *frame.slots_of(sensor), frame.length], np.longlong)
        self._length, self._next = frame.length, 1

    def has(self, slot: int) -> bool:
        place = slot % max(self._length, 1)
        if place <= self._slots[1]:
            self._next = 1
        while self._slots[self._next] < place:
            self._next += 1
        while self._slots[self._next - 1] >= place:
            self._next -= 1
        return self._slots[self._next] == place
