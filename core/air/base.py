"""The one interface of all airs: offer a slot's packets, resolve it, and read their fates."""

from ..arrays import Buffer, buffer
from ..records import Outcome

_RECEIVED, _FADING = Outcome.RECEIVED, Outcome.FADING


class Air:
    """Its buffers have an entry for each packet of the slot, in the order of their offers."""

    def __init__(self, senders: int) -> None:
        self.count = 0
        self.gains, self.qs, self.tosses = [buffer([0.0] * senders) for _ in range(3)]
        self.frames, self.most_attempts = [buffer([0] * senders, "i") for _ in range(2)]
        self.fates = buffer([0] * senders, "b")
        """The `Outcome`: received, or lost to a collision or to fading."""
        self.attempts = buffer([0] * senders, "i")
        """How many times it was paid for."""

    def offer(self, gain: float, q: float, toss: float, frame: int, most_attempts: int) -> None:
        """Alone, the packet would be decoded if its toss is under q. `frame` is in bytes."""
        place = self.count
        self.gains[place], self.qs[place], self.tosses[place] = gain, q, toss
        self.frames[place], self.most_attempts[place] = frame, most_attempts
        self.fates[place], self.attempts[place] = _RECEIVED if toss < q else _FADING, 1
        self.count += 1

    def resolve(self, collision_probability: float) -> None:
        """End the slot. The fates hold until the next offer."""
        if self.count:
            self._contend(collision_probability)
        self.count = 0

    def send_all(self, offers: Buffer, firsts: Buffer) -> tuple[int, int]:
        """Many slots, whose offers are the rows from one of `firsts` up to the next.

        Returns how many of their first packets arrive, and how often these were sent.
        """
        arrived = attempts = 0
        for slot in range(len(firsts) - 1):
            for row in range(firsts[slot], firsts[slot + 1]):
                frame, most_attempts = int(offers[row, 3]), int(offers[row, 4])
                self.offer(offers[row, 0], offers[row, 1], offers[row, 2], frame, most_attempts)
            self.resolve(0.0)
            arrived += self.fates[0] == _RECEIVED
            attempts += self.attempts[0]
        return arrived, attempts

    def _contend(self, collision_probability: float) -> None:
        """Change the fates from those that the packets would have alone."""
        raise NotImplementedError
