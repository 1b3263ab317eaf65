"""What the commands of `preloaded` begin with. Only their server imports this."""

import gc
from importlib import import_module

gc.disable()
for name in (
    "pandas",
    "preloaded",
    "scipy.integrate",
    "racnet.analysis.reporting.report",
    "racnet.medium.server.process",
    "racnet.orchestrator.cli.commands",
    "racnet.orchestrator.cli.display",
    "racnet.orchestrator.cli.exit_status",
    "racnet.orchestrator.fleet.up",
    "racnet.orchestrator.simulation",
    "racnet.orchestrator.recording.rows",
    "racnet.orchestrator.studies.size",
    "racnet.orchestrator.studies.report",
    "racnet.orchestrator.studies.sweep",
):
    import_module(name)
import_module("racnet.core").load_scenario()  # pydantic builds its validators on first use
gc.freeze()
gc.enable()
