"""The outcome of each of a sweep's cells so far, and which task a worker gets next.

Scenarios are loaded a batch at a time, since a large grid would not fit in memory.
"""

import logging
import pickle
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

from ...analysis.plans import Plan
from ...analysis.results.summary import PlantSummary
from ...analysis.runs import Summary
from ...core.errors import InputError, RunError, spell
from ...core.files import Folder
from ..processes.command import is_command
from ..processes.pool import Crash, Pool, as_they_finish
from ..processes.signals import Interrupt
from ..recording.code_bundle import gather
from .grid import Combination, Grid
from .job import CellFailure, Job
from .journal import Journal, holds_sweep
from .table import Cell

log = logging.getLogger("racnet")

Progress = Callable[[int, int], None]
_Task = tuple[tuple[str, int | None], Callable[[], Any]]
"""A call for a worker, keyed by a fingerprint and a seed. Without a seed it makes the plan."""

_MOST_UNPACKED_PLANTS = 50_000
_CELLS_BETWEEN_UPDATES = 500
_PLANTS_IN_A_BATCH, _MIN_BATCH = 1024, 4


class _Loaded(NamedTuple):
    combination: Combination
    job: Job | InputError
    fingerprint: str | None
    """None if the scenario did not load."""


class _Loader:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._code_of = grid, cache(gather)
        self._first_fingerprint = self.load(grid.valid).fingerprint

    def load(self, combination: Combination) -> _Loaded:
        if isinstance(scenario := combination.scenario, InputError):
            return _Loaded(combination, scenario, None)
        job = Job.of(scenario, self._code_of)
        return _Loaded(combination, job, job.fingerprint())

    def batches(self) -> Iterator[list[_Loaded]]:
        batch, plants = list[_Loaded](), 0
        for combination in self._grid.combinations:
            batch.append(loaded := self.load(combination))
            plants += len(loaded.job.scenario.plants) if isinstance(loaded.job, Job) else 8
            if plants >= _PLANTS_IN_A_BATCH and len(batch) >= _MIN_BATCH:
                yield self._checked(batch)
                batch, plants = [], 0
        if batch:
            yield self._checked(batch)

    def _checked(self, batch: list[_Loaded]) -> list[_Loaded]:
        """Raise if the files have changed, since a batch may be read hours after the first."""
        if self.load(self._grid.valid).fingerprint != self._first_fingerprint:
            raise RunError(
                f"{self._grid.origin}, or a file that it names, has changed during the sweep; "
                "put it back as it was"
            )
        return batch


class _PackedSummary(Summary):
    """A summary in a tenth of the memory, whose plants are decompressed on each access."""

    @property
    def plants(self) -> list[PlantSummary]:
        return pickle.loads(zlib.decompress(vars(self)["_packed"]))

    @plants.setter
    def plants(self, plants: list[PlantSummary]) -> None:
        vars(self)["_packed"] = zlib.compress(pickle.dumps(plants), 1)


