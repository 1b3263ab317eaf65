"""Whether a scenario can work with the policies that it names. It is refused only if it cannot."""

from functools import lru_cache
from math import inf, sqrt
from typing import Literal, NamedTuple

from ...core.profiles import Access
from ...core.scenario.schema import Scenario
from ...core.wording import listed
from .bursts import Chain
from .headroom import frontier
from .infeasibility import binding_limit
from .moments import least_rate
from .needs import Need
from .requirements import Requirement

_EVEN_TURNS = (
    "Turns cannot give the required rates, which are for packets at random times, so reception "
    "will be missed. Evenly spaced packets do more, and by the exact analysis they keep each "
    "loop's requirement. Go by the control verdict."
)


class Ruling(NamedTuple):
    basis: Literal["random access", "turns", "unknown", "infeasible"]
    headroom: float | None
    words: str | None = None
    """Why it is infeasible, or why the plan cannot know."""


def rule(scenario: Scenario, needs: list[Need], headroom: float) -> Ruling:
    """`headroom` is that of random access for all."""
    for need in needs:
        if need.bursty and isinstance(need.bursty.bursts, Chain) and need.bursty.is_hopeless:
            return Ruling("infeasible", 0.0, hopeless_link(need, need.bursty.best_load))
    if headroom >= 1 and not all(need.access is Access.TURNS for need in needs):
        return Ruling("random access", None if headroom == inf else headroom)
    if all(need.access is Access.TURNS for need in needs):
        # Equal turns are a baseline, which runs wherever the policies that it is set against do.
        equal = set(scenario.policy_names) == {"round-robin"}
        ruling = _rule_on_turns(needs, headroom if equal else 0.0)
        if ruling.basis == "infeasible" and equal and _equal_turns_do(needs):
            return Ruling("unknown", None, _EVEN_TURNS)
        return ruling

    bound = [need for need in needs if need.access is Access.RANDOM]
    demands = [need.demand for need in bound]
    if (theirs := frontier(demands).headroom) < 1:
        names = [need.name for need in bound]
        reason = binding_limit(demands, names, scenario.medium.air == "pairwise")
        return Ruling("infeasible", theirs, reason + _on_decays(bound))
    free = [need for need in needs if need.access is not Access.RANDOM]
    for need in free:
        requirement = need.requirement
        load = requirement.load(requirement.covariance(need.best_rate))
        if load > 1 and not requirement.holds_without_packets:
            return Ruling("infeasible", 0.0, hopeless_link(need, load))
    return Ruling(
        "unknown",
        None,
        f"Random access could give only {headroom:.3f} of the required rates. The policy of "
        f"{listed([need.name for need in free])} promises no rate or takes turns, so it may do all "
        "the same. The plan cannot tell: go by a run.",
    )


def hopeless_link(need: Need, load: float) -> str:
    if load == inf:
        fate = "stable: its mean square is infinite"
    elif need.requirement.limits:
        fate = f"within its limits: an RMS is {sqrt(load):.3g} times what is allowed"
    else:
        fate = f"within its bound: mean V is {load:.3g} times that"
    cause, mend = ("losses", "") if not need.has_memory else ("fades", ", or shorter fades")
    return (
        f"The limit is the channel of {need.name}. Through its {cause} no policy keeps this loop "
        f"{fate}, even if it sends in every slot and nothing collides. Give it a stronger "
        f"channel{mend}."
    )


def _rule_on_turns(needs: list[Need], at_random: float) -> Ruling:
    """Each plant needs the share p / E q of all slots to itself, and the harvest for them."""
    shares = [need.demand.rate / max(need.best_rate, 1e-300) for need in needs]
    if not any(shares):
        return Ruling("turns", None)
    spare = [
        need.demand.harvest / share if share else inf
        for need, share in zip(needs, shares, strict=True)
    ]
    headroom = min(1 / sum(shares), *spare)
    if headroom >= 1:
        return Ruling("turns", headroom)
    if at_random >= 1:
        return Ruling("random access", at_random)
    if sum(shares) > 1:
        cause = f"time: in turns the plants need {sum(shares):.3g} slots for each one. Use fewer"
        return Ruling("infeasible", headroom, f"The limit is {cause} plants, or stronger channels.")
    worst = spare.index(headroom)
    reason = (
        f"The limit is the energy of {needs[worst].name}: its turns take {shares[worst]:.4g} "
        f"packets a slot, and its harvest pays for {needs[worst].demand.harvest:.4g}. Raise it."
    )
    return Ruling("infeasible", headroom, reason)


def _equal_turns_do(needs: list[Need]) -> bool:
    return all(
        need.requirement.moments
        and not need.has_memory
        and need.demand.harvest * len(needs) >= 1
        and load_in_turns(need.requirement, len(needs), need.best_rate) <= 1
        for need in needs
    )


@lru_cache(64)
def load_in_turns(requirement: Requirement, period: int, q: float) -> float:
    moments = requirement.moments
    return requirement.load(moments and moments.covariance_in_turns(period, q))


def _on_decays(needs: list[Need]) -> str:
    """A decay asks for a rate that is enough, and says nothing of what is necessary."""
    kinds = {need.requirement: need for need in needs if need.requirement.judged_on_v}
    exact = {
        kind: least_rate(lambda rate, kind=kind: kind.load(kind.covariance(rate)) <= 1)
        for kind in kinds
    }

    def fits(rates: dict[Requirement, float]) -> bool:
        demands = [
            need.demand._replace(rate=rates.get(need.requirement, need.demand.rate))
            for need in needs
        ]
        return frontier(demands).headroom > 1

    words = ""
    if loose := [kind for kind in kinds if exact[kind] < 0.95 * kind.rate]:
        kind = min(loose, key=lambda kind: exact[kind] / kind.rate)
        words = (
            f" The rate of {kind.rate:.4g} that the decay of {kinds[kind].name} asks for is "
            f"enough, not necessary: its bound on mean V holds from {exact[kind]:.2g} on. State "
            "max_rms in place of decay, and the plan asks only for what is needed."
        )
    if kinds and fits({kind: kind.critical_rate or 0 for kind in kinds}):
        words += " Decays nearer to 1 would also do."
    return words
