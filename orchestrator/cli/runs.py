"""`racnet up` and `racnet simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ...core.errors import InputError, RunError
from ..processes.command import running_command
from . import options
from .options import (
    Assignments,
    Check,
    Force,
    Json,
    KeepEvery,
    Out,
    Plants,
    Policy,
    Seconds,
    Seed,
    Slots,
    Source,
    Strict,
)

if TYPE_CHECKING:
    from ...analysis.runs import Summary


class OnFailure(StrEnum):
    STOP = "stop"
    CONTINUE = "continue"
    RESTART = "restart"


def up(
    source: Source = "fleet",
    plants: Plants = None,
    slots: Slots = None,
    seconds: Seconds = None,
    seed: Seed = None,
    policy: Policy = None,
    assignments: Assignments = None,
    out: Out = None,
    keep_every: KeepEvery = 1,
    json: Json = False,
    force: Force = False,
    check: Check = False,
    strict: Strict = False,
    forever: Annotated[bool, Option("--forever", help="Run in real time until stopped.")] = False,
    keep_megabytes: Annotated[
        float | None,
        Option(metavar="MB", help="Keep only this much of the newest rows; with --forever, 1000."),
    ] = None,
    speed: Annotated[
        float | None, Option(metavar="X", help="Pace the slots: 1 is real time, inf is unpaced.")
    ] = None,
    deadline: Annotated[
        bool, Option("--deadline", help="Pace the slots, and let a late answer lose its slot.")
    ] = False,
    on_failure: Annotated[
        OnFailure, Option(help="What to do when a node is lost.")
    ] = OnFailure.STOP,
    timeout: Annotated[
        float, Option(metavar="SECONDS", help="A node that is silent for so long is lost.")
    ] = 5.0,
    join_timeout: Annotated[
        float, Option(metavar="SECONDS", help="How long to wait for all nodes to join.")
    ] = 60.0,
    attach: Annotated[
        list[str] | None,
        Option(
            metavar="PLACE",
            help="Leave sensor:3, plant:0, a role, or `all` sensors and controllers open for "
            "others. Repeatable.",
        ),
    ] = None,
    listen: Annotated[
        str,
        Option(
            metavar="HOST[:PORT]", help="Where nodes connect. Off loopback, traffic is encrypted."
        ),
    ] = "127.0.0.1",
    secret_file: Annotated[
        Path | None,
        Option(metavar="FILE", help="Take the secret from this file, which is made if missing."),
    ] = None,
    metrics_host: Annotated[
        str, Option(metavar="HOST", help="Where /metrics listens.")
    ] = "127.0.0.1",
    metrics_port: Annotated[
        int, Option(metavar="P", help="The port of /metrics. If it is taken, a free one is used.")
    ] = 9464,
    log_frames: Annotated[
        Path | None,
        Option(metavar="FILE", help="Write the protocol's messages to this new file, as JSON."),
    ] = None,
) -> None:
    """Run a scenario with a process for each sensor, each controller and the radio medium."""
    from ..processes.launcher import Launcher

    if forever and (slots, seconds) != (None, None):
        length = "--seconds" if slots is None else "--slots"
        raise InputError(f"--forever and {length} contradict each other; give one of them")
    command = running_command()
    assert command
    with Launcher() as command.launcher:
        from ..fleet import up as fleet
        from .display import RunDisplay

        scenario = options.load(source, plants, slots, seconds, seed, policy, assignments)
        with RunDisplay(None if forever else scenario.run.slots, json, is_live=True) as display:
            summary = fleet.up(
                scenario,
                out=out,
                keep_every=keep_every,
                force=force,
                forever=forever,
                keep_megabytes=keep_megabytes,
                speed=speed,
                deadline=deadline,
                on_failure=on_failure.value,
                timeout=timeout,
                join_timeout=join_timeout,
                attach=attach or (),
                listen=listen,
                secret_file=secret_file,
                metrics_host=metrics_host,
                metrics_port=metrics_port,
                log_frames=log_frames,
                on_progress=display.update,
            )
    display.conclude(summary)
    _exit(summary, check, strict)


def simulate(
    source: Source = "fleet",
    plants: Plants = None,
    slots: Slots = None,
    seconds: Seconds = None,
    seed: Seed = None,
    policy: Policy = None,
    assignments: Assignments = None,
    out: Out = None,
    keep_every: KeepEvery = 1,
    json: Json = False,
    force: Force = False,
    check: Check = False,
    strict: Strict = False,
    timeout: Annotated[
        float,
        Option(metavar="SECONDS", help="How long your controller or plant may take for a slot."),
    ] = 5.0,
) -> None:
    """Run a scenario in one process. It is faster than `up`, with the same result."""
    from .. import simulation
    from ..processes.foreground import continue_below_reaper
    from .display import RunDisplay

    scenario = options.load(source, plants, slots, seconds, seed, policy, assignments)
    continue_below_reaper(scenario.code())
    with RunDisplay(scenario.run.slots, json) as display:
        summary = simulation.simulate(
            scenario,
            out=out,
            keep_every=keep_every,
            force=force,
            timeout=timeout,
            on_progress=display.update,
        )
    display.conclude(summary)
    _exit(summary, check, strict)


def _exit(summary: "Summary", check: bool, strict: bool) -> None:
    if summary.status == "failed":
        hint = "to go on without a node, give --on-failure continue or restart"
        raise RunError(
            f"the run failed: {summary.reason}", hint=hint if summary._failed_by_loss else ""
        )
    if summary.status == "interrupted":
        raise Exit(130)
    if ((check or strict) and summary.missed) or (strict and summary.unclear):
        raise Exit(3)
