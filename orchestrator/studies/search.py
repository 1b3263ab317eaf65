"""The search of `size` for the edge between values that work and those that do not."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from ...analysis.presentation.html import notebook_html
from ...analysis.presentation.run_tables import extremes_table
from ...analysis.presentation.tables import Table
from ...analysis.presentation.units import Units
from ...analysis.results.summary import Extremes
from ...core.files import public_fields
from .key_units import with_unit

TOLERANCE = 0.02
_FIRST_VALUES = 7
# A bisection cannot see that results are not monotone, so it also tries its answer times these.
_CHECK_FACTORS = (1.05, 1.15)
_GUESS_FACTORS = (1.015, 1.05, 1.15)

Status = Literal["found", "not monotone", "both work", "neither works"]


@dataclass(frozen=True)
class Trial:
    value: float
    works: bool
    """Whether every verdict was met at every seed, and every battery keeps its risk."""
    reason: str | None
    """Why it does not work."""
    unclear: bool = False
    """Whether no verdict was missed, but one was unclear."""


@dataclass(frozen=True)
class Sizing:
    key: str
    value: float | None
    """From here to the easy end, every value that was tried works. None without such an edge."""
    status: Status
    easy_end: Literal["low", "high"] | None
    seeds: list[int]
    trials: list[Trial]
    """All trials, in order of value."""
    plants: list[Extremes] = field(default_factory=list)
    """What the means hide at `value`, over the scenario's length: the worst over the seeds."""
    warnings: list[str] = field(default_factory=list)
    """The outages and long gaps of the worst run at `value`, and then the plan's warnings there."""
    unit: str | None = None
    """The unit of `value`, which is the key's own. None for a pure number."""
    set_aside: list[str] = field(default_factory=list)
    """The plants, other than the key's, that the answer does not vouch for."""
    notes: list[str] = field(default_factory=list)
    """What the search left out, and why."""
    _units: Units = field(default=Units(), repr=False, compare=False)

    def spelt(self, value: float) -> str:
        return with_unit(value, self.unit)

    def verdict(self) -> list[str]:
        """Return the result in plain sentences."""
        at = "" if self.value is None else self.spelt(self.value)
        return [*self._outcome(), *self.notes, *(f"Warning at {at}: {w}" for w in self.warnings)]

    def caveats(self) -> list[str]:
        """Return what qualifies a value, besides its warnings."""
        return [*self._outcome()[2:], *self.notes]

    def _outcome(self) -> list[str]:
        low, high, spelt = self.trials[0], self.trials[-1], self.spelt
        ends = f"{low.value:g} and {spelt(high.value)}"
        but = " but those set aside" if self.set_aside else ""
        seeds = f"over {len(self.seeds)} seeds" if len(self.seeds) > 1 else "over 1 seed"
        if self.status == "both work":
            return [
                f"Every verdict{but} is met at both {ends}, {seeds}. Widen the range to find an "
                "edge."
            ]
        if self.status == "neither works":
            reasons = [f"At {spelt(trial.value)}: {trial.reason}" for trial in (low, high)]
            if low.reason == high.reason:
                reasons = [f"At {ends}: {low.reason}"]
            return [f"No {self.key} that was tried between {ends} works.", *reasons]
        sentences = []
        if self.value is not None:
            trials = self.trials if self.easy_end == "high" else self.trials[::-1]
            beyond = trials[[trial.value for trial in trials].index(self.value) - 1]
            what = "number of plants" if self.key == "plants" else self.key
            edge = "least" if self.easy_end == "high" else "greatest"
            sentences = [
                f"The {edge} {what} at which every verdict{but} is met, {seeds}, is "
                f"{spelt(self.value)}.",
                f"At {spelt(beyond.value)}: {beyond.reason}",
            ]
            if beyond.unclear:
                sentences.append("So the true edge may lie further. A longer run would tell.")
        if self.status == "not monotone":
            working, failing = (
                ", ".join(f"{trial.value:g}" for trial in self.trials if trial.works is works)
                for works in (True, False)
            )
            sentences.append(
                f"The results are not monotone: it works at {working}, and not at {failing}."
            )
            if low.works or high.works:
                sentences[-1] += " Near an edge that may be chance, which more seeds would settle."
            else:
                inside = [trial.value for trial in self.trials if trial.works]
                sentences += [f"At {spelt(trial.value)}: {trial.reason}" for trial in (low, high)]
                sentences.append(
                    f"For the least value search between {low.value:g} and {inside[0]:g}, and for "
                    f"the greatest between {inside[-1]:g} and {high.value:g}."
                )
        return sentences

    def as_dict(self) -> dict[str, Any]:
        return public_fields(self)

    def _repr_html_(self) -> str:
        rows = [(self.spelt(trial.value), "yes" if trial.works else "no") for trial in self.trials]
        return notebook_html(
            self.verdict(), [Table((self.key, "works"), rows), *answer_tables(self)]
        )


