"""Harvest models: the energy that reaches a sensor's battery in each slot.

A model is stated in the user's unit, and a `Scale` converts that to packets per slot.
"""

from collections.abc import Iterator
from itertools import count, repeat
from math import exp, expm1, log, log1p, pi, sqrt
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator, model_validator

from ..arrays import Floats
from ..errors import BadKey, InputError
from ..readers.trace.source import TraceSource
from ..readers.trace.timeline import Timeline, typical_step
from ..readers.units import Quantity, Unit, normalise_spelling, parse_unit
from ..section import NonNegative, Positive, Section
from ..streams import CHUNK

_POINTS_AT_ONCE = 2**18


class Scale(NamedTuple):
    slot_seconds: float
    packets: float
    """The packets per slot that one of the model's units gives."""


class RunningTotal(NamedTuple):
    """The packets harvested from the start of a run up to some of its slots."""

    slots: Floats
    harvested: Floats


class Panel(Section):
    area_cm2: Positive
    efficiency: Annotated[float, Field(gt=0, le=1)]
    lumens_per_watt: Annotated[float, Field(gt=0, le=683)] | None = None


class Harvester(Section):
    """What the models share: a unit, and a panel where the unit is one of light."""

    model: str
    unit: str = "packets"
    panel: Panel | None = None
    converter: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The share of the harvest that reaches the battery."""

    @field_validator("unit")
    @classmethod
    def _check_spelling(cls, given: str) -> str:
        if given == "packets":
            return given
        unit = parse_unit(given)
        if unit is None or unit.quantity is Quantity.OTHER:
            raise InputError(
                f'is {given!r:.60}; use "packets", or a unit of power or light such as "mW", '
                '"W/m2" or "lux"'
            )
        if unit.name != normalise_spelling(given).replace("^", ""):
            raise InputError(f'is {given!r}; write it as "{unit.name}"')
        if unit.is_energy and not issubclass(cls, TraceSource):
            raise InputError(f"is {given!r}, an energy, which only a trace may hold; give a power")
        return unit.name

    @model_validator(mode="after")
    def _check_panel(self) -> Self:
        quantity = unit.quantity if (unit := self._physical_unit) else None
        is_light = quantity in (Quantity.IRRADIANCE, Quantity.ILLUMINANCE)
        if is_light and self.panel is None:
            raise BadKey("panel", "is needed for light; give { area_cm2 = …, efficiency = … }")
        if self.panel and not is_light:
            raise BadKey(
                "panel", "applies to light only; remove it, or set unit to that of the light"
            )
        if self.panel and (quantity is Quantity.ILLUMINANCE) != bool(self.panel.lumens_per_watt):
            raise BadKey(
                "panel.lumens_per_watt",
                "goes with lux and foot-candles only; daylight has about 120, white LEDs about 300",
            )
        return self

    @property
    def _physical_unit(self) -> Unit | None:
        return None if self.unit == "packets" else parse_unit(self.unit)

    def _row_seconds(self) -> float:
        """Return the time that each value covers, in a model whose values may be energies."""
        raise NotImplementedError

    def watts(self) -> float:
        """Return the electrical power of one of this model's units."""
        unit = self._physical_unit
        assert unit is not None, "packets have no power of their own"
        rate = unit.rate(self._row_seconds()) if unit.is_energy else unit.size
        if self.panel is None:
            return rate
        area = self.panel.area_cm2 * 1e-4
        return rate * area * self.panel.efficiency / (self.panel.lumens_per_watt or 1)

    @property
    def has_memory(self) -> bool:
        return False

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        """Yield the harvest of each slot, chunk by chunk."""
        raise NotImplementedError

    def running_total(self, scale: Scale, slots: int) -> Iterator[RunningTotal]:
        """Yield the running total of a deterministic harvest, for long enough to show its gaps."""
        yield from ()


