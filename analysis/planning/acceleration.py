"""Anderson's acceleration of a slow fixed-point iteration (Walker and Ni, 2011).

scipy's own lets the iterates turn negative, and is slow to import.
"""

import numpy as np

from ...core.arrays import Floats

_MEMORY = 3
# On the relative change in one round. Farther from the fixed point the map is not nearly linear.
_NEAR = 0.3
_LONGEST_LEAP = 0.5
# Leaps may go round in circles where plain rounds would not, so they come to an end.
_MOST_LEAPS = 100


class Acceleration:
    """For positive numbers. It works on their logarithms, so that their sizes do not matter."""

    def __init__(self) -> None:
        self._rounds: list[tuple[Floats, Floats]] = []
        self._leaps = 0

    def next(self, before: Floats, after: Floats) -> Floats:
        """Where to go on from, once a plain round has led from `before` to `after`."""
        if self._leaps == _MOST_LEAPS or not min(before.min(), after.min()) > 0:
            return after
        change = np.log(after / before)
        if np.abs(change).max() > _NEAR:
            self._rounds = []
            return after
        self._rounds = [*self._rounds[-_MEMORY:], (np.log(after), change)]
        if len(self._rounds) == 1:
            return after
        self._leaps += 1
        moves, changes = np.diff(self._rounds, axis=0).swapaxes(0, 1)
        # Not by matmul, whose rounding may depend on how many threads BLAS has.
        gram, wanted = np.einsum("ik,jk", changes, changes), np.einsum("ik,k", changes, -change)
        leap = np.einsum("i,ik", np.linalg.lstsq(gram, wanted, rcond=1e-13)[0], moves)
        return after * np.exp(leap / max(np.abs(leap).max() / _LONGEST_LEAP, 1))
