# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""How long each plant goes without a packet, and its sensor without the energy for one."""

import numpy as np

from ...core.arrays import Floats, buffer, view
from ...core.models.energy import EnergyRule
from ...core.scenario.schema import Scenario


class Gaps:
    """A run's start and its end bound a gap as an arrival does."""

    def __init__(self, scenario: Scenario) -> None:
        plants = len(scenario.plants)
        self._slot_seconds, self._slots = scenario.run.slot_seconds, 0
        self._energy = EnergyRule(scenario.medium.energy)
        self._paid_first = buffer([_paid_first(scenario, index) for index in range(plants)])
        self._ages, self._longest_gaps, self._age_sums, self._outage_slots = map(
            view, np.zeros((4, plants))
        )

    def add(self, received: Floats, batteries: Floats) -> None:
        arrived, levels = view(received.view(np.uint8)), view(np.ascontiguousarray(batteries))
        for row in range(arrived.shape[0]):
            for i in range(arrived.shape[1]):
                age = self._ages[i] * (1 - arrived[row, i]) + 1  # at the end of the slot
                self._ages[i] = age
                self._age_sums[i] += age - 0.5
                self._longest_gaps[i] = max(self._longest_gaps[i], age)
                # Fluid energy may pay for a part of a packet, and the rest of the slot then counts.
                left = max(levels[row, i] - self._paid_first[i], 0.0)
                self._outage_slots[i] += 1 - self._energy.affordable(1.0, left)
        self._slots += arrived.shape[0]

    def mean_age_seconds(self, plant: int) -> float:
        return self._seconds(self._age_sums[plant] / max(self._slots, 1))

    def longest_gap_seconds(self, plant: int) -> float:
        return self._seconds(self._longest_gaps[plant])

    def outage_seconds(self, plant: int) -> float:
        return self._seconds(self._outage_slots[plant])

    def _seconds(self, slots: float) -> float:
        """It is rounded, so that three slots of 0.1 s keep a limit of 0.3 s."""
        return float(format(slots * self._slot_seconds, ".14g"))


def _paid_first(scenario: Scenario, index: int) -> float:
    """Return what a radio spends on sleep and on measuring before it can send, in packets."""
    plant = scenario.plants[index]
    if plant.radio is None:
        return 0.0
    costs = plant.radio.costs_in(plant.packet_joules or 1.0)
    sense = costs.sense_joules if scenario.profile_of(index).senses else 0.0
    return costs.sleep_watts * scenario.run.slot_seconds + sense
