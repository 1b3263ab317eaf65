"""A baseline: the best fixed probability, blind to the channel."""

from ...core.radio import Reading
from ..policy import Policy


class Aloha(Policy):
    def decide(self, reading: Reading) -> float:
        return self.setup.blind_z

    def z_limit(self, ahead: int) -> float:
        return self.setup.blind_z
