"""`size`: checks its arguments, and sets the search going."""

import logging
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache
from math import ceil, floor, isfinite
from typing import Any

from ...analysis.presentation.findings import period_warning
from ...core.errors import InputError, option
from ...core.scenario.loading import Source, load_scenario
from ...core.scenario.schema import Scenario
from ..processes.pool import check_pool, open_pool
from ..processes.signals import interrupts
from .result import Sizing, Trial
from .search import search
from .trials import Trials

log = logging.getLogger("racnet")

MAX_SEEDS = 1000


def size(
    scenario: Source,
    *,
    find: str,
    between: tuple[float, float],
    seeds: int = 5,
    plants: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    policy: str | type | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[Trial], None] | None = None,
) -> Sizing:
    """Find how far the dotted key `find` can go with every verdict met, at each of `seeds` seeds.

    It works out which of the two values in `between` is the easy end. `on_progress` is given each
    trial as it ends. The other arguments are those of `load_scenario` and of `sweep`.
    """
    low, high = _checked_range(between)
    if type(seeds) is not int or not 1 <= seeds <= MAX_SEEDS:
        raise InputError(
            option("--seeds") + f" is {seeds!r}; give a whole number from 1 to {MAX_SEEDS:,}"
        )
    check_pool(jobs, scheduler)
    fixed = dict(overrides or {})
    given = {"plants": plants, "run.slots": slots, **fixed}
    if find == "run.seed" or given.get(find) is not None:
        raise InputError(option("--find") + f" {find}: is set by another option; leave that out")

    @cache
    def load(value: float) -> Scenario | InputError:
        changes = fixed | {find: value}
        try:
            return load_scenario(
                scenario, plants=plants, slots=slots, seed=seed, policy=policy, overrides=changes
            )
        except InputError as error:
            return error

    # A discrete plant takes a delay in whole slots alone, so the search counts those.
    unit = _slot_of_discrete_plants(load) if find.endswith("delay_seconds") else None
    if unit:
        low, high = ceil(low / unit - 1e-9), floor(high / unit + 1e-9)
        if low >= high:
            raise InputError(
                option("--between") + f": must span two whole numbers of slots of {unit:g} s"
            )

    def value_of(step: float) -> float:
        return float(f"{step * unit:.12g}") if unit else step

    def load_at(step: float) -> Scenario | InputError:
        return load(value_of(step))

    def in_units(trial: Trial) -> Trial:
        return replace(trial, value=value_of(trial.value))

    whole, sample = _probe(load_at, low, high)
    if whole:
        if low != int(low) or high != int(high):
            raise InputError(
                option("--between") + f": {find} is a whole number; give two whole numbers"
            )
        low, high = int(low), int(high)
    if find == "run.slot_seconds" and (warning := period_warning(sample)):
        log.warning("%s", warning)
    all_seeds = [(sample.run.seed + offset) % 2**63 for offset in range(seeds)]
    with interrupts() as interrupt, closing(open_pool(jobs, scheduler)) as pool:
        tell = on_progress or (lambda trial: None)
        judge = Trials(load_at, all_seeds, pool, interrupt, lambda trial: tell(in_units(trial)))
        found = search(find, low, high, whole, all_seeds, judge)
    value = None if found.value is None else value_of(found.value)
    return replace(found, value=value, trials=list(map(in_units, found.trials)))


def _slot_of_discrete_plants(load: Callable[[float], Scenario | InputError]) -> float | None:
    if not isinstance(scenario := load(0.0), Scenario):
        return None
    seconds = scenario.run.slot_seconds
    return None if isinstance(load(seconds / 2), Scenario) else seconds


def _checked_range(between: Any) -> tuple[float, float]:
    try:
        low, high = sorted(map(float, between))
    except (TypeError, ValueError):
        raise InputError(
            option("--between") + ": give two numbers, the ends of the range"
        ) from None
    if not (low < high and isfinite(high - low)):
        raise InputError(
            option("--between") + f" {low:g} {high:g}: give two different finite numbers"
        )
    return low, high


def _probe(
    load: Callable[[float], Scenario | InputError], low: float, high: float
) -> tuple[bool, Scenario]:
    """Whether the key takes whole numbers alone, and a scenario with it. Raises for none."""
    inside = [low + share * (high - low) for share in (0.0137, 0.4137, 0.9863)]
    for whole, values in ((False, inside), (True, [round(high), round(low), *map(round, inside)])):
        for value in values:
            if (whole or value != round(value)) and isinstance(found := load(value), Scenario):
                return whole, found
    error = load(round(high) if high == round(high) else high)
    raise (
        error
        if isinstance(error, InputError)
        else InputError(option("--between") + ": give a wider range")
    )
