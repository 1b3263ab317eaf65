"""When a plant is sampled, and in which slots its sensor may send each sample."""

from collections.abc import Iterator
from itertools import count
from math import expm1, log1p

import numpy as np
from numpy.typing import NDArray


class Clock:
    """A sample is taken every `period` slots from `phase` on, and may be sent for `window` slots.

    The slots of all windows are numbered without gaps. Random draws go by that number,
    the *try*, so it does not matter to them when a sensor went back to sleep.
    """

    def __init__(self, period: int = 1, window: int = 1, phase: int = 0) -> None:
        self.period, self.window, self.phase = period, window, phase

    def sample_at(self, slot: int) -> int:
        """Return the number of the latest sample. The slot must not come before the first."""
        return slot if self.period <= 1 else (slot - self.phase) // self.period

    def age_at(self, slot: int) -> int:
        """Return the slots since the latest sample."""
        return 0 if self.period <= 1 else (slot - self.phase) % self.period

    def slots_since(self, last: int, slot: int) -> int:
        """Return the slots from the last one awake to this one, but at most a period."""
        return 1 if self.period <= 1 else min(slot - last, self.period)

    def slots_of(self, tries: NDArray[np.int64]) -> NDArray[np.int64]:
        if self.window == self.period:
            return tries + self.phase
        samples, ages = np.divmod(tries, self.window)
        return self.phase + samples * self.period + ages

    def chunks(self, size: int) -> Iterator[NDArray[np.int64]]:
        """Yield the slots of all windows, so many at a time."""
        return map(self.slots_of, map(np.arange, count(0, size), count(size, size)))

    def sleep_before(self, slots: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return for each slot of a window how many slots lie between it and the try before."""
        return np.where((slots - self.phase) % self.period, 0, self.period - self.window)

    def delivery_ratio(self, chance: float) -> float:
        """Return P = 1 − (1 − σ)^D, if each try arrives with the chance σ whatever came before."""
        if self.window == 1 or chance >= 1:
            return chance
        return -expm1(self.window * log1p(-chance))

    def chance_for(self, ratio: float) -> float:
        """Return the σ that gives this P."""
        if self.window == 1 or ratio >= 1:
            return ratio
        return -expm1(log1p(-ratio) / self.window)

    def __reduce__(self) -> tuple[type, tuple[int, int, int]]:
        return Clock, (self.period, self.window, self.phase)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Clock) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((self.period, self.window, self.phase))


EVERY_SLOT = Clock()
