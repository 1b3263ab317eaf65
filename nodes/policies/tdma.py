"""A baseline from industry: slots of its own for each sensor, in proportion to its need."""

from math import inf

from ...core.arrays import buffer
from ...core.models.turns import frame_of
from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ...core.protocol.setups import Setup
from ..policy import Policy


class Tdma(Policy):
    _profile = PROFILES["tdma"]

    def __init__(self, setup: Setup) -> None:
        """Every sensor works out the same frame from the plan."""
        super().__init__(setup)
        self._mine, self._slot = buffer(frame_of(setup.turn_shares) == setup.index, "B"), 0

    def decide(self, reading: Reading) -> float:
        self._slot = reading.slot
        return 1.0 if self._mine[self._slot % len(self._mine)] else 0.0

    def silent_below(self, ahead: int, coin: float) -> float:
        return 0.0 if self._mine[(self._slot + ahead) % len(self._mine)] else inf
