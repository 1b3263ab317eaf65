"""The finished cells in a sweep's folder, from which it resumes.

SQLite keeps each cell whole or absent, and its lock on the folder ends with the process.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...analysis.runs import Summary
from ...core.errors import InputError, RunError
from ...core.files import Folder
from ..recording.archive import OUT, claim_folder

_FILE = Path("cells", "finished.sqlite")
_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS combinations (name PRIMARY KEY, fingerprint);
    CREATE TABLE IF NOT EXISTS cells (fingerprint, seed, summary, PRIMARY KEY (fingerprint, seed));
    COMMIT;
"""


def holds_sweep(out: Folder | None) -> bool:
    return out is not None and (Path(out) / _FILE).is_file()


class Journal:
    def __init__(self, out: Folder | None) -> None:
        """Start a journal in a new folder, or open the one that `out` holds."""
        self.folder = Path(out) if out and holds_sweep(out) else claim_folder(out, _FILE.parts[0])
        with self._failing_as(InputError):
            self._database = sqlite3.connect(self.folder / _FILE, timeout=1)
        try:
            with self._failing_as(InputError), self._database as database:
                database.executescript(_SCHEMA)
                self.fingerprints = dict[str, str](database.execute("SELECT * FROM combinations"))
                """The fingerprints that earlier sweeps in this folder stored, by combination."""
        except InputError:
            self.close()
            raise

    def note(self, name: str, fingerprint: str) -> None:
        """Record a combination's fingerprint. It is committed with the next cell."""
        self.refuse_if_changed(name, fingerprint)
        if name not in self.fingerprints:
            with self._failing_as(RunError):
                query = "REPLACE INTO combinations VALUES (?, ?)"
                self._database.execute(query, (name, fingerprint))

    def recall(self, fingerprint: str, seeds: range) -> Iterator[Summary]:
        query = "SELECT summary FROM cells WHERE fingerprint = ? AND seed BETWEEN ? AND ?"
        with self._failing_as(InputError):
            for (summary,) in self._database.execute(query, (fingerprint, seeds[0], seeds[-1])):
                yield Summary.from_dict(json.loads(summary))

    def keep(self, fingerprint: str, summary: Summary) -> None:
        row = fingerprint, summary.seed, json.dumps(summary.as_dict())
        with self._failing_as(RunError), self._database as database:
            database.execute("REPLACE INTO cells VALUES (?, ?, ?)", row)

    def close(self) -> None:
        self._database.close()

    def refuse_if_changed(self, name: str, fingerprint: str | None) -> None:
        if fingerprint and self.fingerprints.get(name, fingerprint) != fingerprint:
            self._refuse(f"the scenario, a trace, a policy or racnet has changed for {name}")

    def refuse_unless_related(self, fingerprints: Iterable[tuple[str, str | None]]) -> None:
        """Refuse unless one of these fingerprints is stored. It reads up to the first such."""
        if not (earlier := set(self.fingerprints.values())):
            return
        for name, fingerprint in fingerprints:
            self.refuse_if_changed(name, fingerprint)
            if fingerprint in earlier:
                return
        self._refuse("it has no combination in common with this one")

    def _refuse(self, difference: str) -> None:
        cause = f"holds another sweep ({difference}), and nothing is overwritten"
        raise InputError(cause, origin=str(self.folder), hint="name a new folder with " + OUT)

    @contextmanager
    def _failing_as(self, kind: type[InputError | RunError]) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                hint = "wait, or name another " + OUT
                raise kind(f"{self.folder}: another sweep is at work there", hint=hint) from None
            hint = "check the disk, or name a new folder with " + OUT
            raise kind(f"{self.folder / _FILE}: cannot be used ({error})", hint=hint) from None
