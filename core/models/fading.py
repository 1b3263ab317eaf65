"""Channel models: the gain h of a sensor's link in each slot, or its delivery ratio.

`draw` yields the gains in the slots of a clock's windows, chunk by chunk, and `quantiles` gives the
plan their long-run distribution.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice, repeat
from math import isqrt, log, sqrt
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator, model_validator

from ..arrays import Floats
from ..clock import EVERY_SLOT, Clock
from ..errors import BadKey, InputError
from ..readers.trace.source import TraceSource
from ..readers.trace.timeline import Timeline
from ..section import MAX_CHANNEL, MAX_MAGNITUDE, NonNegative, Positive, Probability, Section
from ..streams import CHUNK

MAX_DECIBELS = 150
# A link's Gaussian paths take batches to draw this many numbers. Changing it changes the digests.
_BATCH = 256
# With this many waves, the chance of a deep fade is within 0.2% of a Gaussian field's.
_WAVES = 256
_SIDE = isqrt(CHUNK - 1) + 1


class _Channel(Section):
    """What all models answer. `on` gives the model of one channel of a hopping sequence."""

    @property
    def has_memory(self) -> bool:
        return False

    @property
    def is_delivery(self) -> bool:
        """Whether it gives q itself, in place of a gain."""
        return False

    @property
    def channels(self) -> tuple[int, ...]:
        """The channels for which it states a quality of their own, if it does."""
        return ()

    def on(self, channel: int) -> Self:
        return self


class _Fading(_Channel):
    """A gain that is a function of Gaussians, each with this `correlation` from slot to slot."""

    model: str
    mean_gain: Positive = 2.0
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0.0

    @property
    def has_memory(self) -> bool:
        return self.correlation > 0

    def _gaussians(self, rng: Generator, paths: int, clock: Clock) -> Iterator[Floats]:
        """Yield chunks with a row for each independent path."""
        batches = zip(*(self._correlated(rng, clock) for _ in range(paths)), strict=True)
        while True:
            if self.has_memory:
                yield np.hstack(list(islice(batches, CHUNK // _BATCH)))
            else:
                drawn = rng.standard_normal((CHUNK // _BATCH, paths, _BATCH))
                yield drawn.swapaxes(0, 1).reshape(paths, CHUNK)

    def _correlated(self, rng: Generator, clock: Clock) -> Iterator[list[float]]:
        last = rng.standard_normal()
        for slots in clock.chunks(_BATCH):
            kept = self.correlation ** (clock.sleep_before(slots) + 1)
            fresh = np.sqrt(1 - kept**2) * rng.standard_normal(_BATCH)
            pairs = zip(kept.tolist(), fresh.tolist(), strict=True)
            yield [last := share * last + new for share, new in pairs]


class _Multipath(_Fading):
    """The power of a complex field, whose real and imaginary parts are the Gaussians."""

    doppler_hz: Annotated[float, Field(gt=0, le=1e6)] | None = None
    """The greatest Doppler shift, which gives the field Clarke's spectrum."""

    @model_validator(mode="after")
    def _check_memory(self) -> Self:
        if self.doppler_hz and self.correlation:
            raise BadKey("doppler_hz", "decides the correlation itself; remove one of the two")
        return self

    @property
    def has_memory(self) -> bool:
        return self.doppler_hz is not None or super().has_memory

    def _multipath(
        self, rng: Generator, slot_seconds: float, clock: Clock, k_factor: float
    ) -> Iterator[Floats]:
        if self.doppler_hz is None:
            field = self._gaussians(rng, 2, clock)
        else:
            field = scattered_field(rng, self.doppler_hz * slot_seconds, clock)
        scale = self.mean_gain / (2 * (k_factor + 1))
        for real, imaginary in field:
            yield scale * ((real + sqrt(2 * k_factor)) ** 2 + imaginary**2)


class Rayleigh(_Multipath):
    model: Literal["rayleigh"] = "rayleigh"

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        return self._multipath(rng, slot_seconds, clock, k_factor=0)

    def quantiles(self, levels: Floats) -> Floats:
        return -self.mean_gain * np.log1p(-levels)


