"""A baseline: the plan's z(q), never adapted."""

from ...core.radio import Reading
from ..policy import Policy


class Static(Policy):
    def decide(self, reading: Reading) -> float:
        return self._planned_z(reading.q)

    def z_limit(self, ahead: int) -> float:
        return self._planned_z(1.0)

    def _planned_z(self, q: float) -> float:
        return min(max((self.setup.planned_nu * q - self.setup.planned_threshold) / 2, 0.0), 1.0)
