"""What each policy does with its radio, which decides what it pays and how it is planned."""

from enum import Enum, auto
from typing import Any, Literal, NamedTuple, get_args

from .errors import InputError

Prices = Literal["none", "one", "row"]

NU_LIMIT = 5.0
"""The default bound of ν in the priced policies, as a multiple of the plan's ν.

Their signatures repeat it, since `inspect` can read only literals from a compiled class.
"""


PRICED_PACKETS = 20.0
"""Energy has a price only once a battery is down to so many packets."""


class Access(Enum):
    """The rule by which a sensor gets the channel."""

    SCHEDULE = auto()
    """It sends at random, with the plan's z(q)."""
    BLIND = auto()
    """It sends at random, with one z whatever its channel."""
    AGE = auto()
    """It waits until its last arrival is old enough, and then sends with at least that z."""
    ALWAYS = auto()
    EQUAL_TURNS = auto()
    PLANNED_TURNS = auto()
    """It has slots of its own, in proportion to its need."""
    TRIGGER = auto()
    """It sends when the state of its plant calls for it."""
    UNKNOWN = auto()


class Profile(NamedTuple):
    """The defaults are those of a user's policy that declares nothing."""

    access: Access = Access.UNKNOWN
    promises_rate: bool = True
    """Whether it is judged on its reception rate, and not on control alone."""
    takes_turns: bool = False
    senses: bool = True
    """Whether it uses q, for which it must measure its channel."""
    listens: bool = True
    prices: Prices = "none"
    """The prices that its packets carry: none, its φ, or its row of ν."""
    needs_rate: bool = False
    """Whether it cannot run without a required rate."""
    prices_energy: bool = False
    """Whether it sends less when its battery is nearly empty."""
    margin: float = 0.2
    """The margin on its required rate, where the scenario states none."""

    @property
    def is_analysed(self) -> bool:
        """Whether the plan knows when it sends."""
        return self.access not in (Access.TRIGGER, Access.UNKNOWN)

    @property
    def minimises_cost(self) -> bool:
        """Whether it seeks the least Σ E z², by the plan's schedule or by prices."""
        return self.access is Access.SCHEDULE or self.prices != "none"

    @property
    def spends_evenly(self) -> bool:
        return self.takes_turns or self.access is Access.ALWAYS

    @property
    def contends(self) -> bool:
        """Whether it promises a rate with packets that may collide."""
        return self.promises_rate and not self.takes_turns


_PRICED = Profile(Access.SCHEDULE, needs_rate=True, prices_energy=True)
_DEAF = Profile(senses=False, listens=False)

PROFILES = {
    "dual": _PRICED._replace(prices="row"),
    "compact": _PRICED._replace(prices="one"),
    "event": Profile(Access.TRIGGER, promises_rate=False, listens=False),
    "paper": _PRICED._replace(access=Access.UNKNOWN, prices="row", margin=0.0),
    "static": Profile(Access.SCHEDULE, listens=False, needs_rate=True),
    "aloha": _DEAF._replace(access=Access.BLIND, needs_rate=True),
    "tdma": _DEAF._replace(access=Access.PLANNED_TURNS, takes_turns=True, needs_rate=True),
    "age": _DEAF._replace(access=Access.AGE, needs_rate=True),
    "round-robin": _DEAF._replace(access=Access.EQUAL_TURNS, takes_turns=True),
    "greedy": _DEAF._replace(access=Access.ALWAYS),
}
"""The built-in policies. "round-robin" is the class RoundRobin in nodes/policies/round_robin.py."""


def declared_profile(policy: Any) -> Profile:
    """Return the profile that the attributes of a policy's class declare.

    A class that adds no method to a built-in one is planned as that one. With a method of its own
    it may send by any rule.
    """
    if policy.sends_prices not in get_args(Prices):
        raise InputError(
            f"policy {policy.__name__}: sends_prices is {policy.sends_prices!r:.40}; "
            'give "none", "one" or "row"'
        )
    added = [
        each for each in policy.__mro__[:-1] if not each.__module__.startswith("racnet.nodes.")
    ]
    members = (member for each in added for member in vars(each).values())
    has_methods = any(callable(member) or isinstance(member, property) for member in members)
    return (Profile() if has_methods else policy._profile)._replace(
        promises_rate=bool(policy.promises_rate),
        takes_turns=bool(policy.takes_turns and policy.promises_rate),
        senses=bool(policy.uses_q),
        listens=bool(policy.uses_heard),
        prices=policy.sends_prices,
    )
