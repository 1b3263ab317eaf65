"""What racnet may do to its process when it is the command, and not part of a user's program."""

import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from threading import Timer
from time import monotonic
from typing import TYPE_CHECKING, NoReturn

from .reaper import Orphans
from .signals import Interrupt, interrupts

if TYPE_CHECKING:
    from .launcher import Launcher

INTERRUPTED = 130
_EXIT_SECONDS = 5


class Command:
    def __init__(self, started_at: float) -> None:
        self.started_at = started_at
        self.launcher: Launcher | None = None
        """`racnet up` starts this first, so that the server's imports run beside its own."""
        self.has_status = mmap.mmap(-1, 1)
        """One byte, shared with the foreground process. It is still 0 after a crash."""


_running = ContextVar[Command | None]("command", default=None)


@contextmanager
def as_command(started_at: float) -> Iterator[Command]:
    token = _running.set(command := Command(started_at))
    try:
        yield command
    finally:
        _running.reset(token)
    command.has_status[0] = 1


def running_command() -> Command | None:
    return _running.get()


def is_command() -> bool:
    return running_command() is not None


def start_time() -> float:
    """Return when the user asked for the work that begins now, on the monotonic clock."""
    return command.started_at if (command := running_command()) else monotonic()


def without_orphans() -> AbstractContextManager[object]:
    """End the processes that a user's file starts as it loads, unless they may be the caller's."""
    return closing(Orphans()) if is_command() else nullcontext()


def final_interrupts() -> AbstractContextManager[Interrupt]:
    """This is `interrupts` for the command's last work, whose status no later signal changes."""
    return interrupts(exit_if_stuck if is_command() else None)


def exit_if_stuck(*_: object) -> None:
    """Handle a signal that comes once the work is done, and only the output remains."""
    exit_soon(INTERRUPTED)


def exit_soon(status: int) -> None:
    """Exit in a few seconds, unless the process has ended by itself."""
    timer = Timer(_EXIT_SECONDS, os._exit, [status])
    timer.daemon = True
    with suppress(RuntimeError):  # no thread can be started
        timer.start()


def fail_at_once(message: str) -> NoReturn:
    """End the command from another thread, when the main one will never come back."""
    print(f"racnet: {message}", file=sys.stderr, flush=True)
    if command := running_command():
        command.has_status[0] = 1
    os._exit(1)
