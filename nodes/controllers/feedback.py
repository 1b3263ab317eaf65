"""State feedback: it answers each measurement with u = −Kx, and remembers nothing."""

from ...core.arrays import Vector
from ...core.models.linear import LinearMap
from ...core.protocol.readings import Packet
from ...core.protocol.setups import ControllerSetup
from ..controller import Controller


class StateFeedback(Controller):
    def __init__(self, setup: ControllerSetup) -> None:
        super().__init__(setup)
        self._k = LinearMap(setup.k)

    def command(self, packet: Packet) -> Vector:
        if self._k.rows == 1:  # the common case, which needs no list
            return (-self._k.row_times(0, packet.state, 0.0),)
        return tuple([-self._k.row_times(row, packet.state, 0.0) for row in range(self._k.rows)])
