# cython: nonecheck=False
"""The models of interference, which decide the outcomes of packets that share a slot.

The world runs them, and the plan samples them.
"""

import math

import numpy as np
from numpy.random import Generator

from .arrays import Buffer, buffer
from .models.decoding import Decoding
from .records import Outcome
from .scenario.schema import Scenario
from .streams import Uniforms

_RECEIVED, _COLLISION, _FADING = Outcome.RECEIVED, Outcome.COLLISION, Outcome.FADING
_UNSENT = Outcome.UNSENT


class Air:
    """Call `offer` for each packet of a slot, then `resolve`, and then read the `outcomes`.

    The buffers have an entry for each packet, in the order in which they were offered.
    """

    def __init__(self, senders: int) -> None:
        self.count = 0
        self.gains, self.qs, self.tosses = [buffer([0.0] * senders) for _ in range(3)]
        self.frames, self.most_attempts = [buffer([0] * senders, "i") for _ in range(2)]
        self.outcomes = buffer([0] * senders, "b")
        """Each packet's `Outcome`: received, lost to a collision or to fading, or never sent."""
        self.attempts = buffer([0] * senders, "i")
        """How many transmissions of each packet its sender pays for."""

    def offer(self, gain: float, q: float, toss: float, frame: int, most_attempts: int) -> None:
        """Add a packet of `frame` bytes, which by itself is decoded if its toss is under q."""
        place = self.count
        self.gains[place], self.qs[place], self.tosses[place] = gain, q, toss
        self.frames[place], self.most_attempts[place] = frame, most_attempts
        self.outcomes[place], self.attempts[place] = _RECEIVED if toss < q else _FADING, 1
        self.count += 1

    def resolve(self, collision_probability: float) -> None:
        """End the slot. The outcomes hold until the next offer."""
        if self.count:
            self._contend(collision_probability)
        self.count = 0

    def send_all(self, offers: Buffer, firsts: Buffer) -> tuple[int, int]:
        """Run many slots. The offers of slot i are the rows from `firsts[i]` to `firsts[i + 1]`.

        Return how many of the slots' first packets arrive, and how many attempts those took.
        """
        arrived = attempts = 0
        for slot in range(len(firsts) - 1):
            for row in range(firsts[slot], firsts[slot + 1]):
                frame, most_attempts = int(offers[row, 3]), int(offers[row, 4])
                self.offer(offers[row, 0], offers[row, 1], offers[row, 2], frame, most_attempts)
            self.resolve(0.0)
            arrived += self.outcomes[0] == _RECEIVED
            attempts += self.attempts[0]
        return arrived, attempts

    def _contend(self, collision_probability: float) -> None:
        """Change the outcomes that the packets would have by themselves, for their interference."""
        raise NotImplementedError


class Pairwise(Air):
    """The paper's model: each pair of packets collides with one probability, which gives (2)."""

    def __init__(self, senders: int, rng: Generator) -> None:
        super().__init__(senders)
        self._random = Uniforms(rng)

    def _contend(self, collision_probability: float) -> None:
        for one in range(self.count):
            for other in range(one + 1, self.count):
                if self._random.next() < collision_probability:
                    self.outcomes[one] = self.outcomes[other] = _COLLISION


# The curve is tabulated over the log of the gain: from −87 to 87 dB, in steps of 0.02 dB.
_LEAST_LOG, _STEP, _POINTS = -20.0, 0.005, 8001


class Sinr(Air):
    """Each packet is decoded at its gain over the sum of the noise and the others' gains."""

    def __init__(self, senders: int, decoding: Decoding) -> None:
        super().__init__(senders)
        self._curve = buffer(decoding.probability(np.exp(_LEAST_LOG + _STEP * np.arange(_POINTS))))

    def q_against(self, place: int, interference: float) -> float:
        """Return the probability that a packet is decoded, given the others' total gain."""
        if not interference:
            return self.qs[place]
        sinr = max(self.gains[place] / (1.0 + interference), 1e-300)
        point = min(max((math.log(sinr) - _LEAST_LOG) / _STEP, 0.0), _POINTS - 1.001)
        below = int(point)
        return self._curve[below] + (point - below) * (self._curve[below + 1] - self._curve[below])

    def _contend(self, collision_probability: float) -> None:
        total = 0.0
        for place in range(self.count):
            total += self.gains[place]
        for place in range(self.count):
            q = self.q_against(place, max(total - self.gains[place], 0.0))
            if self.outcomes[place] == _RECEIVED and self.tosses[place] >= q:
                self.outcomes[place] = _COLLISION


_RETRIES = 3
_BACKOFF, _SENSING, _TURNAROUND, _BYTE = 320.0, 128.0, 192.0, 32.0
_ACKNOWLEDGEMENT, _ACKNOWLEDGEMENT_WAIT = 11 * 32.0, 864.0
_LEAST_EXPONENT, _MOST_EXPONENT, _MOST_BACKOFFS = 3, 5, 4
_NEVER = 1e300
# The phases of a sender: back-off and channel assessment, turnaround, and transmission.
_ASSESSING, _TURNING, _SENDING = 0, 1, 2