class Rician(_Multipath):
    model: Literal["rician"] = "rician"
    k_factor: Annotated[float, Field(ge=0, le=1e4)] = 3.0

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        return self._multipath(rng, slot_seconds, clock, self.k_factor)

    def quantiles(self, levels: Floats) -> Floats:
        scale = self.mean_gain / (2 * (self.k_factor + 1))
        return scale * _rice_power_quantiles(self.k_factor, levels.astype(float).tobytes())


@lru_cache(64)
def _rice_power_quantiles(k_factor: float, levels: bytes) -> Floats:
    """Return the quantiles. They are cached, since most links differ only in their mean."""
    from scipy.special import chndtrix

    return chndtrix(np.frombuffer(levels), 2, 2 * k_factor)


class LogNormal(_Fading):
    model: Literal["lognormal"] = "lognormal"
    sigma_db: Annotated[float, Field(ge=0, le=30)] = 4.0

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        return (self.gain_at(path) for (path,) in self._gaussians(rng, 1, clock))

    def quantiles(self, levels: Floats) -> Floats:
        from scipy.special import ndtri

        return self.gain_at(ndtri(levels))

    def gain_at(self, gaussian: Floats) -> Floats:
        sigma = self.sigma_db * log(10) / 10
        return self.mean_gain * np.exp(sigma * gaussian - sigma**2 / 2)


class ConstantGain(_Channel):
    model: Literal["constant"] = "constant"
    mean_gain: NonNegative = 2.0

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        return repeat(np.full(CHUNK, self.mean_gain))

    def quantiles(self, levels: Floats) -> Floats:
        return np.full_like(levels, self.mean_gain)


class IndependentLosses(_Channel):
    model: Literal["bernoulli"] = "bernoulli"
    delivery: Probability | dict[str, Probability]
    """One ratio, or one for each channel by its number."""

    @field_validator("delivery", mode="wrap")
    @classmethod
    def _check_delivery(cls, given: Any, _: Any) -> Any:
        def share(ratio: Any, where: str = "") -> float:
            if type(ratio) not in (int, float) or not 0 <= ratio <= 1:
                raise InputError(f"is {ratio!r:.40}{where}; give a share from 0 to 1, such as 0.8")
            return float(ratio)

        if not isinstance(given, dict):
            return share(given)
        if not given:
            raise InputError("is empty; give a share for each channel, as in { 11 = 0.9 }")
        for channel in given:
            if not (str(channel).isdecimal() and int(channel) <= MAX_CHANNEL):
                raise InputError(
                    f"has the key {channel!r:.40}; give channels, as in {{ 11 = 0.9 }}"
                )
        return {str(int(key)): share(ratio, f" on channel {key}") for key, ratio in given.items()}

    @property
    def has_memory(self) -> bool:
        return isinstance(self.delivery, dict) and len(set(self.delivery.values())) > 1

    @property
    def is_delivery(self) -> bool:
        return True

    @property
    def channels(self) -> tuple[int, ...]:
        return tuple(map(int, self.delivery)) if isinstance(self.delivery, dict) else ()

    def on(self, channel: int) -> Self:
        if isinstance(self.delivery, dict):
            return self.model_copy(update={"delivery": self.delivery[str(channel)]})
        return self

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        return repeat(np.full(CHUNK, self.delivery))

    def quantiles(self, levels: Floats) -> Floats:
        return np.full_like(levels, self.delivery)


class GilbertElliott(_Channel):
    """A Markov chain that stays good, and bad, for these many slots on average."""

    model: Literal["gilbert-elliott"] = "gilbert-elliott"
    good_slots: Annotated[Positive, Field(ge=1)]
    bad_slots: Annotated[Positive, Field(ge=1)]
    good_delivery: Probability = 1.0
    bad_delivery: Probability = 0.0

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.bad_delivery > self.good_delivery:
            hint = "give the share of packets that arrive, and not of those that are lost"
            raise BadKey("bad_delivery", "is more than good_delivery", hint)
        return self

    @property
    def has_memory(self) -> bool:
        return True

    @property
    def is_delivery(self) -> bool:
        return True

    @property
    def bad_share(self) -> float:
        return self.bad_slots / (self.good_slots + self.bad_slots)

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        share, bad = self.bad_share, rng.random() < self.bad_share
        for slots in clock.chunks(CHUNK):
            kept = (1 - 1 / self.good_slots - 1 / self.bad_slots) ** (clock.sleep_before(slots) + 1)
            tosses = rng.random(CHUNK) - share * (1 - kept)
            pairs = zip((tosses < kept).tolist(), (tosses < 0).tolist(), strict=True)
            states = [bad := stays if bad else turns for stays, turns in pairs]
            yield np.where(states, self.bad_delivery, self.good_delivery)

    def quantiles(self, levels: Floats) -> Floats:
        return np.where(levels < self.bad_share, self.bad_delivery, self.good_delivery)


