# cython: boundscheck=False, initializedcheck=False, nonecheck=False
"""The record of a block of slots: its columns, and where each plant lies in them."""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...core.arrays import Buffer, Floats, Vector, buffer, view
from ...core.gauges import DUAL_GAUGES, gauge_column
from ...core.models.energy import EnergyRule
from ...core.records import SIGNALS, USES, Block, Lists, use_column
from ...core.scenario.schema import Scenario
from ...core.sensor_log import SensorLog


class Layout:
    """The columns in which each plant's states and signals lie, in the record's rows."""

    def __init__(self, scenario: Scenario) -> None:
        loops = scenario.loops
        self.plants = len(loops)
        self.first_states = np.cumsum([0, *(loop.plant.states for loop in loops)]).tolist()
        widths = np.array([scenario.plants[i].signal_widths(loop) for i, loop in enumerate(loops)])
        self.first_signals = np.cumsum([0, *widths.sum(axis=1)]).tolist()
        self.states, self.signals = self.first_states[self.plants], self.first_signals[self.plants]
        starts = np.cumsum(widths).reshape(widths.shape) - widths
        self._signals = {
            name: (widths[:, kind], _columns(starts[:, kind], widths[:, kind]))
            for kind, name in enumerate(SIGNALS)
            if widths[:, kind].any()
        }
        self._measured = np.array([loop.plain.states for loop in loops], np.int32)
        self._measured_columns = _columns(
            np.array(self.first_states[: self.plants]), self._measured
        )
        self._loop_columns = None
        if any(loop.estimates or any(loop.delay) for loop in loops):
            after_states = self.states + starts[:, SIGNALS.index("estimate")]
            firsts = np.column_stack([self.first_states[: self.plants], after_states]).ravel()
            sizes = np.ravel([(loop.plant.states, loop.order * loop.estimates) for loop in loops])
            self._loop_columns = _columns(firsts, sizes)

    def lists(self, states: Floats, signals: Floats) -> dict[str, Lists]:
        if len(self._measured_columns) < states.shape[1]:
            states = states.take(self._measured_columns, axis=1)
        lists = {"state": Lists(np.tile(self._measured, (len(states), 1)), states.ravel())}
        for name, (widths, columns) in self._signals.items():
            values = signals.take(columns, axis=1).ravel()
            lengths = np.tile(widths.astype(np.int32), (len(states), 1))
            if (absent := np.isnan(values)).any():  # a controller need not give its estimate
                firsts = np.cumsum(lengths) - lengths.ravel()
                lengths *= ~np.append(absent, True)[firsts].reshape(lengths.shape)
                values = values[~absent]
            lists[name] = Lists(lengths, values)
        return lists

    def loop_states(self, states: Floats, signals: Floats) -> Floats | None:
        """Return each plant's state, past inputs and built-in controller's estimate, by slot.

        It is None if no loop has a delay or an estimator.
        """
        if self._loop_columns is None:
            return None
        return np.nan_to_num(
            np.hstack([states, signals]).take(self._loop_columns, axis=1), copy=False
        )


def _columns(firsts: Floats, counts: Floats) -> Floats:
    return np.concatenate(
        [first + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
    )


class Record:
    """The columns of one block. A column that is added here also appears in the run's folder."""

    def __init__(self, first_slot: int, slots: int, layout: Layout, itemises_energy: bool) -> None:
        self.first_slot, self.rows = first_slot, 0
        self.new_events: list[dict[str, Any]] = []
        self._shape, self._layout = (slots, layout.plants), layout
        self._numbers: dict[str, NDArray[Any]] = {}
        self.collision_probability = view(np.zeros(slots))
        self.state = view(np.zeros((slots, layout.states)))
        self.signals = view(np.zeros((slots, layout.signals or 1)))
        self.gain = self._column("gain")
        self.q = self._column("q")
        self.z = self._column("z")
        self.outcome = self._column("outcome", np.int8)
        self.bytes = self._column("bytes", np.int32)
        self.battery = self._column("battery")
        self.harvest = self._column("harvest")
        self.spent = self._column("spent")
        self.itemises_energy = itemises_energy
        if itemises_energy:
            uses = [self._column(use_column(use)) for use in USES]
            self.transmit, self.acknowledge, self.listen, self.sense, self.sleep, self.leak = uses
            self.overflow = self._column("overflow")

    def block(
        self,
        logs: list[SensorLog],
        energy: EnergyRule,
        durations: Floats,
        diverged: list[bool],
        batteries: list[float],
    ) -> Block:
        """Return the slots so far. Where a sensor logged nothing, z is 0 and its gauges are NaN."""
        rows, own = self.rows, dict.fromkeys([log.gauges for log in logs])
        names = list(dict.fromkeys(chain(DUAL_GAUGES, *own)))
        gauges = np.full((len(names), rows, len(logs)), np.nan)
        self._gauges = view(gauges)
        places = {each: buffer([names.index(name) for name in each], np.intc) for each in own}
        for plant, log in enumerate(logs):
            self._copy_log(plant, log, places[log.gauges], energy)

        numbers = {name: column[:rows] for name, column in self._numbers.items()}
        states, signals = np.asarray(self.state)[:rows], np.asarray(self.signals)[:rows]
        lists = self._layout.lists(states, signals)
        for name in logs[0].samples:
            lists[name] = self._sampled([log.samples[name] for log in logs])
        return Block(
            first_slot=self.first_slot,
            numbers=numbers | dict(zip(map(gauge_column, names), gauges, strict=True)),
            lists=lists,
            collision_probability=np.asarray(self.collision_probability)[:rows],
            durations=durations,
            diverged=diverged,
            batteries=batteries,
            new_events=self.new_events,
            loop_states=self._layout.loop_states(states, signals),
        )

    def _column(self, name: str, dtype: DTypeLike = float) -> Buffer:
        self._numbers[name] = np.zeros(self._shape, dtype)
        return view(self._numbers[name])

    def _copy_log(self, plant: int, log: SensorLog, places: Buffer, energy: EnergyRule) -> None:
        for entry in range(log.length):
            slot, z = log.entries[entry, 0], log.entries[entry, 1]
            # A run that fails has logged a slot that it did not finish.
            if self.first_slot <= slot < self.first_slot + self.rows:
                row = int(slot - self.first_slot)
                self.z[row, plant] = energy.affordable(z, self.battery[row, plant])
                for gauge in range(len(places)):
                    self._gauges[places[gauge], row, plant] = log.entries[entry, 2 + gauge]

    def _sampled(self, samples_by_plant: list[list[tuple[int, Vector]]]) -> Lists:
        lengths = np.zeros((self.rows, len(samples_by_plant)), np.int32)
        cells, in_slots = view(lengths), {}
        for plant, samples in enumerate(samples_by_plant):
            for slot, values in samples:
                if (
                    0 <= slot - self.first_slot < self.rows
                    and not cells[slot - self.first_slot, plant]
                ):
                    cells[slot - self.first_slot, plant] = len(values)
                    in_slots.setdefault(slot, []).extend(values)
        in_order = chain.from_iterable([in_slots[slot] for slot in sorted(in_slots)])
        return Lists(lengths, np.fromiter(in_order, float))
