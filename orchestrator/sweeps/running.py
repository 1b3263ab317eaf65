"""`sweep`: plans each combination, runs the cells that its folder lacks, and writes the results."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

from ...analysis.presentation.findings import period_warning
from ...core.errors import RunError, option
from ...core.scenario.loading import Source, policy_name
from ..command import without_strays
from ..processes.pool import check_pool, open_pool
from ..processes.signals import interrupts
from ..recording.folder import Folder
from .grid import make_grid
from .result import Sweep
from .tidy import write_table
from .work import Progress, Work, log

_MANY_CELLS = 5000


def sweep(
    scenario: Source = "fleet",
    *,
    policies: Sequence[str | type] = (),
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    plants: int | None = None,
    slots: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: Folder | None = None,
    force: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    on_progress: Progress | None = None,
) -> Sweep:
    """Run every combination of `policies` and the values in `vary`, each at `seeds` seeds.

    `vary` maps dotted keys to their values. `plants`, `slots`, `seed` and `overrides` hold for all
    cells, as in `load_scenario`. Results are kept in `out`, or in a new folder under runs/, and
    cells that `out` already holds are not run again. They run in `jobs` processes (one for each
    core), or on the Dask cluster at `scheduler`. `on_progress` is given the number of cells done,
    and of all. An interrupted sweep says so in its `status`. One in which no cell can start raises.
    """
    check_pool(jobs, scheduler)
    shorthands = {"plants": plants, "run.slots": slots, "run.seed": seed}
    fixed = {**(overrides or {}), **{k: v for k, v in shorthands.items() if v is not None}}
    given = [policies] if isinstance(policies, str | type) else list(policies)
    names = [each if isinstance(each, str) else policy_name(each) or "" for each in given]
    with without_strays():
        work = Work(make_grid(scenario, names, vary or {}, seeds, fixed), force, out)
    if "run.slot_seconds" in (vary or {}) and (warning := period_warning(work.grid.valid.load())):
        log.warning("%s", warning)

    with closing(work):
        work.resume()
        pool = open_pool(jobs, scheduler)
        try:
            with interrupts() as interrupt, closing(pool):
                work.run(pool, interrupt, on_progress or (lambda done, total: None))
        except RunError as error:
            if work.journal is None:
                raise
            raise RunError(
                error.message + ". To resume, give " + option("--out") + f" {work.journal.folder}"
            ) from None
        if work.journal is None:  # the signal came before there was anything to keep
            raise KeyboardInterrupt

        status = "finished" if work.done == work.total else "interrupted"
        grid, folder, cells = work.grid, work.journal.folder, list(work.cells())
        result = Sweep(status, grid.origin, folder, grid.seeds, work.total, work.reused, cells)
        if status == "finished":
            if len(cells) >= _MANY_CELLS:
                log.info("Writing the table and the report, which may take minutes.")
            _write(result)
        return result


def _write(result: Sweep) -> None:
    from .report import write_report  # only now, since matplotlib is slow to load

    try:
        write_table(result.table, result.folder)
    except OSError as error:
        raise RunError(
            f"{result.folder}: the results cannot be written ({error.strerror or error}); "
            "mend that, and give the same " + option("--out") + " again"
        ) from None
    write_report(result)
