"""Keeps a run's folder up to date as the run goes."""

import errno
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import tomli_w

from ...analysis.runs import Summary
from ...core import files
from ...core.arrays import Floats
from ...core.errors import InputError, RunError, option
from ...core.records import Block
from ...core.scenario.events import MAX_SLOTS
from ..experiment import Experiment
from .folder import (
    BRIEFLY,
    Folder,
    InUse,
    as_json,
    claim_folder,
    draft_of,
    replacing,
    write_json,
    write_text,
)
from .resolved import resolve_into

if TYPE_CHECKING:
    from .parts import Parts

_SUMMARY_BYTES, _SUMMARY_BYTES_A_PLANT = 16_000, 1400


def check_keep_every(keep_every: int) -> None:
    if type(keep_every) is not int or not 0 <= keep_every <= MAX_SLOTS:
        raise InputError(
            option("--keep-every")
            + f": is {keep_every!r}; give a whole number of slots, or 0 to keep no rows"
        )


class WriteError(RunError):
    """The run's folder cannot be written."""

    is_repeat = False
    """Whether an earlier write failed in the same way."""


class Archive:
    def __init__(
        self,
        experiment: Experiment,
        out: Folder | None,
        keep_every: int,
        keep_bytes: float | None = None,
    ) -> None:
        self._errors_seen: set[int | None] = set()
        self.keep_every = keep_every
        self.folder = claim_folder(out, files.SLOTS)
        self._scenario, self._keep_bytes = experiment.scenario, keep_bytes
        self._parts: Parts | None = None
        self._overdue: dict[str, str] = {}
        with self.writing():
            self._document = resolve_into(self.folder, experiment)
            self._write_scenario()
            write_json(self.folder / files.PLAN, experiment.plan.as_dict())
        with suppress(OSError):  # room for the summary, which must be able to tell of a full disk
            room = _SUMMARY_BYTES + _SUMMARY_BYTES_A_PLANT * len(self._scenario.plants)
            draft_of(self.folder / files.SUMMARY).write_bytes(b" " * room)

    def add(self, block: Block, lyapunov: Floats) -> None:
        with self.writing():
            if block.new_events:
                self._document["events"] += block.new_events
                self._write_scenario()
            if self.keep_every:
                self.open_parts().add(block, lyapunov)

    def checkpoint(self, summary: Summary) -> None:
        with self.writing():
            if self._parts:
                self._parts.flush()
        # As `as_dict`, which is too slow for a large fleet.
        stored = {key: value for key, value in vars(summary).items() if not key.startswith("_")}
        self._overdue[files.PROGRESS] = json.dumps(stored, default=vars, allow_nan=False)
        for name, text in list(self._overdue.items()):
            self.update(name, text)

    def update(self, name: str, text: str) -> None:
        """Replace a file now, or at a later checkpoint if a reader keeps it from being replaced."""
        self._overdue[name] = text
        with self.writing(), suppress(InUse):
            with replacing(self.folder / name, BRIEFLY) as draft:
                draft.write_text(text, encoding="utf-8")
            del self._overdue[name]

    def set_length(self, slots: int) -> None:
        """Make the saved scenario of a run without end as long as the run was."""
        self._document["run"]["slots"] = slots
        with self.writing():
            self._write_scenario()

    def close(self, summary: Summary) -> None:
        with self.writing():
            if summary.status != "failed" and files.SCENARIO in self._overdue:
                write_text(self.folder / files.SCENARIO, self._overdue[files.SCENARIO])
            with replacing(self.folder / files.SUMMARY) as draft:
                draft.touch()
                with draft.open("r+b") as file:  # over the room that was set aside
                    file.write(f"{as_json(summary.as_dict())}\n".encode())
                    file.truncate()
            with suppress(PermissionError):  # readers prefer the summary
                (self.folder / files.PROGRESS).unlink(missing_ok=True)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            failure = WriteError(
                f"cannot write to {self.folder}: {error.strerror or error}. {self._rows_kept()}. "
                f"{'Free some space' if full else 'Mend that'}, or name another place with "
                + option("--out")
            )
            failure.is_repeat = error.errno in self._errors_seen
            self._errors_seen.add(error.errno)
            raise failure from None

    def _rows_kept(self) -> str:
        if self._parts:
            with suppress(OSError):
                self._parts.flush()  # so that the count is final
        if not (self.folder / files.SLOTS).is_dir() or not (self._parts and self._parts.kept):
            return "No rows were kept"
        kept = self._parts.kept
        return (
            f"{len(kept) * len(self._scenario.plants):,} rows were kept, "
            f"those of {len(kept):,} slots up to slot {kept[-1] * self.keep_every:,}"
        )

    def open_parts(self) -> "Parts":
        """This loads pyarrow, which a fleet leaves until its first slots are running."""
        if self._parts is None:
            from .parts import Parts

            self._parts = Parts(
                self.folder / files.SLOTS,
                self._scenario.names,
                self._keep_bytes,
                self.keep_every,
            )
        return self._parts

    def _write_scenario(self) -> None:
        tables: dict[str, Any] = {key: value for key, value in self._document.items() if value}
        self.update(files.SCENARIO, tomli_w.dumps(tables))
