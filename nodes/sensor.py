# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""A sensor: it asks its policy for z, tosses the coin, and builds the packet. It does no I/O."""

import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from math import lcm, nan
from sys import float_info
from typing import Any

from ..core.arrays import Vector, view
from ..core.gauges import NU_ROW
from ..core.models.energy import EnergyRule
from ..core.protocol.lookahead import MAX_LOOKAHEAD, NO_LOOKAHEAD, Lookahead, allows_lookahead
from ..core.protocol.readings import MAX_EXTRA, MAX_PRICE, Packet, Reading
from ..core.protocol.setups import IN_BAND, Setup
from ..core.sensor_log import SensorLog
from ..core.streams import Purpose, stream
from ..core.user_code.timeout import CodeError
from .policies import BUILT_IN
from .policy import Policy

_COINS, _NEVER = 1024, 2**62
_LARGEST = float_info.max
# After this many slots in which a good channel would wake it, a sensor is most likely awake.
_RISKS_IN_A_LOOKAHEAD = 5


class PolicyError(CodeError):
    """A policy raised, or answered with something that is no probability."""


def describe_policy(setup: Setup) -> str:
    return f"policy {setup.policy} of sensor {setup.index} ({setup.name})"


class Sensor:
    def __init__(self, setup: Setup, build_policy: Callable[[Setup], Policy]) -> None:
        self.setup, self._build_policy = setup, build_policy
        policy = self._start(setup)
        self.log = SensorLog(tuple(policy.gauges))
        self.z = 0.0
        """The z of the last slot."""
        self.order = -1.0
        """A z from a learning agent, which replaces the policy's unless it is negative."""
        self.post: Packet | None = None
        """The prices that it passed out of band in the last slot."""
        self._index, self._plants = setup.index, setup.plants
        self.built_in = type(policy) in BUILT_IN.values()
        """A built-in policy keeps no reading, and needs only its own entry of a row of ν."""
        self._energy = EnergyRule(setup.energy)
        self._in_band = setup.exchange in IN_BAND
        self._clock = setup.clock
        self._last_slot = self._clock.phase - self._clock.period
        self._mean_z_step = (
            min(setup.target_rates[setup.index] or 0.01, 1.0 / self._clock.period) / 20
        )
        self._nu_stride = min(4 * setup.plants, 256)
        self._lookahead = NO_LOOKAHEAD
        self._rng: Any = stream(setup.seed, Purpose.COIN, setup.index)
        self._first_coin, self._coin, self._age = -_COINS, _COINS, 0

    def step(self, reading: Reading) -> Packet | None:
        """Run one slot, and return the packet if it transmits."""
        self._sample, self._age, self._slots = reading.slot, 0, 1
        if self._clock.period > 1:
            self._follow_clock(reading.slot)
        self._coin = self._sample * self._clock.window + self._age - self._first_coin
        if not 0 <= self._coin < _COINS:
            self._draw_coins(self._first_coin + self._coin)
        try:
            if reading.restarted:
                self._start(replace(self.setup, first_slot=reading.slot))
            return self._step(reading, reading if self.built_in else reading.copy())
        except (Exception, SystemExit):
            raise self._failure(reading.slot) from None

    def sample_for(self, keep_every: int) -> None:
        """Sample the row of ν, which is slow, only at samples that the record keeps."""
        if self.built_in:
            self._nu_stride = min(lcm(self._nu_stride, keep_every), _NEVER) or _NEVER

    def look_ahead(self, slot: int) -> Lookahead:
        """Return the silence that it can promise for the slots after `slot`, by its coins."""
        if not allows_lookahead(self.setup.energy, self.setup.exchange):
            return NO_LOOKAHEAD
        try:
            limits = self._limits_of_silence()
            floors = _numbers(self.policy.price_floors(), -_LARGEST, _LARGEST) if limits else ()
            if floors is None or len(floors) not in (0, self._plants):
                raise ValueError("price_floors() must give a finite price for each plant, or none")
        except Exception:
            raise self._failure(slot) from None
        # A class that derives from a built-in one may send by another rule.
        form, levels = (
            self.policy._worth_promise(self._slots_ahead()) if self.built_in else ((), ())
        )
        self._lookahead = Lookahead(self._index, slot + 1, limits, floors, form, levels)
        return self._lookahead

    def _follow_clock(self, slot: int) -> None:
        self._sample, self._age = self._clock.sample_at(slot), self._clock.age_at(slot)
        self._slots, self._last_slot = self._clock.slots_since(self._last_slot, slot), slot

    def _start(self, setup: Setup) -> Policy:
        """Begin with a new policy, as at power-on."""
        self.policy = self._build_policy(setup)
        self.policy.mean_z = setup.planned_mean_zs[setup.index]
        return self.policy

    def _step(self, reading: Reading, shown: Reading) -> Packet | None:
        """The policy gets `shown`, and the sensor itself goes by `reading`."""
        slot, policy, packet = reading.slot, self.policy, None
        z = policy.decide(shown) if self.built_in else _users_decision(policy, shown)
        self.z = z = self._energy.affordable(z if self.order < 0.0 else self.order, reading.battery)
        policy._log_gauges(self.log, self.log.add(slot, z))
        if self._sample % self._nu_stride == 0 and self._age == 0:
            self._sample_nu(slot)

        if self._coins[self._coin] < z:
            if self._lookahead.covers(reading):
                raise ValueError(f"decide() returned {z}, more than silent_below() had promised")
            packet = self._packet(slot, reading.measure(), self._in_band)
        policy.learn(shown, z, packet is not None)
        policy.mean_z += (z - self._slots * policy.mean_z) * self._mean_z_step
        if not self._in_band:
            self.post = None if self._index in reading.away else self._packet(slot + 1, (), True)
        return packet

    def _slots_ahead(self) -> int:
        """Return how far a promise may reach. It ends with the window."""
        left = self._clock.window - self._age - 1 if self._clock.period > 1 else MAX_LOOKAHEAD
        return min(left, MAX_LOOKAHEAD)

    def _limits_of_silence(self) -> Vector:
        limits, risks = [], 0
        for ahead in range(1, min(self._slots_ahead() + 1, _COINS - self._coin)):
            limit = self.policy.silent_below(ahead, self._coins[self._coin + ahead])
            if not limit > 0.0:
                break
            limits.append(min(limit, 2.0))
            risks += limit <= 1.0
            if risks == _RISKS_IN_A_LOOKAHEAD:
                break
        return tuple(limits)

    def _draw_coins(self, first: int) -> None:
        # A slot's coin is the same whichever slots were missed before it.
        self._rng.bit_generator.advance(first - self._first_coin - _COINS)
        self._coins, self._first_coin, self._coin = view(self._rng.random(_COINS)), first, 0

    def _packet(self, slot: int, state: Vector, with_prices: bool) -> Packet:
        mean_z = float(self.policy.mean_z)
        if not 0.0 <= mean_z <= 1.0:
            raise ValueError(f"mean_z is {mean_z}; the sensor keeps it, so use another name")
        extra = _numbers(self.policy.extra(), -_LARGEST, _LARGEST) if with_prices else ()
        if extra is None or len(extra) > MAX_EXTRA:
            raise ValueError(f"extra() must give at most {MAX_EXTRA} finite numbers")
        prices, blank = self._prices() if with_prices else (), Packet.__new__(Packet)
        return blank.fill(self._index, slot, state, mean_z, prices, extra)

    def _prices(self) -> Vector:
        prices = _numbers(self.policy.prices(), 0.0, MAX_PRICE)
        if prices is None or len(prices) not in (0, 1, self._plants):
            raise ValueError("prices() must give φ, or a ν for each plant, finite and at least 0")
        return prices

    def _sample_nu(self, slot: int) -> None:
        prices = self._prices()
        if len(prices) == self._plants > 1:
            self.log.samples[NU_ROW].append((slot, prices))

    def _failure(self, slot: int) -> PolicyError:
        trace = traceback.format_exc().rstrip()
        return PolicyError(f"{describe_policy(self.setup)} failed in slot {slot}:\n{trace}")


def _users_decision(policy: Any, reading: Reading) -> float:
    """Return the z of a user's policy, which may also give an int, a bool or a numpy scalar."""
    answer = policy.decide(reading)
    z = answer if type(answer) is float else _as_float(answer)
    if not 0.0 <= z <= 1.0:
        raise ValueError(f"decide() returned {answer!r}; it must return a z from 0 to 1")
    return z


def _numbers(values: Iterable[float], low: float, high: float) -> Vector | None:
    """Return the values as floats, or None if any is outside the limits."""
    numbers = tuple(values)
    for value in numbers:
        if type(value) is not float:
            return _numbers([float(each) for each in numbers], low, high)
        number = value
        if not low <= number <= high:
            return None
    return numbers


def _as_float(answer: Any) -> float:
    with suppress(TypeError, ValueError):
        if not isinstance(answer, str):
            return float(answer)
    return nan
