"""What a radio spends beside its packets, and the duty cycles that make it least."""

import numpy as np

from ...core.models.radio import Costs
from ...core.records import USES
from ...core.scenario.schema import Scenario, usual_frame
from .needs import Need
from .targets import Aim

# A sensor listens often enough to hear one in so many of a neighbour's packets. Prices move slowly.
_PACKETS_FOR_ONE_HEARD = 20


def listen_share(scenario: Scenario, index: int, need: Need) -> float:
    radio, medium = scenario.plants[index].radio, scenario.medium
    if radio is None or medium.exchange in ("ideal", "intermittent"):
        return 1.0
    if medium.exchange == "acknowledgement" or not need.traits.listens:
        return 0.0
    if radio.listen is not None:
        return radio.listen
    if len(scenario.plants) == 1 or not medium.overhear_probability:
        return 0.0
    return min(1 / (_PACKETS_FOR_ONE_HEARD * medium.overhear_probability), 1.0)


def awake_share(scenario: Scenario, index: int, need: Need, needed: float, room: float) -> float:
    """For the least energy at an E[q z] of `needed`, with `room` times that within reach.

    To measure more often costs more, and finds better slots, in which fewer packets do.
    """
    plant, link = scenario.plants[index], need.link
    if plant.radio is None or not need.traits.senses:
        return 1.0
    if plant.radio.awake is not None:
        return plant.radio.awake
    assert plant.packet_joules
    least = min(max(room * needed / max(link.mean, 1e-300), 1e-4), 1.0)
    awake = np.geomspace(least, 1, 64)
    packets = awake * np.interp(needed / awake, link.best, link.shares) * need.attempts
    joules = packets * plant.packet_joules + awake * plant.radio.costs.sense_joules
    return float(f"{awake[np.argmin(joules)]:.3g}")


def overheard_bytes(scenario: Scenario, aim: Aim) -> list[float]:
    """In a slot in which it listens, for each sensor."""
    if not any(plant.radio for plant in scenario.plants):
        return [0.0] * len(scenario.plants)
    surviving = [
        schedule.mean_z * aim.clear_share(index) * usual_frame(scenario, index)
        for index, schedule in enumerate(aim.schedules)
    ]
    total = sum(surviving)
    return [scenario.medium.overhear_probability * (total - own) for own in surviving]


def joules_in_a_slot(
    scenario: Scenario, index: int, need: Need, mean_z: float, overheard: float
) -> dict[str, float]:
    """By use. Empty where energy has no physical unit."""
    plant, seconds = scenario.plants[index], scenario.run.slot_seconds
    if not plant.packet_joules:
        return {}
    costs = plant.radio.costs if plant.radio else Costs(plant.packet_joules)
    frame, sent = usual_frame(scenario, index), mean_z * need.attempts
    listening = need.listen * (1 - mean_z) * (scenario.medium.exchange == "piggyback")
    joules = (
        sent * costs.sending(frame),
        sent * costs.acknowledging(frame) * scenario.medium.acknowledges,
        listening * (costs.listen_joules + costs.receive_joules_per_byte * overheard),
        need.demand.link.awake * costs.sense_joules * need.traits.senses,
        costs.sleep_watts * seconds,
        plant.battery.leak_watts * seconds,
    )
    return dict(zip(USES, joules, strict=True))


def overhead(joules: dict[str, float]) -> float:
    """What is not spent on its own packets."""
    return sum(each for use, each in joules.items() if use not in ("transmit", "acknowledge"))
