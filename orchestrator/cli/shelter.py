"""Moves a command that is about to run a user's code below a warden.

The process that the user started stays in front. It passes signals on, ends a policy that heeds
none, and exits as the command did.
"""

import ctypes
import mmap
import os
import signal
import sys
from collections.abc import Callable
from functools import partial
from math import inf
from typing import TYPE_CHECKING

from ...nodes.policies import BUILT_IN
from .. import command, warden

if TYPE_CHECKING:
    from ...core.scenario.schema import Scenario

_STOP_SECONDS = 6


class _Shared(ctypes.Structure):
    """Between the process in front and the one that does the work."""

    _fields_ = (("lease", ctypes.c_double), ("in_good_order", ctypes.c_bool))


def shelter(scenario: "Scenario") -> None:
    shelter_code(scenario.code())


def shelter_code(keys: dict[str, str]) -> Callable[[float], None]:
    """`keys` has the scenario's key for each name of code.

    Returns a lease: given seconds, it has the command ended unless it is renewed by then.
    """
    shared = _Shared.from_buffer(mmap.mmap(-1, ctypes.sizeof(_Shared)))
    shared.lease = inf
    own = ", ".join(f"{keys[name]} {name}" for name in sorted(keys.keys() - BUILT_IN.keys()))
    if own and warden.CAN_FORK:
        sys.stdout.flush()
        sys.stderr.flush()
        _fork(own, shared)
        command.at_the_end.append(partial(setattr, shared, "in_good_order", True))
    return partial(setattr, shared, "lease")


def _fork(own: str, shared: _Shared) -> None:
    front, strays = os.getpid(), command.Strays()
    with warden.signals_held():
        if not (child := os.fork()):
            warden.fork_below_warden(front, keep_awake=False)
            return
        signals = warden.Signals(*warden.STOP_SIGNALS)
    code, complaint = _wait_for(child, signals, shared)
    strays.end()
    if complaint:
        print(f"racnet: {own} {complaint}", file=sys.stderr, flush=True)
    warden.exit_as(code)


def _wait_for(child: int, signals: warden.Signals, shared: _Shared) -> tuple[int, str | None]:
    """The exit code, and what there is to say of the policy."""
    stop_within = inf
    while stop_within > 0 and shared.lease > 0:
        if not (numbers := signals.wait(warden.TICK_SECONDS)):
            # In ticks and not by the clock, so that the command may be suspended.
            stop_within -= warden.TICK_SECONDS
            shared.lease -= warden.TICK_SECONDS
        for number in set(numbers) & set(warden.STOP_SIGNALS):
            os.kill(child, number)
            stop_within = min(stop_within, _STOP_SECONDS)
        os.kill(child, signal.SIGCONT)
        if (code := dict(warden.reap()).get(child)) is not None:
            if shared.in_good_order or (code and stop_within < inf):
                return code, None
            return 1, f"was running when its process {warden.how_it_ended(code)}"
    status = command.INTERRUPTED if stop_within < inf else 1
    return status, "did not return, and its process was killed"
