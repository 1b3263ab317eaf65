"""One `[[events]]` table: a fault that lasts for a stretch of slots."""

from collections.abc import Sequence
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..errors import BadKey, InputError, suggest
from ..section import MAX_CHANNEL, MAX_MAGNITUDE, ChannelNumber, Probability, Section, Whole
from .names import find_plants

MAX_SLOTS = 10**15
MAX_EVENTS = 10_000

# The keys that each kind takes besides `slot` and `duration`.
_KEYS = {
    "jam": ("channels",),
    "sensor-off": ("plant",),
    "controller-off": ("plant",),
    "harvest": ("plant", "factor"),
    "gain": ("plant", "factor"),
    "collision": ("probability",),
    "disturbance": ("plant", "state", "amount"),
}
KINDS = tuple(_KEYS)


class Event(Section):
    kind: Literal[
        "jam", "sensor-off", "controller-off", "harvest", "gain", "collision", "disturbance"
    ]
    slot: Annotated[Whole, Field(ge=0, le=MAX_SLOTS)]
    duration: Annotated[Whole, Field(ge=1, le=MAX_SLOTS)] | None = None
    """The duration in slots. By default a disturbance lasts one, and other events to the end."""
    plant: Any = None
    """A plant's name or index, or a class of copies. By default it applies to every plant."""
    factor: Annotated[float, Field(ge=0, le=1e6)] | None = None
    probability: Probability | None = None
    state: Any = None
    """A state's name or index. A plant with one state needs none."""
    amount: Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)] | None = None
    channels: list[ChannelNumber] | None = Field(None, min_length=1, max_length=MAX_CHANNEL + 1)
    """The channels of `medium.hopping` that a jam covers. By default it covers all."""

    @field_validator("channels", mode="before")
    @classmethod
    def _allow_one_for_a_list(cls, given: Any) -> Any:
        return [given] if type(given) is int else list(given) if type(given) is tuple else given

    @field_validator("plant")
    @classmethod
    def _check_plant(cls, plant: Any) -> Any:
        if plant is not None and type(plant) not in (int, str):
            raise InputError("must be one plant's name or index; write an event for each plant")
        return plant

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key in ("plant", "factor", "probability", "state", "amount", "channels"):
            if getattr(self, key) is not None and key not in _KEYS[self.kind]:
                raise BadKey(key, f"means nothing to a {self.kind!r} event; remove it")
        if self.kind == "gain" and self.factor is None:
            raise BadKey("factor", "is missing; give what the gain is multiplied by, such as 0.5")
        if self.kind == "collision" and self.probability is None:
            raise BadKey("probability", "is missing; give the new collision probability")
        if self.kind == "disturbance" and self.amount is None:
            raise BadKey("amount", "is missing; give what is added to the state, in its own unit")
        return self

    @property
    def end(self) -> float:
        return self.slot + (self.duration or (1 if self.kind == "disturbance" else inf))

    def as_table(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def kicked_state(self, plant: str, states: list[str]) -> int:
        """Return the index of the state that a disturbance acts on."""
        if self.state is None and len(states) > 1:
            raise BadKey("state", f"is missing; name a state of {plant}, such as {states[0]!r}")
        if self.state is None or self.state in states:
            return 0 if self.state is None else states.index(self.state)
        if not (str(self.state).isdecimal() and int(self.state) < len(states)):
            raise BadKey("state", f"{plant} has no such state; {suggest(str(self.state), states)}")
        return int(self.state)

    def targets(self, names: Sequence[str]) -> Sequence[int]:
        """Return the indices of the plants that this event applies to."""
        if self.plant is None:
            return range(len(names))
        return find_plants(self.plant, names)
