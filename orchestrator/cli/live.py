"""`racnet status` and `racnet fault`: look at a live run, or disturb it."""

import re
from time import sleep
from typing import Annotated

from typer import Argument, BadParameter, Option

from .options import Json, RunFolder, count

_WATCH_SECONDS = 0.5


def status(
    run: RunFolder,
    json: Json = False,
    watch: Annotated[
        bool, Option("--watch", help="Show the live view of `up`, until the run ends.")
    ] = False,
) -> None:
    """Show how a run stands, whether it is live or over."""
    from ...analysis.presentation.faults import all_in_words
    from ...analysis.presentation.units import Units
    from ...analysis.runs import read_json, read_run
    from ...core import files
    from ...core.files import as_json
    from .display import RunDisplay, show_summary
    from .terminal import make_console

    summary = read_run(run).summary
    if watch:
        followed = run.resolve()  # a link such as /runs/latest may move on to the next run
        with RunDisplay(None, json, is_live=True) as display:
            while summary.status == "running":
                display.update(summary)
                sleep(_WATCH_SECONDS)
                summary = read_run(followed).summary
    live = summary.status == "running" and (run / files.FLEET).exists()
    fleet = read_json(run / files.FLEET) if live else None
    if json:
        print(as_json(summary.as_dict() | {"fleet": fleet}))
        return
    console = make_console()
    show_summary(console, summary)
    if summary.reason:
        console.print(f"It stopped because {summary.reason}")
    if summary.faults and summary.status == "running":
        names = [plant.name for plant in summary.plants]
        faults = all_in_words(summary.faults, names, Units.of_run(summary), most=10)
        console.print(f"In force: {faults}.")
    if fleet:
        down = [f"{node['role']} {node['index']}" for node in fleet["processes"] if not node["up"]]
        console.print(f"Down: {', '.join(down)}." if down else "All nodes are up.")
        console.print(f"Medium at {fleet['address']}, metrics at {fleet['metrics_url']}")


def fault(
    run: RunFolder,
    kind: Annotated[
        str,
        Argument(
            help="jam, sensor-off, controller-off, harvest, gain, collision or disturbance. "
            "Or clear, which ends those in force."
        ),
    ],
    duration: Annotated[
        int | None,
        Option(metavar="SLOTS", parser=count, help="How long it lasts, by default to the end."),
    ] = None,
    plant: Annotated[
        str | None,
        Option(metavar="NAME_OR_INDEX", help="The plant or class that it strikes, by default all."),
    ] = None,
    factor: Annotated[
        float | None,
        Option(metavar="X", help="What multiplies the gain, or the harvest (by default 0)."),
    ] = None,
    probability: Annotated[
        float | None, Option(metavar="P", help="The new collision probability.")
    ] = None,
    state: Annotated[
        str | None, Option(metavar="NAME_OR_INDEX", help="The state that a disturbance kicks.")
    ] = None,
    amount: Annotated[float | None, Option(metavar="X", help="What it adds to that state.")] = None,
    channels: Annotated[
        str | None,
        Option(metavar="LIST", help="The channels of a jam, as in 11-14,20, by default all."),
    ] = None,
    slot: Annotated[
        int | None,
        Option(metavar="N", parser=count, help="The slot in which it begins, by default the next."),
    ] = None,
) -> None:
    """Disturb a live run. The fault is saved in its scenario, which replays it."""
    from ...analysis.presentation.faults import in_words
    from ...analysis.presentation.units import Units
    from ...analysis.runs import read_run
    from ..fleet.faults import event_from, send_fault

    event = event_from(locals() | {"channels": None if channels is None else _channels(channels)})
    answer, summary = send_fault(run, event), read_run(run).summary
    names = [each.name for each in summary.plants]
    units = Units.of_run(summary)
    if kind != "clear":
        print(f"Added {in_words(event | {'slot': answer.slot}, names, units)}.")
    elif not answer.ended:
        print("No fault was in force.")
    for ended in answer.ended:
        verb = "Cancelled" if ended["slot"] == answer.slot else "Ended"
        print(f"{verb} {in_words(ended, names, units)}.")


def _channels(text: str) -> list[int]:
    spans = [
        re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", each.strip())
        for each in text.strip("[]").split(",")
    ]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else () for span in spans]
    if not all(ranges):
        raise BadParameter(f"is {text!r}; give channels as in 11-14,20", param_hint="--channels")
    return [channel for each in ranges for channel in each]
