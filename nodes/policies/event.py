"""Transmits when the plant needs it. It promises the bound on mean V, and no reception rate."""

from math import exp
from operator import mul

from ...core.radio import Reading, Setup
from ..policy import Policy


class Event(Policy):
    gauges = ("urgency",)
    promises_rate = False

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.urgency = 0.0

    def decide(self, reading: Reading) -> float:
        x, setup = reading.state, self.setup
        value = sum(xi * sum(map(mul, row, x)) for xi, row in zip(x, setup.lyapunov, strict=True))
        load = value / (setup.lyapunov_bound or 1.0)
        send = exp(self.urgency) * reading.q**2 * load > 1
        self.urgency = max(-30, min(30, self.urgency + 0.02 * (1 - setup.decay) * (load - 0.95)))
        return float(send)
