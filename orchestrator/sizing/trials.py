"""Tries values of a key on a sweep's workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from ...analysis.plans import Plan
from ...analysis.runs import Summary
from ...core.errors import InfeasibleError, InputError, RunError, spell
from ...core.scenario.schema import Scenario
from .. import command
from ..command import without_strays
from ..processes.pool import Pool, as_they_finish
from ..processes.signals import Interrupt
from ..processes.workers import Crash
from ..recording.code_bundle import gather
from ..sweeps.recipe import Recipe, Setback
from .result import Trial

_LENGTHS = (1, 4, 16)  # as multiples of the scenario's


class Trials:
    """A value that makes no scenario, or an infeasible one, does not work and is not run."""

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
        recipes: dict[float, Recipe] = {}
        for value in values:
            if isinstance(scenario := self._load(value), Scenario):
                with without_strays():
                    recipes[value] = Recipe.of(scenario, self._code_of)
            else:
                reasons[value] = _reason(scenario)
        plans = self._answers({value: partial(each.plan, False) for value, each in recipes.items()})
        setbacks = {value: each for value, each in plans.items() if isinstance(each, Setback)}
        self._any_valid |= any(isinstance(p, Plan) or p.status != "invalid" for p in plans.values())
        if setbacks and not self._any_valid:  # so the key is not what is wrong
            raise setbacks[max(setbacks)].error
        reasons |= {value: _reason(setback.error) for value, setback in setbacks.items()}

        runs = self._runs(recipes, {v: p for v, p in plans.items() if isinstance(p, Plan)})
        trials = [
            _trial(value, runs[value]) if value in runs else Trial(value, False, reasons[value])
            for value in values
        ]
        for trial in trials:
            self._tell(trial)
        return trials

    def _runs(
        self, recipes: dict[float, Recipe], plans: dict[float, Plan]
    ) -> dict[float, list[Summary]]:
        """A run that is unclear is repeated at greater length, while nothing is missed."""
        runs = {value: dict[int, Summary]() for value in plans}
        wanted = [(value, seed) for value in plans for seed in self._seeds]
        for factor in _LENGTHS:
            jobs = {
                (value, seed): partial(_longer(recipes[value], factor).run, plans[value], seed)
                for value, seed in wanted
            }
            for (value, seed), summary in self._answers(jobs).items():
                runs[value][seed] = summary
            wanted = [
                (value, seed)
                for value, seed in wanted
                if runs[value][seed].unclear
                and _goes_on_alike(recipes[value].scenario)
                and not any(summary.missed for summary in runs[value].values())
            ]
        return {value: list(by_seed.values()) for value, by_seed in runs.items()}

    def _answers(self, jobs: dict[Any, Callable[[], Any]]) -> dict[Any, Any]:
        """In the order of the jobs. One that fails ends the search, since it shows nothing."""
        answers = {}
        for key, answer in as_they_finish(self._pool, jobs.items(), self._interrupt):
            if isinstance(answer, Crash):
                answer = Setback(RunError(answer.reason))
            if isinstance(answer, Setback) and answer.status == "failed":
                raise RunError("a run failed: " + answer.error.message)
            answers[key] = answer
        if self._interrupt:
            raise KeyboardInterrupt
        return {key: answers[key] for key in jobs}


def _reason(error: InputError | RunError) -> str:
    if isinstance(error, InfeasibleError):  # Its hint is to force the run, which `size` cannot.
        error = InputError(error.cause, origin=error.origin)
    return spell(error.message, flags=command.owns_process)


def _trial(value: float, runs: list[Summary]) -> Trial:
    if not (failing := [run for run in runs if run.missed] or [r for r in runs if r.unclear]):
        return Trial(value, True, None)
    first = failing[0]
    reason = f"with seed {first.seed}, over {first.slots:,} slots: {first.verdict()[1]}"
    return Trial(value, False, reason, unclear=not first.missed)


def _goes_on_alike(scenario: Scenario) -> bool:
    """Otherwise a longer run would be another experiment, and might water an event down."""
    return not scenario.events and all(each.at_end == "repeat" for *_, each in scenario.traces())


def _longer(recipe: Recipe, factor: int) -> Recipe:
    scenario = recipe.scenario
    return replace(recipe, scenario=scenario.with_run(slots=factor * scenario.run.slots))
