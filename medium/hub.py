"""The medium's side of every conversation: it admits nodes, awaits answers and notices silence."""

from collections.abc import Callable
from dataclasses import replace
from time import monotonic, sleep
from typing import Any

from ..core import wire
from ..core.radio import valid_gauges
from .port import Port
from .seats import Refusal, Seat, Seats, WrongSecret
from .settings import Settings


class Hub:
    def __init__(
        self, port: Port, settings: Settings, on_fault: Callable[[dict[str, Any]], int]
    ) -> None:
        self.seats = Seats(len(settings.sensors), set(settings.local), settings.secret)
        self.slot: int | None = None
        """The slot that is under way, once the run has begun."""
        self.failure: str | None = None
        self.stop_requested = False
        self.dropped_frames = 0
        self.unstored_blocks = 0
        self._port, self._settings, self._on_fault = port, settings, on_fault
        self._by_route: dict[bytes, Seat] = {}
        self._awaited: set[Seat] = set()
        self._beat = min(0.5, settings.timeout / 5)
        self._next_beat = monotonic() + self._beat

    def tell(self, seat: Seat, message: wire.Message) -> bool:
        if seat.route is not None and not self._port.send(seat.route, message):
            self.drop(seat, "died or was cut off")
        return seat.route is not None

    def ask(self, seat: Seat, message: wire.Message, slot: int) -> None:
        """Send a request. After `gather` the seat's `answer` holds the reply, if one came."""
        seat.answer = None
        if self.tell(seat, message):
            seat.owed = slot
            self._awaited.add(seat)

    def gather(self, seats: list[Seat], deadline: float | None = None) -> None:
        """Wait until these have answered or are lost, or until the deadline."""
        for seat in seats:
            while seat in self._awaited:
                if deadline is None:
                    if not self.attend():
                        self._probe(list(self._awaited))
                elif (left := deadline - monotonic()) > 0:
                    self.attend(min(left, self._beat))
                else:
                    self.catch_up()  # answers that came in time while this process was held up
                    self._awaited.clear()

    def idle_until(self, moment: float) -> None:
        while (left := moment - monotonic()) > 0 and not self.ending:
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
            seat = self._by_route.get(route)
            if seat is None:
                self._from_stranger(route, frame)
            else:
                self._from_member(seat, frame)
        if monotonic() >= self._next_beat:
            self._heartbeat()
        return received is not None

    def drop(self, seat: Seat, why: str) -> None:
        """Free a seat. Its plant runs in open loop, unless the run is to stop."""
        if seat.route is None:
            return
        who = str(seat)
        if seat is not self.seats.orchestrator:
            who += f" ({self._settings.sensors[seat.index].name})"
        when = "before the first slot" if self.slot is None else f"in slot {self.slot}"
        news = f"{who} was lost {when}: it {why}"
        self._port.send(seat.route, wire.Stop(news))
        del self._by_route[seat.route]
        self._awaited.discard(seat)
        was_needed = seat.ready and self.slot is not None and self._settings.stop_on_failure
        seat.route, seat.ready, seat.owed, seat.answer = None, None, None, None
        if seat is self.seats.orchestrator or was_needed:
            self.failure = self.failure or news
        self._report(seat, news)

    def dismiss(self, failure: str | None) -> None:
        for seat in self.seats.nodes():
            if seat.route is not None:
                self._port.send(seat.route, wire.Stop(failure))

    def _from_member(self, seat: Seat, frame: bytes) -> None:
        try:
            message = wire.decode(frame)
        except wire.BadFrame as error:
            self.reject(seat, f"sent a damaged or oversized frame ({error})")
            return
        if seat.owed is None or type(message) is not wire.Pong:  # a pong is no answer
            seat.silent_beats = 0
        match message:
            case wire.Decision() | wire.Command() if message.slot == seat.owed:
                seat.owed = None
                if seat in self._awaited:
                    seat.answer = message
                    self._awaited.remove(seat)
            case wire.Pong():
                pass
            case wire.Ready() if not seat.ready:
                self._make_ready(seat, message)
            case wire.Failure(reason):
                self.failure = self.failure or reason
                self.drop(seat, "reported that its policy failed")
            case wire.Stored() if seat is self.seats.orchestrator:
                self.unstored_blocks -= 1
            case wire.Stop() if seat is self.seats.orchestrator:
                self.stop_requested = True
            case _:
                self.reject(seat, f"sent a {type(message).__name__.lower()} out of turn")

    def reject(self, seat: Seat, why: str) -> None:
        """Drop a node that broke the protocol."""
        self.dropped_frames += 1
        self.drop(seat, why)

    def _from_stranger(self, route: bytes, frame: bytes) -> None:
        try:
            match wire.decode(frame):
                case wire.Hello() as hello:
                    self._admit(route, hello)
                case wire.Fault(secret, event):
                    self.seats.check_secret(secret)
                    self._port.send(route, wire.Scheduled(self._on_fault(event)))
                case _:
                    self.dropped_frames += 1
        except (Refusal, wire.WrongVersion) as refusal:
            self.dropped_frames += isinstance(refusal, WrongSecret | wire.WrongVersion)
            self._port.send(route, wire.Refused(str(refusal)))
        except wire.BadFrame:
            self.dropped_frames += 1

    def _admit(self, route: bytes, hello: wire.Hello) -> None:
        wanted = self.seats.asked_for(route, hello)
        if all(seat.route for seat in wanted):
            self._probe(wanted)  # a node that was restarted may be here before we miss it
        seat = next((seat for seat in wanted if seat.route is None), None)
        if seat is None:
            taken = f"{wanted[0]} is" if len(wanted) == 1 else f"every {hello.role}'s place is"
            raise Refusal(f"{taken} taken; stop its holder, or leave it open with --attach")
        seat.route, seat.pid, seat.silent_beats, seat.reserved = route, hello.pid, 0, False
        self._by_route[route] = seat
        if seat is self.seats.orchestrator:
            seat.ready = wire.Ready()
            members = tuple(each.member() for each in self.seats.nodes() if each.ready)
            self.tell(seat, wire.Roster(members, ""))
            return
        if seat.role == "sensor":
            setup = replace(self._settings.sensors[seat.index], first_slot=self.slot or 0)
        else:
            setup = self._settings.controllers[seat.index]
        self.tell(seat, wire.Welcome(seat.index, self._settings.patience + 1, vars(setup)))

    def _make_ready(self, seat: Seat, ready: wire.Ready) -> None:
        if not valid_gauges(ready.gauges):
            self.reject(seat, "named gauges that are not different ASCII identifiers")
        elif not ready.policy.isprintable() or len(ready.policy) > 1000:
            self.reject(seat, "named its policy with no short line of text")
        else:
            seat.ready = ready
            self._report(seat, "" if self.slot is None else f"{seat} rejoined in slot {self.slot}")

    def _report(self, seat: Seat, news: str) -> None:
        if seat is not self.seats.orchestrator:
            self.tell(self.seats.orchestrator, wire.Roster((seat.member(),), news))

    def _probe(self, seats: list[Seat]) -> None:
        """A send fails once a connection has closed, so a dead node need not be waited for."""
        for seat in seats:
            self.tell(seat, wire.Ping())

    def _heartbeat(self) -> None:
        # Silence is counted in beats and not by the clock, so that nobody is blamed for a time in
        # which this process, or the whole machine, stood still.
        self._next_beat = monotonic() + self._beat
        for seat in list(self._by_route.values()):
            seat.silent_beats += 1
            allowed = self._allowed_silence(seat)
            if (seat.silent_beats - 2) * self._beat > allowed:
                self.drop(seat, f"was silent for {allowed:g} s")
            elif seat.silent_beats >= 2 or seat is self.seats.orchestrator:
                self.tell(seat, wire.Ping())

    def _allowed_silence(self, seat: Seat) -> float:
        if seat is self.seats.orchestrator:
            return self._settings.patience
        if not seat.ready:
            return self._settings.join_timeout  # a user's policy may be slow to load
        return min(self._settings.timeout, 1.0) if self.ending else self._settings.timeout