_LOSSES = re.compile(r"loss|lost|error|drop|(?<![a-z])(plr|[pf]er(?![ _]*[a-z]))(?![a-z])", re.I)
_SHARE_OF_PACKETS = re.compile(
    r"(?<![a-z])(p[drsl]r|[pf]er(?![ _]*[a-z]))(?![a-z])|deliver|success"
    r"|(reception|loss|error|drop)[ _-]?(rat|prob)|(packet|frame)[ _-]?(loss|error|reception)",
    re.IGNORECASE,
)


class GainTrace(TraceSource, _Channel):
    model: Literal["trace"] = "trace"
    unit: Literal["linear", "dB", "dBm", "pdr", "%"] = "linear"
    noise_floor_dbm: Annotated[float, Field(ge=-200, le=0)] | None = None

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if self.unit != "dBm" and self.noise_floor_dbm is not None:
            raise BadKey("noise_floor_dbm", 'applies to RSSI only; remove it or set unit = "dBm"')
        if self.is_delivery:
            return self._checked_as_ratios()
        self.check_unit(self.unit, lambda unit: unit.name in ("dB", "dBm", "%"), "a gain or RSSI")
        values = self._readings
        if self.unit == "dBm" and self.noise_floor_dbm is None:
            raise BadKey("noise_floor_dbm", "is needed to make RSSI a gain; -95 is typical")
        if self.unit == "linear" and values.min() < 0:
            cause = f"{self.file} holds {values.min():g}, and a linear gain cannot be negative"
            raise BadKey("unit", cause, 'set unit = "dB" or "dBm"')
        if values.max() > (MAX_MAGNITUDE if self.unit == "linear" else MAX_DECIBELS):
            cause = f'{self.file} holds {values.max():g}, too much for unit = "{self.unit}"'
            raise BadKey("unit", cause, "check unit and column")
        if values.min() >= 0 and values.max() <= 100:
            self._check_for_ratios()
        return self

    @property
    def _readings(self) -> Floats:
        """The values that the file has. Where a link was not heard, the timeline has −∞."""
        return self.timeline.values[self.timeline.values > -np.inf]

    def _checked_as_ratios(self) -> Self:
        self.check_unit(self.unit, lambda unit: unit.name in ("dB", "dBm", "%"), "delivery ratios")
        least, most = self._readings.min(), self._readings.max()
        if least < 0 or most > (1 if self.unit == "pdr" else 100):
            hint = 'set unit = "%"' if least >= 0 and most <= 100 else "check unit and column"
            value = least if least < 0 else most
            raise BadKey("unit", f"{self.file} holds {value:g}, which is no share of packets", hint)
        if self.unit == "%" and 0 < most <= 1:
            self.warn('no value is over 1%. If they are shares from 0 to 1, set unit = "pdr"')
        if _LOSSES.search(self._heading):
            self.warn(f"{self._heading!r} counts losses by its name, and is read as what arrives")
        return self

    def _check_for_ratios(self) -> None:
        """Shares of packets, as testbeds log them, would pass for the gains of a weak link."""
        hint = 'set unit = "pdr" or "%" for the share that arrives'
        is_default = "unit" not in self.model_fields_set
        if _SHARE_OF_PACKETS.search(self._heading):
            cause = f"{self._heading!r} is a share of packets by its name, and no gain"
            if is_default:
                hint += ', or set unit = "linear" if it is a gain'
                raise BadKey("column", f"in {self.file}, {cause}", hint)
            self.warn(f"{cause}, but is read as one. If the name is right, {hint}")
        elif is_default and self._readings.max() <= 1:
            self.warn(
                "all values are from 0 to 1, and are read as gains. A delivery ratio is no gain: "
                f'if that is what they are, {hint}, and otherwise set unit = "linear"'
            )

    @property
    def has_memory(self) -> bool:
        return True

    @property
    def is_delivery(self) -> bool:
        return self.unit in ("pdr", "%")

    @property
    def channels(self) -> tuple[int, ...]:
        return self._series

    def on(self, channel: int) -> Self:
        if not self._series:
            return self
        one, values = self.model_copy(), self.timeline.values[:, self._series.index(channel)]
        one._timeline, one._series = replace(self.timeline, values=values), ()
        return one

    def draw(
        self, rng: Generator, slot_seconds: float, clock: Clock = EVERY_SLOT
    ) -> Iterator[Floats]:
        gains = self._gains()
        return (gains.at(slots * slot_seconds) for slots in clock.chunks(CHUNK))

    def quantiles(self, levels: Floats) -> Floats:
        gains = self._gains()
        held = np.diff(gains.edges)
        return np.quantile(gains.values, levels, weights=held, method="inverted_cdf")

    def slots(self, slot_seconds: float) -> int:
        """Return how many slots a run needs to cover all of the trace that it can reach."""
        timeline = self.timeline
        left = timeline.duration - (0 if self.at_end == "repeat" else timeline.offset)
        return max(1, round(left / slot_seconds))

    def least_gain(self, seconds: float) -> float:
        """Return the least gain in the first `seconds` of a run."""
        gains = self._gains()
        starts = gains.edges[:-1] - gains.offset
        starts = starts % gains.duration if self.at_end == "repeat" else starts
        met = gains.values[(starts >= 0) & (starts < seconds)]
        return float(met.min(initial=float(gains.at(0.0))))

    def _gains(self) -> Timeline:
        if self.unit not in ("dB", "dBm"):
            if self.unit != "%" and self.timeline.values.min() >= 0:
                return self.timeline
            values = np.maximum(self.timeline.values, 0)
            return self.timeline.with_values(values / 100 if self.unit == "%" else values)
        decibels = self.timeline.values - (self.noise_floor_dbm or 0)
        return self.timeline.with_values(10 ** (decibels / 10))


