"""The medium's side of every conversation: it admits nodes, awaits answers and notices silence."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from hmac import compare_digest
from time import perf_counter, sleep
from typing import Any

from ...core.gauges import valid_gauges
from ...core.protocol import messages
from ...core.protocol.codec import BadFrame, WrongVersion, decode
from .port import Port
from .settings import Place, Settings


@dataclass(eq=False, slots=True)
class Peer:
    role: str
    index: int
    reserved: bool = False
    """For a node that the orchestrator is starting, until it has come."""
    route: bytes | None = None
    """The connection that holds it. A message counts for the peer of its connection alone."""
    pid: int | None = None
    ready: messages.Ready | None = None
    """What its holder said of itself, once it can answer."""
    silent_beats: int = 0
    owed: int | None = None
    """The slot for which it has been asked and has not answered."""
    answer: Any = None

    def __str__(self) -> str:
        return f"{self.role} {self.index}"

    @property
    def gauges(self) -> tuple[str, ...]:
        return self.ready.gauges if self.ready else ()

    def member(self) -> messages.Member:
        return messages.Member(self.role, self.index, self.pid, self.ready)


class Refusal(Exception):
    """Why a peer is not let in, in words for its user."""


class _WrongSecret(Refusal):
    """The peer is a stranger."""


class Peers:
    def __init__(self, plants: int, local: Container[Place], secret: str) -> None:
        self.sensors, self.controllers = (
            [Peer(role, index, reserved=(role, index) in local) for index in range(plants)]
            for role in ("sensor", "controller")
        )
        self.orchestrator = Peer("orchestrator", 0)
        self._secret = secret.encode()

    def nodes(self) -> Iterator[Peer]:
        yield from self.sensors
        yield from self.controllers

    def check_secret(self, secret: str) -> None:
        if not compare_digest(secret.encode(), self._secret):
            raise _WrongSecret("the secret is wrong; give the run's own file with --secret-file")

    def asked_for(self, route: bytes, hello: messages.Hello) -> list[Peer]:
        """The peers, free or not, that would answer a newcomer's wish."""
        self.check_secret(hello.secret)
        # A name that a peer chose could be guessed, and taken up by a stranger once it has left.
        if len(route) != 5 or route[0] != 0:
            raise Refusal("it set a ZeroMQ routing id of its own; leave that unset")
        if hello.role == "orchestrator":
            return [self.orchestrator]
        if hello.role not in ("sensor", "controller"):
            raise Refusal("the role must be sensor or controller")
        peers = self.sensors if hello.role == "sensor" else self.controllers
        if hello.place is None:
            return [peer for peer in peers if not peer.reserved]
        if not 0 <= hello.place < len(peers):
            raise Refusal(f"there is no {hello.role} {hello.place}; give 0 to {len(peers) - 1}")
        return [peers[hello.place]]


