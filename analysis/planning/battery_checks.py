"""The doubts of a plan about energy: batteries that run empty, start low or hold too little."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

from ...core.profiles import NU_LIMIT, PRICED_PACKETS
from ...core.scenario.plant import Plant
from ...core.scenario.schema import Scenario
from .analysed import Analysed, Findings, doubt, merged, slack
from .energy import HarvestGap, Outages, outages
from .plan import Finding

_SMALL_BATTERY = 5  # packets


def battery_doubts(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    yield from _on_batteries(scenario, plants)
    yield from merged(scenario, plants, _on_charge)
    yield from merged(scenario, plants, _on_energy)


def _on_batteries(scenario: Scenario, plants: Sequence[Analysed]) -> Findings:
    """Yield a finding for each group of plants, with the figures of the one that is worst off."""
    groups = defaultdict[tuple[type, bool, bool], list[tuple[Plant, HarvestGap | Outages]]](list)
    for each in plants:
        plant, reserve = each.keys, None if each.overspends else each.reserve
        if isinstance(reserve, Outages):
            short = reserve.empty_share > plant.battery.risk
            if not plant.harvest.is_random:  # then its outages are short, and only cost rate
                left = each.plan.reception_rate or 0.0
                short &= left < slack(scenario, each) * each.plan.required_rate
        else:
            short = reserve is not None and reserve.packets > plant.capacity
        if reserve and (short or (plant.harvest.has_memory and isinstance(reserve, Outages))):
            groups[type(reserve), short, each.need.profile.promises_rate].append((plant, reserve))
    for (_, short, promises_rate), group in groups.items():
        plant, reserve = max(group, key=lambda pair: pair[1].packets / pair[0].capacity)
        names = [each.name for each, _ in group]
        figures = {"plant": plant.name, "needed": reserve.packets, "capacity": plant.capacity}
        figures |= {"packet_joules": plant.packet_joules, "key": plant.battery.size_key}
        if not promises_rate:
            yield Finding("battery_unknown", "note", names, figures)
        elif short and plant.capacity < _SMALL_BATTERY and not plant.harvest.has_memory:
            yield Finding(
                "small_battery", "doubt", names, {"plant": plant.name, "packets": _SMALL_BATTERY}
            )
        elif isinstance(reserve, HarvestGap):
            yield Finding("harvest_gap", "doubt", names, figures)
        else:
            seconds = reserve.interval * scenario.run.slot_seconds
            figures["interval_seconds"] = seconds if reserve.interval < 1e15 else None
            figures |= {"empty_share": reserve.empty_share, "risk": plant.battery.risk}
            figures["steady"] = not plant.harvest.is_random
            yield Finding("random_outages", "doubt" if short else "note", names, figures)


def _on_charge(scenario: Scenario, each: Analysed) -> Findings:
    """Yield the doubts of a battery that cannot send when it is full, or at the start."""
    plant, own, seconds = each.keys, each.plan, scenario.run.slot_seconds
    if not each.delivery.sent:
        return
    paid = plant.paid_before_sending(seconds, each.need.profile.senses)
    if own.capacity - paid < 1:
        yield doubt(
            "battery_below_a_slot", capacity=own.capacity, paid=paid, key=plant.battery.size_key
        )
    if plant.initial_charge == plant.capacity:
        return
    if (missing := plant.restart_charge - plant.initial_charge) > 0:
        leak = plant.battery.leak_watts * seconds / (own.packet_joules or 1)
        slots = missing / (own.mean_harvest - leak) if own.mean_harvest > leak else inf
        yield doubt("cold_start", seconds=slots * seconds if slots < 1e15 else None)
        return
    reserve = each.reserve
    needed = (
        reserve.at_start if isinstance(reserve, HarvestGap) else reserve.packets if reserve else 0
    )
    needed += _unused(scenario, each)
    if plant.initial_charge < min(needed, plant.capacity):
        yield doubt("low_start", needed=needed, packet_joules=own.packet_joules)


def _on_energy(scenario: Scenario, each: Analysed) -> Findings:
    """Yield what `_on_batteries` does not: the harm of an outage, and that of a price on energy."""
    plant, own, requirement = each.keys, each.plan, each.need.requirement
    if plant.mains:
        return
    if plant.harvest.is_random and isinstance(each.reserve, Outages) and each.delivery.steady:
        before, after = map(requirement.load, (each.delivery.steady, each.steady))
        is_rare = each.reserve.empty_share <= plant.battery.risk  # else `_on_batteries` tells
        if each.steady is None or (is_rare and before <= 1 < after):
            seconds = own.outage_interval_seconds
            yield doubt(
                "outages_harm",
                infinite=each.steady is None,
                interval_seconds=seconds,
                known=each.need.profile.is_analysed,
            )
    if not each.need.profile.is_analysed:
        return
    if each.overspends:
        yield doubt("overspends", spending=each.spending, harvest=own.mean_harvest)
    elif each.need.profile.prices_energy and own.mean_z and _price_bites(scenario, each):
        yield doubt("energy_price")


def _price_bites(scenario: Scenario, each: Analysed) -> bool:
    """Return whether the battery, which does not run empty, gets so low that the rate falls."""
    own, plant, reserve = each.plan, each.keys, each.reserve
    if isinstance(reserve, HarvestGap):
        priced = min(own.capacity, PRICED_PACKETS) - 1
        return reserve.packets <= own.capacity < reserve.packets + priced
    low = outages(plant, scenario.run, each.spending, each.need.profile, _unused(scenario, each))
    if not (low and reserve):
        return False
    if plant.harvest.has_memory:
        return reserve.empty_share <= plant.battery.risk < low.empty_share
    least = slack(scenario, each) * own.required_rate
    return each.delivery.rate * (1 - low.empty_share) < least <= (own.reception_rate or 0)


def _unused(scenario: Scenario, each: Analysed) -> float:
    """Return the packets that are left when the price of energy begins to lower the rate.

    Until then a policy makes up for that price with its ν, up to the limit.
    """
    own = each.plan
    if not (each.need.profile.prices_energy and own.mean_z):
        return 0.0
    q, nu_limit = own.target_rate / own.mean_z, _option(scenario, each, "nu_limit", NU_LIMIT)
    return (min(own.capacity, PRICED_PACKETS) - 1) * max(1 - q * (1 - 1 / max(nu_limit, 1)), 0)


def _option(scenario: Scenario, each: Analysed, name: str, default: float) -> float:
    given = scenario.policy_of(each.place).options.get(name)  # the policy refuses a bad one
    return given if isinstance(given, int | float) and given > 0 else default
