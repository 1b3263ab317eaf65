"""Whether a value works for `size`: by its plan, and then by runs that are as long as needed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from math import ceil
from typing import Any, NamedTuple

from ...analysis.plans import Plan
from ...analysis.presentation.units import Units
from ...analysis.runs import Summary
from ...core.errors import InfeasibleError, InputError, RunError, spell
from ...core.scenario.overrides import reach_of
from ...core.scenario.schema import Scenario
from ..processes.command import is_command, without_orphans
from ..processes.pool import Crash, Pool, as_they_finish
from ..processes.signals import Interrupt
from ..recording.code_bundle import gather
from .job import CellFailure, Job
from .key_range import Load
from .others import with_others_on_mains, without_others
from .outage_risk import broken_risk
from .search import Trial

# A run is repeated at up to this many times the length of the scenario.
_MOST_LENGTHS = 16
_NEARLY_EMPTY = 0.15  # of its capacity

_Change = Callable[[Scenario, set[int]], Scenario | None]


class Evidence(NamedTuple):
    """What a value is judged by."""

    job: Job
    plan: Plan
    judged: Sequence[int]
    """The indices of the plants whose verdicts count."""
    refusal: str | None
    """Why the scenario is infeasible as stated, if the other plants had to be put on mains."""
    left_out: list[str]
    """The plants that are not in the job, since they cannot disturb those that are."""
    stated: dict[int, Summary]
    """Each seed's run of the scenario's own length."""
    last: dict[int, Summary]
    """Each seed's longest run."""


class Trials:
    """Tries values of a key on a pool. One that the plan rules out fails without a run."""

    def __init__(
        self,
        key: str,
        load: Load,
        seeds: list[int],
        pool: Pool,
        interrupt: Interrupt,
        tell: Callable[[Trial], None],
    ) -> None:
        self._key, self._load, self._seeds, self._tell = key, load, seeds, tell
        self._pool, self._interrupt, self._code_of = pool, interrupt, cache(gather)
        self._any_valid = False
        self._done: dict[tuple[float, int, int, bool, int], Summary] = {}
        """The runs so far, by value, seed, length, and what became of the other plants."""
        self.also_judged: set[int] = set()
        """The plants that count besides those that the key applies to."""
        self.working: dict[float, Evidence] = {}

    def __call__(self, values: Sequence[float]) -> list[Trial]:
        found, reasons = self._planned(values)
        found |= self._alone(found)
        self._run(found)
        trials = []
        for value in values:
            trial = _trial(value, found[value]) if value in found else None
            trials.append(trial or Trial(value, False, reasons[value]))
            if trials[-1].works:
                self.working[value] = found[value]
            self._tell(trials[-1])
        return trials

    def by_plan(self, values: Sequence[float]) -> list[Trial]:
        """Say without a run at which values the batteries carry the worst of their harvests."""
        found, _ = self._planned(values)

        def carries(evidence: Evidence) -> bool:
            plants = (evidence.plan.plants[index] for index in evidence.judged)
            return all((plant.battery_needed or 0) <= plant.capacity for plant in plants)

        return [Trial(value, value in found and carries(found[value]), None) for value in values]

    def _judged(self, scenario: Scenario) -> list[int]:
        return sorted({*reach_of(self._key, scenario.names)[0], *self.also_judged})

    def _planned(self, values: Sequence[float]) -> tuple[dict[float, Evidence], dict[float, str]]:
        """Return the values that are worth running, and why the others are not."""
        reasons: dict[float, str] = {}
        jobs: dict[float, Job] = {}
        for value in values:
            if isinstance(scenario := self._load(value), Scenario):
                with without_orphans():
                    jobs[value] = Job.of(scenario, self._code_of)
            else:
                reasons[value] = reason_of(scenario)
        plans = self._plans(jobs)
        failures = {value: each for value, each in plans.items() if isinstance(each, CellFailure)}
        self._any_valid |= any(isinstance(p, Plan) or p.status != "invalid" for p in plans.values())
        if failures and not self._any_valid:  # the fault is not in the key's value
            raise failures[max(failures)].error

        # Plants that are not yet sized may lack the energy, and must not decide for the others.
        refusals = {v: each.error for v, each in failures.items() if each.status == "infeasible"}
        powered = self._changed({value: jobs[value] for value in refusals}, with_others_on_mains)
        jobs, plans = jobs | powered, plans | self._plans(powered)

        found = {}
        for value, plan in plans.items():
            job, judged = jobs[value], self._judged(jobs[value].scenario)
            if isinstance(plan, CellFailure):
                reasons[value] = reason_of(plan.error)
            elif reason := broken_risk(job.scenario, plan, among=judged):
                reasons[value] = reason
            else:
                refusal = refusals[value].cause if value in powered else None
                found[value] = Evidence(job, plan, judged, refusal, [], {}, {})
        return found, reasons

    def _plans(self, jobs: dict[float, Job]) -> dict[float, Plan | CellFailure]:
        return self._answers({value: partial(each.plan, False) for value, each in jobs.items()})

    def _changed(self, jobs: dict[float, Job], change: _Change) -> dict[float, Job]:
        """Return those jobs to whose other plants the change applies."""
        new = {v: change(job.scenario, set(self._judged(job.scenario))) for v, job in jobs.items()}
        return {v: replace(jobs[v], scenario=scenario) for v, scenario in new.items() if scenario}

    def _alone(self, found: dict[float, Evidence]) -> dict[float, Evidence]:
        """Return the values at which the judged plants get the same turns without the others."""
        jobs = self._changed({value: each.job for value, each in found.items()}, without_others)
        alone = {}
        for value, plan in self._plans(jobs).items():
            whole, names = found[value], set(jobs[value].scenario.names)
            turns = [whole.plan.plants[index].turn_share for index in whole.judged]
            if isinstance(plan, Plan) and [each.turn_share for each in plan.plants] == turns:
                others = [name for name in whole.job.scenario.names if name not in names]
                alone[value] = Evidence(jobs[value], plan, range(len(turns)), None, others, {}, {})
        return alone

    def _run(self, found: dict[float, Evidence]) -> None:
        """Run each value at each seed, and lengthen the runs while that may change the result."""
        waiting = {
            value: [(seed, each.job.scenario.run.slots) for seed in self._seeds]
            for value, each in found.items()
        }
        while waiting := {value: runs for value, runs in waiting.items() if runs}:
            # One miss settles a value, so no more of its runs start at once than fill the pool.
            width = max(1, ceil(self._pool.width() / len(waiting)))
            self._run_batch(found, [(v, *run) for v in waiting for run in waiting[v][:width]])
            for value, runs in waiting.items():
                job, plan, judged, *_, last = found[value]
                if any(only(judged, run).missed for run in last.values()):
                    waiting[value] = []
                else:
                    waiting[value] = runs[width:] or _next_lengths(job.scenario, plan, last, judged)

    def _run_batch(self, found: dict[float, Evidence], batch: list[tuple[float, int, int]]) -> None:
        keys = {
            (v, seed, slots): (v, seed, slots, bool(found[v].refusal), len(found[v].left_out))
            for v, seed, slots in batch
        }
        tasks = {
            key: partial(_lengthened(found[value].job, slots).run, found[value].plan, seed)
            for (value, seed, slots), key in keys.items()
            if key not in self._done
        }
        self._done |= self._answers(tasks)
        for (value, seed, _), key in keys.items():
            found[value].last[seed] = self._done[key]
            found[value].stated.setdefault(seed, self._done[key])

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


