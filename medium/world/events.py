"""Turns a scenario's events into the conditions of the world, a chunk of slots at a time."""

import numpy as np

from ...core.arrays import Floats
from ...core.scenario.events import Event
from ...core.scenario.schema import Scenario
from ...core.streams import CHUNK

_MAX_FACTOR = 1e12


class Conditions:
    """The conditions in one chunk. Each array has a row per slot, and most a column per plant."""

    def __init__(self, plants: int, collision_probability: float) -> None:
        self.collision_probability = np.full(CHUNK, collision_probability)
        self.jammed = np.zeros(CHUNK, np.uint8)
        self.sensors_off, self.controllers_off = np.zeros((2, CHUNK, plants), np.uint8)
        self.gain_factors, self.harvest_factors = np.ones((2, CHUNK, plants))
        self.kicks: Floats | None = None
        """The disturbances, with a column for each state of each plant."""


class EventSchedule:
    def __init__(self, scenario: Scenario, collision_probability: float) -> None:
        self.events: list[Event] = []
        self._names, self._plants = scenario.names, scenario.plants
        self._first_states = np.cumsum([0, *(loop.plant.states for loop in scenario.loops)])
        self._collision_probability = collision_probability
        self.normal = Conditions(len(self._names), self._collision_probability)
        """The conditions of a chunk in which no event is active."""
        self._spans = np.zeros((0, 2))
        self.add(*scenario.events)

    def add(self, *events: Event) -> None:
        self.events += events
        spans = np.reshape([(event.slot, event.end) for event in events], (-1, 2))
        self._spans = np.vstack([self._spans, spans])

    def conditions(self, first_slot: int) -> Conditions:
        """Return the conditions of the chunk that begins at this slot.

        Overlapping factors multiply. Of overlapping collision events, the last one listed holds.
        """
        if not self.events:
            return self.normal
        spans = np.clip(self._spans - first_slot, 0, CHUNK).astype(int)
        active = np.flatnonzero(spans[:, 0] < spans[:, 1])
        if not len(active):
            return self.normal
        conditions = Conditions(len(self._names), self._collision_probability)
        with np.errstate(over="ignore"):
            for place, span in zip(active.tolist(), spans[active].tolist(), strict=True):
                self._apply(self.events[place], slice(*span), conditions)
        for factors in (conditions.gain_factors, conditions.harvest_factors):
            np.minimum(factors, _MAX_FACTOR, out=factors)
        return conditions

    def kicked(self, event: Event) -> list[tuple[int, int]]:
        """Return the indices of each plant and state that a disturbance acts on."""
        targets = event.targets(self._names) if event.kind == "disturbance" else ()
        return [
            (i, event.kicked_state(self._names[i], self._plants[i].state_names)) for i in targets
        ]

    def _apply(self, event: Event, slots: slice, conditions: Conditions) -> None:
        plants = slice(None) if event.plant is None else event.targets(self._names)[0]
        match event.kind:
            case "jam":
                conditions.jammed[slots] = True
            case "sensor-off":
                conditions.sensors_off[slots, plants] = True
            case "controller-off":
                conditions.controllers_off[slots, plants] = True
            case "collision":
                conditions.collision_probability[slots] = event.probability
            case "disturbance":
                if conditions.kicks is None:
                    conditions.kicks = np.zeros((CHUNK, self._first_states[-1]))
                for plant, state in self.kicked(event):
                    conditions.kicks[slots, self._first_states[plant] + state] += event.amount
            case "gain" | "harvest":
                gain = event.kind == "gain"
                factors = conditions.gain_factors if gain else conditions.harvest_factors
                if event.factor:
                    factors[slots, plants] *= event.factor
                else:
                    factors[slots, plants] = 0.0  # since 0 times an overflowed factor is NaN