class Mains(Section):
    """A supply that replaces whatever is spent, so that the battery is always full."""

    model: Literal["mains"] = "mains"

    @property
    def has_memory(self) -> bool:
        return False

    def mean_packets(self, scale: Scale) -> float:
        return 1.0

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        return repeat(np.ones(CHUNK))

    def running_total(self, scale: Scale, slots: int) -> Iterator[RunningTotal]:
        yield from ()


class Stationary(Harvester):
    mean: NonNegative = 0.5

    def mean_packets(self, scale: Scale) -> float:
        return self.mean * scale.packets

    def cumulant(self, tilt: float, scale: Scale) -> float:
        """Return the long-run log E exp(−tilt × harvest) per slot. It says how rare gaps are."""
        raise NotImplementedError

    def dry_share(self, scale: Scale) -> float:
        """Return the share of slots that bring no energy."""
        raise NotImplementedError

    def mean_gap_slots(self, scale: Scale) -> float:
        """Return the mean length of a gap, which is a run of slots that bring no energy."""
        return 1 / max(1 - self.dry_share(scale), 1e-300)


class Constant(Stationary):
    model: Literal["constant"] = "constant"

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        return repeat(np.full(CHUNK, self.mean_packets(scale)))

    def cumulant(self, tilt: float, scale: Scale) -> float:
        return -tilt * self.mean_packets(scale)

    def dry_share(self, scale: Scale) -> float:
        """Return the share of slots that do not complete a packet's energy."""
        return max(1 - self.mean_packets(scale), 0.0)


class Bernoulli(Stationary):
    model: Literal["bernoulli"] = "bernoulli"

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        while True:
            yield (rng.random(CHUNK) < self.mean_packets(scale)).astype(float)

    def cumulant(self, tilt: float, scale: Scale) -> float:
        return log1p(self.mean_packets(scale) * expm1(-tilt))

    def dry_share(self, scale: Scale) -> float:
        return 1 - self.mean_packets(scale)


class Poisson(Stationary):
    model: Literal["poisson"] = "poisson"

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        while True:
            yield rng.poisson(self.mean_packets(scale), CHUNK).astype(float)

    def cumulant(self, tilt: float, scale: Scale) -> float:
        return self.mean_packets(scale) * expm1(-tilt)

    def dry_share(self, scale: Scale) -> float:
        return exp(-self.mean_packets(scale))


class OnOff(Stationary):
    """A two-state Markov chain that stays on, and off, for these many slots on average."""

    model: Literal["markov"] = "markov"
    on_slots: Annotated[Positive, Field(ge=1)] = 100.0
    off_slots: Annotated[Positive, Field(ge=1)] = 100.0

    @property
    def has_memory(self) -> bool:
        return True

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        share_on = self.on_slots / (self.on_slots + self.off_slots)
        on = rng.random() < share_on
        while True:
            states = []
            for toss in rng.random(CHUNK).tolist():
                states.append(on)
                on ^= toss < 1 / (self.on_slots if on else self.off_slots)
            yield np.array(states) * (self.mean_packets(scale) / share_on)

    def cumulant(self, tilt: float, scale: Scale) -> float:
        """Return the log of the greater eigenvalue of the tilted transition matrix."""
        tilted = exp(min(-tilt * self.mean_packets(scale) / (1 - self.dry_share(scale)), 200))
        on, off = tilted * (1 - 1 / self.on_slots), 1 - 1 / self.off_slots
        crossing = tilted / (self.on_slots * self.off_slots)
        return log(max((on + off) / 2 + sqrt(((on - off) / 2) ** 2 + crossing), 1e-300))

    def dry_share(self, scale: Scale) -> float:
        return self.off_slots / (self.on_slots + self.off_slots)

    def mean_gap_slots(self, scale: Scale) -> float:
        return self.off_slots


