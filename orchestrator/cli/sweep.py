"""`racnet sweep`."""

import gc
import re
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from ...core.errors import InputError, RunError
from .options import Assignments, Force, Jobs, Json, Plants, Scheduler, Slots, Source, Strict

if TYPE_CHECKING:
    from ..sweeps.result import Sweep

# A string in quotes, or any one other character. An apostrophe within a word opens no string.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|.""", re.DOTALL)


def sweep(
    source: Source = "fleet",
    policy: Annotated[
        list[str] | None,
        Option(metavar="NAME,…", help="The policies to compare with the first (the scenario's)."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE,…", help="Try each value, as in plants=2,8,32. Repeatable."),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds each combination gets.")] = 1,
    seed: Annotated[
        int | None, Option(metavar="S", help="The first seed (the scenario's).")
    ] = None,
    plants: Plants = None,
    slots: Slots = None,
    assignments: Assignments = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="A new folder (one under runs/), or a sweep's, to resume it."),
    ] = None,
    json: Json = False,
    force: Force = False,
    check: Annotated[
        bool,
        Option("--check", help="Exit with 3 if a verdict is `missed`, 1 if a cell has none."),
    ] = False,
    strict: Strict = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run every combination of policies, values and seeds, and compare them."""
    from ...core.scenario.overrides import parse_assignments
    from ..sweeps import running
    from .sweep_display import SweepDisplay

    with SweepDisplay(json) as display:
        result = running.sweep(
            source,
            policies=[name for names in policy or [] for name in _split("--policy", names)],
            vary=parse_variations(vary or []),
            seeds=seeds,
            plants=plants,
            slots=slots,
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


def _split(option: str, text: str) -> list[str]:
    """At the commas that are outside brackets, braces and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if depth:
        raise InputError(f"{option}: the brackets in {text} do not pair up; check them")
    if not all(item.strip() for item in items):
        raise InputError(f"{option}: {text!r} has an empty item; write a,b,c with no spaces")
    return [item.strip() for item in items]


def _exit(result: "Sweep", check: bool, strict: bool) -> None:
    unfinished = sum(cell.status != "finished" for cell in result.cells)
    if result.status == "interrupted":
        raise Exit(130)
    if (check and result.missed) or (strict and result.unclear):
        raise Exit(3)
    if unfinished == result.total or (check and unfinished):
        raise RunError(f"{unfinished:,} of {result.total:,} cells did not finish")
