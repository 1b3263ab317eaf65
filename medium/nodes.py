"""What the world asks of the sensors and controllers, wherever they run."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ..core.radio import Packet, Reading, Vector
from ..core.records import Outcome


class SensorLog(NamedTuple):
    gauges: Sequence[str]
    values: Sequence[float]
    """For each slot in turn: its number, z, and the gauges."""
    nu_rows: Sequence[tuple[int, Vector]]


class Nodes(Protocol):
    def decide(self, readings: Sequence[Reading | None]) -> tuple[list[Packet], Sequence[int]]:
        """The packets sent, in order of sender, and the sensors that answered too late.

        A sensor that is switched off has no reading.
        """
        ...

    def last_zs(self) -> dict[int, float]:
        """The z of each sensor that has just decided."""
        ...

    def posts(self) -> list[Packet]:
        """The notes that sensors have just passed out of band."""
        ...

    def command(self, packets: list[Packet]) -> list[Vector | Outcome]:
        """For each packet its controller's command, or the reason why none came."""
        ...

    def take_logs(self) -> list[SensorLog]:
        """What each sensor has logged since the last call."""
        ...
