"""The medium's side of the protocol: it admits peers, awaits their answers and notices silence."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from hmac import compare_digest
from time import perf_counter, sleep
from typing import Any

from ...core.errors import RunError, option, spell
from ...core.gauges import valid_gauges
from ...core.profiles import PROFILES, Profile
from ...core.protocol import messages
from ...core.protocol.codec import BadFrame, WrongVersion, decode
from .frame_log import FrameLog
from .port import Port
from .settings import Settings


@dataclass(eq=False, slots=True)
class Peer:
    role: str
    index: int
    reserved: bool = False
    """Whether the place is kept for a node that the orchestrator is starting."""
    route: bytes | None = None
    """The connection that holds this place. Only its messages count as this peer's."""
    pid: int | None = None
    ready: messages.Ready | None = None
    """The node's description of itself, which it sends once it can answer requests."""
    missed_heartbeats: int = 0
    pending_slot: int | None = None
    """The slot of the request that it has not yet answered."""
    asked_at: float = 0.0
    answer: Any = None

    def __str__(self) -> str:
        return f"{self.role} {self.index}"

    @property
    def gauges(self) -> tuple[str, ...]:
        return self.ready.gauges if self.ready else ()

    def member(self) -> messages.Member:
        return messages.Member(self.role, self.index, self.pid, self.ready)


class Refusal(Exception):
    """A peer or its request is refused. The message is for its user."""


class _WrongSecret(Refusal):
    """The peer does not know the run's secret."""


class Peers:
    def __init__(self, settings: Settings) -> None:
        plants, local = len(settings.sensors), set(settings.local)
        self.sensors, self.controllers = (
            [Peer(role, index, reserved=(role, index) in local) for index in range(plants)]
            for role in ("sensor", "controller")
        )
        self.plants = {index: Peer("plant", index) for index in settings.plants}
        self.orchestrator = Peer("orchestrator", 0)
        self._secret = settings.secret.encode()

    def nodes(self) -> Iterator[Peer]:
        yield from self.sensors
        yield from self.controllers
        yield from self.plants.values()

    def check_secret(self, secret: str) -> None:
        if not compare_digest(secret.encode(), self._secret):
            raise _WrongSecret("the secret is wrong; give the run's own file with --secret-file")

    def matching(self, route: bytes, hello: messages.Hello) -> list[Peer]:
        """Return the places, free or taken, that match a new peer's hello."""
        self.check_secret(hello.secret)
        # A routing id that a peer chose could be guessed, and reused by another once it has left.
        if len(route) != 5 or route[0] != 0:
            raise Refusal("it set a ZeroMQ routing id of its own; leave that unset")
        if hello.role == "orchestrator":
            return [self.orchestrator]
        if hello.role == "plant":
            if found := [
                peer for peer in self.plants.values() if hello.place in (None, peer.index)
            ]:
                return found
            place = "INDEX" if hello.place is None else hello.place
            raise Refusal(f"no such place is open; start the run with --attach plant:{place}")
        if hello.role not in ("sensor", "controller"):
            raise Refusal("the role must be sensor, controller or plant")
        peers = self.sensors if hello.role == "sensor" else self.controllers
        if hello.place is None:
            return [peer for peer in peers if not peer.reserved]
        if not 0 <= hello.place < len(peers):
            raise Refusal(f"there is no {hello.role} {hello.place}; give 0 to {len(peers) - 1}")
        return [peers[hello.place]]


