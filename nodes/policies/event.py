"""Transmits when the plant needs it. It promises what control requires, and no reception rate."""

import math
from typing import Any

import numpy as np

from ...core.arrays import Vector, buffer
from ...core.models.linear import LinearMap
from ...core.models.trigger import normalised_form, worth_form
from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ...core.protocol.setups import ControllerSetup, Setup
from ..controllers.estimator import Estimator
from ..policy import Policy

_OUTAGE_LOAD = 30.0  # V / bound beyond what a healthy run reaches
_LEAST_URGENCY, _MOST_URGENCY = -5.0, 3.0
_LOW_BATTERY = 8.0  # packets
_SURE, _ANY_WORTH = 0.999, 1e300  # the first keeps a promise clear of rounding


class Event(Policy):
    """A trigger says whether a packet is worth sending, and a budget how likely it is to go."""

    _profile = PROFILES["event"]
    gauges = ("urgency", "credit")

    def __init__(self, setup: Setup, aim: float = 0.75, urgency_step: float = 0.02) -> None:
        """`aim` is the mean V, or mean square, to steer for, as a share of what is allowed."""
        super().__init__(setup)
        if not 0 < aim <= 1:
            raise ValueError(f"policy.aim is {aim}; give more than 0, and at most 1")
        if not 0 <= urgency_step <= 1:
            raise ValueError(f"policy.urgency_step is {urgency_step}; give from 0 to 1")
        self.aim, self.urgency_step = aim, urgency_step * (1 - setup.decay)
        trigger = setup.trigger or _plain_trigger(setup)
        if not trigger["loads"]:
            raise ValueError("its loop has no linear model, and so no default limits; give max_rms")
        self.worth_form = LinearMap(trigger["worth"])
        self._flat_worth_form = tuple(np.ravel(trigger["worth"]).tolist())
        self.load_forms = list(map(LinearMap, trigger["loads"]))
        self.unseen_loads = buffer(trigger["unseen"])
        self.urgencies = buffer([0.0] * len(self.load_forms))
        self.mirror = Estimator(ControllerSetup(**setup.mirrored)) if setup.mirrored else None
        self.unanswered: Vector | None = None
        self.needs_packets = setup.required_rate > 0 or "income" in trigger
        self.planned_nu, self.planned_threshold = setup.planned_nu, setup.planned_threshold
        self.urgency = 0.0

        # Credit is earned at the plan's mean z, and saved for eight of the plant's time constants.
        self._clock, self._acknowledged, self._missing = setup.clock, setup.acknowledge, 1.0
        self.income = trigger.get("income", setup.planned_mean_zs[setup.index]) * self._clock.period
        self.credit = self.most_credit = 8 * max(self.income / (1 - setup.decay), 1.0)
        self.low_battery = min(_LOW_BATTERY, setup.capacity)
        # Two that keep colliding must fall out of step, also where no fading tells them apart.
        self.backoff = 1.0
        self.backoff_step = 1 - setup.collision_probability**2 / 2 if setup.plants > 1 else 1.0

    def decide(self, reading: Reading) -> float:
        q, news = reading.q, reading.measure()
        if self.mirror is not None:
            news = self._controllers_error(reading, news, self.mirror)
        if self._clock.age_at(reading.slot) == 0:
            self._missing = 1.0  # the chance that the controller lacks this sample
        # q counts twice: a packet is worth q times its gain, and a better slot may soon come.
        worth = q * q * self._missing * self.worth_form.quadratic(news)
        if math.exp(self.urgency) * worth <= 1 or not self.needs_packets:
            self.backoff = 1.0
            return 0.0
        # z is 1 with a full reserve, and the plan's z(q) with none. So when all want to send at
        # once, they fall back on a schedule that is known to fit the channel and the harvest.
        reserve = min(2 * self.credit / self.most_credit, reading.battery / self.low_battery)
        reserve = self.backoff * min(reserve, 1.0)
        z = reserve + (self.planned_nu * q - (1 - reserve) * self.planned_threshold) / 2
        return min(max(z, 0.0), 1.0)

    def learn(self, reading: Reading, z: float, sent: bool) -> None:
        state, is_new = reading.measure(), self._clock.age_at(reading.slot) == 0
        self.credit = min(self.credit + self.income * is_new - z, self.most_credit)
        self.unanswered = state if sent else None
        if sent:
            self.backoff *= self.backoff_step
            self._missing *= 1.0 if self._acknowledged else 1.0 - reading.q
        if not is_new:
            return
        # Each limit has an urgency of its own, and the greatest counts.
        self.urgency = _LEAST_URGENCY
        for place in range(len(self.load_forms)):
            form = self.load_forms[place]
            load = form.quadratic(state) + self.unseen_loads[place]
            # More urgency is no help in an outage or without credit, and would be slow to unwind.
            if load < self.aim or (load < _OUTAGE_LOAD and self.credit > self.most_credit / 4):
                urgency = self.urgencies[place] + self.urgency_step * (load - self.aim)
                self.urgencies[place] = min(max(urgency, _LEAST_URGENCY), _MOST_URGENCY)
            self.urgency = max(self.urgency, self.urgencies[place])

    def _worth_promise(self, slots: int) -> tuple[Vector, Vector]:
        """The level falls as fast as urgency can rise. The medium cannot see a mirror's error."""
        if self.mirror is not None:
            return (), ()
        urgency, levels = self.urgency, []
        for _ in range(slots):
            levels.append(_SURE * math.exp(-urgency) if self.needs_packets else _ANY_WORTH)
            urgency = min(urgency + self.urgency_step * _OUTAGE_LOAD, _MOST_URGENCY)
        return self._flat_worth_form, tuple(levels)

    def _controllers_error(self, reading: Reading, seen: Vector, mirror: Estimator) -> Vector:
        """Return the controller's error, from a copy of it that runs one sample behind."""
        if reading.acknowledged and self.unanswered is not None:
            mirror.correct(self.unanswered)
            mirror.step(True)
        mirror.catch_up(self._clock.sample_at(reading.slot))
        return mirror.innovation(seen)


def _plain_trigger(setup: Setup) -> dict[str, Any]:
    """Return the trigger for the paper's loop, whose sensor sees the whole state."""
    lyapunov = np.array(setup.lyapunov) / (setup.lyapunov_bound or 1.0)
    axes = dict(zip(setup.states, np.eye(len(lyapunov)), strict=False))
    loads = [np.diag(axes[name]) / limit**2 for name, limit in setup.max_rms.items()]
    if setup.judged_on_v or not loads:
        loads.append(lyapunov)
    modes = [(np.array(setup.a_open), 1.0, 0.0), (np.array(setup.a_closed), 0.0, 1.0)]
    scales = 1 / np.sqrt(np.diag(setup.lyapunov))  # so that units change nothing
    ratio = setup.required_rate * setup.clock.period
    worth, usual = worth_form(modes, np.array(setup.noise), loads, 0.01 * lyapunov, scales, ratio)
    load = max([float(np.sum(form * usual)) for form in loads])
    return {
        "worth": normalised_form(worth, usual, load),
        "loads": loads,
        "unseen": [0.0] * len(loads),
    }
