"""The base class of all controllers."""

from collections.abc import Sequence

from ..core.protocol.readings import Packet
from ..core.protocol.setups import ControllerSetup


class Controller:
    """Answers one plant's measurements with commands. Only `command` must be written.

    Further arguments of `__init__` are its options, which a plant's `controller` table may set.
    Raise ValueError there to refuse a setup.
    """

    def __init__(self, setup: ControllerSetup) -> None:
        """Keep the setup as `self.setup`."""
        self.setup = setup
        self.estimate: Sequence[float] | None = None
        """Set this to the state that you expect in the next slot, and it is recorded."""

    def command(self, packet: Packet) -> Sequence[float] | None:
        """Return the input for a slot in which this packet arrived. None sends no command."""
        raise NotImplementedError(f"{type(self).__name__} has no command(self, packet)")

    def coast(self, slot: int) -> Sequence[float] | None:
        """Return the input for a slot in which no packet arrived. With None, `on_loss` decides."""
        return None
