# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""One slot of the world. It does no I/O, so every way of running a scenario runs these lines."""

from ...core.air import make_air
from ...core.arrays import Floats, Vector
from ...core.models.energy import EnergyRule
from ...core.protocol.readings import Packet, Reading
from ...core.protocol.setups import Setup
from ...core.records import Block, Outcome
from ...core.scenario.events import Event
from ...core.scenario.schema import Scenario
from ...core.sensor_log import SensorLog
from ...core.streams import Purpose, stream
from .battery import Battery
from .draws import Draws
from .exchange import AccessPoint, make_exchange
from .interfaces import Controllers, Decisions
from .plant import Plant, PlantWithIO
from .record import Layout, Record

BLOCK_ROWS, _LEAST_BLOCK_SLOTS = 16_384, 64
# These are plain numbers, since looking up an enum's member takes as long as moving a plant.
_RECEIVED, _FADING, _FAULT, _LATE = Outcome.RECEIVED, Outcome.FADING, Outcome.FAULT, Outcome.LATE


class LiveReading(Reading):
    """A reading that the world updates in place, which saves a third of a slot's time.

    To keep it, or to pass it to code that might, take a `snapshot()`.
    """

    def __init__(self, plant: Plant) -> None:
        super().__init__(0, (), 0.0, 0.0, 0.0, (), ())
        self._plant = plant

    def measure(self) -> Vector:
        return self._plant.measurement()

    def snapshot(self) -> Reading:
        return self._copy()


