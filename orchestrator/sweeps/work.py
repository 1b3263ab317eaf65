"""What is known of each cell so far, and which job comes next."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from ...analysis.plans import Plan
from ...analysis.runs import Summary
from ...core.errors import InputError, RunError, spell
from .. import command
from ..processes.pool import Pool, as_they_finish
from ..processes.signals import Interrupt
from ..processes.workers import Crash
from ..recording.folder import Folder
from .cells import Cell
from .grid import Combination, Grid
from .journal import Journal, holds_sweep
from .loading import Loaded, Loader
from .packed import PackedSummary
from .recipe import Recipe, Setback

log = logging.getLogger("racnet")

Progress = Callable[[int, int], None]
_Job = tuple[tuple[str, int | None], Callable[[], Any]]
"""Keyed by a fingerprint and a seed. One with no seed makes the plan."""

_MOST_UNPACKED_PLANTS = 50_000
_CELLS_BETWEEN_NEWS = 500


class Work:
    """Combinations with one fingerprint share their runs."""

    def __init__(self, grid: Grid, force: bool, out: Folder | None) -> None:
        self.grid, self._force, self._out = grid, force, out
        self.total = len(grid.combinations) * len(grid.seeds)
        self.done = self.reused = 0
        self.journal: Journal | None = None
        """Not before a cell can run, so that a sweep which is refused leaves no folder behind."""
        self._loader = Loader(grid)
        self._batches = self._loader.batches()
        self._first_batch = next(self._batches)
        self._reached: list[tuple[Combination, str | Setback]] = []
        self._shares, self._recalled = Counter[str](), Counter[str]()
        self._outcomes: dict[str, dict[int, Summary | Setback]] = {}
        self._planning: dict[str, tuple[Combination, Recipe]] = {}
        self._planned = deque[Iterator[_Job]]()
        self._can_run, self._plants_held = False, 0
        self._told: set[str] = set()

    def resume(self) -> None:
        """Open the folder if it holds a sweep, which must have something in common with this."""
        if not holds_sweep(self._out):
            return
        self.journal = journal = Journal(self._out)
        rest = self.grid.combinations[len(self._first_batch) :]
        rest.sort(key=lambda combination: str(combination) not in journal.fingerprints)
        if rest and not any(str(each) in journal.fingerprints for each in self.grid.combinations):
            log.info("Looking for a combination that %s has under another name.", journal.folder)
        for loaded in self._first_batch:
            journal.refuse_if_changed(str(loaded.combination), loaded.fingerprint)
        journal.refuse_unless_related(
            (str(loaded.combination), loaded.fingerprint)
            for loaded in chain(self._first_batch, map(self._loader.load, rest))
        )

    def run(self, pool: Pool, interrupt: Interrupt, tell: Progress) -> None:
        """Raises if no cell can ever run."""
        jobs = self._jobs(interrupt, tell)
        for (fingerprint, seed), answer in as_they_finish(pool, jobs, interrupt):
            outcome = Setback(RunError(answer.reason)) if isinstance(answer, Crash) else answer
            if seed is None:
                self._take_plan(fingerprint, outcome, interrupt, tell)
            else:
                if isinstance(outcome, Summary):  # a failure may be the machine's, and is not kept
                    self._open_journal().keep(fingerprint, outcome)
                self._settle(fingerprint, seed, outcome)
            tell(self.done, self.total)
        if not (self._can_run or interrupt):
            setback: Any = next(iter(self._outcomes.values()))[self.grid.seeds[0]]
            raise setback.error

    def cells(self) -> Iterator[Cell]:
        for combination, known in self._reached:
            cell = partial(Cell, combination.policy, combination.values)
            for seed in self.grid.seeds:
                outcome = known if isinstance(known, Setback) else self._outcomes[known].get(seed)
                if isinstance(outcome, Summary):
                    yield cell(seed, "finished", None, outcome)
                elif outcome:
                    error = outcome.error
                    if error.origin == self.grid.origin:
                        error = error.of(error, origin="")
                    reason = spell(error.message, flags=command.owns_process)
                    yield cell(seed, outcome.status, reason, None)

    def close(self) -> None:
        if self.journal:
            self.journal.close()

    def _jobs(self, interrupt: Interrupt, tell: Progress) -> Iterator[_Job | None]:
        """Cells come before further plans, so that few scenarios are held at once."""
        for batch in chain([self._first_batch], self._batches):
            reached = [self._reach(loaded, interrupt, tell) for loaded in batch]
            for fingerprint, recipe in filter(None, reached):
                yield from self._cells_to_run()
                yield (fingerprint, None), partial(recipe.plan, self._force)
            if self._recalled or self.done:
                tell(self.done, self.total)
            if interrupt:
                return
        while self._planning or self._planned:
            yield from self._cells_to_run()
            if self._planning:
                yield None

    def _cells_to_run(self) -> Iterator[_Job]:
        while self._planned:
            yield from self._planned.popleft()

    def _reach(
        self, loaded: Loaded, interrupt: Interrupt, tell: Progress
    ) -> tuple[str, Recipe] | None:
        """Take in a combination. Returns what there is to plan."""
        combination, recipe, fingerprint = loaded
        if isinstance(recipe, InputError):
            self._reached.append((combination, Setback(recipe)))
            self.done += len(self.grid.seeds)
            return None
        assert fingerprint
        if self.journal:
            self.journal.note(str(combination), fingerprint)
        self._reached.append((combination, fingerprint))
        is_new = fingerprint not in self._outcomes
        self._shares[fingerprint] += 1
        self.done += len(self._outcomes.setdefault(fingerprint, {}))
        self.reused += self._recalled[fingerprint]
        if is_new:
            self._recall(fingerprint, self._force, interrupt, tell)
        if not (is_new and self._seeds_left(fingerprint)):
            return None
        self._planning[fingerprint] = combination, recipe
        return fingerprint, recipe

    def _recall(
        self, fingerprint: str, may_run: bool, interrupt: Interrupt, tell: Progress
    ) -> None:
        """A cell without an optimum may have been forced, so it waits to hear that it `may_run`."""
        for summary in self.journal.recall(fingerprint, self.grid.seeds) if self.journal else ():
            is_new = summary.seed not in self._outcomes[fingerprint]
            if is_new and (may_run or summary.optimal_cost is not None):
                self._settle(fingerprint, summary.seed, summary)
                self._recalled[fingerprint] += 1
                self.reused += 1
                self._can_run = True
                if self.reused % _CELLS_BETWEEN_NEWS == 0:
                    tell(self.done, self.total)
            if interrupt:
                return

    def _take_plan(
        self, fingerprint: str, plan: Plan | Setback, interrupt: Interrupt, tell: Progress
    ) -> None:
        combination, recipe = self._planning.pop(fingerprint)
        if isinstance(plan, Setback):
            for seed in self._seeds_left(fingerprint):
                self._settle(fingerprint, seed, plan)
            return
        self._can_run = True
        self._open_journal()
        self._tell_caveats(combination, plan)
        if plan.optimal_cost is None:
            self._recall(fingerprint, True, interrupt, tell)
        seeds = self._seeds_left(fingerprint)
        self._planned.append(((fingerprint, s), partial(recipe.run, plan, s)) for s in seeds)

    def _open_journal(self) -> Journal:
        if self.journal is None:
            self.journal = Journal(self._out)
            for combination, known in self._reached:
                if isinstance(known, str):
                    self.journal.note(str(combination), known)
        return self.journal

    def _seeds_left(self, fingerprint: str) -> list[int]:
        return [seed for seed in self.grid.seeds if seed not in self._outcomes[fingerprint]]

    def _settle(self, fingerprint: str, seed: int, outcome: Summary | Setback) -> None:
        if isinstance(outcome, Summary):
            self._plants_held += len(outcome.plants)
            if self._plants_held > _MOST_UNPACKED_PLANTS:
                outcome = PackedSummary(**vars(outcome))
        self._outcomes[fingerprint][seed] = outcome
        self.done += self._shares[fingerprint]

    def _tell_caveats(self, combination: Combination, plan: Plan) -> None:
        """Each one once, under the first combination that is found to have it."""
        forced = [] if plan.feasible else [f"Infeasible, but forced. {plan.reason}"]
        for warning in forced + plan.warnings:
            if warning not in self._told:
                log.warning("%s: %s", combination, warning)
        for note in plan.notes:
            if note not in self._told:
                log.info("%s", note)
        self._told.update(forced, plan.warnings, plan.notes)
