"""What the medium hands to the recorder: a block of consecutive slots, as named columns."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats


class Outcome(IntEnum):
    SILENT = 0
    RECEIVED = 1
    COLLISION = 2
    FADING = 3
    FAULT = 4
    LATE = 5
    UNSENT = 6
    """CSMA gave the packet up before any frame of it went out."""

    @property
    def label(self) -> str:
        return self.name.lower()


LOSSES = (Outcome.COLLISION, Outcome.FADING, Outcome.FAULT, Outcome.LATE, Outcome.UNSENT)

USES = ("transmit", "acknowledge", "listen", "sense", "sleep", "leak")
"""What energy is spent on. If it is in joules, each use has a column, and so has `overflow`."""


SIGNALS = ("input", "output", "sensor_estimate", "estimate")
"""The columns of lists that a record has beside the state, for the plants that have them."""


def use_column(use: str) -> str:
    return f"spent_{use}"


class Lists(NamedTuple):
    """A column that holds a list for each slot and plant. An empty list stands for no value."""

    lengths: NDArray[np.int32]
    values: Floats
    """All the lists concatenated, by slot and then by plant."""

    def of_rows(self, rows: slice) -> "Lists":
        counts = self.lengths[rows].sum(axis=1)
        ends = np.cumsum(self.lengths.ravel()).reshape(self.lengths.shape)[rows, -1]
        places = np.arange(counts.sum()) + np.repeat(ends - np.cumsum(counts), counts)
        return Lists(self.lengths[rows], self.values[places])


@dataclass(frozen=True)
class Block:
    first_slot: int
    numbers: dict[str, NDArray[Any]]
    """Columns with a row for each slot and an entry for each plant. NaN stands for no value."""
    lists: dict[str, Lists]
    collision_probability: Floats
    durations: Floats
    """The seconds of work that each slot took, or 0 if it was not timed."""
    diverged: list[bool]
    batteries: list[float]
    """Each battery's level after the last slot."""
    new_events: list[dict[str, Any]]
    """Events that were added while these slots ran."""
    loop_states: Floats | None = None
    """The states with each loop's past inputs and estimate, or None if no loop has any."""

    @property
    def slots(self) -> int:
        return len(self.durations)

    @property
    def states(self) -> Floats:
        """A row for each slot, with the states of all plants side by side."""
        return self.lists["state"].values.reshape(self.slots, -1)

    def every(self, nth: int) -> "Block":
        """Return the slots that are multiples of `nth`. The new `first_slot` counts only those."""
        rows = slice(-self.first_slot % nth, None, nth)
        return replace(
            self,
            first_slot=-(-self.first_slot // nth),
            numbers={name: column[rows] for name, column in self.numbers.items()},
            lists={name: column.of_rows(rows) for name, column in self.lists.items()},
            collision_probability=self.collision_probability[rows],
            durations=self.durations[rows],
            loop_states=None,
        )

    def packed(self) -> dict[str, Any]:
        return {field.name: _pack(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def unpacked(cls, packed: dict[str, Any]) -> "Block":
        return cls(**{name: _unpack(value) for name, value in packed.items()})


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"<array>": (value.dtype.str, value.shape, value.tobytes())}
    if isinstance(value, Lists):
        return {"<lists>": _pack(value._asdict())}
    if isinstance(value, dict):
        return {name: _pack(item) for name, item in value.items()}
    return value


def _unpack(value: Any) -> Any:
    if not isinstance(value, dict):
        return list(value) if isinstance(value, tuple) else value
    if "<array>" in value:
        dtype, shape, data = value["<array>"]
        return np.frombuffer(data, dtype).reshape(shape)
    if "<lists>" in value:
        return Lists(**_unpack(value["<lists>"]))
    return {name: _unpack(item) for name, item in value.items()}
