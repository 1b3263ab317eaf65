"""A baseline: the best fixed probability, blind to the channel."""

from math import inf

from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ..policy import Policy


class Aloha(Policy):
    _profile = PROFILES["aloha"]

    def decide(self, reading: Reading) -> float:
        return self.setup.blind_z

    def silent_below(self, ahead: int, coin: float) -> float:
        return inf if coin >= self.setup.blind_z else 0.0
