"""The subcommands. Each imports what it needs when it runs, so `--help` is fast."""

from typing import Annotated

import typer

from ...core.build import describe_build, racnet_version
from . import attach, live, report, runs, scenarios, studies, trace

app = typer.Typer(
    help="A testbed for wireless control with energy-harvesting sensors.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    scenarios.init,
    scenarios.plan,
    runs.simulate,
    runs.up,
    report.report,
    studies.sweep,
    studies.size,
    trace.trace,
    live.status,
    live.fault,
    attach.sensor,
    attach.controller,
    attach.plant,
):
    # Typer would cut its own summary short, and it wraps one that it is given.
    app.command(short_help=(command.__doc__ or "").partition("\n")[0])(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"racnet {racnet_version()} ({describe_build()})")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass
