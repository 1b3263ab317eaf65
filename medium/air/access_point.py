"""Acknowledgements, and the sum of prices that the access point may put on them."""

from ...core.arrays import buffer
from ...core.protocol.readings import Packet
from ...core.protocol.setups import FORGET_AFTER_PACKETS, Setup


class AccessPoint:
    """It keeps each sensor's last φ, and begins with the plan's."""

    def __init__(self, setup: Setup) -> None:
        self._phis, self._heard_at = buffer(setup.planned_phis), buffer([0.0] * setup.plants)
        self._rates, self._weights = buffer(setup.target_rates), buffer(setup.price_weights())
        self._most_missed = FORGET_AFTER_PACKETS

    def price_sum(self, packet: Packet) -> float:
        """Take in a packet that was decoded. Returns Σφ over the others, for its sender."""
        sender, total = packet.sender, 0.0
        self._heard_at[sender] = packet.slot
        if len(packet.prices) == 1:
            self._phis[sender] = packet.prices[0]
        for other in range(len(self._phis)):
            missed = (packet.slot - self._heard_at[other]) * self._rates[other]
            if other != sender and missed <= self._most_missed:
                total += self._weights[other] * self._phis[other]
        return total / self._weights[sender]
