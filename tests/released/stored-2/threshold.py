from racnet.nodes import Policy


class Threshold(Policy):
    promises_rate = False

    def __init__(self, setup, level=2.0):
        super().__init__(setup)
        self.level = level

    def decide(self, reading):
        return abs(reading.state[0]) > self.level
