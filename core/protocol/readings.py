"""What a sensor sees in a slot, and what it puts on the air."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from ..arrays import Vector

MAX_EXTRA = 1024
MAX_PRICE = 1e30


def packet_bytes(numbers: int) -> int:
    """Two for the address, eight for the mean z, and eight for each further number."""
    return 2 + 8 * (1 + numbers)


class Snapshot:
    """Values that never change, so that a policy may keep them.

    Its first fields, `_fields`, also read as a named tuple does. Fields that are added later can
    be had by name alone, as with `os.stat_result`, so a program that unpacks one keeps working.
    """

    __slots__ = ()
    _fields: ClassVar[tuple[str, ...]] = ()
    _added: ClassVar[tuple[str, ...]] = ()

    def values(self) -> tuple[Any, ...]:
        """All fields, in the order of the constructor and of the wire."""
        raise NotImplementedError

    @classmethod
    def _make(cls, values: Iterable[Any]) -> Any:
        return cls(*values)

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self.values(), strict=False))

    def _replace(self, **changes: Any) -> Any:
        named = dict(zip(self._fields + self._added, self.values(), strict=False))
        return type(self)(**named | changes)

    def __len__(self) -> int:
        return len(self._fields)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values()[: len(self._fields)])

    def __getitem__(self, index: Any) -> Any:
        return self.values()[: len(self._fields)][index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot | tuple) and self[:] == other[:]

    def __lt__(self, other: Any) -> bool:
        return self[:] < other[:]

    def __le__(self, other: Any) -> bool:
        return self[:] <= other[:]

    def __hash__(self) -> int:
        return hash(self[:])

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), self.values()

    def __repr__(self) -> str:
        fields = [f"{name}={value!r}" for name, value in self._asdict().items()]
        return f"{type(self).__name__}({', '.join(fields)})"


class Packet(Snapshot):
    """A measurement on the air, or prices passed out of band (which come with no state)."""

    _fields = __match_args__ = ("sender", "slot", "state", "mean_z", "prices", "extra")
    _added = ("cut",)

    def __init__(
        self,
        sender: int,
        slot: int,
        state: Vector,
        mean_z: float,
        prices: Vector,
        extra: Vector,
        cut: bool = False,
    ) -> None:
        self.fill(sender, slot, tuple(state), mean_z, tuple(prices), tuple(extra))
        self.cut = cut

    def fill(
        self, sender: int, slot: int, state: Vector, mean_z: float, prices: Vector, extra: Vector
    ) -> "Packet":
        """The constructor's work. Compiled code calls it on a blank, with no Python arguments."""
        self.sender = sender
        self.slot = slot  # in which these values held
        self.state = state
        self.mean_z = mean_z  # the sender's running mean of z
        self.prices = prices  # its row of ν (one for each plant), or its φ alone, or nothing
        self.extra = extra  # whatever else its policy wants the neighbours to know
        self.cut = False  # whether `prices` is the listener's own entry of a row
        return self

    def values(self) -> tuple[Any, ...]:
        first = self.sender, self.slot, self.state, self.mean_z, self.prices, self.extra
        return (*first, True) if self.cut else first

    @property
    def size(self) -> int:
        return self.bytes_on_air()

    def bytes_on_air(self) -> int:
        return packet_bytes(len(self.state) + len(self.prices) + len(self.extra))

    def cut_for(self, listener: int) -> "Packet":
        """Without the prices of others, which would be most of a large fleet's traffic."""
        if len(self.prices) < 2:
            return self
        own, packet = (self.prices[listener],), Packet.__new__(Packet)
        packet.fill(self.sender, self.slot, self.state, self.mean_z, own, self.extra)
        packet.cut = True
        return packet

    def price_for(self, listener: int) -> float:
        """The price that concerns a listener. There must be one."""
        return self.prices[listener if len(self.prices) > 1 else 0]


class Reading(Snapshot):
    """What a sensor sees at the start of a slot."""

    _fields = __match_args__ = ("slot", "state", "gain", "q", "battery", "heard", "away")
    _added = ("acknowledged", "price_sum")

    def __init__(
        self,
        slot: int,
        state: Vector,
        gain: float,
        q: float,
        battery: float,
        heard: Iterable[Packet],
        away: Iterable[int],
        acknowledged: bool | None = None,
        price_sum: float | None = None,
    ) -> None:
        self.slot = slot
        self._state = tuple(state)
        self.gain = gain
        self.q = q  # the probability that a packet sent now is decoded, if it does not collide
        self.battery = battery  # in packets
        self.heard = tuple(heard)  # what the other sensors said since the last slot
        self.away = tuple(away)  # under intermittent exchange, those that cannot be reached now
        self.acknowledged = acknowledged  # whether the last slot's packet arrived; None if unknown
        self.price_sum = price_sum  # Σφ over the others, if that acknowledgement carried it

    @property
    def state(self) -> Vector:
        return self.measure()

    def measure(self) -> Vector:
        return self._state

    def snapshot(self) -> "Reading":
        """One that may be kept. Only the world's own `LiveReading` need a copy for that."""
        return self

    def cut_for(self, listener: int) -> "Reading":
        """A snapshot whose packets are cut down for this listener."""
        copy = self._copy()
        copy.heard = tuple([packet.cut_for(listener) for packet in self.heard])
        return copy

    def values(self) -> tuple[Any, ...]:
        first = self.slot, self.measure(), self.gain, self.q, self.battery, self.heard, self.away
        return first if self.acknowledged is None else (*first, self.acknowledged, self.price_sum)

    def _copy(self) -> "Reading":
        copy = Reading.__new__(Reading)  # which compiled code makes with no Python arguments
        copy.slot, copy._state, copy.gain, copy.q = self.slot, self.measure(), self.gain, self.q
        copy.battery, copy.heard, copy.away = self.battery, self.heard, self.away
        copy.acknowledged, copy.price_sum = self.acknowledged, self.price_sum
        return copy