def only(indices: Sequence[int], run: Summary) -> Summary:
    """Return a summary of some of the plants."""
    return replace(run, plants=[run.plants[index] for index in indices])


def which_run(run: Summary) -> str:
    return f"with seed {run.seed}, over {Units.of_run(run).slots(run.slots)}"


def reason_of(error: InputError | RunError) -> str:
    if isinstance(error, InfeasibleError):  # Its hint is to force the run, which `size` cannot.
        error = InputError(error.cause, origin=error.origin)
    return spell(error.message, flags=is_command())


def _trial(value: float, evidence: Evidence) -> Trial:
    whole, judged = list(evidence.last.values()), evidence.judged
    runs = [only(judged, run) for run in whole]
    missed = [run for run in runs if run.missed]
    if not missed and (reason := broken_risk(evidence.job.scenario, evidence.plan, whole, judged)):
        return Trial(value, False, reason)
    if not (failing := missed or [run for run in runs if run.unclear]):
        return Trial(value, True, None)
    first = missed[0] if missed else max(failing, key=lambda run: (_never_settles(run), run.slots))
    reason = f"{which_run(first)}: {first.verdict()[1]}"
    return Trial(value, False, reason, unclear=not missed)


def _next_lengths(
    scenario: Scenario, plan: Plan, whole: dict[int, Summary], judged: Sequence[int]
) -> list[tuple[int, int]]:
    """Return each seed that needs a longer run with its length, unless the value cannot work."""
    most = _MOST_LENGTHS * scenario.run.slots
    runs = {seed: only(judged, run) for seed, run in whole.items()}
    unclear = {seed: run for seed, run in runs.items() if run.unclear}
    if (
        not _can_be_lengthened(scenario)
        or any(run.missed or (run.unclear and run.slots >= most) for run in runs.values())
        or any(map(_never_settles, unclear.values()))
        or broken_risk(scenario, plan, list(whole.values()), judged)
    ):
        return []
    if not unclear and any(
        _was_close(scenario, plan, r, i) for r in whole.values() for i in judged
    ):
        return [(seed, most) for seed, run in runs.items() if run.slots < most]
    return [(seed, min(_settling_length(run), most)) for seed, run in unclear.items()]


def _was_close(scenario: Scenario, plan: Plan, run: Summary, index: int) -> bool:
    """Whether a lull nearly emptied an unstable loop's battery. The next may cost a little more."""
    return (
        scenario.plants[index].harvest.has_memory
        and not plan.plants[index].stable_without_packets
        and run.plants[index].min_battery < _NEARLY_EMPTY * run.plants[index].capacity
    )


def _never_settles(run: Summary) -> bool:
    """A loop that may be unstable names no length either, but a longer run can clear it."""
    doubts = (each for plant in run.plants for each in plant.doubts.items())
    return any(slots is None and doubt != "unstable" for doubt, slots in doubts)


def _settling_length(run: Summary) -> int:
    """Return the length that its doubts name, but at least twice its own, so that few are tried."""
    named = (slots or 4 * run.slots for plant in run.plants for slots in plant.doubts.values())
    return max([2 * run.slots, *named])


def _can_be_lengthened(scenario: Scenario) -> bool:
    """With events, or traces that do not repeat, a longer run would be another experiment."""
    return not scenario.events and all(each.at_end == "repeat" for *_, each in scenario.traces())


def _lengthened(job: Job, slots: int) -> Job:
    """A limit on the outages is on their sum over the stated length, so it grows with the run."""
    scenario, factor = job.scenario, slots / job.scenario.run.slots
    plants = [
        plant.model_copy(update={"max_outage_seconds": factor * plant.max_outage_seconds})
        if plant.max_outage_seconds
        else plant
        for plant in scenario.plants
    ]
    longer = scenario.model_copy(update={"plants": plants}).with_run(slots=slots)
    return replace(job, scenario=longer)
