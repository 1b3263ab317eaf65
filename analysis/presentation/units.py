"""Rates, times and energies in the units of a scenario. The model counts in slots and packets."""

from math import ceil
from typing import NamedTuple, Self

from ...core.wording import spell_number, spell_quantity, spell_seconds
from ..results.summary import RunResult


class Units(NamedTuple):
    slot_seconds: float = 1.0
    in_seconds: bool = True
    """Whether times are told in seconds, and not in slots."""
    packet_joules: float | None = None
    """The energy of one plant's packet. Without it, energy is told in packets."""
    farads_a_packet: float | None = None
    """What a packet takes of that plant's capacitor, if it has one."""

    @classmethod
    def of_run(cls, summary: RunResult) -> Self:
        if not (summary.simulated_seconds and summary.slots):
            return cls(in_seconds=False)
        return cls(summary.simulated_seconds / summary.slots, summary.in_seconds)

    def for_plant(self, packet_joules: float | None, farads: float | None, capacity: float) -> Self:
        return self._replace(
            packet_joules=packet_joules, farads_a_packet=farads and farads / capacity
        )

    def slots(self, slots: float, digits: int = 3) -> str:
        """Write a time that is given in slots."""
        if self.in_seconds:
            return spell_seconds(slots * self.slot_seconds, digits)
        count = spell_number(slots, digits)
        return f"{count} slot{'' if count == '1' else 's'}"

    def seconds(self, seconds: float, digits: int = 3) -> str:
        """Write a time that is given in seconds."""
        return self.slots(seconds / self.slot_seconds, digits)

    def rate_cell(self, rate: float) -> str:
        """Write packets a slot for a column, as "every 113 s" or as "0.0798"."""
        if not self.in_seconds:
            return spell_number(rate, 4)
        return f"every {self.slots(1 / rate)}" if rate > 1e-15 else "never"

    def rate(self, rate: float) -> str:
        """Write packets a slot for a sentence, as "a packet every 113 s"."""
        if rate <= 1e-15:
            return "no packets"
        cell = self.rate_cell(rate)
        return f"a packet {cell}" if self.in_seconds else f"{cell} packets a slot"

    def power(self, packets_a_slot: float) -> str:
        if self.packet_joules:
            return spell_quantity(packets_a_slot * self.packet_joules / self.slot_seconds, "W")
        return f"{spell_number(packets_a_slot)} packets a slot"

    def energy(self, packets: float) -> str:
        if self.packet_joules:
            return spell_quantity(packets * self.packet_joules, "J")
        return f"{spell_number(packets)} packet{'' if packets == 1 else 's'}"

    def battery(self, packets: float) -> str:
        """Write the size of a battery. One that is a capacitor also has its farads."""
        farads = self.farads_a_packet and spell_number(packets * self.farads_a_packet)
        return f"{self.energy(packets)} ({farads} F)" if farads else self.energy(packets)

    def least_battery(self, packets: float) -> str:
        return self.battery(packets if self.packet_joules else ceil(packets))
