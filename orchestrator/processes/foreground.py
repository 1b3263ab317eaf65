"""Moves a command that is about to run users' code below a reaper.

The process that the user started stays in the foreground. It passes signals on, kills code that
heeds none or runs out of time, and exits as the command did.
"""

import ctypes
import mmap
import os
import signal
import sys
from math import inf

from ...core.user_code import scratch
from ...core.user_code.timeout import TICK_SECONDS, CallInProgress, Timeout
from ...nodes.policies import BUILT_IN
from . import reaper
from .command import INTERRUPTED, Command, running_command
from .signals import STOP_SIGNALS, SignalPipe, signals_blocked

_STOP_SECONDS = 6


def continue_below_reaper(keys: dict[str, str]) -> Timeout:
    """Return in a new process, unless all code is built in. `keys` has each name's scenario key.

    The foreground watches the timeout that is returned, so it works on code that holds the GIL.
    """
    timeout = Timeout.from_buffer(mmap.mmap(-1, ctypes.sizeof(Timeout)))
    timeout.start(inf)
    names = ", ".join(f"{keys[name]} {name}" for name in sorted(keys.keys() - BUILT_IN.keys()))
    if names and reaper.CAN_FORK and (command := running_command()):
        _fork(names, timeout, command)
    return timeout


def _fork(names: str, timeout: Timeout, command: Command) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    foreground, orphans, call = os.getpid(), reaper.Orphans(), CallInProgress()
    scratch.reserve()
    with signals_blocked():
        if not (child := os.fork()):
            reaper.fork_below_reaper(foreground, keep_awake=False)
            call.share()
            return
        signals = SignalPipe(*STOP_SIGNALS)
    code, complaint = _wait_for(child, signals, timeout, command, names, call)
    orphans.close()
    scratch.remove()
    if complaint:
        print(f"racnet: {complaint}", file=sys.stderr, flush=True)
    reaper.exit_as(code)


def _wait_for(
    child: int,
    signals: SignalPipe,
    timeout: Timeout,
    command: Command,
    names: str,
    call: CallInProgress,
) -> tuple[int, str | None]:
    """Return the exit code, and what went wrong with the user's code."""
    stopping, stop_timeout = False, Timeout()
    while timeout.tick() and stop_timeout.tick():
        for number in signals.wait(TICK_SECONDS).intersection(STOP_SIGNALS):
            os.kill(child, number)
            if not stopping:
                stopping = True
                stop_timeout.start(_STOP_SECONDS)
        os.kill(child, signal.SIGCONT)
        if (code := reaper.reap().get(child)) is not None:
            if command.has_status[0] or (code and stopping):
                return code, None
            where = f"{call.failed}:" if call.failed else f"{names} was running when"
            return 1, f"{where} its process {reaper.how_it_ended(code)}"
    return INTERRUPTED if stopping else 1, f"{names} did not return, and its process was killed"
