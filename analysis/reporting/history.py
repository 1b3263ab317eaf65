"""Reduces a run's rows to what the figures need, in one pass and in bounded memory."""

from collections.abc import Callable, Sequence
from itertools import chain, product
from math import ceil
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats
from ...core.gauges import DUAL_GAUGES, OWN_PREFIX
from ...core.records import SIGNALS, Outcome
from ...core.scenario.names import classes_of
from ..results.summary import by_strain
from ..runs import Run

if TYPE_CHECKING:
    import pyarrow as pa

SMALL_FLEET = 8  # Up to this many plants are all drawn one by one.
_WORST_PLANTS = 4  # So many are, where one for each class would be too few or too many.
_BUCKETS_SMALL, _BUCKETS_LARGE = 500, 250
# The stretch of the schedule that the paper's Figure 9 shows.
_WINDOW_START, _WINDOW_SLOTS = 1050, 51
_GAIN_SAMPLES = 50_000
# A user's gauge may be any finite number, but its sums and its axis must not overflow.
_LARGEST = 1e150

Indices = NDArray[np.int64]


def representatives(names: Sequence[str], worst_first: Sequence[int]) -> list[int]:
    """Return which of these plants to draw: all of a few, or else the worst of each class."""
    if len(worst_first) <= SMALL_FLEET:
        return sorted(worst_first)
    classes, worst = classes_of(names), dict[str, int]()
    for plant in worst_first:
        worst.setdefault(classes.get(names[plant], names[plant]), plant)
    if 1 < len(worst) <= SMALL_FLEET:
        return sorted(worst.values())  # In this order a class has one colour in all figures.
    return list(worst_first if len(worst) == 1 else worst.values())[:_WORST_PLANTS]


