"""Runs the world slot after slot, and yields its record in blocks."""

from collections.abc import Callable, Iterator
from time import perf_counter

import numpy as np

from ...core.arrays import Buffer, view
from ...core.errors import RunError
from ...core.records import Block
from .interfaces import Sensors
from .slot import World

# A block ends when it is full or this old, which bounds both memory and what a crash can lose.
BLOCK_SECONDS = 0.25
# Reading the clock takes a good part of a quick slot, so without a gate only some slots are timed.
_QUICK_SECONDS, _UNTIMED_SLOTS = 1e-4, 31

Gate = Callable[[int], bool]
"""Called before each slot. It may wait, and it returns False to end the run."""


def run_slots(
    world: World, sensors: Sensors, slots: float, gate: Gate | None = None
) -> Iterator[Block]:
    seconds = 0.0  # the first slot goes out alone, so that a run can be watched from its start
    going, failure = True, None
    while going and world.slot < slots:
        first, durations = world.slot, np.zeros(int(min(world.block_slots, slots - world.slot)))
        try:
            going = _fill_block(world, sensors, gate, view(durations), perf_counter() + seconds)
        except RunError as error:
            going, failure = False, error
        if world.slot > first:
            yield world.take_block(sensors.logs(), durations[: world.slot - first])
        seconds = BLOCK_SECONDS
    if failure:
        raise failure


def _fill_block(
    world: World, sensors: Sensors, gate: Gate | None, durations: Buffer, due: float
) -> bool:
    """Run slots until the block is full or due. Return whether the run goes on."""
    now, untimed = perf_counter(), 0
    for row in range(len(durations)):
        if gate is not None:
            if not gate(world.slot):
                return False
            now = perf_counter()
        world.step(sensors.decide(world.observe()))
        if untimed:
            untimed -= 1
            continue
        began, now = now, perf_counter()
        durations[row] = now - began
        if gate is None and row and now - began < _QUICK_SECONDS:
            untimed = _UNTIMED_SLOTS
        if now >= due:
            break
    return True
