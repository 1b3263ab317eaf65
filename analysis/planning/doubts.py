"""Why a plan that nothing rules out is still not assured."""

from collections.abc import Sequence

import numpy as np

from ...core.profiles import Access
from ...core.scenario.schema import Scenario
from ...core.wording import listed
from .feasibility import Ruling, hopeless_link, load_in_turns
from .needs import Need
from .plan import PlantPlan
from .targets import Aim

# The defaults of `dual` and `compact`, as multiples of the plan's ν.
_DEFAULTS = {"nu_step": 0.03, "nu_limit": 5.0}


def doubts_of(scenario: Scenario, needs: Sequence[Need], plants: Sequence[PlantPlan]) -> list[str]:
    return [
        *_on_bursts(needs, plants),
        *_on_baselines(scenario, needs, [plant.blind_z for plant in plants]),
        *_on_turns(scenario, needs, plants),
        *_on_energy_prices(scenario, needs, plants),
    ]


def doubts_of_schedules(aim: Aim, ruling: Ruling) -> list[str]:
    if aim.delivered or ruling.basis != "random access":
        return []
    return [
        "The rates are so close to what is feasible that the plan found no schedules which "
        "deliver them, and gives no optimum. Go by the verdicts of a long run."
    ]


def _on_bursts(needs: Sequence[Need], plants: Sequence[PlantPlan]) -> list[str]:
    """Of channels with memory on which the plan's schedule is not known to do."""
    doubts, short = [], []
    for need, plant in zip(needs, plants, strict=True):
        if need.bursty and need.bursty.is_hopeless:
            doubts = doubts or [hopeless_link(need, need.bursty.best_load)]
        elif plant.through_fades == "short":
            short.append(need.name)
    if short:
        doubts.append(
            f"The fades of {listed(short)} bring losses in bursts, and no schedule that fits is "
            "known to keep the requirement through them. Go by the control verdict of a long run."
        )
    if free := [
        p.name
        for n, p in zip(needs, plants, strict=True)
        if n.access is Access.NO_RATE and p.through_fades == "holds"
    ]:
        doubts.append(
            f"The channel of {listed(free)} has memory, and the plan knows only that its own "
            "schedule would get through the fades, not that a policy without a rate does. Go by "
            "the control verdict of a long run."
        )
    if unknown := [need.name for need in needs if need.has_memory and not need.bursty]:
        doubts.append(
            f"The channel of {listed(unknown)} has memory, and the loop is too large or the "
            "channel too slow to work out what that does. The rates are for independent losses, "
            "and may be too low. Go by the control verdict of a long run."
        )
    return doubts


def _on_baselines(
    scenario: Scenario, needs: Sequence[Need], blind_zs: Sequence[float]
) -> list[str]:
    """Of the built-in policies that cannot use the channel as well as the plan assumes."""
    names = set(scenario.policy_names)
    if names == {"round-robin"}:
        sent = [min(1 / len(needs), need.demand.harvest) for need in needs]
    elif names == {"aloha"}:
        zs = np.array(blind_zs)
        sent = [
            zs[index] * np.prod(1 - need.demand.q_c * np.delete(zs, index))
            for index, need in enumerate(needs)
        ]
    else:
        return []
    rates = [(need, share * need.best_rate) for need, share in zip(needs, sent, strict=True)]
    if not (short := [(need, rate) for need, rate in rates if rate < 0.999 * need.demand.rate]):
        return []
    need, rate = short[0]
    return [
        f"{names.pop()} falls short for {listed([need.name for need, _ in short])}: it gives "
        f"{need.name} a rate of {rate:.4g}, and {need.demand.rate:.4g} is required. Choose a "
        "policy that heeds the channel and each plant's need, such as dual."
    ]


def _on_turns(scenario: Scenario, needs: Sequence[Need], plants: Sequence[PlantPlan]) -> list[str]:
    """Packets at a fixed period may meet an oscillation always at the same phase."""
    failing = []
    for name, need, plant in zip(scenario.policy_names, needs, plants, strict=True):
        share = {"round-robin": 1 / len(needs), "tdma": plant.turn_share}.get(name, 0)
        if share * need.best_rate >= need.demand.rate > 0 and not need.has_memory:
            period = max(int(1 / share + 1e-9), 1)
            if load_in_turns(need.requirement, period, need.best_rate) > 1.01:
                failing.append((need.name, period))
    if not failing:
        return []
    return [
        f"Evenly spaced turns do not keep the requirement of {listed([n for n, _ in failing])}, "
        f"although as many packets at random times would: {failing[0][0]} is sampled at a bad "
        f"phase once in {failing[0][1]} slots. Change the slot's length, or the policy."
    ]


def _on_energy_prices(
    scenario: Scenario, needs: Sequence[Need], plants: Sequence[PlantPlan]
) -> list[str]:
    """β rises as a battery drains, and a rate falls until ν has caught up with it."""
    names = []
    for index, (need, own, plant) in enumerate(zip(needs, plants, scenario.plants, strict=True)):
        drawn = (own.battery_needed or 1) - 1
        if need.traits.prices == "none" or not plant.harvest.has_memory or not own.mean_z:
            continue
        q = own.target_rate / own.mean_z
        nu_step, nu_limit = (_option(scenario, index, name) for name in _DEFAULTS)
        at_once = nu_limit * own.nu * drawn / (2 * own.capacity * own.mean_z)
        while_adapting = nu_limit / (nu_step * own.capacity * q * q)
        margin = max(1 - own.required_rate / own.target_rate, 0.05)
        if drawn < own.capacity and min(at_once, while_adapting) > margin:
            names.append(own.name)
    if not names:
        return []
    return [
        f"The battery of {listed(names)} carries the planned schedule, but the policy prices "
        "energy, and may send too little well before it is empty. It can need ten times as much: "
        "`racnet size` finds out."
    ]


def _option(scenario: Scenario, index: int, name: str) -> float:
    """One that makes no sense is for the policy to refuse."""
    given = scenario.policy_of(index).options.get(name)
    return given if isinstance(given, int | float) and given > 0 else _DEFAULTS[name]
