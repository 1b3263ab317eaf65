"""A policy of your own: earn credit at the target rate, and spend it when the channel is good.

racnet simulate --policy examples/my_policy.py:MyPolicy --set policy.good_q=0.9
"""

from racnet.nodes import Policy, Reading, Setup


class MyPolicy(Policy):
    gauges = ("credit",)  # recorded as the column gauge_credit, and served as a metric

    def __init__(self, setup: Setup, good_q: float = 0.8) -> None:
        super().__init__(setup)
        if not 0 <= good_q <= 1:
            raise ValueError(f"policy.good_q is {good_q}; give a probability")
        self.good_q = good_q
        self.credit = 0.0
        # The share of our packets that the others, sending as planned, leave unharmed.
        self.clear = 1.0
        for other, mean_z in enumerate(setup.planned_mean_zs):
            if other != setup.index:
                self.clear *= 1 - setup.collision_probability * mean_z

    def decide(self, reading: Reading) -> float:
        return 1.0 if self.credit > 0 and reading.q >= self.good_q else 0.0

    def learn(self, reading: Reading, z: float, sent: bool) -> None:
        self.credit += self.setup.target_rates[self.setup.index]
        if sent:
            self.credit -= reading.q * self.clear
