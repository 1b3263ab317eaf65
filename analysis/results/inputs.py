"""How hard each actuator has worked."""

from itertools import accumulate

import numpy as np

from ...core.records import Block
from ...core.scenario.schema import Scenario
from .series import Totals


class InputTotals:
    def __init__(self, scenario: Scenario) -> None:
        self._plants = scenario.plants
        counts = [
            p.signal_widths(loop)[0] for p, loop in zip(self._plants, scenario.loops, strict=True)
        ]
        firsts = list(accumulate(counts, initial=0))
        self._columns = list(map(range, firsts, firsts[1:]))
        self._limits = np.tile([-np.inf, np.inf], (firsts[-1], 1))
        for plant, columns in zip(self._plants, self._columns, strict=True):
            if plant.input_limits:
                self._limits[columns] = plant.limits
        self._squares, self._saturated = Totals(firsts[-1]), Totals(firsts[-1])

    def add(self, block: Block) -> None:
        if len(self._limits):
            inputs, (low, high) = (
                block.lists["input"].values.reshape(block.slots, -1),
                self._limits.T,
            )
            self._squares.add(inputs**2)
            self._saturated.add(1.0 * ((inputs <= low) | (inputs >= high)))

    def rms(self, plant: int) -> dict[str, float]:
        names = self._plants[plant].input_names
        squares = map(self._squares.mean, self._columns[plant])
        return {name: square**0.5 for name, square in zip(names, squares, strict=False)}

    def saturated_share(self, plant: int) -> float | None:
        """Of the input that was at a limit in the most slots."""
        if not self._plants[plant].input_limits:
            return None
        return max(map(self._saturated.mean, self._columns[plant]))
