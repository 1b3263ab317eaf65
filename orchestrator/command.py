"""What racnet may do to its process when it is the command, and not a guest in a user's program."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Timer

from .warden import STOP_SIGNALS, adopt_orphans, descendants, kill_all, under_nohup

INTERRUPTED = 130
_EXIT_SECONDS = 5
_ROUNDS = 100

owns_process = False
"""Set by the command line."""
at_the_end: list[Callable[[], object]] = []
"""Called once the command has its exit status."""


def exit_soon(status: int) -> None:
    """Unless the process has ended by itself by then."""
    timer = Timer(_EXIT_SECONDS, os._exit, [status])
    timer.daemon = True
    with suppress(RuntimeError):  # no thread can be had
        timer.start()


def fail_at_once(message: str) -> None:
    """From any thread, when the main one will never come back."""
    print(f"racnet: {message}", file=sys.stderr, flush=True)
    for call in at_the_end:
        call()
    os._exit(1)


def keep_status() -> None:
    """The work is done. From now on a signal ends the command only if its last words are stuck."""
    for number in STOP_SIGNALS:
        if not under_nohup(number):
            signal.signal(number, lambda *_: exit_soon(INTERRUPTED))


class Strays:
    """The processes that come to be below this one from now on."""

    def __init__(self) -> None:
        # The shell may have left it children, as with `racnet up > >(tee log)`.
        self._elders = descendants(os.getpid())
        adopt_orphans()

    def end(self) -> None:
        settled = set(self._elders)
        for _ in range(_ROUNDS):  # one may start another before it is killed
            below = descendants(os.getpid())
            # Only afterwards, so that it includes what an elder has just started.
            settled.update(each for elder in self._elders for each in descendants(elder.pid))
            if not (found := [each for each in below if each not in settled]):
                break
            kill_all(found)
            settled.update(found)
        adopt_orphans(False)


@contextmanager
def without_strays() -> Iterator[None]:
    """Ends the processes that were started meanwhile, as a policy's file may do when it loads."""
    strays = Strays() if owns_process else None
    try:
        yield
    finally:
        if strays:
            strays.end()