class Hub:
    def __init__(
        self,
        port: Port,
        settings: Settings,
        on_fault: Callable[[dict[str, Any]], messages.Scheduled],
        frame_log: FrameLog | None,
    ) -> None:
        self.peers = Peers(settings)
        self.slot: int | None = None
        """The slot that is under way, once the run has begun."""
        self.failure: str | None = None
        self.failed_by_loss = False
        self.stop_requested = False
        self.dropped_frames = 0
        self.unstored_blocks = 0
        self.coasting: list[int] = []
        """The controllers that have asked to be told of slots without a packet."""
        self.answer_seconds = defaultdict[str, list[float]](list)
        """By role, how long each answer took. Its reader empties it."""
        self._port, self._settings, self._on_fault = port, settings, on_fault
        self._frame_log = frame_log
        if frame_log:
            port.on_send = partial(self._log_frame, "to")
        self._by_route: dict[bytes, Peer] = {}
        self._awaited: set[Peer] = set()
        self._heartbeat_seconds = min(0.5, settings.timeout / 5)
        self._next_heartbeat = perf_counter() + self._heartbeat_seconds

    def send(self, peer: Peer, message: messages.Message) -> bool:
        if peer.route is not None and not self._port.send(peer.route, message):
            self.drop(peer, "died or was cut off")
        return peer.route is not None

    def request(self, peer: Peer, message: messages.Message, slot: int) -> None:
        """Send a request. After `await_answers`, `peer.answer` holds the reply, if one came."""
        peer.answer, peer.asked_at = None, perf_counter()
        if self.send(peer, message):
            peer.pending_slot = slot
            self._awaited.add(peer)

    def await_answers(self, peers: list[Peer], seconds: float | None = None) -> None:
        """Wait until these peers have answered or are lost, or for at most `seconds`."""
        deadline = seconds and perf_counter() + seconds
        for peer in peers:
            while peer in self._awaited:
                if deadline is None:
                    if not self.handle_next():
                        self._probe(list(self._awaited))
                elif (left := deadline - perf_counter()) > 0:
                    self.handle_next(min(left, self._heartbeat_seconds))
                else:
                    self.drain()  # what arrived while this process was stalled is in time
                    self._awaited.clear()

    def idle_until(self, moment: float) -> None:
        while (left := moment - perf_counter()) > 0 and not self.ending:
            if left < 0.002:
                sleep(left)  # a socket's timeout is in whole milliseconds
            else:
                self.handle_next(min(left - 0.001, self._heartbeat_seconds))

    def drain(self) -> None:
        """Handle the messages that have already arrived, up to a limit in case of a flood."""
        for _ in range(2 * len(self._by_route) + 100):
            if not self.handle_next(0):
                break

    @property
    def ending(self) -> bool:
        return self.stop_requested or self.failure is not None

    def handle_next(self, timeout: float | None = None) -> bool:
        """Handle one message, and return whether one came."""
        received = self._port.receive(timeout)
        if received is not None:
            route, frame = received
            if self._frame_log:
                self._log_frame("from", route, frame)
            peer = self._by_route.get(route)
            if peer is None:
                self._handle_outsider(route, frame)
            else:
                self._handle_member(peer, frame)
        if perf_counter() >= self._next_heartbeat:
            self._heartbeat()
        return received is not None

    def drop(self, peer: Peer, why: str) -> None:
        """Free a peer's place. Its plant runs in open loop, unless the run is to stop."""
        if peer.route is None:
            return
        who = str(peer)
        if peer is not self.peers.orchestrator:
            code = peer.ready.name if peer.ready and peer.role != "sensor" else ""
            name = self._settings.sensors[peer.index].name
            who += f" ({name}, running {code})" if code else f" ({name})"
        when = "before the first slot" if self.slot is None else f"in slot {self.slot}"
        news = f"{who} was lost {when}: it {why}"
        self._port.send(peer.route, messages.Stop(news))
        del self._by_route[peer.route]
        self._awaited.discard(peer)
        if peer.role == "controller" and peer.index in self.coasting:
            self.coasting.remove(peer.index)
        was_needed = peer.ready and self.slot is not None and self._settings.stop_on_failure
        peer.route, peer.ready, peer.pending_slot, peer.answer = None, None, None, None
        if (peer is self.peers.orchestrator or was_needed) and not self.failure:
            self.failure, self.failed_by_loss = news, True
        self._report(peer, news)

    def stop_nodes(self, failure: str | None) -> None:
        for peer in self.peers.nodes():
            if peer.route is not None:
                self._port.send(peer.route, messages.Stop(failure))

    def _handle_member(self, peer: Peer, frame: bytes) -> None:
        try:
            message = decode(frame)
        except BadFrame as error:
            self.reject(peer, f"sent a damaged or oversized frame ({error})")
            return
        if peer.pending_slot is None or type(message) is not messages.Pong:  # a pong is no answer
            peer.missed_heartbeats = 0
        match message:
            case messages.Decision() | messages.Command() | messages.Measurement() if (
                message.slot == peer.pending_slot
            ):
                peer.pending_slot = None
                self.answer_seconds[peer.role].append(perf_counter() - peer.asked_at)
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

    def _handle_outsider(self, route: bytes, frame: bytes) -> None:
        try:
            match decode(frame):
                case messages.Hello() as hello:
                    self._admit(route, hello)
                case messages.Fault(secret, event):
                    self.peers.check_secret(secret)
                    self._port.send(route, self._on_fault(event))
                case _:
                    self.dropped_frames += 1
        except (Refusal, WrongVersion) as refusal:
            self.dropped_frames += isinstance(refusal, _WrongSecret | WrongVersion)
            self._port.send(route, messages.Refused(str(refusal)))
        except BadFrame:
            self.dropped_frames += 1

    def _admit(self, route: bytes, hello: messages.Hello) -> None:
        wanted = self.peers.matching(route, hello)
        if all(peer.route for peer in wanted):
            self._probe(wanted)  # a restarted node may join before its death is noticed
        peer = next((peer for peer in wanted if peer.route is None), None)
        if peer is None:
            taken = f"{wanted[0]} is" if len(wanted) == 1 else f"every {hello.role}'s place is"
            raise Refusal(f"{taken} taken; stop its holder, or leave it open with --attach")
        peer.route, peer.pid, peer.missed_heartbeats, peer.reserved = route, hello.pid, 0, False
        self._by_route[route] = peer
        if peer is self.peers.orchestrator:
            peer.ready = messages.Ready()
            members = tuple(each.member() for each in self.peers.nodes() if each.ready)
            self.send(peer, messages.Roster(members, ""))
            return
        if peer.role == "sensor":
            setup = replace(self._settings.sensors[peer.index], first_slot=self.slot or 0)
        elif peer.role == "plant":
            setup = self._settings.plants[peer.index]
        else:
            setup = self._settings.controllers[peer.index]
        self.send(peer, messages.Welcome(peer.index, self._settings.patience + 1, vars(setup)))

    def _make_ready(self, peer: Peer, ready: messages.Ready) -> None:
        if not valid_gauges(ready.gauges):
            self.reject(peer, "named gauges that are not different ASCII identifiers")
        elif not ready.policy.isprintable() or len(ready.policy) > 1000:
            self.reject(peer, "named its policy with no short line of text")
        elif peer.role == "controller" and self._lacks_an_estimator(peer, ready):
            self.reject(peer, "keeps no estimate, which this loop needs; upgrade it, or set coasts")
        elif peer.role == "sensor" and not ready.periods and self._needs_periods(peer, ready):
            self.reject(peer, "does not know sampling periods; upgrade it, or set periods in ready")
        else:
            peer.ready = ready
            if peer.role == "controller" and ready.coasts:
                self.coasting.append(peer.index)
            self._report(peer, "" if self.slot is None else f"{peer} rejoined in slot {self.slot}")

    def _lacks_an_estimator(self, peer: Peer, ready: messages.Ready) -> bool:
        """Whether a controller knows only u = −Kx, and would run another loop than was planned."""
        setup = self._settings.controllers[peer.index]
        return bool(setup.estimator) and not (ready.coasts or ready.name)

    def _needs_periods(self, peer: Peer, ready: messages.Ready) -> bool:
        """Whether a sensor has a period, or takes turns in a frame with others that have one."""
        setup, profile = self._settings.sensors[peer.index], PROFILES.get(ready.name, Profile())
        return setup.clock.period > 1 or (bool(setup.periods) and profile.takes_turns)

    def _log_frame(self, direction: str, route: bytes, frame: bytes) -> None:
        peer = self._by_route.get(route)
        if self._frame_log and peer is not self.peers.orchestrator:
            try:
                self._frame_log.write(direction, str(peer or f"connection {route.hex()}"), frame)
            except RunError as error:
                self.failure = self.failure or error.message

    def _report(self, peer: Peer, news: str) -> None:
        if peer is not self.peers.orchestrator:
            self.send(self.peers.orchestrator, messages.Roster((peer.member(),), news))

    def _probe(self, peers: list[Peer]) -> None:
        """Ping these peers. A send fails on a closed connection, which reveals a dead node."""
        for peer in peers:
            self.send(peer, messages.Ping())

    def _heartbeat(self) -> None:
        # Silence is counted in heartbeats and not by the clock, so that no peer is dropped because
        # this process, or the whole machine, was suspended.
        self._next_heartbeat = perf_counter() + self._heartbeat_seconds
        for peer in list(self._by_route.values()):
            peer.missed_heartbeats += 1
            allowed, flag = self._allowed_silence(peer)
            if (peer.missed_heartbeats - 2) * self._heartbeat_seconds > allowed:
                why = f"was silent for {allowed:g} s"
                if flag:
                    why += f", the limit of {spell(option(flag), flags=self._settings.flags)}"
                self.drop(peer, why)
            elif peer.missed_heartbeats >= 2 or peer is self.peers.orchestrator:
                self.send(peer, messages.Ping())

    def _allowed_silence(self, peer: Peer) -> tuple[float, str]:
        """Return the seconds for which a peer may be silent, and the flag that sets them."""
        settings = self._settings
        if peer is self.peers.orchestrator:
            return settings.patience, ""
        if not peer.ready:
            return settings.join_timeout, "--join-timeout"  # a user's policy may be slow to load
        return (min(settings.timeout, 1.0), "") if self.ending else (settings.timeout, "--timeout")
