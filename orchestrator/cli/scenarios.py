"""`racnet plan` and `racnet init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ...core.errors import InfeasibleError, write_failure
from . import options
from .options import Assignments, Json, Plants, Policy, Seconds, Seed, Slots, Source


def plan(
    source: Source = "fleet",
    plants: Plants = None,
    slots: Slots = None,
    seconds: Seconds = None,
    seed: Seed = None,
    policy: Policy = None,
    assignments: Assignments = None,
    json: Json = False,
) -> None:
    """Show the packets and the energy that each loop needs, without running anything."""
    from contextlib import redirect_stdout
    from sys import stderr

    from ...core.files import as_json
    from ..experiment import prepare
    from ..processes.foreground import continue_below_reaper
    from .display import show_plan
    from .terminal import Display, make_console

    scenario = options.load(source, plants, slots, seconds, seed, policy, assignments)
    continue_below_reaper(scenario.code())
    with redirect_stdout(stderr), Display(make_console(stderr=True)):
        planned = prepare(scenario, force=True).plan  # it checks what a run checks
    if json:
        print(as_json(planned.as_dict()))
    else:
        show_plan(make_console(), planned)
    if not planned.feasible:
        raise InfeasibleError(planned.refusal, origin=scenario.origin)


def init(
    file: Annotated[Path, Argument(help="The file to make.")] = Path("scenario.toml"),
) -> None:
    """Write a commented scenario to edit."""
    from importlib.resources import files

    if file.is_dir():
        file /= "scenario.toml"
    try:
        with file.open("xb") as scenario:
            scenario.write(files(__package__ or "").joinpath("starter.toml").read_bytes())
    except OSError as error:
        if error.filename is None:  # it was made, and could not be filled
            file.unlink()
        hint = "name a new file: racnet init FILE"
        raise write_failure(error, f"{file}: {error.strerror}", hint) from None
    print(f"Wrote {file}. Edit it, then try: racnet plan {file}, and racnet simulate {file}")