class Hub:
    def __init__(
        self, port: Port, settings: Settings, on_fault: Callable[[dict[str, Any]], int]
    ) -> None:
        self.peers = Peers(len(settings.sensors), set(settings.local), settings.secret)
        self.slot: int | None = None
        """The slot that is under way, once the run has begun."""
        self.failure: str | None = None
        self.failed_by_loss = False
        self.stop_requested = False
        self.dropped_frames = 0
        self.unstored_blocks = 0
        self.coasting: list[int] = []
        """The controllers that have asked to be told of slots without a packet."""
        self._port, self._settings, self._on_fault = port, settings, on_fault
        self._by_route: dict[bytes, Peer] = {}
        self._awaited: set[Peer] = set()
        self._beat = min(0.5, settings.timeout / 5)
        self._next_beat = perf_counter() + self._beat

    def tell(self, peer: Peer, message: messages.Message) -> bool:
        if peer.route is not None and not self._port.send(peer.route, message):
            self.drop(peer, "died or was cut off")
        return peer.route is not None

    def ask(self, peer: Peer, message: messages.Message, slot: int) -> None:
        """Send a request. After `gather` the peer's `answer` holds the reply, if one came."""
        peer.answer = None
        if self.tell(peer, message):
            peer.owed = slot
            self._awaited.add(peer)

    def gather(self, peers: list[Peer], seconds: float | None = None) -> None:
        """Wait until these have answered or are lost, or for so many seconds."""
        deadline = seconds and perf_counter() + seconds
        for peer in peers:
            while peer in self._awaited:
                if deadline is None:
                    if not self.attend():
                        self._probe(list(self._awaited))
                elif (left := deadline - perf_counter()) > 0:
                    self.attend(min(left, self._beat))
                else:
                    self.catch_up()  # answers that came in time while this process was held up
                    self._awaited.clear()

    def idle_until(self, moment: float) -> None:
        while (left := moment - perf_counter()) > 0 and not self.ending:
            if left < 0.002:
                sleep(left)  # a socket's wait is good to a millisecond only
            else:
                self.attend(min(left - 0.001, self._beat))

    def catch_up(self) -> None:
        """Handle what has already arrived. A flood cannot keep this from returning."""
        for _ in range(2 * len(self._by_route) + 100):
            if not self.attend(0):
                break

    @property
    def ending(self) -> bool:
        return self.stop_requested or self.failure is not None

    def attend(self, timeout: float | None = None) -> bool:
        """Handle one message. Returns False if none came."""
        received = self._port.receive(timeout)
        if received is not None:
            route, frame = received
            peer = self._by_route.get(route)
            if peer is None:
                self._from_stranger(route, frame)
            else:
                self._from_member(peer, frame)
        if perf_counter() >= self._next_beat:
            self._heartbeat()
        return received is not None

    def drop(self, peer: Peer, why: str) -> None:
        """Free a peer. Its plant runs in open loop, unless the run is to stop."""
        if peer.route is None:
            return
        who = str(peer)
        if peer is not self.peers.orchestrator:
            theirs = peer.ready.name if peer.ready and peer.role == "controller" else ""
            name = self._settings.sensors[peer.index].name
            who += f" ({name}, running {theirs})" if theirs else f" ({name})"
        when = "before the first slot" if self.slot is None else f"in slot {self.slot}"
        news = f"{who} was lost {when}: it {why}"
        self._port.send(peer.route, messages.Stop(news))
        del self._by_route[peer.route]
        self._awaited.discard(peer)
        if peer.role == "controller" and peer.index in self.coasting:
            self.coasting.remove(peer.index)
        was_needed = peer.ready and self.slot is not None and self._settings.stop_on_failure
        peer.route, peer.ready, peer.owed, peer.answer = None, None, None, None
        if (peer is self.peers.orchestrator or was_needed) and not self.failure:
            self.failure, self.failed_by_loss = news, True
        self._report(peer, news)

    def dismiss(self, failure: str | None) -> None:
        for peer in self.peers.nodes():
            if peer.route is not None:
                self._port.send(peer.route, messages.Stop(failure))

    def _from_member(self, peer: Peer, frame: bytes) -> None:
        try:
            message = decode(frame)
        except BadFrame as error:
            self.reject(peer, f"sent a damaged or oversized frame ({error})")
            return
        if peer.owed is None or type(message) is not messages.Pong:  # a pong is no answer
            peer.silent_beats = 0
        match message:
            case messages.Decision() | messages.Command() if message.slot == peer.owed:
                peer.owed = None
                if peer in self._awaited:
                    peer.answer = message
                    self._awaited.remove(peer)
            case messages.Pong():
                pass
            case messages.Ready() if not peer.ready:
                self._make_ready(peer, message)
            case messages.Failure(reason):
                self.failure = self.failure or reason
                self.drop(peer, "reported that its code failed")
            case messages.Stored() if peer is self.peers.orchestrator:
                self.unstored_blocks -= 1
            case messages.Stop() if peer is self.peers.orchestrator:
                self.stop_requested = True
            case _:
                self.reject(peer, f"sent a {type(message).__name__.lower()} out of turn")

    def reject(self, peer: Peer, why: str) -> None:
        """Drop a node that broke the protocol."""
        self.dropped_frames += 1
        self.drop(peer, why)

    def _from_stranger(self, route: bytes, frame: bytes) -> None:
        try:
            match decode(frame):
                case messages.Hello() as hello:
                    self._admit(route, hello)
                case messages.Fault(secret, event):
                    self.peers.check_secret(secret)
                    self._port.send(route, messages.Scheduled(self._on_fault(event)))
                case _:
                    self.dropped_frames += 1
        except (Refusal, WrongVersion) as refusal:
            self.dropped_frames += isinstance(refusal, _WrongSecret | WrongVersion)
            self._port.send(route, messages.Refused(str(refusal)))
        except BadFrame:
            self.dropped_frames += 1

    def _admit(self, route: bytes, hello: messages.Hello) -> None:
        wanted = self.peers.asked_for(route, hello)
        if all(peer.route for peer in wanted):
            self._probe(wanted)  # a node that was restarted may be here before we miss it
        peer = next((peer for peer in wanted if peer.route is None), None)
        if peer is None:
            taken = f"{wanted[0]} is" if len(wanted) == 1 else f"every {hello.role}'s place is"
            raise Refusal(f"{taken} taken; stop its holder, or leave it open with --attach")
        peer.route, peer.pid, peer.silent_beats, peer.reserved = route, hello.pid, 0, False
        self._by_route[route] = peer
        if peer is self.peers.orchestrator:
            peer.ready = messages.Ready()
            members = tuple(each.member() for each in self.peers.nodes() if each.ready)
            self.tell(peer, messages.Roster(members, ""))
            return
        if peer.role == "sensor":
            setup = replace(self._settings.sensors[peer.index], first_slot=self.slot or 0)
        else:
            setup = self._settings.controllers[peer.index]
        self.tell(peer, messages.Welcome(peer.index, self._settings.patience + 1, vars(setup)))

    def _make_ready(self, peer: Peer, ready: messages.Ready) -> None:
        if not valid_gauges(ready.gauges):
            self.reject(peer, "named gauges that are not different ASCII identifiers")
        elif not ready.policy.isprintable() or len(ready.policy) > 1000:
            self.reject(peer, "named its policy with no short line of text")
        elif peer.role == "controller" and self._lacks_an_estimator(peer, ready):
            self.reject(peer, "keeps no estimate, which this loop needs; upgrade it, or set coasts")
        else:
            peer.ready = ready
            if peer.role == "controller" and ready.coasts:
                self.coasting.append(peer.index)
            self._report(peer, "" if self.slot is None else f"{peer} rejoined in slot {self.slot}")

    def _lacks_an_estimator(self, peer: Peer, ready: messages.Ready) -> bool:
        """One that knows only u = −Kx would run another loop than was planned, unnoticed."""
        setup = self._settings.controllers[peer.index]
        return bool(setup.estimator) and not (ready.coasts or ready.name)

    def _report(self, peer: Peer, news: str) -> None:
        if peer is not self.peers.orchestrator:
            self.tell(self.peers.orchestrator, messages.Roster((peer.member(),), news))

    def _probe(self, peers: list[Peer]) -> None:
        """A send fails once a connection has closed, so a dead node need not be waited for."""
        for peer in peers:
            self.tell(peer, messages.Ping())

    def _heartbeat(self) -> None:
        # Silence is counted in beats and not by the clock, so that nobody is blamed for a time in
        # which this process, or the whole machine, stood still.
        self._next_beat = perf_counter() + self._beat
        for peer in list(self._by_route.values()):
            peer.silent_beats += 1
            allowed = self._allowed_silence(peer)
            if (peer.silent_beats - 2) * self._beat > allowed:
                self.drop(peer, f"was silent for {allowed:g} s")
            elif peer.silent_beats >= 2 or peer is self.peers.orchestrator:
                self.tell(peer, messages.Ping())

    def _allowed_silence(self, peer: Peer) -> float:
        if peer is self.peers.orchestrator:
            return self._settings.patience
        if not peer.ready:
            return self._settings.join_timeout  # a user's policy may be slow to load
        return min(self._settings.timeout, 1.0) if self.ending else self._settings.timeout
