"""Where each plant's states and signals lie in the record's rows, and the lists made of them."""

import numpy as np

from ...core.arrays import Floats
from ...core.records import SIGNALS, Lists
from ...core.scenario.schema import Scenario


class Layout:
    def __init__(self, scenario: Scenario) -> None:
        loops = scenario.loops
        self.plants = len(loops)
        self.first_states = np.cumsum([0, *(loop.plant.states for loop in loops)]).tolist()
        widths = np.array([scenario.plants[i].signal_widths(loop) for i, loop in enumerate(loops)])
        self.first_signals = np.cumsum([0, *widths.sum(axis=1)]).tolist()
        self.states, self.signals = self.first_states[-1], self.first_signals[-1]
        starts = np.cumsum(widths).reshape(widths.shape) - widths
        self._signals = {
            name: (widths[:, kind], _columns(starts[:, kind], widths[:, kind]))
            for kind, name in enumerate(SIGNALS)
            if widths[:, kind].any()
        }
        self._shown = np.array([loop.plain.states for loop in loops], np.int32)
        self._shown_columns = _columns(np.array(self.first_states[:-1]), self._shown)
        self._remembered = None
        if any(loop.estimates or any(loop.delay) for loop in loops):
            after_states = self.states + starts[:, -1]
            firsts = np.column_stack([self.first_states[:-1], after_states]).ravel()
            sizes = np.ravel([(loop.plant.states, loop.order * loop.estimates) for loop in loops])
            self._remembered = _columns(firsts, sizes)

    def lists(self, states: Floats, signals: Floats) -> dict[str, Lists]:
        if len(self._shown_columns) < states.shape[1]:
            states = states.take(self._shown_columns, axis=1)
        lists = {"state": Lists(np.tile(self._shown, (len(states), 1)), states.ravel())}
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
        """For each plant x, its past inputs, and the estimate of a built-in controller."""
        if self._remembered is None:
            return None
        return np.nan_to_num(
            np.hstack([states, signals]).take(self._remembered, axis=1), copy=False
        )


def _columns(firsts: Floats, counts: Floats) -> Floats:
    return np.concatenate(
        [first + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
    )
