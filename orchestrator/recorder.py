"""Takes in a run's blocks: it keeps the totals, feeds the folder, and reports progress."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import monotonic

from ..analysis.summary import FORMAT, Status, Summary
from ..analysis.tally import Tally
from ..core.errors import RunError
from ..core.records import Block
from .archive import Archive
from .experiment import Experiment

CHECKPOINT_SECONDS = 0.75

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
        self.tally = Tally(
            experiment.plan,
            [Path(setup.policy).name for setup in experiment.sensors],
            experiment.promises_rate,
            fluid=experiment.scenario.medium.energy == "fluid",
        )
        self.overruns = self.dropped_frames = 0
        self._experiment, self._archive, self._on_progress = experiment, archive, on_progress
        self._since = self._first_slot_at = self._last_slot_at = since
        self._next_checkpoint = 0.0
        self.checkpoint_if_due()

    def begin(self) -> None:
        self._first_slot_at = self._last_slot_at = monotonic()

    def add(self, block: Block) -> None:
        self._last_slot_at = monotonic()
        lyapunov = self.tally.add(block)
        if self._archive:
            self._archive.add(block, lyapunov)
        self.checkpoint_if_due()

    def checkpoint_if_due(self) -> None:
        if monotonic() < self._next_checkpoint or not (self._archive or self._on_progress):
            return
        self._next_checkpoint = monotonic() + CHECKPOINT_SECONDS
        summary = self._summary("running", None)
        if self._archive:
            self._archive.checkpoint(summary)
        if self._on_progress:
            self._on_progress(summary)

    def finish(self, status: Status, reason: str | None, *, endless: bool = False) -> Summary:
        summary = self._summary(status, reason)
        if self._archive:
            try:
                if endless and summary.slots:
                    self._archive.set_length(summary.slots)
                self._archive.checkpoint(summary)
                self._archive.close(summary)
            except RunError as error:
                summary = self._summary("failed", reason or str(error))
                with suppress(RunError):  # the last checkpoint stands in for a summary
                    self._archive.close(summary)
        return summary

    def _summary(self, status: Status, reason: str | None) -> Summary:
        tally, seconds = self.tally, self._last_slot_at - self._first_slot_at
        return Summary(
            format=FORMAT,
            status=status,
            reason=reason,
            slots=tally.slots,
            seed=self._experiment.scenario.run.seed,
            digest=tally.digest,
            cost=tally.cost,
            optimal_cost=self._experiment.plan.optimal_cost,
            slots_per_second=tally.slots / seconds if seconds > 0 else 0.0,
            startup_seconds=self._first_slot_at - self._since,
            overruns=self.overruns,
            dropped_frames=self.dropped_frames,
            folder=str(self._archive.folder) if self._archive else None,
            plants=tally.plants(),
        )
