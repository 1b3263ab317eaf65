# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""A sensor's log for the record: its z and its gauges in each slot."""

from collections.abc import Sequence

import numpy as np

from .arrays import Vector, buffer
from .gauges import NU_ROW


class SensorLog:
    def __init__(self, gauges: tuple[str, ...]) -> None:
        self.gauges = gauges
        self.entries = buffer(np.zeros((16, 2 + len(gauges))))
        """The first `length` rows are in use. Each holds a slot's number, its z and the gauges."""
        self.clear()

    def clear(self) -> None:
        self.length = 0
        self.samples: dict[str, list[tuple[int, Vector]]] = {NU_ROW: []}
        """The slots and values at which each gauge that holds a list was sampled."""

    def add(self, slot: float, z: float) -> int:
        """Begin an entry, and return its row. The caller writes the gauges from column 2 on."""
        row = self.length
        if row == self.entries.shape[0]:
            self._grow()
        self.entries[row, 0], self.entries[row, 1] = slot, z
        self.length += 1
        return row

    def set_duals(
        self, row: int, phi: float, beta: float, nu: float, price: float, price_age: float
    ) -> None:
        """Write an entry's gauges, which must be `DUAL_GAUGES`."""
        self.entries[row, 2], self.entries[row, 3], self.entries[row, 4] = phi, beta, nu
        self.entries[row, 5], self.entries[row, 6] = price, price_age

    def extend(self, numbers: Sequence[float]) -> None:
        """Add whole entries, in the form that `flat` returns."""
        width = self.entries.shape[1]
        for start in range(0, len(numbers), width):
            row = self.add(numbers[start], numbers[start + 1])
            for column in range(2, width):
                self.entries[row, column] = numbers[start + column]

    def flat(self) -> Vector:
        """Return all entries concatenated, as the protocol carries them."""
        numbers = []
        for row in range(self.length):
            for column in range(self.entries.shape[1]):
                numbers.append(self.entries[row, column])
        return tuple(numbers)

    def _grow(self) -> None:
        self.entries = buffer(np.tile(self.entries, (2, 1)))