def answer_tables(sizing: Sizing) -> list[Table]:
    if sizing.value is None or not sizing.plants:
        return []
    table = extremes_table(sizing.plants, sizing._units, sizing.set_aside)
    where = f"At {sizing.spelt(sizing.value)}, the worst over the seeds."
    table.caption = f"{where} {table.caption}".strip()
    return [table]


Judge = Callable[[Sequence[float]], list[Trial]]


def search(
    key: str,
    low: float,
    high: float,
    nearest: Callable[[float], float] | None,
    seeds: list[int],
    judge: Judge,
    guess: float | None = None,
) -> Sizing:
    """Search a range. `nearest` gives the nearest value that may be tried, unless any may.

    A `guess` is for a key of which more never hurts. If the edge is near it, nothing else is tried.
    """
    trials: dict[float, Trial] = {}

    def rounded(value: float) -> float:
        """Round as a user would, so that the answer is a value that was really tried."""
        digits = 3 + max(0, round(np.log10(max(abs(low), abs(high)) / (high - low))))
        return nearest(value) if nearest else float(f"{value:.{digits}g}")

    def attempt(*values: float) -> list[Trial]:
        """Try these values, and return all trials so far in order of value."""
        new = [value for value in dict.fromkeys(values) if low <= value <= high]
        trials.update((t.value, t) for t in judge([value for value in new if value not in trials]))
        return [trials[value] for value in sorted(trials)]

    def has_edge_near(guess: float) -> bool:
        works = attempt(guess)[0].works
        values = (rounded(guess / factor if works else guess * factor) for factor in _GUESS_FACTORS)
        return any(len({trial.works for trial in attempt(value)}) > 1 for value in values)

    checked = guess is not None and has_edge_near(guess)
    spaced = np.geomspace if low > 0 else np.linspace
    between = spaced(float(low), float(high), _FIRST_VALUES)[1:-1]
    tried = attempt() if checked else attempt(low, high, *map(rounded, between.tolist()))
    if tried[0].works == tried[-1].works:
        same = all(trial.works == tried[0].works for trial in tried)
        status = "not monotone" if not same else "both work" if tried[0].works else "neither works"
        return Sizing(key, None, status, None, seeds, tried)

    easy_end = "high" if tried[-1].works else "low"
    # No share of its value ends the search for an edge at 0.
    least_gap = 1e-4 * min(high - low, 100) if low <= 0 else 0
    while True:
        from_easy = tried[::-1] if easy_end == "high" else tried
        good, bad = next((a.value, b.value) for a, b in pairwise(from_easy) if not b.works)
        middle = rounded(good**0.5 * bad**0.5 if min(good, bad) > 0 else (good + bad) / 2)
        gap = max(TOLERANCE * min(abs(good), high - low), least_gap)
        if middle not in trials and (nearest or abs(good - bad) > gap):
            tried = attempt(middle)
        elif not checked:
            easier = (factor if good > bad else 1 / factor for factor in _CHECK_FACTORS)
            tried, checked = attempt(*(rounded(good * factor) for factor in easier)), True
        else:
            changes = sum(a.works != b.works for a, b in pairwise(tried))
            status = "found" if changes == 1 else "not monotone"
            return Sizing(key, good, status, easy_end, seeds, tried)
