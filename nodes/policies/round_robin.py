"""A baseline: each sensor in turn, so that no two ever collide."""

from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ..policy import Policy


class RoundRobin(Policy):
    _profile = PROFILES["round-robin"]

    def decide(self, reading: Reading) -> float:
        return float(reading.slot % self.setup.plants == self.setup.index)