class DayNight(Harvester):
    """Half a sine wave by day and nothing by night. Time 0 is sunrise."""

    model: Literal["day-night"] = "day-night"
    peak: NonNegative
    period_seconds: Positive = 86_400.0
    daylight: Annotated[float, Field(gt=0, le=1)] = 0.5
    offset_seconds: NonNegative = 0.0

    @property
    def has_memory(self) -> bool:
        return True

    def mean_packets(self, scale: Scale) -> float:
        return self.peak * self.daylight * 2 / pi * scale.packets

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        for first in count(0, CHUNK):
            yield np.maximum(np.diff(self._until(np.arange(CHUNK + 1.0) + first, scale)), 0)

    def running_total(self, scale: Scale, slots: int) -> Iterator[RunningTotal]:
        marks = np.linspace(0, 2 * self.period_seconds / scale.slot_seconds, 4001)
        yield RunningTotal(marks, self._until(marks, scale))

    def _until(self, slots: Floats, scale: Scale) -> Floats:
        days, part = np.divmod(
            (slots * scale.slot_seconds + self.offset_seconds) / self.period_seconds, 1
        )
        today = (1 - np.cos(pi * np.minimum(part / self.daylight, 1))) / 2
        return (days + today) * self.mean_packets(scale) * self.period_seconds / scale.slot_seconds


class HarvestTrace(TraceSource, Harvester):
    model: Literal["trace"] = "trace"

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        self.check_unit(self.unit, lambda u: u.quantity is not Quantity.OTHER, "power or light")
        if (unit := self._physical_unit) and unit.is_energy:
            self._check_energies()
        return self

    def _check_energies(self) -> None:
        changes, steps = np.diff(self.timeline.values), np.diff(self.timeline.edges)
        if np.sum(changes > 0) >= max(5, 20 * np.sum(changes < 0)):
            self.warn(
                "the column hardly ever falls, like a running total, and is read as the energy of "
                "each row. If it is a total, give its differences"
            )
        if np.mean(np.abs(steps / (step := self._row_seconds()) - 1) > 0.1) > 0.05:
            self.warn(
                f"the rows are unevenly spaced, and each is read as the energy of {step:g} s. "
                "If each covers its own interval, give the power"
            )

    def _row_seconds(self) -> float:
        return typical_step(self.timeline.edges)

    @property
    def has_memory(self) -> bool:
        return True

    @property
    def notes(self) -> list[str]:
        negative = int((self.timeline.values < 0).sum())
        clipped = [f"{negative:,} negative values count as 0"] if negative else []
        return [*super().notes, *clipped]

    def mean_packets(self, scale: Scale) -> float:
        rate = self._rate(scale)
        return float(np.average(rate.values, weights=np.diff(rate.edges))) * scale.slot_seconds

    def draw(self, rng: Generator, scale: Scale) -> Iterator[Floats]:
        rate = self._rate(scale)
        for first in count(0, CHUNK):
            seconds = np.arange(first, first + CHUNK + 1) * scale.slot_seconds
            yield np.maximum(np.diff(rate.integral(seconds)), 0)

    def running_total(self, scale: Scale, slots: int) -> Iterator[RunningTotal]:
        rate = self._rate(scale)
        if self.at_end == "repeat":  # two periods, to include a night that spans the trace's end
            edges = np.append(rate.edges, rate.edges + rate.duration) - rate.offset % rate.duration
        else:
            edges = np.append(rate.edges - rate.offset, slots * scale.slot_seconds)
        edges = np.maximum.accumulate(np.maximum(edges, 0, out=edges), out=edges)
        for first in range(0, len(edges), _POINTS_AT_ONCE):
            seconds = edges[first : first + _POINTS_AT_ONCE]
            yield RunningTotal(seconds / scale.slot_seconds, rate.integral(seconds))

    def _rate(self, scale: Scale) -> Timeline:
        """Return packets per second, clipped at 0 since light meters read below it at night."""
        per_second = scale.packets / scale.slot_seconds
        return self.timeline.with_values(np.maximum(self.timeline.values, 0) * per_second)


Harvest = Bernoulli | Constant | Poisson | OnOff | DayNight | HarvestTrace | Mains
