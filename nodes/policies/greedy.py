"""A baseline: transmit whenever the battery allows."""

from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ..policy import Policy


class Greedy(Policy):
    _profile = PROFILES["greedy"]

    def decide(self, reading: Reading) -> float:
        return 1.0
