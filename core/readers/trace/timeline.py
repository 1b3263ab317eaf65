"""A trace as a signal in run time: each sample holds until the next."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...arrays import Floats

AtEnd = Literal["repeat", "hold", "error"]

# slot * slot_seconds can fall a few rounding errors short of the edge that it is meant to hit.
_EDGE_TOLERANCE = 1e-13
NOT_HEARD = -1e15
"""What a saved trace has for the −∞ of a channel on which nothing arrived."""
DATE_COMMENT = "# The first row's date, counted from 1970: "
"""How a saved trace begins if its original had dates."""


def typical_step(seconds: Floats) -> float:
    """Return the median non-zero step. Of two middle steps it takes the lower, not their mean."""
    steps = np.abs(np.diff(seconds))
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if steps.any() else 0.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """Sample i lasts from `edges[i]` to `edges[i + 1]`, and the run starts at `offset`."""

    edges: Floats
    values: Floats
    offset: float = 0.0
    at_end: AtEnd = "repeat"
    date: float | None = None
    """The first sample's date and time by the file's own clock, in seconds since 1970."""

    @property
    def duration(self) -> float:
        """The length of the whole trace in seconds, whatever the offset."""
        return float(self.edges[-1])

    def with_values(self, values: ArrayLike) -> Self:
        """Return a timeline with the same times and other values, one for each sample."""
        return replace(self, values=np.asarray(values, np.float64).reshape(self.values.shape))

    def at(self, seconds: ArrayLike) -> Floats:
        """Return the value at each run time."""
        _, within = self._cycles((np.asarray(seconds) + self.offset) * (1 + _EDGE_TOLERANCE))
        return self.values[self._sample(within)]

    def integral(self, seconds: ArrayLike) -> Floats:
        """Return the integral from run time 0 to each run time, in value × seconds."""
        return self._area_until(np.asarray(seconds) + self.offset) - self._area_at_start

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Timeline)
            and (self.offset, self.at_end) == (other.offset, other.at_end)
            and np.array_equal(self.edges, other.edges)
            and np.array_equal(self.values, other.values)
        )

    @cached_property
    def _area_at_edges(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.values * np.diff(self.edges))])

    @cached_property
    def _area_at_start(self) -> Floats:
        return self._area_until(np.asarray(self.offset))

    def _area_until(self, times: Floats) -> Floats:
        cycles, within = self._cycles(times)
        sample = self._sample(within)
        partial = self.values[sample] * (within - self.edges[sample])
        return cycles * self._area_at_edges[-1] + self._area_at_edges[sample] + partial

    def _cycles(self, times: Floats) -> tuple[Floats | float, Floats]:
        """Return how often the trace has ended by each time, and the time since it last began."""
        return np.divmod(times, self.duration) if self.at_end == "repeat" else (0.0, times)

    def _sample(self, times: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.edges[1:-1], times, side="right")
