"""What the policies with dual variables share: the schedule of (22), and what it is made of."""

import math
from math import inf

from ...core.gauges import DUAL_GAUGES
from ...core.profiles import PRICED_PACKETS
from ...core.protocol.setups import Setup
from ...core.sensor_log import SensorLog
from ..policy import Policy
from .neighbours import Neighbours

_GAUGES = DUAL_GAUGES


class PricedPolicy(Policy):
    """z = clip((ν_ii q − q_c price − β) / 2, 0, 1), where the price is Σ ν̃_ji over the others.

    With a period it works in the slots in which a sample waits, and `target` is the rate in those.
    The others count all slots, so the prices that it sends are scaled by `waiting`.
    """

    gauges = _GAUGES
    neighbours: Neighbours

    def __init__(self, setup: Setup) -> None:
        """Start with all prices at 0."""
        super().__init__(setup)
        self.index, self.plants = setup.index, setup.plants
        self.q_c = setup.collision_probability
        self.waiting = setup.waiting
        self.target = min(setup.target_rates[setup.index] / self.waiting, 1.0)
        self.due = 1.0
        """The multiple of `target` that has fallen due since its last slot. Its mean is 1."""
        self._clock = setup.clock
        self._last_slot = self._clock.phase - self._clock.period
        self.capacity = self.priced_below = setup.capacity
        """The charge under which energy has a price."""
        self.phi = self.nu = self.beta = self.beta_step = self.price = self.price_age = 0.0

    def refuse_prices_on_acknowledgements(self) -> None:
        if self.setup.exchange == "acknowledgement":
            raise ValueError(
                "it sends a price for each plant, and an acknowledgement has room for one; use "
                'the policy compact, or set medium.exchange = "piggyback"'
            )

    def count_slots(self, slot: int) -> int:
        """Set `due`, and return the slots that have passed, asleep or awake."""
        slots, self._last_slot = self._clock.slots_since(self._last_slot, slot), slot
        self.due = slots * self.waiting
        return slots

    def schedule(self, q: float, battery: float) -> float:
        self.beta = self.beta_step * max(self.priced_below - battery, 0.0)  # (30), as a mirror
        z = (self.nu * q - self.q_c * self.price - self.beta) / 2  # (22)
        return min(max(z, 0.0), 1.0) if self.target else 0.0

    def _log_gauges(self, log: SensorLog, row: int) -> None:
        total = self.phi + self.beta + self.nu + self.price + self.price_age
        # To look these up by name would take a third of a slot.
        if log.gauges is _GAUGES and math.isfinite(total):
            phi = self.phi * self.waiting
            log.set_duals(row, phi, self.beta, self.nu, self.price, self.price_age)
        else:
            Policy._log_gauges(self, log, row)


class WarmPolicy(PricedPolicy):
    """A priced policy that starts at the plan's values, with steps to scale and a bound on ν."""

    def __init__(self, setup: Setup, nu_step: float, nu_limit: float) -> None:
        """Both options are multiples of the plan's ν_ii."""
        super().__init__(setup)
        if not 0 < nu_step <= 1:
            raise ValueError(f"policy.nu_step is {nu_step}; give more than 0, and at most 1")
        if not 1 <= nu_limit <= 1e6:
            raise ValueError(f"policy.nu_limit is {nu_limit}; give from 1 to 1e6")
        self.nu = setup.planned_nu
        self.phi = setup.planned_phis[setup.index] / self.waiting
        self.nu_step = nu_step * self.nu
        self.nu_max = nu_limit * self.nu
        # β reaches ν̄ at the last packet in the battery, so z is 0 there: Proposition 3. A price
        # any sooner would silence it in the dark with most of its charge left.
        self.priced_below = min(PRICED_PACKETS, self.capacity - setup.paid_before_sending)
        self.beta_step = self.nu_max / max(self.priced_below - 1, 1)

    def bounded(self, nu: float) -> float:
        return min(max(nu, 0.0), self.nu_max)

    def least_price(self, ahead: int) -> float:
        return self.neighbours.least_total_price(self.price_age + ahead)

    def silent_below(self, ahead: int, coin: float) -> float:
        # (22) solved for q: β is never negative, and ν_ii gains at most one step in a slot.
        cost = self.q_c * self.least_price(ahead)
        return (2 * coin + cost) / (self.nu + ahead * self.nu_step) if self.target else inf

    def price_floors(self) -> list[float]:
        return self.neighbours.floors()
