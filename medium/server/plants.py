"""The plants that are processes of their own, as the world sees them."""

from ...core.arrays import Vector
from ...core.errors import RunError
from ...core.protocol.messages import Actuate, Measure, Measurement
from ...core.wording import counted
from ..world.interfaces import OutsidePlants
from .hub import Hub, Peer
from .settings import Settings


class RemotePlants(OutsidePlants):
    def __init__(self, hub: Hub, settings: Settings) -> None:
        self._hub, self._answer_time = hub, settings.answer_time
        self._setups, self._peers = settings.plants, hub.peers.plants
        self.indices = tuple(self._setups)

    def actuate(self, plant: int, sample: int, u: Vector) -> None:
        if (peer := self._peers[plant]).ready:
            self._hub.send(peer, Actuate(sample, u))

    def measure(self, requests: dict[int, Measure]) -> list[Measurement | None]:
        peers = [self._peers[plant] for plant in requests]
        for peer, request in zip(peers, requests.values(), strict=True):
            if peer.ready and peer.pending_slot is None:
                self._hub.request(peer, request, request.slot)
        self._hub.await_answers(peers, self._answer_time)
        answers = list(map(self._take_measurement, peers))
        if self._hub.failure:
            raise RunError(self._hub.failure)
        return answers

    def _take_measurement(self, peer: Peer) -> Measurement | None:
        answer, peer.answer = peer.answer, None
        if answer is None:
            return None
        states, outputs = len(self._setups[peer.index].states), self._setups[peer.index].outputs
        fitting = {(states, 0), (states, outputs), (0, outputs)} - {(0, 0)}
        if type(answer) is Measurement and (len(answer.state), len(answer.output)) in fitting:
            return answer
        wanted = f"a state of {counted(states, 'number')}"
        if outputs:
            wanted += f" or an output of {outputs}"
        self._hub.reject(peer, f"sent no measurement with {wanted}")
        return None
