from racnet.nodes import Controller


class PI(Controller):
    def __init__(self, setup, gain=0.6):
        super().__init__(setup)
        self.gain, self.total = gain, 0.0

    def command(self, packet):
        self.total += packet.state[0]
        return -self.gain * (packet.state[0] + 0.05 * self.total)
