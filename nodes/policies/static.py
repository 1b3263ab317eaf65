"""A baseline: the plan's z(q), never adapted."""

from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ..policy import Policy


class Static(Policy):
    _profile = PROFILES["static"]

    def decide(self, reading: Reading) -> float:
        z = (self.setup.planned_nu * reading.q - self.setup.planned_threshold) / 2
        return min(max(z, 0.0), 1.0)

    def silent_below(self, ahead: int, coin: float) -> float:
        # Half the threshold is left out, which keeps this clear of rounding.
        return (2 * coin + self.setup.planned_threshold / 2) / (self.setup.planned_nu or 1e-9)
