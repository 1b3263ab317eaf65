"""Reduces a run's rows to what the figures need, in one pass and in bounded memory."""

from itertools import chain, product
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats
from ...core.gauges import DUAL_GAUGES, OWN_PREFIX
from ...core.records import SIGNALS, Outcome
from ..results.summary import by_strain
from ..runs import Run

if TYPE_CHECKING:
    import pyarrow as pa

SMALL_FLEET = 8  # Up to this many plants are all drawn one by one.
_WORST_PLANTS = 4  # Of a larger fleet, only the worst are.
_BUCKETS_SMALL, _BUCKETS_LARGE = 500, 250
# The stretch of the schedule that the paper's Figure 9 shows.
_WINDOW_START, _WINDOW_SLOTS = 1050, 51
_GAIN_SAMPLES = 50_000
# A user's gauge may be any finite number, but its sums and its axis must not overflow.
_LARGEST = 1e150


class Buckets:
    """One quantity, with a row for each stretch of slots and a column for each plant.

    NaN stands for a value that is absent, both in what is added and in what is given back.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.total, self.count = np.zeros((2, rows, columns))
        self.low, self.high = np.full((2, rows, columns), np.nan)

    def add(self, buckets: NDArray[np.int64], values: Floats) -> None:
        """Add rows of values. `buckets` gives the bucket of each row, in ascending order."""
        rows, starts = np.unique(buckets, return_index=True)
        present = ~np.isnan(values)
        self.total[rows] += np.add.reduceat(np.where(present, values, 0.0), starts)
        self.count[rows] += np.add.reduceat(present, starts, dtype=float)
        self.low[rows] = np.fmin(self.low[rows], np.fmin.reduceat(values, starts))
        self.high[rows] = np.fmax(self.high[rows], np.fmax.reduceat(values, starts))

    @property
    def running_mean(self) -> Floats:
        """The mean from the first recorded slot to the end of each bucket."""
        return ratio(self.total.cumsum(axis=0), self.count.cumsum(axis=0))


class History:
    """The slots from `first` up to `end`, in buckets. Rows newer than the summary are left out."""

    def __init__(self, run: Run) -> None:
        self.plants = len(run.plan.plants)
        self._random = np.random.default_rng(0)

        parts = run.parts()
        oldest = next(parts, None)
        self.end = run.summary.slots
        self.first = self.end if oldest is None else min(oldest["slot"][0].as_py(), self.end)
        most = _BUCKETS_SMALL if self.plants <= SMALL_FLEET else _BUCKETS_LARGE
        self.nth = run.summary.keep_every or 1
        self.stride = self.nth * max(1, ceil((self.end - self.first) / most / self.nth))
        self.edges = np.append(np.arange(self.first, self.end, self.stride), self.end)

        self.recorded = 0  # The number of slots that have rows.
        self.series: dict[str, Buckets] = {}
        """The quantities by name. A gauge that no sensor reports is left out."""
        self.signals: dict[tuple[str, int], Buckets] = {}
        """The signals by name and plant, a column a component. An estimate holds its error."""
        few = self.plants <= SMALL_FLEET
        self.drawn = range(self.plants) if few else by_strain(run.summary.plants)[:_WORST_PLANTS]
        """The plants that are drawn one by one."""
        self.gains: Floats = np.zeros(0)
        """A random sample of all links' gains."""

        start = max(self.first, min(_WINDOW_START, self.end - _WINDOW_SLOTS))
        self.window = np.arange(start, min(start + _WINDOW_SLOTS, self.end))
        self.window_q = np.zeros((len(self.window), self.plants))
        self.window_outcome = np.zeros(self.window_q.shape, int)

        for part in chain([] if oldest is None else [oldest], parts):
            slots_wanted = self.end - part["slot"][0].as_py()
            if slots_wanted <= 0:
                break
            self._add(part.slice(0, ceil(slots_wanted / self.nth) * self.plants))

    def means(self, name: str, most: int) -> tuple[Floats, Floats]:
        """Return the edges of at most `most` stretches of slots, and a quantity's mean in each."""
        series, buckets = self.series[name], len(self.edges) - 1
        starts = np.arange(0, buckets, ceil(buckets / most))
        total, count = np.add.reduceat(series.total, starts), np.add.reduceat(series.count, starts)
        return np.append(self.edges[starts], self.end), ratio(total, count)

    def _add(self, part: "pa.Table") -> None:
        def column(name: str) -> Floats:
            return part[name].to_numpy().reshape(-1, self.plants)

        slots, outcome, sent = column("slot")[:, 0], self._outcomes(part), column("bytes") > 0
        own_gauges = [name for name in part.column_names if name.startswith(OWN_PREFIX)]
        quantities = {
            **{name: column(name) for name in ("lyapunov", "battery", *DUAL_GAUGES)},
            **{name: column(name).clip(-_LARGEST, _LARGEST) for name in own_gauges},
            **self._states(part),
            "sent": sent,
            "received": outcome == Outcome.RECEIVED,
            "balance": column("harvest") - column("spent"),
            # These are counts for the whole fleet, with a column for each outcome.
            "outcomes": np.stack([(outcome == each).sum(axis=1) for each in Outcome], axis=1),
        }
        if self.plants <= SMALL_FLEET:
            quantities["nu_row"] = self._nu_rows(part)
        buckets = (slots - self.first) // self.stride
        for name, values in quantities.items():
            if np.isnan(values).all():
                continue
            if name not in self.series:
                self.series[name] = Buckets(len(self.edges) - 1, values.shape[1])
            self.series[name].add(buckets, values.astype(float))
        self._add_signals(part, buckets)
        self.recorded += len(slots)

        inside = np.isin(slots, self.window)
        rows = slots[inside] - self.window[0]
        self.window_q[rows], self.window_outcome[rows] = column("q")[inside], outcome[inside]

        share = self.nth * _GAIN_SAMPLES / ((self.end - self.first) * self.plants)
        gains = column("gain").ravel()
        self.gains = np.append(self.gains, gains[self._random.random(len(gains)) < share])

    def _add_signals(self, part: "pa.Table", buckets: NDArray[np.int64]) -> None:
        for name, plant in product(set(SIGNALS) & set(part.column_names), self.drawn):
            if (values := self._of_plant(part[name], plant)).size:
                if name.endswith("estimate"):
                    values = self._of_plant(part["state"], plant)[:, : values.shape[1]] - values
                empty = Buckets(len(self.edges) - 1, values.shape[1])
                signal = self.signals.setdefault((name, plant), empty)
                signal.add(buckets, values.clip(-_LARGEST, _LARGEST))

    def _of_plant(self, lists: "pa.ChunkedArray", plant: int) -> Floats:
        """Return one plant's lists as a row for each slot, with NaN where a list is absent."""
        own = lists.take(np.arange(plant, len(lists), self.plants)).combine_chunks()
        present, values = own.is_valid().to_numpy(zero_copy_only=False), own.flatten().to_numpy()
        rows = np.full((len(own), len(values) // max(present.sum(), 1)), np.nan)
        rows[present] = values.reshape(present.sum(), rows.shape[1])
        return rows

    def _outcomes(self, part: "pa.Table") -> NDArray[np.int64]:
        labelled = part["outcome"].combine_chunks()
        codes = np.array([Outcome[label.upper()] for label in labelled.dictionary.to_pylist()])
        return codes[labelled.indices.to_numpy()].reshape(-1, self.plants)

    def _states(self, part: "pa.Table") -> dict[str, Floats]:
        """Return the least and the greatest component of each state."""
        states = part["state"].combine_chunks()
        offsets, values = states.offsets.to_numpy(), states.flatten().to_numpy()
        starts = offsets[:-1] - offsets[0]
        return {
            "least_state": np.minimum.reduceat(values, starts).reshape(-1, self.plants),
            "greatest_state": np.maximum.reduceat(values, starts).reshape(-1, self.plants),
        }

    def _nu_rows(self, part: "pa.Table") -> Floats:
        """Return ν_ij in column i M + j, with NaN in the slots where it was not sampled."""
        samples = part["nu_row"].combine_chunks()
        rows = np.full((len(samples), self.plants), np.nan)
        sampled = samples.is_valid().to_numpy(zero_copy_only=False)
        rows[sampled] = samples.flatten().to_numpy().reshape(-1, self.plants)
        return rows.reshape(-1, self.plants**2)


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with NaN where `below` is 0."""
    return above / np.where(below == 0, np.nan, below)
