"""What a node is told on joining. A new field needs a default, since older releases omit it."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..arrays import Rows, Vector
from ..clock import EVERY_SLOT, Clock

# A sensor counts as gone after a silence in which it should have delivered this many packets.
FORGET_AFTER_PACKETS = 100

IN_BAND = ("piggyback", "acknowledgement")
"""The values of `exchange` with which prices travel in a sensor's own packets."""


@dataclass(frozen=True)
class Setup:
    """What a sensor is told on joining. The fields in the plural have an entry for each plant."""

    index: int
    name: str
    seed: int
    first_slot: int
    slot_seconds: float
    policy: str
    options: dict[str, Any]

    collision_probability: float
    exchange: str
    energy: str
    capacity: float
    mains: bool
    mean_harvest: float

    a_open: Rows
    a_closed: Rows
    noise: Rows
    lyapunov: Rows
    decay: float
    lyapunov_bound: float
    required_rate: float

    target_rates: Vector
    """The required rates with their margin."""
    planned_mean_zs: Vector
    planned_phis: Vector
    planned_nu: float
    planned_threshold: float
    """c in the plan's z(q) = clip((ν q − c) / 2, 0, 1)."""
    blind_z: float
    """The best z for a sensor that ignores its channel."""

    states: tuple[str, ...] = ()
    """The names of the states. In a reading, any input that the plant holds follows them."""
    max_rms: dict[str, float] = field(default_factory=dict)
    judged_on_v: bool = True
    """False if the plant states no decay, in which case the plan chose V and its bound."""

    acknowledge: bool = False
    senses: bool = True
    awake: float = 1.0
    """The share of its readings for which it measures its channel. In the others its q is 0."""
    listen: float = 1.0
    """The share of its readings after which it overhears."""
    collision_probabilities: Vector = ()
    """Each plant's own q_c, where the air is not the paper's."""
    air_efficiency: float = 1.0
    """The factor by which retries and the slot's end change a rate. `target_rates` exclude it."""
    turn_shares: Vector = ()
    """The share of all slots that each plant needs to itself."""

    sends: str = "state"
    """What a reading's `state` holds: "state", the sensor's "estimate" of it, or "outputs"."""
    trigger: dict[str, Any] = field(default_factory=dict)
    """The quadratic forms by which `event` values a packet. The paper's loop needs none."""
    mirrored: dict[str, Any] = field(default_factory=dict)
    """The setup of a predicting controller, if acknowledgements let the sensor run a copy of it."""
    periods: tuple[int, ...] = ()
    """The slots from one sample to the next. It is empty if all are sampled in every slot."""
    windows: tuple[int, ...] = ()
    """The slots in which a sample may be sent."""
    phases: tuple[int, ...] = ()
    """The slot of the first sample."""
    waiting: float = 1.0
    """The share of all slots in which, by the plan, it is awake with a sample to send."""
    paid_before_sending: float = 0.0
    """The packets that sleep, a sample and measuring may take off the battery before a reading."""
    hopping: tuple[int, ...] = ()
    """Slot t uses the channel `hopping[t % len(hopping)]`. It is empty without hopping."""

    @property
    def clock(self) -> Clock:
        if not self.periods:
            return EVERY_SLOT
        return Clock(self.periods[self.index], self.windows[self.index], self.phases[self.index])

    @property
    def clocks(self) -> tuple[Clock, ...]:
        return tuple(map(Clock, self.periods, self.windows, self.phases))

    @property
    def plants(self) -> int:
        return len(self.target_rates)

    def price_weights(self) -> Vector:
        """Return each sensor's collision probability, relative to this sensor's own."""
        own = self.collision_probability
        return tuple(q_c / own for q_c in self.collision_probabilities) or (1.0,) * self.plants


@dataclass(frozen=True)
class ControllerSetup:
    """What a controller is told on joining. Its slots are the periods of its plant."""

    index: int
    name: str
    k: Rows
    """The gain in u = −Kx."""

    controller: str = ""
    """A user's class, in place of the built-in ones."""
    options: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    slot_seconds: float = 0.0
    states: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    sends: str = "state"
    a: Rows = ()
    """With `b`, the plant's model over one slot without delay. It is empty if there is none."""
    b: Rows = ()
    c: Rows = ()
    noise: Rows = ()
    measurement_noise: Rows = ()
    on_loss: str = "zero"
    delay_seconds: float = 0.0
    command_loss: float = 0.0
    input_limits: Rows = ()
    """The least and the greatest value of each input, if it has limits."""
    estimator: dict[str, Rows] = field(default_factory=dict)
    """The matrices of the built-in controller, if that must keep an estimate."""


MATRICES = "the scenario's matrices"


@dataclass(frozen=True)
class PlantSetup:
    """What a plant in another process is told on joining. Its slots are its periods."""

    index: int
    name: str
    slot_seconds: float
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: int
    model: str
    """The name of the scenario's code for this plant, or `MATRICES`."""
    a: Rows
    b: Rows
    continuous: bool
    keys: dict[str, Any]
    """The keys of the scenario that are needed to load code for it."""
    scales: tuple[float, ...]


AnySetup = TypeVar("AnySetup", Setup, ControllerSetup)


def own_copy(setup: AnySetup) -> AnySetup:
    """Return a copy that users' code may edit. It shares only tuples of numbers and of names."""
    tables = {name: value for name, value in vars(setup).items() if isinstance(value, dict)}
    return replace(setup, **deepcopy(tables))
