"""The nodes as the world sees them when each is a process of its own.

A sensor may promise silence for some slots. Its readings are then held back and sent in one batch,
and its z comes late for the record. The world's course does not depend on z, so nothing changes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from time import monotonic

from ..core.errors import RunError
from ..core.radio import MAX_PROMISE, NO_PROMISE, Packet, Promise, Reading, Vector, allows_lookahead
from ..core.records import Outcome
from ..core.wire import Command, Decision, Delivery, Tick
from .checks import fault_in_decision
from .hub import Hub
from .nodes import SensorLog
from .seats import Seat
from .settings import Settings


@dataclass(slots=True)
class _Sensor:
    seat: Seat
    gauges: tuple[str, ...]
    """Those that the record has columns for."""
    route: bytes | None = None
    promise: Promise = NO_PROMISE
    held: list[Reading] = field(default_factory=list)
    log: list[float] = field(default_factory=list)
    nu_rows: list[tuple[int, Vector]] = field(default_factory=list)


class RemoteNodes:
    def __init__(self, hub: Hub, settings: Settings, answer_time: float | None) -> None:
        """An answer that takes longer than `answer_time` seconds loses its slot."""
        self._hub, self._answer_time = hub, answer_time
        self._sensors = [_Sensor(seat, seat.gauges) for seat in hub.seats.sensors]
        self._inputs = [len(setup.k) for setup in settings.controllers]
        medium = settings.scenario.medium
        self._lookahead = allows_lookahead(medium.energy, medium.exchange) and answer_time is None
        # Of the slot under way: the sensors that were woken, and those still at an earlier slot.
        self._asked: list[_Sensor] = []
        self._busy: list[int] = []
        self._decisions: list[tuple[int, Decision]] = []
        # Of the last delivery: its controllers, and those of them that missed the deadline.
        self._addressed: list[Seat] = []
        self._late: list[Seat] = []

    def show(self, readings: Mapping[int, Reading]) -> None:
        for index, reading in readings.items():
            sensor = self._sensors[index]
            seat = sensor.seat
            if not seat.ready:
                continue
            if seat.owed is not None:
                self._busy.append(index)
                continue
            if sensor.route is not seat.route:  # a newcomer is bound by no promise
                sensor.route, sensor.promise, sensor.held = seat.route, NO_PROMISE, []
            sensor.held.append(reading)
            if not sensor.promise.covers(reading):
                self._hub.ask(seat, Tick(tuple(sensor.held)), reading.slot)
                self._asked.append(sensor)

    def decisions(self) -> tuple[list[Packet], Sequence[int]]:
        asked, late, self._asked, self._busy = self._asked, self._busy, [], []
        self._gather([sensor.seat for sensor in asked])
        late += [sensor.seat.index for sensor in asked if sensor.seat.owed is not None]
        self._decisions = [(s.seat.index, d) for s in asked if (d := self._take_decision(s))]
        if self._hub.failure:
            raise RunError(self._hub.failure)
        return sorted([decision.packet for _, decision in self._decisions if decision.packet]), late

    def last_zs(self) -> dict[int, float]:
        # Asked for only with fluid energy, where a decision's log is of one slot.
        return {index: decision.log[1] for index, decision in self._decisions}

    def posts(self) -> list[Packet]:
        return sorted([decision.post for _, decision in self._decisions if decision.post])

    def deliver(self, packets: list[Packet]) -> None:
        self._addressed = seats = [self._hub.seats.controllers[each.sender] for each in packets]
        self._late = [seat for seat in seats if seat.owed is not None]
        for seat, packet in zip(seats, packets, strict=True):
            if seat.ready and seat.owed is None:
                self._hub.ask(seat, Delivery(packet), packet.slot)
        if self._answer_time is not None:
            self._gather(seats)
            self._late += [seat for seat in seats if seat.owed is not None]

    def commands(self) -> list[Vector | Outcome]:
        self._hub.gather(self._addressed)
        return [self._take_command(seat) for seat in self._addressed]

    def take_logs(self) -> list[SensorLog]:
        asleep = [s for s in self._sensors if s.held and s.route is s.seat.route]
        for sensor in asleep:
            self._hub.ask(sensor.seat, Tick(tuple(sensor.held)), sensor.held[-1].slot)
        self._hub.gather([sensor.seat for sensor in asleep])
        for sensor in asleep:
            self._take_decision(sensor)
        logs = [SensorLog(sensor.gauges, sensor.log, sensor.nu_rows) for sensor in self._sensors]
        for sensor in self._sensors:
            sensor.log, sensor.nu_rows = [], []
        return logs

    def _gather(self, seats: list[Seat]) -> None:
        self._hub.gather(seats, self._answer_time and monotonic() + self._answer_time)

    def _take_decision(self, sensor: _Sensor) -> Decision | None:
        seat, asked = sensor.seat, sensor.held
        decision, seat.answer, sensor.held = seat.answer, None, []
        if decision is None:
            return None
        if fault := self._fault_in(decision, sensor, asked):
            self._hub.reject(seat, fault)
            return None
        sensor.log += decision.log if seat.gauges == sensor.gauges else _refit(decision, sensor)
        sensor.nu_rows += decision.nu_rows
        if self._lookahead:
            limits = decision.silent_below[:MAX_PROMISE]
            sensor.promise = Promise(seat.index, decision.slot + 1, limits, decision.price_floors)
        return decision

    def _fault_in(self, decision: object, sensor: _Sensor, asked: list[Reading]) -> str | None:
        if type(decision) is not Decision:
            return "answered a tick with no decision"
        if decision.packet and sensor.promise.covers(asked[-1]):
            return "transmitted after it had promised silence"
        seat = sensor.seat
        return fault_in_decision(decision, asked, seat.index, len(seat.gauges), len(self._sensors))

    def _take_command(self, seat: Seat) -> Vector | Outcome:
        command, seat.answer = seat.answer, None
        if command is None:
            return Outcome.LATE if seat in self._late else Outcome.FAULT
        if type(command) is not Command or len(command.u) != self._inputs[seat.index]:
            self._hub.reject(seat, f"sent no command of {self._inputs[seat.index]} numbers")
            return Outcome.FAULT
        return command.u


def _refit(decision: Decision, sensor: _Sensor) -> list[float]:
    """The log of a sensor that rejoined with other gauges, in the columns that the record has."""
    given, refitted = sensor.seat.gauges, []
    for start in range(0, len(decision.log), 2 + len(given)):
        slot, z, *values = decision.log[start : start + 2 + len(given)]
        by_name = dict(zip(given, values, strict=True))
        refitted += [slot, z, *(by_name.get(name, float("nan")) for name in sensor.gauges)]
    return refitted
