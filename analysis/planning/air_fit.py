"""Fits equation (2) to any air, with one q_c for each victim, by sampling the planned schedules."""

from collections.abc import Hashable
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.air import Air, make_air, most_attempts
from ...core.arrays import Floats, view
from ...core.scenario.schema import Scenario
from .demands import PlantDemand
from .distribution import gains_of
from .optimum import OperatingPoint

# Packets for each kind of plant: so many in all, within these limits.
_SAMPLES, _SAMPLE_LIMITS = 48_000, (1000, 6000)
_MOST_KINDS = 48
_LEAST_Q_C = 1e-3  # prices are passed on relative to it
_VICTIM = -1  # in place of a sender's index


class Fit(NamedTuple):
    q_c: float
    efficiency: float
    attempts: float
    """The frames that it pays for, for each packet. CSMA may send several, or none."""
    clear: float
    """The share of its packets that the others leave unharmed."""


def fit_air(scenario: Scenario, needs: list[PlantDemand], point: OperatingPoint) -> list[Fit]:
    """Return each plant's fit. It draws fixed numbers, so rounds settle and a plan has no seed."""
    frames = [scenario.usual_frame(index) for index in range(len(needs))]
    kinds: list[Hashable] = [
        (need.link, need.profile, point.targets[index], frames[index])
        for index, need in enumerate(needs)
    ]
    if len(set(kinds)) > _MOST_KINDS:
        kinds = [
            (_likeness(scenario, index, need, point), need.profile, frames[index])
            for index, need in enumerate(needs)
        ]
    firsts: dict[Hashable, int] = {}
    for index, kind in enumerate(kinds):
        firsts.setdefault(kind, index)
    samples = int(np.clip(_SAMPLES / len(firsts), *_SAMPLE_LIMITS))
    mean_zs = np.array([schedule.mean_z for schedule in point.schedules])
    in_turns = np.array([need.profile.takes_turns for need in needs])

    def offers(index: int, rng: Generator) -> Floats:
        """Return a row for each packet, with the arguments of `Air.offer`."""
        gains = gains_of(scenario.plants[index].channel)
        qs = scenario.medium.decoding.probability(gains)
        schedule = needs[index].schedule(point, index)
        weights = np.cumsum(np.clip((schedule.nu * qs - schedule.threshold) / 2, 1e-12, 1))
        order, tosses = rng.permutation(samples), (rng.permutation(samples) + 0.5) / samples
        drawn = np.searchsorted(weights, (np.arange(samples) + 0.5) / samples * weights[-1])[order]
        fixed = np.full(samples, frames[index]), np.full(samples, most_attempts(scenario))
        return np.column_stack([gains[drawn], qs[drawn], tosses, *fixed])

    rng, fits = np.random.default_rng(0), {}
    own = {kind: offers(index, rng) for kind, index in firsts.items()}
    senders, traffic = _traffic([own[kind] for kind in kinds], mean_zs, rng)
    for kind, packets in own.items():
        index, air = firsts[kind], make_air(scenario, np.random.default_rng(1))
        traffic[senders == _VICTIM] = packets
        meets = (senders != index) & ~(in_turns[index] & in_turns[senders]) | (senders == _VICTIM)
        arrived, attempts = _send(air, traffic[meets], senders[meets] == _VICTIM)
        alone = first_time = int(np.sum(packets[:, 2] < packets[:, 1]))
        if scenario.medium.air == "csma":
            alone, _ = _send(air, packets, np.ones(samples, bool))
        clear = (arrived + 1) / (alone + 1)
        q_c = _q_c_for(clear, np.delete(mean_zs, index))
        efficiency = (alone + 1e-9) / first_time if first_time else 1.0
        # With fluid energy a slot costs z, however many frames go out.
        paid = 1.0 if scenario.medium.energy == "fluid" else attempts / samples
        fits[kind] = Fit(q_c, efficiency, paid, clear)
    return [fits[kind] for kind in kinds]


def _likeness(
    scenario: Scenario, index: int, need: PlantDemand, point: OperatingPoint
) -> tuple[int, ...]:
    """Return what plants must have in common to share a fit, in a fleet of too many kinds.

    That is the gain's strength and spread to a decibel, and the least q at which they send.
    """
    gains = scenario.plants[index].channel.quantiles(np.array([0.5, 0.9]))
    median, high = 10 * np.log10(np.maximum(gains, 1e-30))
    schedule = need.schedule(point, index)
    return (
        round(median),
        round(high - median),
        round(10 * schedule.threshold / (schedule.nu or inf)),
    )


def _traffic(packets: list[Floats], mean_zs: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """Return the senders and offers of all slots. Each begins with room for a victim's packet."""
    samples = len(packets[0])
    slots, senders, offers = [np.arange(samples)], [np.full(samples, _VICTIM)], [packets[0]]
    # Rounded as a running total, or a crowd that seldom sends would leave the air empty.
    counts = np.diff(np.round(samples * np.cumsum(mean_zs)), prepend=0).astype(int)
    for sender, (own, sent) in enumerate(zip(packets, counts, strict=True)):
        slots.append(rng.permutation(samples)[:sent].copy())
        offers.append(own[rng.permutation(samples)[:sent]])
        senders.append(np.full(len(slots[-1]), sender))
    order = np.argsort(np.concatenate(slots), kind="stable")
    return np.concatenate(senders)[order], np.concatenate(offers)[order]


def _send(air: Air, offers: Floats, is_victim: Floats) -> tuple[int, int]:
    """Return how many of the victim's packets arrive, and their attempts."""
    return air.send_all(view(offers), view(np.append(np.flatnonzero(is_victim), len(offers))))


def _q_c_for(clear: float, others: Floats) -> float:
    """Return the q_c with Π_j (1 − q_c z̄_j) = `clear`."""
    low, high = _LEAST_Q_C, 1.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.prod(1 - middle * others) > clear + 1e-12 else (low, middle)
        )
    return low
