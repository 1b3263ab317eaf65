"""Products of a small matrix and a state.

At these sizes a call of numpy costs more than the sums, and its rounding may depend on BLAS.
"""

from numpy.typing import ArrayLike

from ..arrays import Buffer, Vector, buffer


class LinearMap:
    def __init__(self, matrix: ArrayLike) -> None:
        entries = buffer(matrix)
        self._entries = entries
        self.rows, self._columns = entries.shape

    def row_times(self, row: int, x: Vector, start: float) -> float:
        """Return `start` plus one entry of the product with x."""
        for column in range(self._columns):
            entry = x[column]
            start += self._entries[row, column] * entry
        return start

    def row_dot(self, row: int, x: Buffer, start: float) -> float:
        """Do as `row_times` for a buffer, which may be longer than a row."""
        for column in range(self._columns):
            start += self._entries[row, column] * x[column]
        return start

    def quadratic(self, x: Vector) -> float:
        """Return xᵀMx."""
        total = 0.0
        for row in range(self.rows):
            entry = x[row]
            total += entry * self.row_times(row, x, 0.0)
        return total
