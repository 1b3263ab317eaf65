"""Draws the fading, harvest and noise of each plant, which do not depend on what sensors do."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import chain, repeat

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats, view
from ...core.models.harvest import Constant, Stationary
from ...core.models.scaling import correlations
from ...core.scenario.events import Event
from ...core.scenario.schema import Scenario
from ...core.streams import CHUNK, Purpose, stream
from .events import EventSchedule


class Draws:
    """The draws for a chunk of slots, indexed by slot and plant. `now` is the current row."""

    def __init__(self, scenario: Scenario, collision_probability: float) -> None:
        seed, seconds = scenario.run.seed, scenario.run.slot_seconds
        plants = list(enumerate(scenario.plants))
        self._decoding = scenario.medium.decoding
        self._fading = [p.channel.draw(stream(seed, Purpose.FADING, i), seconds) for i, p in plants]
        self._harvest = _harvests(scenario)
        self._tosses = [stream(seed, Purpose.DECODING, i) for i, _ in plants]
        self._noise = [
            gaussian_chunks(loop.plain.noise, stream(seed, Purpose.NOISE, i), loop.plant.states)
            for i, loop in enumerate(scenario.loops)
        ]
        self.schedule = EventSchedule(scenario, collision_probability)
        self._first_slot = self.now = 0
        self._draw_chunk()

    def advance(self) -> None:
        self.now += 1
        if self.now == len(self.jammed):
            self._first_slot, self.now = self._first_slot + self.now, 0
            self._draw_chunk()

    def add_event(self, event: Event) -> None:
        self.schedule.add(event)
        self._apply_events()

    def _draw_chunk(self) -> None:
        self._drawn_gains = _by_slot([next(gains) for gains in self._fading])
        self._drawn_harvests = _by_slot([next(harvests) for harvests in self._harvest])
        self.tosses = view(_by_slot([rng.random(CHUNK) for rng in self._tosses]))
        """Uniform numbers. A packet that does not collide is decoded if its toss is under q."""
        self._drawn_noises = _by_slot([next(noise) for noise in self._noise])
        self._apply_events()

    def _apply_events(self) -> None:
        conditions = self.schedule.conditions(self._first_slot)
        gains, harvests = self._drawn_gains, self._drawn_harvests
        if conditions is not self.schedule.normal:
            gains, harvests = gains * conditions.gain_factors, harvests * conditions.harvest_factors
        self.gains, self.qs = view(gains), view(self._decoding.probability(gains))
        self.harvests = view(harvests)
        kicks = conditions.kicks
        self.noises = view(self._drawn_noises if kicks is None else self._drawn_noises + kicks)
        """The noise and the disturbances, with a column for each state of each plant."""
        self.collision_probability = view(conditions.collision_probability)
        self.jammed = view(conditions.jammed)
        self.sensors_off = view(conditions.sensors_off)
        self.controllers_off = view(conditions.controllers_off)


def _harvests(scenario: Scenario) -> list[Iterator[Floats]]:
    """Return each plant's harvest. Equal deterministic ones are integrated once, as it is slow."""
    seconds, kinds = scenario.run.slot_seconds, defaultdict[object, list[int]](list)
    for i, plant in enumerate(scenario.plants):
        if isinstance(plant.harvest, Stationary) and not isinstance(plant.harvest, Constant):
            kinds[i].append(i)
        else:
            kinds[plant.harvest.model_dump_json(), plant.harvest_scale(seconds)].append(i)
    chunks: dict[int, Iterator[Floats]] = {}
    for indices in kinds.values():
        plant = scenario.plants[indices[0]]
        rng = stream(scenario.run.seed, Purpose.HARVEST, indices[0])
        shared = plant.harvest.draw(rng, plant.harvest_scale(seconds))
        # Each chunk is repeated once for each plant that shares the iterator.
        repeated = chain.from_iterable(map(partial(repeat, times=len(indices)), shared))
        chunks |= dict.fromkeys(indices, repeated)
    return [chunks[i] for i in range(len(chunks))]


def _by_slot(chunks: list[Floats]) -> Floats:
    return np.ascontiguousarray(np.column_stack(chunks))


def gaussian_chunks(covariance: Floats, rng: Generator, width: int = 0) -> Iterator[Floats]:
    """Yield chunks of Gaussian noise, padded to `width` with columns of zeros."""
    # Factor the correlations, so that a state in small units is not lost in another's rounding.
    deviations, correlation = correlations(covariance)
    variances, axes = np.linalg.eigh(correlation)
    root = deviations[:, None] * axes * np.sqrt(np.maximum(variances, 0))
    root = np.pad(root, ((0, max(width - len(root), 0)), (0, 0)))
    while True:
        normal = rng.standard_normal((CHUNK, len(covariance)))
        # Not matmul, whose rounding may depend on how many threads BLAS has in this process.
        yield root * normal if len(root) == 1 else np.einsum("ij,tj->ti", root, normal)
