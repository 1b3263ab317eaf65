"""`sweep` runs the cells of a grid that its folder lacks, and returns their comparison."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pyarrow as pa

from ...analysis.presentation.html import notebook_html
from ...core.arrays import accepts_numpy_scalars
from ...core.errors import RunError
from ...core.files import Folder, public_fields
from ...core.scenario.loading import Source, policy_name
from ..processes.command import without_orphans
from ..processes.pool import check_pool, open_pool
from ..processes.signals import interrupts
from ..recording.archive import OUT
from .comparison import Comparison, compare, comparison_tables, failure_reasons, headline
from .grid import make_grid
from .sampling_warning import sampling_warning
from .schedule import Progress, Schedule, log
from .table import Cell, tabulate, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_MOST_REASONS = 10
_MANY_CELLS = 5000


@dataclass(frozen=True)
class Sweep:
    status: Literal["finished", "interrupted"]
    origin: str
    """The scenario's file or built-in name."""
    folder: Path
    seeds: range
    total: int
    """The number of cells asked for."""
    reused: int
    """How many of them the folder already held."""
    cells: list[Cell]
    """The cells in the table's order. After an interruption, only those that were done."""

    @cached_property
    def table(self) -> pa.Table:
        """A row for each cell and plant. `to_pandas()` makes a data frame of it."""
        return tabulate(self.cells)

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """There is one for each combination, and none after an interruption."""
        return compare(self.cells) if self.status == "finished" else []

    @property
    def missed(self) -> bool:
        """Whether any verdict is "missed"."""
        return any(cell.summary and cell.summary.missed for cell in self.cells)

    @property
    def unclear(self) -> bool:
        """Whether any verdict is "unclear"."""
        return any(cell.summary and cell.summary.unclear for cell in self.cells)

    def as_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "status": self.status,
            "folder": str(self.folder),
            "seeds": list(self.seeds),
            "total": self.total,
            "done": len(self.cells),
            "reused": self.reused,
            "comparisons": [public_fields(comparison) for comparison in self.comparisons],
        }

    def figures(self) -> dict[str, "Figure"]:
        """Return the figures of its report, by their titles."""
        from .report import figures_of

        return figures_of(self.comparisons)

    def _repr_html_(self) -> str:
        if self.status == "interrupted":
            sentence = f"Interrupted after {len(self.cells):,} of {self.total:,} runs."
            return notebook_html([sentence], [])
        reasons = failure_reasons(self.comparisons)[:_MOST_REASONS]
        tables = comparison_tables(self.comparisons, len(self.seeds))
        return notebook_html([headline(self.comparisons), *reasons], tables)

    def __repr__(self) -> str:
        return f"<Sweep {self.status}: {len(self.cells)} of {self.total} cells in {self.folder}>"


@accepts_numpy_scalars
def sweep(
    scenario: Source = "fleet",
    *,
    policies: Sequence[str | type] = (),
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    plants: int | None = None,
    slots: int | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Progress | None = None,
) -> Sweep:
    """Run every combination of `policies` and the values in `vary`, each at `seeds` seeds.

    `vary` maps dotted keys to their values. `plants`, `slots`, `seconds`, `seed` and `overrides`
    hold for all cells, as in `load_scenario`. Results are kept in `out`, or in a new folder under
    runs/, and cells that `out` already holds are not run again. They run in `jobs` processes (one
    for each core), or on the Dask cluster at `scheduler`. `on_progress` is given the number of
    cells done, and of all. An interrupted sweep says so in its `status`. One in which no cell can
    start raises.
    """
    check_pool(jobs, scheduler)
    shorthands = {"plants": plants, "run.slots": slots, "run.seconds": seconds, "run.seed": seed}
    fixed = {**(overrides or {}), **{k: v for k, v in shorthands.items() if v is not None}}
    given = [policies] if isinstance(policies, str | type) else list(policies)
    names = [each if isinstance(each, str) else policy_name(each) or "" for each in given]
    with without_orphans():
        grid = make_grid(scenario, names, vary or {}, seeds, fixed)
        schedule = Schedule(grid, force, out)
    for key in vary or {}:
        if key.endswith("_seconds") and (warning := sampling_warning(grid.valid.load(), key)):
            log.warning("%s", warning)

    with closing(schedule):
        schedule.resume()
        pool = open_pool(jobs, scheduler)
        try:
            with interrupts() as interrupt, closing(pool):
                schedule.run(pool, interrupt, on_progress)
        except RunError as error:
            if schedule.journal is None:
                raise
            resume = ". To resume, give " + OUT + f" {schedule.journal.folder}"
            raise RunError(error.message + resume) from None
        if schedule.journal is None:  # the signal came before there was anything to keep
            raise KeyboardInterrupt

        folder, total, cells = schedule.journal.folder, schedule.total, list(schedule.cells())
        status = "finished" if schedule.done == total else "interrupted"
        result = Sweep(status, grid.origin, folder, grid.seeds, total, schedule.reused, cells)
        if status == "finished":
            _write(result)
        return result


def _write(result: Sweep) -> None:
    if result.total >= _MANY_CELLS:
        log.info("Writing the table and the report, which may take minutes.")
    from .report import write_report  # only now, since matplotlib is slow to load

    try:
        write_table(result.table, result.folder)
    except OSError as error:
        cause = f"{result.folder}: the results cannot be written ({error.strerror or error})"
        raise RunError(cause, hint="mend that, and give the same " + OUT + " again") from None
    write_report(result.folder, result.origin, result.seeds, result.comparisons)