Channel = (
    Rayleigh | Rician | LogNormal | ConstantGain | IndependentLosses | GilbertElliott | GainTrace
)


def scattered_field(
    rng: Generator, cycles_per_slot: float, clock: Clock = EVERY_SLOT
) -> Iterator[Floats]:
    """Yield chunks of Clarke's field, with rows for its real and imaginary parts, of variance 1.

    The field at a receiver that moves among scatterers on all sides is a sum of waves. One that
    arrives at the angle θ is shifted by f cos θ, so the spectrum is 1 / √(f² − ν²) within ±f, and
    the correlation after a time τ is J₀(2π f τ).
    """
    # One angle from each of many equal sectors keeps every link's spectrum close to Clarke's.
    angles = np.pi * (np.arange(_WAVES) + rng.random(_WAVES)) / _WAVES
    shifts, phases = cycles_per_slot * np.cos(angles) % 1, rng.random(_WAVES)
    # A chunk is laid out as a square, so that it needs products and few exponentials.
    samples = max(_SIDE // clock.window, 1)  # in a row
    along = _phasor(np.outer(clock.slots_of(np.arange(samples * clock.window)), shifts))
    row_slots, rows = samples * clock.period, max(CHUNK // len(along), 1)
    down = sqrt(2 / _WAVES) * _phasor(np.outer(row_slots * np.arange(rows), shifts))
    while True:
        # Not matmul, whose rounding may depend on how many threads BLAS has in this process.
        field = np.einsum("rw,cw->rc", down * _phasor(phases), along).ravel()
        yield np.stack([field.real, field.imag])
        phases = (phases + rows * row_slots * shifts) % 1


def _phasor(cycles: Floats) -> np.ndarray:
    return np.exp(2j * np.pi * cycles)