class Csma(Sinr):
    """Unslotted IEEE 802.15.4 CSMA/CA inside a slot. Times are in microseconds from its start.

    All senders hear each other. The access point locks on the first frame that it meets, and
    decodes it against whatever overlaps it.
    """

    def __init__(
        self, senders: int, decoding: Decoding, rng: Generator, seconds: float, acknowledge: bool
    ) -> None:
        super().__init__(senders, decoding)
        self._random, self._slot_end, self._acknowledge = Uniforms(rng), 1e6 * seconds, acknowledge
        self._phase_ends = buffer([0.0] * senders)
        self._phases, self._backoffs = buffer([0] * senders, "i"), buffer([0] * senders, "i")

    def _contend(self, collision_probability: float) -> None:
        self._busy_until = self._deaf_until = self._on_air = self._interference = 0.0
        self._acknowledgement_start = self._acknowledgement_end = -1.0
        self._locked = -1
        for sender in range(self.count):
            self.outcomes[sender], self.attempts[sender] = _UNSENT, 0
            # No two clocks agree to the microsecond, and without this the first would win ties.
            self._begin(sender, self._random.next())
        while True:
            sender = 0
            for other in range(1, self.count):
                if self._phase_ends[other] < self._phase_ends[sender]:
                    sender = other
            now = self._phase_ends[sender]
            if now == _NEVER:
                break
            if self._phases[sender] == _ASSESSING:
                self._assess(sender, now)
            elif self._phases[sender] == _TURNING:
                self._start_frame(sender, now)
            else:
                self._end_frame(sender, now)

    def _begin(self, sender: int, now: float) -> None:
        self._backoffs[sender] = 0
        self._back_off(sender, now)

    def _back_off(self, sender: int, now: float) -> None:
        choices = 1 << min(_LEAST_EXPONENT + self._backoffs[sender], _MOST_EXPONENT)
        periods = int(self._random.next() * choices)
        self._phases[sender] = _ASSESSING
        self._phase_ends[sender] = now + periods * _BACKOFF + _SENSING

    def _assess(self, sender: int, now: float) -> None:
        began = now - _SENSING
        acknowledging = self._acknowledgement_start < now and began < self._acknowledgement_end
        if now + _TURNAROUND + _BYTE * self.frames[sender] > self._slot_end:
            self._phase_ends[sender] = _NEVER
        elif began >= self._busy_until and not acknowledging:
            self._phases[sender], self._phase_ends[sender] = _TURNING, now + _TURNAROUND
        elif self._backoffs[sender] < _MOST_BACKOFFS:
            self._backoffs[sender] += 1
            self._back_off(sender, now)
        else:
            self._phase_ends[sender] = _NEVER

    def _start_frame(self, sender: int, now: float) -> None:
        if self._locked >= 0:
            self._interference += self.gains[sender]
        elif now >= self._deaf_until:
            self._locked, self._interference = sender, self._on_air
        end = now + _BYTE * self.frames[sender]
        self._on_air += self.gains[sender]
        self._busy_until = max(self._busy_until, end)
        self._phases[sender], self._phase_ends[sender] = _SENDING, end
        self.attempts[sender] += 1

    def _end_frame(self, sender: int, now: float) -> None:
        self._on_air = max(self._on_air - self.gains[sender], 0.0) * (now < self._busy_until)
        toss = self.tosses[sender] if self.attempts[sender] == 1 else self._random.next()
        self.outcomes[sender] = _COLLISION if toss < self.qs[sender] else _FADING
        self._phase_ends[sender] = _NEVER
        if self._locked == sender:
            self._locked = -1
            if toss < self.q_against(sender, self._interference):
                self.outcomes[sender] = _RECEIVED
        if self._acknowledge and self.outcomes[sender] == _RECEIVED:
            self._acknowledgement_start = now + _TURNAROUND
            self._acknowledgement_end = self._acknowledgement_start + _ACKNOWLEDGEMENT
            self._deaf_until = self._acknowledgement_end
        elif self.attempts[sender] < self.most_attempts[sender]:
            self._begin(sender, now + _ACKNOWLEDGEMENT_WAIT)


def make_air(scenario: Scenario, rng: Generator) -> Air:
    medium, senders = scenario.medium, len(scenario.plants)
    if medium.air == "pairwise":
        return Pairwise(senders, rng)
    if medium.air == "sinr":
        return Sinr(senders, medium.decoding)
    return Csma(senders, medium.decoding, rng, scenario.run.slot_seconds, medium.acknowledges)


def most_attempts(scenario: Scenario) -> int:
    """Return how often one packet may be sent in a slot."""
    return 1 + _RETRIES if scenario.medium.air == "csma" and scenario.medium.acknowledges else 1
