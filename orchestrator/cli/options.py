"""The arguments that several commands share."""

import gc
import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option

from ...core.profiles import PROFILES

if TYPE_CHECKING:
    from ...core.scenario.schema import Scenario


def count(text: str) -> int:
    """Parse a number of slots, which may be written as 10,000 or 1e6."""
    text = str(text)  # Typer passes a default as a number
    if re.fullmatch(r"-?(\d{1,3}(,\d{3})+|\d+(_\d+)*)|\d+(\.\d+)?[eE]\+?\d\d?", text):
        number = Decimal(text.replace(",", ""))
        if number == int(number):
            return int(number)
    raise BadParameter(f"is {text!r}; give a whole number of slots")


Source = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, a run's folder, `fleet` or `paper`.")
]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run's folder.")]
Plants = Annotated[
    int | None,
    Option(metavar="M", help="How many plants to run. The scenario's repeat in turn."),
]
Slots = Annotated[
    int | None, Option(metavar="N", parser=count, help="The length of the run, in slots.")
]
Seconds = Annotated[
    float | None, Option(metavar="T", help="The length of the run in seconds, in place of --slots.")
]
Seed = Annotated[
    int | None, Option(metavar="S", help="The random seed, in place of the scenario's.")
]
Policy = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help=f"When sensors send: {', '.join(PROFILES)}, or your own FILE.py:Class.",
    ),
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key, as in policy.margin=0. Repeatable."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="A new or empty folder, by default under runs/.")
]
KeepEvery = Annotated[
    int,
    Option(metavar="N", parser=count, help="Keep the rows of one slot in N, or with 0 of none."),
]
Json = Annotated[bool, Option("--json", help="Print the result alone, as JSON.")]
Force = Annotated[bool, Option("--force", help="Run even if the scenario is infeasible.")]
Check = Annotated[bool, Option("--check", help="Exit with status 3 if a verdict is `missed`.")]
Strict = Annotated[bool, Option("--strict", help="As --check, and also if one is `unclear`.")]


def load(
    source: str,
    plants: int | None,
    slots: int | None,
    seconds: float | None,
    seed: int | None,
    policy: str | None,
    assignments: list[str] | None,
) -> "Scenario":
    from ...core.scenario.loading import load_scenario
    from ...core.scenario.overrides import parse_assignments

    gc.freeze()  # so that the exit does not search all imported modules for garbage
    overrides = parse_assignments(assignments or [])
    return load_scenario(
        source,
        plants=plants,
        slots=slots,
        seconds=seconds,
        seed=seed,
        policy=policy,
        overrides=overrides,
    )
