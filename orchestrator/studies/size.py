"""`size` finds how far a key can go, by running each value that the search asks for."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from math import ceil, floor, isfinite
from typing import Any

from ...analysis.plans import Plan
from ...analysis.presentation.findings import period_warning
from ...analysis.runs import Summary
from ...core.errors import InfeasibleError, InputError, RunError, option, spell
from ...core.scenario.loading import Source, load_scenario
from ...core.scenario.schema import Scenario
from ..processes.command import is_command, without_orphans
from ..processes.pool import Crash, Pool, as_they_finish, check_pool, open_pool
from ..processes.signals import Interrupt, interrupts
from ..recording.code_bundle import gather
from .job import CellFailure, Job
from .search import Sizing, Trial, search

log = logging.getLogger("racnet")

MAX_SEEDS = 1000
_BETWEEN = option("--between")
_LENGTH_FACTORS = (1, 4, 16)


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
            raise InputError(f"must span two whole numbers of slots of {unit:g} s", key=_BETWEEN)

    def value_of(step: float) -> float:
        return float(f"{step * unit:.12g}") if unit else step

    def load_at(step: float) -> Scenario | InputError:
        return load(value_of(step))

    def in_units(trial: Trial) -> Trial:
        return replace(trial, value=value_of(trial.value))

    whole, sample = _probe(load_at, low, high)
    if whole:
        if low != int(low) or high != int(high):
            raise InputError(f"{find} is a whole number; give two whole numbers", key=_BETWEEN)
        low, high = int(low), int(high)
    if find == "run.slot_seconds" and (warning := period_warning(sample)):
        log.warning("%s", warning)
    all_seeds = [(sample.run.seed + offset) % 2**63 for offset in range(seeds)]
    with interrupts() as interrupt, closing(open_pool(jobs, scheduler)) as pool:
        tell = on_progress or (lambda trial: None)
        judge = _Trials(load_at, all_seeds, pool, interrupt, lambda trial: tell(in_units(trial)))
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
        raise InputError("give two numbers, the ends of the range", key=_BETWEEN) from None
    if not (low < high and isfinite(high - low)):
        raise InputError(_BETWEEN + f" {low:g} {high:g}: give two different finite numbers")
    return low, high


def _probe(
    load: Callable[[float], Scenario | InputError], low: float, high: float
) -> tuple[bool, Scenario]:
    """Return whether the key takes only whole numbers, and a valid scenario in the range."""
    inside = [low + share * (high - low) for share in (0.0137, 0.4137, 0.9863)]
    for whole, values in ((False, inside), (True, [round(high), round(low), *map(round, inside)])):
        for value in values:
            if (whole or value != round(value)) and isinstance(found := load(value), Scenario):
                return whole, found
    error = load(round(high) if high == round(high) else high)
    raise error if isinstance(error, InputError) else InputError("give a wider range", key=_BETWEEN)


class _Trials:
    """Tries values on a pool. One that is invalid or infeasible fails without a run."""

    def __init__(
        self,
        load: Callable[[float], Scenario | InputError],
        seeds: list[int],
        pool: Pool,
        interrupt: Interrupt,
        tell: Callable[[Trial], None],
    ) -> None:
        self._load, self._seeds, self._tell = load, seeds, tell
        self._pool, self._interrupt, self._code_of = pool, interrupt, cache(gather)
        self._any_valid = False

    def __call__(self, values: Sequence[float]) -> list[Trial]:
        reasons: dict[float, str] = {}
        jobs: dict[float, Job] = {}
        for value in values:
            if isinstance(scenario := self._load(value), Scenario):
                with without_orphans():
                    jobs[value] = Job.of(scenario, self._code_of)
            else:
                reasons[value] = _reason(scenario)
        plans = self._answers({value: partial(each.plan, False) for value, each in jobs.items()})
        failures = {value: each for value, each in plans.items() if isinstance(each, CellFailure)}
        self._any_valid |= any(isinstance(p, Plan) or p.status != "invalid" for p in plans.values())
        if failures and not self._any_valid:  # the fault is not in the key's value
            raise failures[max(failures)].error
        reasons |= {value: _reason(failure.error) for value, failure in failures.items()}

        runs = self._runs(jobs, {v: p for v, p in plans.items() if isinstance(p, Plan)})
        trials = [
            _trial(value, runs[value]) if value in runs else Trial(value, False, reasons[value])
            for value in values
        ]
        for trial in trials:
            self._tell(trial)
        return trials

    def _runs(self, jobs: dict[float, Job], plans: dict[float, Plan]) -> dict[float, list[Summary]]:
        """Run each value at each seed. An unclear run is lengthened, unless another missed."""
        runs = {value: dict[int, Summary]() for value in plans}
        wanted = [(value, seed) for value in plans for seed in self._seeds]
        for factor in _LENGTH_FACTORS:
            tasks = {
                (value, seed): partial(_lengthened(jobs[value], factor).run, plans[value], seed)
                for value, seed in wanted
            }
            for (value, seed), summary in self._answers(tasks).items():
                runs[value][seed] = summary
            wanted = [
                (value, seed)
                for value, seed in wanted
                if runs[value][seed].unclear
                and _can_be_lengthened(jobs[value].scenario)
                and not any(summary.missed for summary in runs[value].values())
            ]
        return {value: list(by_seed.values()) for value, by_seed in runs.items()}

    def _answers(self, tasks: dict[Any, Callable[[], Any]]) -> dict[Any, Any]:
        """Return the answers in order. A task that fails ends the search, as it shows nothing."""
        answers = {}
        for key, answer in as_they_finish(self._pool, tasks.items(), self._interrupt):
            if isinstance(answer, Crash):
                raise RunError(f"a run failed: {answer.reason}")
            if isinstance(answer, CellFailure) and answer.status == "failed":
                raise RunError("a run failed: " + answer.error.message)
            answers[key] = answer
        if self._interrupt:
            raise KeyboardInterrupt
        return {key: answers[key] for key in tasks}


def _reason(error: InputError | RunError) -> str:
    if isinstance(error, InfeasibleError):  # Its hint is to force the run, which `size` cannot.
        error = InputError(error.cause, origin=error.origin)
    return spell(error.message, flags=is_command())


def _trial(value: float, runs: list[Summary]) -> Trial:
    if not (failing := [run for run in runs if run.missed] or [r for r in runs if r.unclear]):
        return Trial(value, True, None)
    first = failing[0]
    reason = f"with seed {first.seed}, over {first.slots:,} slots: {first.verdict()[1]}"
    return Trial(value, False, reason, unclear=not first.missed)


def _can_be_lengthened(scenario: Scenario) -> bool:
    """With events, or traces that do not repeat, a longer run would be another experiment."""
    return not scenario.events and all(each.at_end == "repeat" for *_, each in scenario.traces())


def _lengthened(job: Job, factor: int) -> Job:
    scenario = job.scenario
    return replace(job, scenario=scenario.with_run(slots=factor * scenario.run.slots))
