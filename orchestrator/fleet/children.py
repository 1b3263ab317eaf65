"""Where the fleet's processes begin. The fork server loads this module, so it stays light.

Each function returns its process's exit status.
"""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from threading import Timer
from typing import TYPE_CHECKING, Any

from ...core.errors import InputError, RunError, spell
from ...core.user_code import objects
from ...nodes.catalog import NodeSetup, build_node, default_options, find_class
from ...nodes.policies import BUILT_IN
from ...nodes.process import run_controller, run_sensor
from ..warden import STOP_SIGNALS, under_nohup

if TYPE_CHECKING:
    from ...medium.server.settings import Settings

_SECONDS_TO_LIVE = 1.5

for _policy in BUILT_IN.values():
    default_options(_policy)  # it is slow the first time, which no node need then repeat


def with_objects(pickled: dict[str, bytes], target: Callable[..., int], *arguments: Any) -> int:
    """For a scenario that was given classes or functions in place of their names."""
    objects.adopt(pickled)
    return target(*arguments)


def medium_main(settings: "Settings", pipe: Connection) -> int:
    """Sends back through `pipe` the address, or the error that says why there is none."""
    from ...medium.server.process import run_medium

    os.dup2(2, 1)  # what a plant's code prints must not spoil `--json`
    with suppress(BrokenPipeError):  # the orchestrator is gone
        try:
            run_medium(settings, pipe.send)
        except InputError as error:
            pipe.send(error)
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


def trial_main(setups: list[NodeSetup], pipe: Connection) -> int:
    """Loads and then builds each node's class. After each step it sends None, or the error."""
    _print_to(os.devnull)
    try:
        for setup in setups:
            find_class(setup)
            pipe.send(None)
            build_node(setup)
            pipe.send(None)
    except (InputError, RunError) as error:
        pipe.send(error)
    return 0


def leave_stopping_to_the_orchestrator() -> None:
    """A signal to the whole group reaches it too, and it needs the fleet for a moment longer."""

    def die_soon(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        timer = Timer(_SECONDS_TO_LIVE, os.kill, [os.getpid(), number])
        timer.daemon = True
        timer.start()

    for number in STOP_SIGNALS:
        if not under_nohup(number):
            signal.signal(number, signal.SIG_IGN if number == signal.SIGINT else die_soon)


def _print_to(log: str) -> None:
    """A file never fills up as a pipe does, and keeps a policy's prints out of `--json`."""
    try:
        file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    except OSError:  # the orchestrator will tell what is wrong with the folder
        file = os.open(os.devnull, os.O_WRONLY)
    os.dup2(file, 1)
    os.dup2(file, 2)