class Schedule:
    """Plans and runs a grid. Combinations with the same fingerprint share their runs."""

    def __init__(self, grid: Grid, force: bool, out: Folder | None) -> None:
        self._grid, self._force, self._out = grid, force, out
        self.total = len(grid.combinations) * len(grid.seeds)
        self.done = self.reused = 0
        self.journal: Journal | None = None
        """It is opened once a cell can run, so that a refused sweep leaves no folder behind."""
        self._loader = _Loader(grid)
        self._batches = self._loader.batches()
        self._first_batch = next(self._batches)
        self._admitted: list[tuple[Combination, str | CellFailure]] = []
        """Each combination so far, with its fingerprint or else why it did not load."""
        self._sharing, self._recalled = Counter[str](), Counter[str]()
        """By fingerprint, the number of its combinations and of its reused cells."""
        self._outcomes: dict[str, dict[int, Summary | CellFailure]] = {}
        self._planning: dict[str, tuple[Combination, Job]] = {}
        self._planned = deque[Iterator[_Task]]()
        self._can_run, self._plants_held = False, 0
        self._logged: set[str] = set()

    def resume(self) -> None:
        """Open the folder if it holds a sweep, which must have something in common with this."""
        if not holds_sweep(self._out):
            return
        self.journal = journal = Journal(self._out)
        rest = self._grid.combinations[len(self._first_batch) :]
        rest.sort(key=lambda combination: str(combination) not in journal.fingerprints)
        if rest and not any(str(each) in journal.fingerprints for each in self._grid.combinations):
            log.info("Looking for a combination that %s has under another name.", journal.folder)
        for loaded in self._first_batch:
            journal.refuse_if_changed(str(loaded.combination), loaded.fingerprint)
        journal.refuse_unless_related(
            (str(loaded.combination), loaded.fingerprint)
            for loaded in chain(self._first_batch, map(self._loader.load, rest))
        )

    def run(self, pool: Pool, interrupt: Interrupt, on_progress: Progress | None) -> None:
        """Run the cells that have no outcome yet. If none can run, raise the first one's error."""
        self._interrupt, self._on_progress = interrupt, on_progress or (lambda done, total: None)
        for (fingerprint, seed), answer in as_they_finish(pool, self._tasks(), interrupt):
            outcome = CellFailure(RunError(answer.reason)) if isinstance(answer, Crash) else answer
            if seed is None:
                self._take_plan(fingerprint, outcome)
            else:
                if isinstance(outcome, Summary):  # a failure may be the machine's, and is not kept
                    self._open_journal().keep(fingerprint, outcome)
                self._record(fingerprint, seed, outcome)
            self._on_progress(self.done, self.total)
        if not (self._can_run or interrupt):
            failure: Any = next(iter(self._outcomes.values()))[self._grid.seeds[0]]
            raise failure.error

    def cells(self) -> Iterator[Cell]:
        for combination, known in self._admitted:
            cell = partial(Cell, combination.policy, combination.values)
            for seed in self._grid.seeds:
                outcome = self._outcomes[known].get(seed) if isinstance(known, str) else known
                if isinstance(outcome, Summary):
                    yield cell(seed, "finished", None, outcome)
                elif outcome:
                    error = outcome.error
                    if error.origin == self._grid.origin:  # which the sweep names once for all
                        error = error.of(error, origin="")
                    reason = spell(error.message, flags=is_command())
                    yield cell(seed, outcome.status, reason, None)

    def close(self) -> None:
        if self.journal:
            self.journal.close()

    def _tasks(self) -> Iterator[_Task | None]:
        """Yield cells before further plans, so that few scenarios are held at once."""
        for batch in chain([self._first_batch], self._batches):
            to_plan = [self._admit(loaded) for loaded in batch]
            for fingerprint, job in filter(None, to_plan):
                yield from self._cells_to_run()
                yield (fingerprint, None), partial(job.plan, self._force)
            if self._recalled or self.done:
                self._on_progress(self.done, self.total)
            if self._interrupt:
                return
        while self._planning or self._planned:
            yield from self._cells_to_run()
            if self._planning:
                yield None

    def _cells_to_run(self) -> Iterator[_Task]:
        while self._planned:
            yield from self._planned.popleft()

    def _admit(self, loaded: _Loaded) -> tuple[str, Job] | None:
        """Take in a combination, and return its job if that has yet to be planned."""
        combination, job, fingerprint = loaded
        if isinstance(job, InputError):
            self._admitted.append((combination, CellFailure(job)))
            self.done += len(self._grid.seeds)
            return None
        assert fingerprint
        if self.journal:
            self.journal.note(str(combination), fingerprint)
        self._admitted.append((combination, fingerprint))
        is_new = fingerprint not in self._outcomes
        self._sharing[fingerprint] += 1
        self.done += len(self._outcomes.setdefault(fingerprint, {}))
        self.reused += self._recalled[fingerprint]
        if is_new:
            self._recall(fingerprint, self._force)
        if not (is_new and self._seeds_left(fingerprint)):
            return None
        self._planning[fingerprint] = combination, job
        return fingerprint, job

    def _recall(self, fingerprint: str, may_run: bool) -> None:
        """Reuse stored cells. One without an optimum may have been forced, and needs `may_run`."""
        for summary in self.journal.recall(fingerprint, self._grid.seeds) if self.journal else ():
            is_new = summary.seed not in self._outcomes[fingerprint]
            if is_new and (may_run or summary.optimal_cost is not None):
                self._record(fingerprint, summary.seed, summary)
                self._recalled[fingerprint] += 1
                self.reused += 1
                self._can_run = True
                if self.reused % _CELLS_BETWEEN_UPDATES == 0:
                    self._on_progress(self.done, self.total)
            if self._interrupt:
                return

    def _take_plan(self, fingerprint: str, plan: Plan | CellFailure) -> None:
        combination, job = self._planning.pop(fingerprint)
        if isinstance(plan, CellFailure):
            for seed in self._seeds_left(fingerprint):
                self._record(fingerprint, seed, plan)
            return
        self._can_run = True
        self._open_journal()
        self._log_caveats(combination, plan)
        if plan.optimal_cost is None:
            self._recall(fingerprint, True)
        seeds = self._seeds_left(fingerprint)
        self._planned.append(((fingerprint, s), partial(job.run, plan, s)) for s in seeds)

    def _open_journal(self) -> Journal:
        if self.journal is None:
            self.journal = Journal(self._out)
            for combination, known in self._admitted:
                if isinstance(known, str):
                    self.journal.note(str(combination), known)
        return self.journal

    def _seeds_left(self, fingerprint: str) -> list[int]:
        return [seed for seed in self._grid.seeds if seed not in self._outcomes[fingerprint]]

    def _record(self, fingerprint: str, seed: int, outcome: Summary | CellFailure) -> None:
        if isinstance(outcome, Summary):
            self._plants_held += len(outcome.plants)
            if self._plants_held > _MOST_UNPACKED_PLANTS:
                outcome = _PackedSummary(**vars(outcome))
        self._outcomes[fingerprint][seed] = outcome
        self.done += self._sharing[fingerprint]

    def _log_caveats(self, combination: Combination, plan: Plan) -> None:
        """Log each warning and note once, under the first combination that has it."""
        forced = [] if plan.feasible else [f"Infeasible, but forced. {plan.reason}"]
        for warning in forced + plan.warnings:
            if warning not in self._logged:
                log.warning("%s: %s", combination, warning)
        for note in plan.notes:
            if note not in self._logged:
                log.info("%s", note)
        self._logged.update(forced, plan.warnings, plan.notes)
