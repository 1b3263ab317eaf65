"""What the fleet's processes run. Each function returns its process's exit status.

The fork server loads this module before it forks, so its imports are a node's, and no more.
"""

import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...core.errors import InputError, RunError, spell
from ...nodes.catalog import NodeSetup, build_node, default_options, find_class
from ...nodes.policies import BUILT_IN
from ...nodes.process import run_controller, run_sensor

if TYPE_CHECKING:
    from ...core.scenario.schema import Scenario
    from ...medium.server.settings import Settings

for _policy in BUILT_IN.values():
    default_options(_policy)  # the first call is slow, so all nodes share its result


def medium_main(settings: "Settings", answer: Callable[[object], None]) -> int:
    """Answer with the address, or with the error that says why there is none, and run the slots."""
    from ...medium.server.process import run_medium

    try:
        run_medium(settings, answer)
    except InputError as error:
        answer(error)
    return 0


def node_main(
    role: str, index: int, address: str, secret: str, code: str, log: str, join_timeout: float
) -> int:
    _print_to(log)
    try:
        if role == "sensor":
            run_sensor(address, secret, index=index, policy=code, join_timeout=join_timeout)
        else:
            run_controller(address, secret, index=index, controller=code, join_timeout=join_timeout)
    except (InputError, RunError) as error:
        print(f"{role} {index}: {spell(error.message, flags=True)}", file=sys.stderr)
        return 1
    return 0


def preflight_main(setups: list[NodeSetup], answer: Callable[[object], None]) -> int:
    """Load and then build each node's class. Answer each step with None, or with its error."""
    _print_to(os.devnull)
    try:
        for setup in setups:
            find_class(setup)
            answer(None)
            build_node(setup)
            answer(None)
    except (InputError, RunError) as error:
        answer(error)
    return 0


def linearise_main(scenario: "Scenario", answer: Callable[[object], None]) -> int:
    """Answer with the scenario whose plants are linearised, or with the error."""
    from ...core.nonlinear.linearisation import linearised

    try:
        answer(linearised(scenario))
    except InputError as error:
        answer(error)
    return 0


def _print_to(log: str) -> None:
    try:
        file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    except OSError:  # the orchestrator reports what is wrong with the folder
        file = os.open(os.devnull, os.O_WRONLY)
    os.dup2(file, 1)
    os.dup2(file, 2)
