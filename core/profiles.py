"""How a policy uses its radio, which decides what it pays and what the plan may hold against it."""

from enum import Enum, auto
from typing import Literal, NamedTuple


class Access(Enum):
    RANDOM = auto()
    """It promises a rate, and its packets may collide."""
    TURNS = auto()
    """It promises a rate, in slots of its own."""
    NO_RATE = auto()
    """It is judged on control alone."""


class Traits(NamedTuple):
    access: Access = Access.RANDOM
    senses: bool = True
    """Whether it uses q, for which it must measure its channel."""
    listens: bool = True
    prices: Literal["none", "one", "row"] = "none"
    """What its packets carry."""


_BLIND = Traits(senses=False, listens=False)

BUILT_IN_TRAITS = {
    "dual": Traits(prices="row"),
    "paper": Traits(prices="row"),
    "compact": Traits(prices="one"),
    "event": Traits(Access.NO_RATE, listens=False),
    "static": Traits(listens=False),
    "aloha": _BLIND,
    "greedy": _BLIND,
    "age": _BLIND,
    "round-robin": _BLIND._replace(access=Access.TURNS),
    "tdma": _BLIND._replace(access=Access.TURNS),
}
"""By name, so that a plan need load no policy."""
