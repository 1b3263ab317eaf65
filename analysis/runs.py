"""A run as users get it: its summary, and its folder, be it finished, going on or killed."""

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.errors import InputError, suggest
from ..core.files import PLAN, PROGRESS, SCENARIO, SLOTS, SUMMARY
from ..core.models.energy import EnergyRule
from ..core.scenario.loading import load_scenario
from ..core.scenario.schema import Scenario
from .plans import Plan, stored_plan
from .presentation.html import notebook_html
from .presentation.run_tables import summary_tables
from .presentation.verdicts import explain
from .results.summary import FORMAT, RunResult

if TYPE_CHECKING:
    import pyarrow as pa

# A live run rewrites its progress every second.
_STALE_SECONDS = 5


@dataclass(frozen=True)
class Summary(RunResult):
    def verdict(self) -> list[str]:
        """Return the verdicts in plain sentences. The first is the headline."""
        return explain(self)

    def _repr_html_(self) -> str:
        sentences = self.verdict()
        if self.status != "finished":
            ending = f"The run is {self.status} after {self.slots:,} slots."
            sentences = [ending, *filter(None, [self.reason]), *sentences]
        return notebook_html(sentences, summary_tables(self))


@dataclass(frozen=True)
class Run:
    folder: Path
    summary: Summary
    plan: Plan

    @cached_property
    def scenario(self) -> Scenario:
        return load_scenario(self.folder / SCENARIO)

    def parts(self, columns: Sequence[str] | None = None) -> Iterator["pa.Table"]:
        """Yield the rows in order of slot and plant, a file of whole slots at a time."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        for path in sorted((self.folder / SLOTS).glob("part-*.parquet")):
            try:
                with path.open("rb") as file:
                    part = pq.ParquetFile(file)
                    stored = part.schema_arrow.names
                    _check_columns(columns, list(dict.fromkeys([*stored, "spent"])))
                    if "spent" in stored or "spent" not in (columns or ["spent"]):
                        yield part.read(columns)
                    else:
                        yield self._with_spent(part.read()).select(columns or [*stored, "spent"])
            except FileNotFoundError:
                continue  # a run without end has just let go of its oldest part
            except (pa.ArrowException, OSError) as error:
                raise InputError(
                    f"{path}: is damaged ({error}); delete it to read the rest"
                ) from None

    def table(self, columns: Sequence[str] | None = None) -> "pa.Table":
        """Return all rows at once. `.to_pandas()` makes a data frame of it."""
        import pyarrow as pa

        parts = list(self.parts(columns))
        return pa.concat_tables(parts) if parts else pa.table({name: [] for name in columns or ()})

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()

    def _with_spent(self, rows: "pa.Table") -> "pa.Table":
        """Add the column `spent`, which the first release did not record."""
        rule, sent = EnergyRule(self.scenario.medium.energy), 1.0 * (rows["bytes"].to_numpy() > 0)
        spent = map(rule.cost, rows["z"].to_numpy(), sent, rows["battery"].to_numpy())
        return rows.append_column("spent", [list(spent)])


def read_run(folder: str | PathLike[str]) -> Run:
    folder = Path(folder)
    if not any((folder / name).is_file() for name in (PLAN, SUMMARY, PROGRESS)):
        if (folder / "table.parquet").is_file():
            raise InputError(f"{folder}: holds a sweep and no single run; open its report.html")
        raise InputError(f"{folder}: is no run's folder; name one such as those under runs/")
    try:
        summary = replace(_read_summary(folder), folder=str(folder))
        return Run(folder, summary, stored_plan(read_json(folder / PLAN)))
    except (KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: {SUMMARY} or {PLAN} is damaged ({error}); run its {SCENARIO} again"
        ) from None


def read_json(path: Path) -> dict[str, Any]:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "is damaged"
        raise InputError(f"{path}: {cause}; run the folder's {SCENARIO} again") from None


def _check_columns(wanted: Sequence[str] | None, known: list[str]) -> None:
    """Refuse an unknown column, which pyarrow would leave out without a word."""
    if isinstance(wanted, str):
        raise InputError(f"columns: must be a list, as in [{wanted!r}]")
    for name in wanted or ():
        if name not in known:
            raise InputError(f"columns: there is no {name!r}; {suggest(name, known)}")


def _read_summary(folder: Path) -> Summary:
    try:
        age = time.time() - (folder / PROGRESS).stat().st_mtime
        stored = json.loads((folder / PROGRESS).read_bytes())
    except (OSError, ValueError):
        age, stored = 0.0, None
    # The summary appears before the progress goes, so in this order one of them is found.
    if stored is None or (folder / SUMMARY).exists():
        stored = read_json(folder / SUMMARY)
    if stored["format"] > FORMAT:
        raise InputError(
            f"{folder}: has format {stored['format']}, newer than this racnet's; upgrade racnet"
        )
    summary = Summary.from_dict(stored)
    if summary.status == "running" and age > _STALE_SECONDS:
        return replace(summary, status="interrupted", reason="it ended without writing a summary")
    return summary
