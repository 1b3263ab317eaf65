from racnet.nodes import Policy, Reading


class Mine(Policy):
    gauges = ("seen",)

    def decide(self, reading: Reading) -> float:
        self.seen = reading.q
        return reading.q / 2
