"""A run as it stands now: a table of its plants over their recent slots, and a few sentences."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil
from typing import Any

from ...core.wording import counted, listed
from ..results.summary import PlantSummary, RunResult
from .faults import all_in_words
from .tables import Alarming, Table
from .units import Units

_BARS, _HISTORY, _LONGEST_NAME = "▁▂▃▄▅▆▇█", 10, 11
_DUALS = {"phi": "φ", "nu": "ν", "beta": "β"}
_LOW_BATTERY = 0.1


@dataclass
class _Standing:
    plant: PlantSummary
    recent: dict[str, Any]
    rates: deque[float]

    @property
    def reception(self) -> float | None:
        """Its rate over the required one, if it is promised any."""
        is_promised = self.plant.reception and self.plant.required_rate
        return self.rates[-1] / self.plant.required_rate if is_promised and self.rates else None

    @property
    def control(self) -> float | None:
        """Its greatest RMS over the limit. A bound on V limits the RMS of √V."""
        if "rms" not in self.recent:
            return None
        plant = self.plant
        ratios = [self.recent["rms"][state] / limit for state, limit in plant.max_rms.items()]
        if plant.judged_on_v and plant.lyapunov_bound:
            ratios.append(max(self.recent["lyapunov"] / plant.lyapunov_bound, 0) ** 0.5)
        return max(ratios, default=None)

    @property
    def battery(self) -> float:
        return self.plant.battery / self.plant.capacity

    @property
    def strain(self) -> tuple[bool, bool, float]:
        shortfall = 0 if self.reception is None else 1 / max(self.reception, 1e-3)
        is_low = self.battery < _LOW_BATTERY
        return bool(self.recent["down"]), is_low, max(shortfall, self.control or 0)

    def row(self, duals: Iterable[str]) -> list[str]:
        name, down = self.plant.name, self.recent["down"]
        if len(name) > _LONGEST_NAME:  # copies differ at the end
            name = f"{name[: _LONGEST_NAME - 5]}…{name[-4:]}"
        top = max([*self.rates, 1.5 * self.plant.required_rate * (self.reception is not None)])
        losses = _shares(self.recent["lost"], self.recent["attempts"])
        return [
            name,
            _flagged(_short(self.reception), self.reception is not None and self.reception < 1),
            "".join(_bar(rate / (top or 1)) for rate in self.rates),
            _flagged(_short(self.control), (self.control or 0) > 1),
            _flagged(f"{self.battery:.0%}", self.battery < _LOW_BATTERY),
            *(_short(self.recent.get(dual)) for dual in duals),
            Alarming("node down") if down else losses[0] if losses else "-",
        ]


class Present:
    """It is given a live run's summaries one after another, and keeps a short history."""

    def __init__(self) -> None:
        self._plants: list[_Standing] = []
        self._rates: dict[str, deque[float]] = {}
        self._summary: RunResult | None = None
        self.units = Units()

    def add(self, summary: RunResult) -> None:
        is_new = self._summary is None or summary.slots != self._summary.slots
        self._summary, self._plants, self.units = summary, [], Units.of_run(summary)
        for plant, recent in zip(summary.plants, summary.recent or (), strict=False):
            rates = self._rates.setdefault(plant.name, deque(maxlen=_HISTORY))
            if is_new and "reception_rate" in recent:
                rates.append(recent["reception_rate"])
            self._plants.append(_Standing(plant, recent, rates))

    def table(self, most_rows: int) -> Table:
        """Return a row for each plant or, if not all fit, for the most strained."""
        plants = self._plants
        chosen = sorted(range(len(plants)), key=lambda i: plants[i].strain)[-most_rows:]
        duals = [dual for dual in _DUALS if any(dual in each.recent for each in plants)]
        headers = ["plant", "rate/need", "history", "RMS/limit", "battery"]
        caption = (
            f"Over the last {self.span()}. Rate/need is the packets received over those required, "
            "and the battery is as it stands."
        )
        if duals:
            caption += f" The policy's prices are {listed([_DUALS[dual] for dual in duals])}."
        if len(chosen) < len(plants):
            caption += f" These are the {len(chosen)} of {len(plants):,} plants that are worst off."
        return Table(
            [*headers, *(_DUALS[dual] for dual in duals), "most lost"],
            [plants[index].row(duals) for index in sorted(chosen)],
            caption,
        )

    def extremes(self) -> str:
        """Return one sentence on the whole fleet."""
        plants, parts = self._plants, []
        if promised := [each.reception for each in plants if each.reception is not None]:
            parts.append(f"{sum(each < 1 for each in promised)} under the required rate")
        if limited := [each.control for each in plants if each.control is not None]:
            parts.append(f"{sum(each > 1 for each in limited)} over a limit")
        parts.append(f"lowest battery {min((each.battery for each in plants), default=0):.0%}")
        return f"Of {counted(len(plants), 'plant')}: {', '.join(parts)}."

    def losses(self) -> str:
        lost = sum((Counter(each.recent["lost"]) for each in self._plants), Counter())
        shares = _shares(lost, sum(each.recent["attempts"] for each in self._plants))
        return f"Packets lost: {', '.join(shares) or 'none'}."

    def troubles(self) -> list[str]:
        """Return a sentence for the faults in force, and one for the nodes that are down."""
        names = [each.plant.name for each in self._plants]
        faults = self._summary and self._summary.faults
        down = [
            each.plant.name if role == "plant" else f"the {role} of {each.plant.name}"
            for each in self._plants
            for role in each.recent["down"]
        ]
        return [
            *(
                [f"In force: {all_in_words(faults, names, self.units)}."]
                if faults and names
                else []
            ),
            *([f"Down: {listed(down)}."] if down else []),
        ]

    def span(self) -> str:
        """Return the time that the figures are of, which is longer for a slower plant."""
        assert self._summary
        slots = [min(each.recent["window_slots"], self._summary.slots) for each in self._plants]
        return " to ".join(dict.fromkeys(map(self.units.slots, (min(slots), max(slots)))))


def _shares(lost: dict[str, int], attempts: int) -> list[str]:
    return [f"{count / attempts:.0%} {cause}" for cause, count in Counter(lost).most_common()]


def _bar(share: float) -> str:
    return _BARS[min(ceil(share * (len(_BARS) - 1)), len(_BARS) - 1)]


def _short(value: float | None) -> str:
    """Write a number in four characters."""
    if value is None:
        return "-"
    return ">999" if value >= 999.5 else f"{value:.{2 if value < 9.995 else int(value < 99.95)}f}"


def _flagged(text: str, is_alarming: bool) -> str:
    return Alarming(text) if is_alarming else text
