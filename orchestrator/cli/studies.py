"""`racnet sweep` and `racnet size`."""

import gc
import logging
import re
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ...core.errors import InputError, RunError
from ...core.files import as_json
from .options import (
    Assignments,
    Force,
    Json,
    Plants,
    Policy,
    Seconds,
    Slots,
    Source,
    Strict,
)

if TYPE_CHECKING:
    from ..studies.search import Trial
    from ..studies.sweep import Sweep

FirstSeed = Annotated[
    int | None, Option(metavar="S", help="The first seed, by default the scenario's.")
]
Jobs = Annotated[
    int | None, Option(metavar="N", help="How many runs go at once, by default one for each core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]

# A string in quotes, or any one other character. An apostrophe within a word opens no string.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)


def sweep(
    source: Source = "fleet",
    policy: Annotated[
        list[str] | None,
        Option(metavar="NAME,…", help="Policies to compare with the first of them."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE,…", help="Try each value, as in plants=2,8,32. Repeatable."),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds each combination gets.")] = 1,
    seed: FirstSeed = None,
    plants: Plants = None,
    slots: Slots = None,
    seconds: Seconds = None,
    assignments: Assignments = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="A new folder, by default under runs/, or a sweep's to resume."),
    ] = None,
    json: Json = False,
    force: Force = False,
    check: Annotated[
        bool,
        Option("--check", help="Exit with 3 if a verdict is `missed`, and 1 if a run has none."),
    ] = False,
    strict: Strict = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run every combination of policies, values and seeds, and compare them."""
    from ...core.scenario.overrides import parse_assignments
    from ..studies.sweep import sweep
    from .sweep_display import SweepDisplay

    with SweepDisplay(json) as display:
        result = sweep(
            source,
            policies=[name for names in policy or [] for name in _split("--policy", names)],
            vary=parse_variations(vary or []),
            seeds=seeds,
            plants=plants,
            slots=slots,
            seconds=seconds,
            seed=seed,
            overrides=parse_assignments(assignments or []),
            out=out,
            force=force,
            jobs=jobs,
            scheduler=scheduler,
            on_progress=display.update,
        )
    gc.freeze()  # to collect the report's figures would only delay the exit
    display.conclude(result)
    _exit(result, check or strict, strict)


def parse_variations(variations: list[str]) -> dict[str, list[Any]]:
    from ...core.scenario.overrides import parse_value

    vary = {}
    for variation in variations:
        key, equals, values = (part.strip() for part in variation.partition("="))
        if not (key and equals):
            raise InputError(f"--vary {variation}: write KEY=VALUE,VALUE, as in plants=2,8")
        if key in vary:
            raise InputError(f"--vary {key}: is given twice; list all of its values in one")
        vary[key] = [parse_value(value) for value in _split(f"--vary {key}", values)]
    return vary


def _split(flag: str, text: str) -> list[str]:
    """Split at the commas that are outside brackets, braces and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if depth:
        raise InputError(f"{flag}: the brackets in {text} do not pair up; check them")
    if not all(item.strip() for item in items):
        raise InputError(f"{flag}: {text!r} has an empty item; write a,b,c with no spaces")
    return [item.strip() for item in items]


def _exit(result: "Sweep", check: bool, strict: bool) -> None:
    unfinished = sum(cell.status != "finished" for cell in result.cells)
    if result.status == "interrupted":
        raise Exit(130)
    if (check and result.missed) or (strict and result.unclear):
        raise Exit(3)
    if unfinished == result.total or (check and unfinished):
        raise RunError(f"{unfinished:,} of {result.total:,} runs did not finish")


def size(
    find: Annotated[
        str, Option(metavar="KEY", help="Any key that --set takes, or `plants` for their number.")
    ],
    between: Annotated[
        tuple[float, float], Option(metavar="LOW HIGH", help="The ends of the range to search.")
    ],
    source: Source = "fleet",
    seeds: Annotated[int, Option(metavar="N", help="At how many seeds it must work.")] = 5,
    seed: FirstSeed = None,
    plants: Plants = None,
    slots: Slots = None,
    seconds: Seconds = None,
    policy: Policy = None,
    assignments: Assignments = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE,…", help="Search at each value, for a curve. Repeatable."),
    ] = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="A new folder for the curve, by default under runs/."),
    ] = None,
    json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the least battery or panel, or the most plants, at which every verdict is met."""
    from ...core.scenario.overrides import parse_assignments
    from ..studies.curve import SizingCurve, curve_table
    from ..studies.search import answer_tables
    from ..studies.size import size
    from .terminal import Display, make_console, show_tables

    def tell(trial: "Trial") -> None:
        outcome = "works" if trial.works else "is unclear" if trial.unclear else "does not work"
        logging.getLogger("racnet").info("%s = %g %s", find, trial.value, outcome)

    with Display(make_console(stderr=True)), redirect_stdout(sys.stderr):  # a policy may print
        sizing = size(
            source,
            find=find,
            between=between,
            seeds=seeds,
            plants=plants,
            slots=slots,
            seconds=seconds,
            seed=seed,
            policy=policy,
            overrides=parse_assignments(assignments or []),
            vary=parse_variations(vary or []),
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            on_progress=tell,
        )
    is_curve = isinstance(sizing, SizingCurve)
    tables = [curve_table(sizing)] if is_curve else answer_tables(sizing)
    show_tables(make_console(stderr=json), tables)
    print("\n".join(sizing.verdict()), file=sys.stderr if json else sys.stdout)
    if json:
        print(as_json(sizing.as_dict()))
    results = [point.sizing for point in sizing.points] if is_curve else [sizing]
    if not any(each and (each.value is not None or each.status == "both work") for each in results):
        raise Exit(3)
