"""The controllers as the world sees them when each is a process of its own.

A controller may send, along with a command, its commands for the coming slots in case no packet
reaches it. It is then not woken in those slots.
"""

from ...core.arrays import Vector
from ...core.errors import RunError
from ...core.protocol.lookahead import MAX_LOOKAHEAD
from ...core.protocol.messages import Coast, Command, Delivery, Message
from ...core.protocol.readings import Packet
from ...core.records import Outcome
from ...core.wording import counted
from ..world.interfaces import Controllers
from .hub import Hub, Peer
from .settings import Settings

Request = tuple[Message, int]
"""A message, and the slot that its answer must name."""


class RemoteControllers(Controllers):
    def __init__(self, hub: Hub, settings: Settings) -> None:
        self._hub, self._answer_time = hub, settings.answer_time
        self._setups, self._peers = settings.controllers, hub.peers.controllers
        self.coasting = hub.coasting
        self._last: dict[int, tuple[bytes | None, Command]] = {}
        self._estimates: dict[int, Vector] = {}

    def commands(self, packets: list[Packet]) -> list[Vector | Outcome]:
        return self._ask({self._peers[p.sender]: (Delivery(p), p.slot) for p in packets})

    def coast(self, plants: list[int], samples: list[int]) -> list[Vector]:
        known = list(map(self._planned_command, plants, samples))
        unknown: dict[Peer, Request] = {
            self._peers[plant]: (Coast(sample), sample)
            for plant, sample, u in zip(plants, samples, known, strict=True)
            if u is None
        }
        answers = iter(self._ask(unknown) if unknown else ())
        commands = [next(answers) if u is None else u for u in known]
        return [() if isinstance(u, Outcome) else u for u in commands]

    def estimate(self, plant: int) -> Vector:
        return self._estimates.get(plant, ())

    def _planned_command(self, plant: int, slot: int) -> Vector | None:
        route, last = self._last.get(plant, (None, None))
        if last is None or route is not self._peers[plant].route:
            return None
        if slot - last.slot > min(len(last.ahead), MAX_LOOKAHEAD):
            return None
        u, self._estimates[plant] = last.ahead[slot - last.slot - 1]
        return u

    def _ask(self, requests: dict[Peer, Request]) -> list[Vector | Outcome]:
        busy = [peer for peer in requests if peer.pending_slot is not None]  # with an earlier slot
        for peer, (request, slot) in requests.items():
            self._last.pop(peer.index, None)
            if peer.ready and peer.pending_slot is None:
                self._hub.request(peer, request, slot)
        self._hub.await_answers(list(requests), self._answer_time)
        answers = [Outcome.LATE if peer in busy else self._take_command(peer) for peer in requests]
        if self._hub.failure:
            raise RunError(self._hub.failure)
        return answers

    def _take_command(self, peer: Peer) -> Vector | Outcome:
        command, peer.answer = peer.answer, None
        if command is None:
            return Outcome.FAULT if peer.pending_slot is None else Outcome.LATE
        inputs, states = len(self._setups[peer.index].k), len(self._setups[peer.index].states)
        if type(command) is not Command or not all(
            len(u) in (0, inputs) and len(estimate) in (0, states)
            for u, estimate in ((command.u, command.estimate), *command.ahead)
        ):
            wanted = f"command of {counted(inputs, 'number')}, or no estimate of {states}"
            self._hub.reject(peer, f"sent no {wanted}")
            return Outcome.FAULT
        self._last[peer.index] = peer.route, command
        self._estimates[peer.index] = command.estimate
        return command.u
