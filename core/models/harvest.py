"""Harvest models: the energy that reaches a sensor's battery in each slot.

A model is stated in the user's unit, and a `Scale` converts that to packets per slot.
"""

from collections.abc import Callable, Iterator
from math import exp, expm1, inf, log, log1p, pi, sqrt
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from ..arrays import Floats
from ..errors import BadKey, InputError
from ..readers.trace.source import TraceSource
from ..readers.trace.timeline import Timeline, typical_step
from ..readers.units import Quantity, Unit, normalise_spelling, parse_unit
from ..section import NonNegative, Positive, Section

_POINTS_AT_ONCE = 2**18
_SPELLS_AT_ONCE = 1024


class Scale(NamedTuple):
    slot_seconds: float
    packets: float
    """The packets per slot that one of the model's units gives."""


class Steps(NamedTuple):
    """Consecutive stretches of slots. A sensor that sleeps takes in its harvest in long ones."""

    edges: NDArray[np.int64]
    lengths: NDArray[np.int64] | int = 1
    """The number 1 if each is a single slot."""

    @property
    def size(self) -> int:
        return len(self.edges) - 1


Source = Callable[[Steps], Floats]
"""It returns the harvest of each step. A random one must be given all steps in their order."""


class RunningTotal(NamedTuple):
    """The packets harvested from the start of a run up to some of its slots."""

    slots: Floats
    harvested: Floats


class Panel(Section):
    area_cm2: Positive
    efficiency: Annotated[float, Field(gt=0, le=1)]
    lumens_per_watt: Annotated[float, Field(gt=0, le=683)] | None = None


class _Supply(Section):
    """What all models answer, mains included."""

    @property
    def has_memory(self) -> bool:
        return False

    @property
    def is_random(self) -> bool:
        return False

    def source(self, rng: Generator, scale: Scale) -> Source:
        raise NotImplementedError

    def steady_slots(self, slot_seconds: float) -> float:
        """Return the longest step over which a battery may take the harvest for a steady flow."""
        return inf

    def running_total(self, scale: Scale, slots: int) -> Iterator[RunningTotal]:
        """Yield the running total of a deterministic harvest, for long enough to show its gaps."""
        yield from ()


class Harvester(_Supply):
    """A model with a unit, and with a panel if that is a unit of light."""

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
        key, is_lux = "panel.lumens_per_watt", quantity is Quantity.ILLUMINANCE
        if self.panel and is_lux and not self.panel.lumens_per_watt:
            hint = "give about 120 for daylight, or 300 for white LEDs"
            raise BadKey(key, f"is needed to turn {self.unit} into watts", hint)
        if self.panel and self.panel.lumens_per_watt and not is_lux:
            raise BadKey(key, "applies to lux and foot-candles only; remove it")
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


class Mains(_Supply):
    """A supply that replaces whatever is spent, so that the battery is always full."""

    model: Literal["mains"] = "mains"

    def mean_packets(self, scale: Scale) -> float:
        return 1.0

    def source(self, rng: Generator, scale: Scale) -> Source:
        return lambda steps: np.ones(steps.size)


class Stationary(Harvester):
    mean: NonNegative = 0.5

    @property
    def is_random(self) -> bool:
        return True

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

    @property
    def is_random(self) -> bool:
        return False

    def source(self, rng: Generator, scale: Scale) -> Source:
        return lambda steps: np.full(steps.size, self.mean_packets(scale)) * steps.lengths

    def cumulant(self, tilt: float, scale: Scale) -> float:
        return -tilt * self.mean_packets(scale)

    def dry_share(self, scale: Scale) -> float:
        """Return the share of slots that do not complete a packet's energy."""
        return max(1 - self.mean_packets(scale), 0.0)


class Bernoulli(Stationary):
    model: Literal["bernoulli"] = "bernoulli"

    def source(self, rng: Generator, scale: Scale) -> Source:
        chance = self.mean_packets(scale)

        def draw(steps: Steps) -> Floats:
            if isinstance(steps.lengths, int):
                return (rng.random(steps.size) < chance).astype(float)
            return rng.binomial(steps.lengths, chance).astype(float)

        return draw

    def cumulant(self, tilt: float, scale: Scale) -> float:
        return log1p(self.mean_packets(scale) * expm1(-tilt))

    def dry_share(self, scale: Scale) -> float:
        return 1 - self.mean_packets(scale)


class Poisson(Stationary):
    model: Literal["poisson"] = "poisson"

    def source(self, rng: Generator, scale: Scale) -> Source:
        def draw(steps: Steps) -> Floats:
            means = np.minimum(self.mean_packets(scale) * steps.lengths, 1e18)  # numpy's limit
            return rng.poisson(means, steps.size).astype(float)

        return draw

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

    def source(self, rng: Generator, scale: Scale) -> Source:
        share_on = self.on_slots / (self.on_slots + self.off_slots)
        on = bool(rng.random() < share_on)

        def draw(steps: Steps) -> Floats:
            nonlocal on
            follow = self._slot_by_slot if isinstance(steps.lengths, int) else self._spell_by_spell
            slots_on, on = follow(rng, on, steps)
            return slots_on * (self.mean_packets(scale) / share_on)

        return draw

    def steady_slots(self, slot_seconds: float) -> float:
        return self.off_slots / 4

    def _slot_by_slot(self, rng: Generator, on: bool, steps: Steps) -> tuple[Floats, bool]:
        """Return the slots for which it is on in each step, and whether it is on afterwards."""
        states = []
        for toss in rng.random(steps.size).tolist():
            states.append(on)
            on ^= toss < 1 / (self.on_slots if on else self.off_slots)
        return np.array(states), on

    def _spell_by_spell(self, rng: Generator, on: bool, steps: Steps) -> tuple[Floats, bool]:
        """Do the same for long steps. A spell is geometric, so what is left of one is too."""
        edges, start, slots_on = steps.edges, float(steps.edges[0]), np.zeros(len(steps.edges))
        ons = np.resize([on, not on], _SPELLS_AT_ONCE)
        while True:
            spells = rng.geometric(1 / np.where(ons, self.on_slots, self.off_slots)).astype(float)
            ends = start + np.cumsum(spells)
            slots_on += np.interp(
                edges, np.append(start, ends), np.append(0, np.cumsum(spells * ons))
            )
            if (start := ends[-1]) > edges[-1]:
                return np.diff(slots_on), bool(ons[np.searchsorted(ends, edges[-1], "right")])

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

    def source(self, rng: Generator, scale: Scale) -> Source:
        return lambda steps: np.maximum(np.diff(self._until(steps.edges, scale)), 0)

    def steady_slots(self, slot_seconds: float) -> float:
        return self.period_seconds * self.daylight / 32 / slot_seconds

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
        if self.channel_column is not None:
            raise BadKey("channel_column", "is for a link; choose one series with `where`")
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

    def source(self, rng: Generator, scale: Scale) -> Source:
        rate = self._rate(scale)
        return lambda steps: np.maximum(np.diff(rate.integral(steps.edges * scale.slot_seconds)), 0)

    def steady_slots(self, slot_seconds: float) -> float:
        return self._row_seconds() / slot_seconds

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
