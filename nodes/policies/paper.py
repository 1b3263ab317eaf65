"""Algorithm 1 as published, but for the corrections that `docs/paper.md` lists."""

import math

from ...core.arrays import buffer
from ...core.profiles import PROFILES
from ...core.protocol.readings import Reading
from ...core.protocol.setups import Setup
from .neighbours import Neighbours
from .priced import PricedPolicy


class Paper(PricedPolicy):
    _profile = PROFILES["paper"]

    def __init__(
        self, setup: Setup, epsilon: float = 1.0, nu_bar: float = 19.0, y_bar: float = 25.0
    ) -> None:
        """The options are the paper's ε, ν̄ and ȳ."""
        super().__init__(setup)
        self.refuse_prices_on_acknowledgements()
        _check_propositions(setup, epsilon, nu_bar, y_bar)
        self.epsilon, self.nu_bar, self.y_bar = epsilon, nu_bar, y_bar
        self.beta_step = epsilon
        self.row = buffer([0.0] * setup.plants)
        self.neighbours = Neighbours(setup, self.row, as_phi=False, forget=False)

    def decide(self, reading: Reading) -> float:
        self.price_age = self.neighbours.listen(reading, self.mean_z)
        self.price = self.neighbours.total_price
        return self.schedule(reading.q, reading.battery)

    def prices(self) -> list[float]:
        return [self.row[j] * self.waiting for j in range(self.plants)]

    def learn(self, reading: Reading, z: float, sent: bool) -> None:
        if not self.target:
            return
        floor, log_rs, harm = min(0.001, self.target), 0.0, self.q_c * z * self.waiting
        for j in range(self.plants):
            nu = self.row[j]
            r = min(max(self.phi / nu, floor), 1.0) if nu else 1.0  # (25)
            log_rs += math.log(r)
            if j not in reading.away:  # (36)
                y = self.y_bar if nu > self.nu_bar else 0.0  # (26)
                # (28) for its own, and (29) for the others, with z_i as printed
                slope = r - z * reading.q if j == self.index else harm - (1 - r)
                self.row[j] = max(nu + self.epsilon * (slope - y), 0.0)
        self.nu = self.row[self.index]
        self.phi = max(self.phi + self.epsilon * (math.log(self.target) - log_rs), 0.0)  # (27)


def _check_propositions(setup: Setup, epsilon: float, nu_bar: float, y_bar: float) -> None:
    if not 0 < epsilon <= 2:
        raise ValueError(
            f"policy.epsilon is {epsilon}, and Proposition 3 keeps z within the battery only for "
            "0 < ε ≤ 2; give a step in that range"
        )
    if nu_bar <= 0:
        raise ValueError(f"policy.nu_bar is {nu_bar}; give more than 0")
    if y_bar < (least := nu_bar / epsilon + 2):
        raise ValueError(
            f"policy.y_bar is {y_bar:g}, and Proposition 2 needs nu_bar / epsilon + 2; "
            f"give at least {least:g}"
        )
    if not setup.mains and setup.capacity < (least := nu_bar / epsilon + 1):
        raise ValueError(
            f"its battery holds the energy of {setup.capacity:.3g} packets, and Proposition 3 "
            f"needs nu_bar / epsilon + 1 = {least:g}; make the battery "
            f"{math.ceil(100 * least / setup.capacity) / 100.0:g} times as large, "
            "or lower policy.nu_bar"
        )
