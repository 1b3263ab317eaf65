"""`racnet report`: a run as one HTML file."""

import gc
from pathlib import Path
from typing import Annotated

from typer import Option

from .options import RunFolder


def report(
    run: RunFolder,
    figures: Annotated[
        Path | None, Option(metavar="DIR", help="Also write each figure there, as PDF and PNG.")
    ] = None,
) -> None:
    """Write a run's verdicts and figures to report.html in its folder."""
    from ... import analysis

    written = analysis.report(run, figures=figures)
    gc.freeze()  # to collect the figures would only delay the exit
    print(f"The report is in {written.html}")
    if written.figures:
        print(f"Its figures are in {figures}")
