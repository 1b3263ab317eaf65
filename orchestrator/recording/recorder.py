"""Takes in a run's blocks: it keeps the totals, feeds the folder, and reports progress."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from traceback import format_exception_only
from typing import Any

from ...analysis.results.recent import RecentWindow
from ...analysis.results.summary import FORMAT, FORMAT_WITHOUT_PERIODS, Status
from ...analysis.results.tally import Tally
from ...analysis.runs import Summary
from ...core.errors import spell
from ...core.protocol.messages import Member
from ...core.protocol.setups import MATRICES
from ...core.records import Block
from ...core.user_code.loading import label
from ..experiment import Experiment
from ..processes.command import is_command
from .archive import Archive, WriteError

CHECKPOINT_SECONDS = 0.75
# A large fleet's summary is slow to make, so the pause after it is a multiple of that time.
# Readers take a run for dead after 5 s without one.
_LARGE_FLEET, _PAUSE_FACTOR, _LONGEST_PAUSE = 256, 20, 3.0
MAX_INCIDENTS = 100

Progress = Callable[[Summary], None]


class Recorder:
    def __init__(
        self,
        experiment: Experiment,
        archive: Archive | None,
        on_progress: Progress | None,
        since: float,
    ) -> None:
        """`since` is when the user asked for the run, on the monotonic clock."""
        plan = experiment.plan
        # A limit on a peak, a gap or an outage takes nothing from what the plan knows of the means.
        doubts = {finding.kind for finding in plan.findings if finding.severity == "doubt"}
        means_assured = plan.assured or doubts == {"worst_case"}
        self.tally = Tally(experiment.scenario, plan.plants, means_assured)
        self.recent = RecentWindow(self.tally)
        self.begun = self.failed_by_loss = self._finished = False
        self.keep_every = archive.keep_every if archive else 0
        self.overruns = self.dropped_frames = 0
        self.members: dict[tuple[str, int], Member] = {}
        self._nodes_lost = 0
        self._incidents: list[str] = []
        self._experiment, self._archive, self._on_progress = experiment, archive, on_progress
        self._since = self._first_slot_at = self._last_slot_at = since
        self._next_checkpoint = 0.0
        with self.finishing_on_error():
            self.checkpoint_if_due()

    @contextmanager
    def finishing_on_error(self) -> Iterator[None]:
        """Write the summary before an exception, such as one from `on_progress`, ends the run."""
        try:
            yield
        except KeyboardInterrupt:
            if not self._finished:
                self.finish("interrupted", None)
            raise
        except BaseException as error:
            if not self._finished:
                self.finish("failed", "".join(format_exception_only(error)).strip())
            raise

    def begin(self) -> None:
        self.begun = True
        self._first_slot_at = self._last_slot_at = monotonic()

    def add(self, block: Block) -> None:
        self._last_slot_at = monotonic()
        lyapunov = self.tally.add(block)
        if self._archive or self._on_progress:
            self.recent.add(block)
        if self._archive:
            self._archive.add(block, lyapunov)
        self.checkpoint_if_due()

    def note_member(self, member: Member, news: str) -> None:
        """Record that a node joined or was lost. An attached node may run its own policy."""
        known = self.members.get((member.role, member.place))
        self.members[member.role, member.place] = member
        if member.ready and member.role == "sensor":
            if member.ready.policy != self.tally.policies[member.place]:
                self.tally.note_departure()
            self.tally.policies[member.place] = member.ready.policy
            self.tally.promises_rate[member.place] = member.ready.promises_rate
        elif member.ready and member.role == "plant":
            code = self._experiment.scenario.plants[member.place].code
            if member.ready.name != (label(code) if code else MATRICES):
                self.tally.note_other_loop(member.place)
            self.tally.outside[member.place] = member.ready.policy
        elif member.ready:
            if (member.ready.name or None) != self.tally.controllers[member.place]:
                self.tally.note_other_loop(member.place)
            self.tally.controllers[member.place] = member.ready.name or None
        if self.begun and known and known.up != member.up:
            self._nodes_lost += known.up
            self.tally.note_departure()
            if len(self._incidents) < MAX_INCIDENTS:
                self._incidents.append(news)

    def checkpoint_if_due(self) -> None:
        if monotonic() < self._next_checkpoint or not (self._archive or self._on_progress):
            return
        began = monotonic()
        summary = self._summary("running", None)
        if self._archive:
            self._archive.checkpoint(summary)
        if self._on_progress:
            self._on_progress(summary)
        pause = min(_PAUSE_FACTOR * (monotonic() - began), _LONGEST_PAUSE)
        is_large = len(self._experiment.sensors) > _LARGE_FLEET
        self._next_checkpoint = monotonic() + pause if is_large else began + CHECKPOINT_SECONDS

    def finish(self, status: Status, reason: str | None, *, endless: bool = False) -> Summary:
        self._finished = True
        summary = self._summary(status, reason)
        if self._archive:
            try:
                if endless and summary.slots:
                    self._archive.set_length(summary.slots)
                self._archive.checkpoint(summary)
                self._archive.close(summary)
            except WriteError as error:
                if not reason:
                    reason = error.message
                elif not error.is_repeat:
                    reason += "\nAlso, " + error.message
                summary = self._summary("failed", reason)
                with suppress(WriteError):  # the last checkpoint stands in for a summary
                    self._archive.close(summary)
        return summary

    def _summary(self, status: Status, reason: str | None) -> Summary:
        tally, seconds = self.tally, self._last_slot_at - self._first_slot_at
        return Summary(
            format=FORMAT if self._experiment.scenario.has_periods else FORMAT_WITHOUT_PERIODS,
            status=status,
            reason=reason and spell(reason, flags=is_command()),
            slots=tally.slots,
            seed=self._experiment.scenario.run.seed,
            digest=tally.digest,
            cost=tally.cost,
            optimal_cost=self._experiment.plan.optimal_cost,
            slots_per_second=tally.slots / seconds if seconds > 0 else 0.0,
            startup_seconds=self._first_slot_at - self._since,
            overruns=self.overruns,
            dropped_frames=self.dropped_frames,
            nodes_lost=self._nodes_lost,
            incidents=list(self._incidents),
            folder=str(self._archive.folder) if self._archive else None,
            # A copy, since users get it, and its tables are the plan's and the scenario's.
            plants=pickle.loads(pickle.dumps(tally.plants())),
            keep_every=self.keep_every,
            simulated_seconds=tally.slots * self._experiment.scenario.run.slot_seconds,
            faults=[event.as_table() for event in tally.faults_in_force()],
            recent=self._recent_with_nodes() if status == "running" else None,
            in_seconds=self._experiment.scenario.in_seconds,
            minimises_cost=self._experiment.scenario.minimises_cost,
            _failed_by_loss=self.failed_by_loss,
        )

    def _recent_with_nodes(self) -> list[dict[str, Any]]:
        plants = [each | {"down": []} for each in self.recent.plants()]
        for (role, index), member in sorted(self.members.items()):
            if not member.up:
                plants[index]["down"].append(role)
        return plants
