"""What the medium hands to the recorder: a block of consecutive slots."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # of float64, which numpy's stubs lose track of


class Outcome(IntEnum):
    SILENT = 0
    RECEIVED = 1
    COLLISION = 2
    FADING = 3
    FAULT = 4
    LATE = 5

    @property
    def label(self) -> str:
        return self.name.lower()


LOSSES = (Outcome.COLLISION, Outcome.FADING, Outcome.FAULT, Outcome.LATE)

# Gauges that every run records under their own names. Any other is recorded as gauge_<name>.
DUAL_GAUGES = ("phi", "beta", "nu", "price", "price_age")


@dataclass(frozen=True)
class Block:
    """Arrays have a row for each slot and, unless said, a column for each plant."""

    first_slot: int
    state: Floats
    """The states of all plants side by side."""
    gain: Floats
    q: Floats
    z: Floats
    outcome: NDArray[np.int8]
    battery: Floats
    harvest: Floats
    packet_bytes: NDArray[np.int32]
    collision_probability: Floats
    """One for each slot."""
    durations: Floats
    """Seconds of work, one for each slot."""
    gauges: dict[str, Floats]
    """NaN where a sensor has no such gauge, or was off."""
    nu_rows: list[tuple[int, int, tuple[float, ...]]]
    """Samples of (slot, plant, its row of ν)."""
    diverged: list[bool]
    new_events: list[dict[str, Any]]
    """Faults that were ordered while these slots ran."""

    @property
    def slots(self) -> int:
        return len(self.z)

    def packed(self) -> dict[str, Any]:
        return {field.name: _pack(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def unpacked(cls, packed: dict[str, Any]) -> "Block":
        return cls(**{name: _unpack(value) for name, value in packed.items()})


def _pack(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"<array>": (value.dtype.str, value.shape, value.tobytes())}
    if isinstance(value, dict):
        return {name: _pack(item) for name, item in value.items()}
    return value


def _unpack(value: Any) -> Any:
    if not isinstance(value, dict):
        return list(value) if isinstance(value, tuple) else value
    if "<array>" in value:
        dtype, shape, data = value["<array>"]
        return np.frombuffer(data, dtype).reshape(shape)
    return {name: _unpack(item) for name, item in value.items()}