class World:
    """Call `observe` and `step` in each slot, and `take_block` at least every `block_slots`."""

    def __init__(self, scenario: Scenario, setups: list[Setup], controllers: Controllers) -> None:
        medium = scenario.medium
        self.slot = 0
        self.block_slots = max(BLOCK_ROWS // len(setups), _LEAST_BLOCK_SLOTS)
        self._controllers = controllers
        # Only the pairwise air uses this mean of the plan's q_c, but every record has it, for (2).
        q_cs = setups[0].collision_probabilities or (medium.collision_probability,)
        self._draws = Draws(scenario, sum(q_cs) / len(q_cs))
        self._air = make_air(scenario, stream(scenario.run.seed, Purpose.COLLISION))
        self._exchange = make_exchange(scenario)
        self._acknowledges = medium.acknowledges
        self._access_point = (
            AccessPoint(setups[0]) if medium.exchange == "acknowledgement" else None
        )
        self._energy = EnergyRule(medium.energy)
        self._batteries = [Battery(scenario, setup) for setup in setups]
        has_radios = any(plant.radio for plant in scenario.plants)
        self._radios_listen = has_radios and medium.exchange == "piggyback"
        self._itemises_energy = any(plant.packet_joules for plant in scenario.plants)
        self._layout = Layout(scenario)
        self._plants = [_plant(scenario, i, self._layout) for i in range(len(setups))]
        self._plants_with_io = [plant for plant in self._plants if isinstance(plant, PlantWithIO)]
        self._coasting = controllers.coasting
        self._raise_limits_for(scenario.events)
        self._live_readings = list(map(LiveReading, self._plants))
        self._readings: list[Reading | None] = list(self._live_readings)
        self._record = Record(0, self.block_slots, self._layout, self._itemises_energy)
        self._observed = False
        self._no_packets: list[Packet] = []

    def observe(self) -> list[Reading | None]:
        """1. Each sensor sees its plant, channel and battery, unless it is off.

        The readings are live, and hold only until the next `step`.
        """
        if self._observed:
            return self._readings
        draws, exchange, now = self._draws, self._exchange, self._draws.now
        for i in range(len(self._live_readings)):
            live, battery = self._live_readings[i], self._batteries[i]
            battery.wake(draws.sensors_off[now, i])
            live.slot, live.battery = self.slot, battery.left
            live.gain = draws.gains[now, i] if battery.measures else 0.0
            live.q = draws.qs[now, i] if battery.measures else 0.0
            if live.heard is not exchange.heard[i] or live.away is not exchange.away:
                live.heard, live.away = exchange.heard[i], exchange.away
            reading = live if battery.on else None
            if self._readings[i] is not reading:
                self._readings[i] = reading
        self._observed = True
        return self._readings

    def step(self, decisions: Decisions) -> None:
        """Run the rest of the slot, given the sensors' decisions."""
        draws, record = self._draws, self._record
        if record.rows == self.block_slots or len(decisions.zs) != len(self._plants):
            raise IndexError("the record is full, or these decisions are another world's")
        if not self._observed:
            self.observe()
        self._record_start(decisions)
        # 2. Packets meet on the air, and those that survive may fail to be decoded.
        sent = survivors = decoded = self._no_packets
        if decisions.packets:
            sent, survivors, decoded = [], [], []
            self._transmit(decisions.packets, sent)
            self._receive(sent, survivors, decoded)
        # 3. Controllers answer, and plants move.
        if decoded:
            self._take_commands(decoded)
        if self._coasting:
            self._take_coasting(decoded)
        for plant in self._plants:
            plant.step(draws)
        for with_io in self._plants_with_io:
            self._record_signals(with_io)
        # 4. Prices and acknowledgements travel, to be heard in the next slot.
        self._exchange.carry(sent, survivors, decisions.posts)
        if self._radios_listen:
            self._overhear()
        if self._acknowledges:
            self._acknowledge(sent)
        # 5. Batteries pay for the slot and take in its harvest.
        for i in range(len(self._batteries)):
            battery = self._batteries[i]
            battery.settle(decisions.zs[i], draws.harvests[draws.now, i], record)

        self.slot, self._observed = self.slot + 1, False
        record.rows += 1
        draws.advance()

    @property
    def events(self) -> list[Event]:
        return self._draws.schedule.events

    def add_event(self, event: Event) -> None:
        """Add an event that begins in a slot which has not yet been observed."""
        self._draws.add_event(event)
        self._raise_limits_for([event])
        self._record.new_events.append(event.model_dump(exclude_none=True))

    def take_block(self, logs: list[SensorLog], durations: Floats) -> Block:
        """Return the record of the slots since the last call, and empty the sensors' logs."""
        diverged = [plant.diverged for plant in self._plants]
        levels = [battery.level for battery in self._batteries]
        block = self._record.block(logs, self._energy, durations, diverged, levels)
        self._record = Record(self.slot, self.block_slots, self._layout, self._itemises_energy)
        for log in logs:
            log.clear()
        return block

    @property
    def is_full(self) -> bool:
        return self._record.rows == self.block_slots

    def truth(self, index: int) -> tuple[Vector, float]:
        """Return a plant's true state and battery level, which no node can see."""
        plant, battery = self._plants[index], self._batteries[index]
        return Plant.measurement(plant), battery.level

    def last_slot(self, index: int) -> tuple[Outcome, float]:
        """Return the outcome of a sensor's last slot, and the energy that it spent."""
        row = self._record.rows - 1
        if row < 0 or not 0 <= index < len(self._plants):
            raise IndexError("the record has no such row")
        return Outcome(self._record.outcome[row, index]), self._record.spent[row, index]

    def close(self) -> None:
        for plant in self._plants_with_io:
            plant.close()

    def _raise_limits_for(self, events: list[Event]) -> None:
        for event in events:
            for plant, state in self._draws.schedule.kicked(event):
                self._plants[plant].raise_limits(state, event.amount or 0.0)

    def _record_signals(self, plant: PlantWithIO) -> None:
        for j in range(len(plant.signals)):
            self._record.signals[self._record.rows, plant.first_signal + j] = plant.signals[j]
        if plant.has_estimate:
            plant.set_estimate(self._controllers.estimate(plant.index))

    def _record_start(self, decisions: Decisions) -> None:
        record, row, draws, now = self._record, self._record.rows, self._draws, self._draws.now
        record.collision_probability[row] = draws.collision_probability[now]
        for i in range(len(self._plants)):
            plant = self._plants[i]
            for j in range(len(plant.x)):
                record.state[row, plant.first_state + j] = plant.x[j]
            record.gain[row, i] = draws.gains[now, i]
            record.q[row, i] = draws.qs[now, i]
        for i in decisions.late:
            record.outcome[row, i] = _LATE

    def _transmit(self, packets: list[Packet], sent: list[Packet]) -> None:
        draws, now = self._draws, self._draws.now
        for packet in packets:
            i = packet.sender
            if not 0 <= i < len(self._plants):
                raise IndexError(f"there is no sensor {i}")
            battery = self._batteries[i]
            attempts, frame = battery.attempts_for(packet), battery.header + packet.bytes_on_air()
            if attempts:
                sent.append(packet)
            if attempts and not draws.jammed[now]:
                gain, q, toss = draws.gains[now, i], draws.qs[now, i], draws.tosses[now, i]
                self._air.offer(gain, q, toss, frame, attempts)
        self._air.resolve(draws.collision_probability[now])

    def _receive(self, sent: list[Packet], survivors: list[Packet], decoded: list[Packet]) -> None:
        draws, jammed = self._draws, self._draws.jammed[self._draws.now]
        for place in range(len(sent)):
            packet = sent[place]
            outcome = _FAULT if jammed else self._air.outcomes[place]
            battery = self._batteries[packet.sender]
            attempts = 1 if jammed else self._air.attempts[place]
            battery.pay(packet, attempts)
            self._record.bytes[self._record.rows, packet.sender] = attempts * packet.bytes_on_air()
            if outcome in (_RECEIVED, _FADING):
                survivors.append(packet)
            if outcome == _RECEIVED and draws.controllers_off[draws.now, packet.sender]:
                outcome = _FAULT
            elif outcome == _RECEIVED:
                decoded.append(packet)
            self._record_outcome(packet, outcome)

    def _take_commands(self, decoded: list[Packet]) -> None:
        answers = self._controllers.commands(decoded)
        for place in range(len(decoded)):
            packet, answer = decoded[place], answers[place]
            if isinstance(answer, tuple):
                plant = self._plants[packet.sender]
                plant.command, answer = answer or None, _RECEIVED
            self._record_outcome(packet, answer)

    def _take_coasting(self, decoded: list[Packet]) -> None:
        """Ask the controllers that also act without a packet, unless they got one."""
        draws, served = self._draws, [packet.sender for packet in decoded]
        idle = [
            i for i in self._coasting if not (i in served or draws.controllers_off[draws.now, i])
        ]
        answers = self._controllers.coast(idle, self.slot)
        for place in range(len(idle)):
            plant = self._plants[idle[place]]
            plant.command = answers[place] or None

    def _overhear(self) -> None:
        for i in range(len(self._batteries)):
            battery = self._batteries[i]
            if battery.has_radio and not battery.overhear(self._exchange.heard[i], self._batteries):
                self._exchange.heard[i] = ()

    def _acknowledge(self, sent: list[Packet]) -> None:
        for live in self._live_readings:
            live.acknowledged = live.price_sum = None
        for packet in sent:
            live = self._live_readings[packet.sender]
            arrived = self._record.outcome[self._record.rows, packet.sender] == _RECEIVED
            live.acknowledged = arrived
            if arrived and self._access_point is not None:
                live.price_sum = self._access_point.price_sum(packet)

    def _record_outcome(self, packet: Packet, outcome: int) -> None:
        self._record.outcome[self._record.rows, packet.sender] = outcome


def _plant(scenario: Scenario, index: int, layout: Layout) -> Plant:
    state, signal = layout.first_states[index], layout.first_signals[index]
    if layout.first_signals[index + 1] > signal:
        return PlantWithIO(scenario, index, state, signal)
    return Plant(scenario.loops[index], scenario.plants[index].start, state)
