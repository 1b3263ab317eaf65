"""A sensor's promise to keep silent, which lets its process sleep through those slots."""

from ..arrays import Vector
from .readings import Reading
from .setups import IN_BAND

MAX_LOOKAHEAD = 64  # slots


def allows_lookahead(energy: str, exchange: str) -> bool:
    """Return whether the world can run a slot without each sensor's z or out-of-band post."""
    return energy == "packet" and exchange in IN_BAND


class Lookahead:
    """A promise of silence from `first_slot` on, until the channel is good or a price falls.

    With levels, it also holds in each slot in which a packet's worth q² xᵀWx is under its level.
    """

    def __init__(
        self,
        sensor: int,
        first_slot: int,
        silent_below: Vector,
        price_floors: Vector,
        worth_form: Vector = (),
        worth_levels: Vector = (),
    ) -> None:
        self.sensor, self.first_slot = sensor, first_slot
        self.silent_below = silent_below  # a q for each slot in turn
        self.price_floors = price_floors  # a price for each sender, or none at all
        self.worth_form = worth_form  # W, row after row
        self.worth_levels = worth_levels  # one for each slot in turn

    def covers(self, reading: Reading) -> bool:
        ahead = reading.slot - self.first_slot
        if reading.restarted:  # it has forgotten its promise
            return False
        if ahead < len(self.worth_levels) and self._worth(reading) < self.worth_levels[ahead]:
            return True
        if ahead >= len(self.silent_below) or reading.q >= self.silent_below[ahead]:
            return False
        if self.price_floors:
            for packet in reading.heard:
                floor = self.price_floors[packet.sender]
                if packet.prices and packet.price_for(self.sensor) < floor:
                    return False
        return True

    def _worth(self, reading: Reading) -> float:
        x, total = reading.measure(), 0.0
        for i in range(len(x)):
            for j in range(len(x)):
                left, weight, right = x[i], self.worth_form[i * len(x) + j], x[j]
                total += left * weight * right
        return reading.q * reading.q * total


NO_LOOKAHEAD = Lookahead(0, 0, (), ())
