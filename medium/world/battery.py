# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""A sensor's battery, and what its radio takes from it. The unit of energy is one usual packet."""

import math

from ...core.air import most_attempts
from ...core.errors import RunError
from ...core.models.energy import Costs, EnergyRule
from ...core.models.radio import HEADER_BYTES
from ...core.protocol.readings import Packet
from ...core.protocol.setups import Setup
from ...core.scenario.schema import Scenario, oversized_packet
from ...core.streams import Purpose, Uniforms, stream
from .record import Record

# A battery of exactly one packet must pay for it, however the two were rounded.
_ROUNDING = 1e-12


class Battery:
    """Each slot calls `wake`, `attempts_for` and `pay` if it sends, `overhear`, and `settle`.

    Between two windows there is only `sleep`. With a restart threshold, a node that runs out
    browns out: it is off, and only leaks, until it has charged up to that threshold.
    """

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        plant, seconds = scenario.plants[setup.index], scenario.run.slot_seconds
        self._index, self._name = setup.index, plant.name
        self._most_attempts = most_attempts(scenario)
        self._rule = EnergyRule(scenario.medium.energy)
        self.level, self._capacity = plant.initial_charge, plant.capacity
        self._restart = plant.restart_charge
        self._browned_out, self.brownouts = self.level < self._restart, 0
        self._has_restarted = self.is_fresh = False
        """Whether this is the node's first slot since a restart."""
        self._mains = plant.mains
        unit = plant.packet_joules or 1.0
        self._leak = plant.battery.leak_watts * seconds / unit

        self.has_radio = plant.radio is not None
        self._costs = costs = plant.radio.costs_in(unit) if plant.radio else Costs(1.0)
        self._acknowledged = scenario.medium.acknowledges
        self._sense, self._sleep = costs.sense_joules * setup.senses, costs.sleep_watts * seconds
        self._sample, self._sample_due = (plant.sample_joules or 0.0) / unit, 0.0
        self.header = plant.radio.header_bytes if plant.radio else HEADER_BYTES
        self._frame_limit = plant.radio.frame_bytes if plant.radio else 2**30
        self._phy_bytes = plant.radio.phy_bytes if plant.radio else 0

        self._awake_share = setup.awake if setup.senses else 0.0
        self._listen_share = setup.listen
        self._duty = Uniforms(stream(scenario.run.seed, Purpose.DUTY, setup.index))
        self.on = self.measures = self.listens = True
        self._clear_accounts()
        self.spent = self.outage_slots = self._outage = 0.0

    def sleep(self, harvest: float, slots: float) -> None:
        """Pass some slots, in which the harvest flows in steadily. The next row counts them."""
        while self._restart > 0.0 and slots > 0.0:
            inflow = harvest / slots
            net = inflow - self._leak - (0.0 if self._browned_out else self._sleep)
            missing = (self._restart if self._browned_out else 0.0) - self.level
            if net == 0.0 or (net > 0.0) != self._browned_out or missing / net > slots:
                break
            span = max(missing / net, 0.0)
            self._flow(inflow * span, span)
            self._set_browned_out(not self._browned_out)
            span += self._skip_restarts(inflow, slots - span)
            harvest, slots = inflow * (slots - span), slots - span
        self._flow(max(harvest, 0.0), max(slots, 0.0))

    def _flow(self, harvest: float, slots: float) -> None:
        sleep, leak = 0.0 if self._browned_out else self._sleep * slots, self._leak * slots
        if self._mains:
            harvest = sleep + leak
        paid = min(sleep + leak, self.level + harvest)
        if paid > 0.0:
            self._sleep_asleep += sleep * paid / (sleep + leak)
            self._leak_asleep += leak * paid / (sleep + leak)
        level = self.level + harvest - paid
        self.level = min(level, self._capacity)
        self._harvest_asleep += harvest
        self._overflow_asleep += level - self.level

    def _skip_restarts(self, inflow: float, slots: float) -> float:
        """A harvest too weak for sleep restarts a node in vain. Pass whole cycles of that."""
        charging, draining = inflow - self._leak, self._sleep + self._leak - inflow
        if not (self._browned_out and charging > 0.0 and draining > 0.0):
            return 0.0
        cycle = self._restart / charging + self._restart / draining
        span = slots - math.fmod(slots, cycle)
        self._harvest_asleep += inflow * span
        self._leak_asleep += self._leak * span
        self._sleep_asleep += charging * span
        self.brownouts += span / cycle
        return span

    def _set_browned_out(self, browned_out: bool) -> None:
        self._browned_out, self._has_restarted = browned_out, not browned_out
        self.brownouts += browned_out

    def wake(self, switched_off: bool, period: float) -> None:
        """Begin a slot, and set `left` to what the sensor may spend on a packet.

        `period` is 0 unless a sample is taken. One that it cannot pay to send is an outage for so
        many slots, or for a part of them with fluid energy.
        """
        if period:
            self._sample_due = self._sample
        upkeep = self._sleep + self._sample_due
        if self._restart > 0.0 and upkeep > self.level and not (self._browned_out or switched_off):
            self._set_browned_out(True)
        spare = 0.0 if self._browned_out else max(self.level - (upkeep + self._sense), 0.0)
        self._outage = period * (1.0 - self._rule.affordable(1.0, spare)) if spare < 1.0 else 0.0
        if self.has_radio:  # what it cannot use for a packet is not spent on measuring or listening
            self.measures = self._duty.next() < self._awake_share and spare >= 1.0
            self.listens = self._duty.next() < self._listen_share and spare >= 1.0
        self.on = not (switched_off or self._browned_out) and upkeep <= self.level
        self.left, self.is_fresh = self.level, self.on and self._has_restarted
        if self.on:
            self._paid_sleep, self._paid_sample = self._sleep, self._sample_due
            self._paid_sense = self._sense if self.measures else 0.0
            self.left -= upkeep + self._paid_sense
            self._sample_due, self._has_restarted = 0.0, False

    def attempts_for(self, packet: Packet) -> int:
        """Return how many attempts it can pay for. A third-party node may send with no energy."""
        frame = self.header + packet.bytes_on_air()
        if frame - self._phy_bytes > self._frame_limit:
            has_row = len(packet.prices) > 1
            cause = oversized_packet(frame - self._phy_bytes, self._frame_limit, has_row)
            raise RunError(f"sensor {self._index} ({self._name}) in slot {packet.slot}: {cause}")
        if not self.on or self._rule.affordable(1.0, self.left) == 0.0:
            return 0
        if self.left < 1.0:  # only with fluid energy, where it pays z
            return 1
        cost = self._costs.sending(frame)
        if self._acknowledged:
            cost += self._costs.acknowledging(frame)
        return int(min(self.left / cost + _ROUNDING, self._most_attempts))

    def pay(self, packet: Packet, attempts: int) -> None:
        frame = self.header + packet.bytes_on_air()
        self._paid_transmit = attempts * self._costs.sending(frame)
        if self._acknowledged:
            self._paid_acknowledge = attempts * self._costs.acknowledging(frame)
        self.listens = False

    def overhear(self, heard: tuple[Packet, ...], batteries: list["Battery"]) -> bool:
        """Pay for listening. Return False if the radio was not listening, or cannot pay."""
        cost = self._costs.listen_joules
        for packet in heard:
            sender = batteries[packet.sender]
            cost += self._costs.receiving(sender.header + packet.bytes_on_air(), 1)
        if self.on and self.listens and cost <= self.left:
            self._paid_listen = cost
            return True
        return False

    def settle(self, z: float, harvest: float, record: Record, row: int) -> None:
        """b ← clip(b − spent + harvested, 0, capacity), equation (14)."""
        transmit = self._rule.cost(z, self._paid_transmit, self.level)
        spent = transmit + self._paid_acknowledge + self._paid_listen
        spent = min(spent + self._paid_sense + self._paid_sleep + self._paid_sample, self.level)
        leak = min(self._leak, self.level - spent)
        if self._mains and (self.has_radio or self._leak or self._sample or spent > 1.0):
            harvest = spent + leak
        record.battery[row], record.harvest[row] = self.level, harvest + self._harvest_asleep
        record.spent[row] = self.spent = spent + leak + self._sleep_asleep + self._leak_asleep
        level = self.level - (spent + leak) + harvest
        self.level = min(level, self._capacity)
        self.outage_slots += self._outage
        if self._restart > 0.0 and (level >= self._restart if self._browned_out else level <= 0.0):
            self._set_browned_out(not self._browned_out)
        if record.itemises_energy:
            record.sampling[row] = self._paid_sample
            record.transmit[row], record.acknowledge[row] = transmit, self._paid_acknowledge
            record.listen[row], record.sense[row] = self._paid_listen, self._paid_sense
            record.sleep[row] = self._paid_sleep + self._sleep_asleep
            record.leak[row] = leak + self._leak_asleep
            record.overflow[row] = level - self.level + self._overflow_asleep
        self._clear_accounts()

    def _clear_accounts(self) -> None:
        self._paid_transmit = self._paid_acknowledge = self._paid_listen = 0.0
        self._paid_sense = self._paid_sample = self._paid_sleep = 0.0
        self._harvest_asleep = self._sleep_asleep = self._leak_asleep = self._overflow_asleep = 0.0
