"""The policies, the controller and the plant that stand for a user's own in audited scenarios."""

from collections.abc import Sequence
from math import sin

from racnet.nodes import Controller, Packet, Policy, Reading


class GoodSlots(Policy):
    def decide(self, reading: Reading) -> float:
        return 0.7 if reading.q > 0.6 else 0.0


class Coin(Policy):
    promises_rate = False

    def decide(self, reading: Reading) -> float:
        return 0.3


class Proportional(Controller):
    def command(self, packet: Packet) -> float:
        return -0.7 * packet.state[0]


def swing(x: Sequence[float], u: Sequence[float]) -> list[float]:
    return [x[0] + 0.05 * sin(x[0]) + u[0]]