class Buckets:
    """One quantity, with a row for each stretch of slots and a column for each plant.

    NaN stands for a value that is absent, both in what is added and in what is given back.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.total, self.count = np.zeros((2, rows, columns))
        self.low, self.high = np.full((2, rows, columns), np.nan)

    def add(
        self, buckets: Indices, columns: Indices, values: Floats, slots: Floats | float = 1
    ) -> None:
        """Add each value to its bucket and column, where it counts for so many slots."""
        cells, present = buckets * self.total.shape[1] + columns, ~np.isnan(values)
        np.add.at(self.count.ravel(), cells.ravel(), (1.0 * present * slots).ravel())
        cells, values = cells[present], values[present].astype(float)
        np.add.at(self.total.ravel(), cells, values)
        np.fmin.at(self.low.ravel(), cells, values)
        np.fmax.at(self.high.ravel(), cells, values)

    def hold(self, buckets: Indices) -> None:
        """Carry each column's extremes over as many empty buckets as one of its samples lasts."""
        rows = np.arange(len(self.low))[:, None]
        last = np.maximum.accumulate(np.where(np.isnan(self.low), 0, rows), axis=0)
        last = np.where(rows - last <= buckets, last, rows)
        self.low, self.high = (np.take_along_axis(x, last, 0) for x in (self.low, self.high))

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
        self._indices = {plant.name: index for index, plant in enumerate(run.plan.plants)}
        self._periods, self._phases = np.array([(c.period, c.phase) for c in run.scenario.clocks]).T
        first = self.end if oldest is None else min(oldest["slot"][0].as_py(), self.end)
        self.first = 0 if oldest is not None and first == self._phases.min() else first
        most = _BUCKETS_SMALL if self.plants <= SMALL_FLEET else _BUCKETS_LARGE
        self.nth = run.summary.keep_every or 1
        self.stride = self.nth * max(1, ceil((self.end - self.first) / most / self.nth))
        self.edges = np.append(np.arange(self.first, self.end, self.stride), self.end)

        self._covered = 0
        self.series: dict[str, Buckets] = {}
        """The quantities by name. A gauge that no sensor reports is left out."""
        self.signals: dict[tuple[str, int], Buckets] = {}
        """The signals by name and plant, a column a component. An estimate holds its error."""
        self.drawn = representatives(run.scenario.names, by_strain(run.summary.plants))
        """The plants whose signals are kept."""
        self._orders = [plant.order for plant in run.scenario.plants]
        self._bounds = np.array([p.lyapunov_bound * p.judged_on_v for p in run.plan.plants])
        self._limits = np.zeros((self.plants, max(self._orders) + 1))
        for index, (keys, plan) in enumerate(
            zip(run.scenario.plants, run.plan.plants, strict=True)
        ):
            self._limits[index, : keys.order] = [plan.max_rms.get(s, 0) for s in keys.state_names]
        self._has_gain = np.array([not p.channel.is_delivery for p in run.scenario.plants])
        self.gains: Floats = np.zeros(0)
        """A random sample of all links' gains."""

        start = max(self.first, min(_WINDOW_START, self.end - _WINDOW_SLOTS))
        self.window = np.arange(start, min(start + _WINDOW_SLOTS, self.end))
        self.window_q = np.full((len(self.window), self.plants), np.nan)
        self.window_outcome = np.zeros(self.window_q.shape, int)

        for part in chain([] if oldest is None else [oldest], parts):
            if not (rows := int(np.searchsorted(part["slot"].to_numpy(), self.end))):
                break
            self._add(part.slice(0, rows))
        lasting = (self._periods - 1) * self.nth / self.stride + (self._periods > 1)
        for series in self.series.values():
            if series.low.shape[1] == self.plants:
                series.hold(lasting)
        for (_, plant), signal in self.signals.items():
            signal.hold(lasting[plant])

    @property
    def missing(self) -> int:
        """The slots that should have rows and have none, as far as the periods let one tell."""
        count = len(range(self.first, self.end, self.nth)) - self.recorded
        return count if count >= self._periods.max() else 0

    @property
    def recorded(self) -> int:
        """The number of slots that the rows stand for."""
        return self._covered // self.plants

    def means(self, name: str, most: int) -> tuple[Floats, Floats]:
        """Return the edges of at most `most` stretches of slots, and a quantity's mean in each."""
        series, buckets = self.series[name], len(self.edges) - 1
        starts = np.arange(0, buckets, ceil(buckets / most))
        total, count = np.add.reduceat(series.total, starts), np.add.reduceat(series.count, starts)
        return np.append(self.edges[starts], self.end), ratio(total, count)

    def _add(self, part: "pa.Table") -> None:
        def column(name: str) -> Floats:
            return part[name].to_numpy()

        slots, plants = column("slot"), _codes(part["plant"], self._indices.__getitem__)
        outcome = _codes(part["outcome"], lambda label: Outcome[label.upper()])
        buckets, periods = (slots - self.first) // self.stride, self._periods[plants]
        # The first row of a sample stands for its period, and has its state.
        covers = periods * ((slots - self._phases[plants]) % periods == 0)
        own_gauges = [name for name in part.column_names if name.startswith(OWN_PREFIX)]
        of_samples = {"lyapunov": column("lyapunov"), "peak": self._over_limits(part, plants)}
        levels = {
            **{name: np.where(covers, values, np.nan) for name, values in of_samples.items()},
            **{name: column(name) for name in ("battery", *DUAL_GAUGES)},
            **{name: column(name).clip(-_LARGEST, _LARGEST) for name in own_gauges},
        }
        flows = {
            "sent": column("bytes") > 0,
            "received": self._first_arrivals(part, plants, outcome == Outcome.RECEIVED),
            "balance": column("harvest") - column("spent"),
        }
        for name, values in (levels | flows).items():
            if not np.isnan(values).all():
                self._series(name).add(buckets, plants, values, covers if name in flows else 1)
        # These are counts for the whole fleet, with a column for each outcome.
        kinds, share = np.arange(len(Outcome)), covers[:, None] / self.plants
        self._series("outcomes", len(kinds)).add(
            buckets[:, None], kinds, outcome[:, None] == kinds, share
        )
        if self.plants <= SMALL_FLEET and len((nus := _lists(part["nu_row"]))[0]):
            (rows, values), peers = nus, np.arange(self.plants)
            columns = plants[rows, None] * self.plants + peers  # ν_ij is in column i M + j
            self._series("nu_row", self.plants**2).add(buckets[rows, None], columns, values)

        self._add_signals(part, plants, buckets)
        self._covered += int(covers.sum())
        inside = np.isin(slots, self.window)
        cells = slots[inside] - self.window[0], plants[inside]
        self.window_q[cells], self.window_outcome[cells] = column("q")[inside], outcome[inside]
        share = self.nth * _GAIN_SAMPLES / ((self.end - self.first) * self.plants)
        share *= self._has_gain[plants]
        self.gains = np.append(
            self.gains, column("gain")[self._random.random(len(slots)) < share * covers]
        )

    def _series(self, name: str, columns: int = 0) -> Buckets:
        if name not in self.series:
            self.series[name] = Buckets(len(self.edges) - 1, columns or self.plants)
        return self.series[name]

    def _over_limits(self, part: "pa.Table", plants: Indices) -> Floats:
        """Return the greatest of |state| / its RMS limit and √(V / bound), for each row."""
        states = part["state"].combine_chunks()
        offsets, values = states.offsets.to_numpy(), np.abs(states.flatten().to_numpy())
        starts, lengths = offsets[:-1] - offsets[0], np.diff(offsets)
        # What follows the states, such as a held input, meets a column without limits.
        places = (np.arange(len(values)) - starts.repeat(lengths)).clip(max=max(self._orders))
        of_states = ratio(values, self._limits[plants.repeat(lengths), places])
        of_v = ratio(part["lyapunov"].to_numpy().clip(0), self._bounds[plants]) ** 0.5
        return np.fmax(np.fmax.reduceat(of_states, starts), of_v)

    def _first_arrivals(self, part: "pa.Table", plants: Indices, received: Floats) -> Floats:
        """Without acknowledgements, a sample may arrive more than once."""
        if "sample" not in part.column_names:
            return received
        rows, first = np.flatnonzero(received), np.zeros(len(received), bool)
        samples = part["sample"].to_numpy()[rows] * self.plants + plants[rows]
        first[rows[np.unique(samples, return_index=True)[1]]] = True
        return first

    def _add_signals(self, part: "pa.Table", plants: Indices, buckets: Indices) -> None:
        for name, plant in product({"state", *SIGNALS} & set(part.column_names), self.drawn):
            if not len(own := np.flatnonzero(plants == plant)):
                continue
            rows, values = _lists(part[name].take(own))
            if values.size:
                if name == "state":
                    values = values[:, : self._orders[plant]]  # without a held input
                elif name.endswith("estimate"):
                    values = _lists(part["state"].take(own[rows]))[1][:, : values.shape[1]] - values
                empty = Buckets(len(self.edges) - 1, values.shape[1])
                signal, columns = (
                    self.signals.setdefault((name, plant), empty),
                    np.arange(values.shape[1]),
                )
                signal.add(buckets[own[rows], None], columns, values.clip(-_LARGEST, _LARGEST))


def _codes(labels: "pa.ChunkedArray", code_of: Callable[[str], int]) -> Indices:
    combined = labels.combine_chunks()
    codes = np.array([code_of(label) for label in combined.dictionary.to_pylist()])
    return codes[combined.indices.to_numpy()]


def _lists(column: "pa.ChunkedArray") -> tuple[Indices, Floats]:
    """Return the rows that have a list, and those lists, which must be of one length."""
    combined = column.combine_chunks()
    rows = np.flatnonzero(combined.is_valid().to_numpy(zero_copy_only=False))
    values = combined.flatten().to_numpy()
    return rows, values.reshape(len(rows), len(values) // max(len(rows), 1))


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide, with NaN where `below` is 0."""
    return above / np.where(below == 0, np.nan, below)
