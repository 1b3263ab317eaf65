"""A reaper is a process that outlives its one child, and then kills all that the child started.

Code that holds the GIL or ignores signals cannot be ended from within its process, so users' code
runs below a reaper. It needs `fork`. Only on Linux does it also inherit, and so find, a process
whose own parent has died.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic, sleep
from typing import NoReturn

import psutil  # before any fork: on macOS, a child that imports it may crash

from ...core.user_code import scratch
from ...core.user_code.timeout import TICK_SECONDS
from .signals import STOP_SIGNALS, SignalPipe, signals_blocked, unblock_signals

CAN_FORK = hasattr(os, "fork")

_SET_PARENT_DEATH_SIGNAL, _SET_CHILD_SUBREAPER = 1, 36  # from linux/prctl.h
_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
_KILLING_SECONDS = 3
_KILLING_ROUNDS = 100


def fork_below_reaper(owner: int, *, keep_awake: bool) -> None:
    """Return in a new child, while this process stays behind as its reaper.

    The reaper kills all below it once the child or its own parent `owner` has ended, or on SIGUSR1.
    It then removes their scratch folders, and exits as the child did. With `keep_awake` it resumes
    a child that was stopped.
    """
    adopt_orphans()
    scratch.reserve()
    reaper = os.getpid()
    with signals_blocked():
        if not (child := os.fork()):
            die_with(reaper)
            return
        with suppress(PermissionError):  # it leads a session already
            os.setsid()  # so that it survives a SIGKILL to the child's whole group
        _close_files()
        signals = SignalPipe(*STOP_SIGNALS, signal.SIGUSR1)
    unblock_signals()
    on_parent_death(signal.SIGCONT)

    code, numbers = None, set[int]()
    while code is None and os.getppid() == owner and signal.SIGUSR1 not in numbers:
        numbers = signals.wait(TICK_SECONDS)
        for number in numbers.intersection(STOP_SIGNALS):
            os.kill(child, number)
        if keep_awake:
            os.kill(child, signal.SIGCONT)
        code = reap().get(child)
    if code is None and sys.platform == "linux":  # elsewhere this would hide its descendants
        os.kill(child, signal.SIGKILL)  # if it has none, no search for descendants is needed
        signals.wait(TICK_SECONDS)
    end_descendants()
    scratch.remove()
    exit_as(-signal.SIGKILL if code is None else code)


def _close_files() -> None:
    """Whoever reads from the child must get an end of file when the child ends."""
    nothing = os.open(os.devnull, os.O_RDWR)
    for standard in range(3):
        os.dup2(nothing, standard)
    os.closerange(3, max(int(name) for name in os.listdir("/dev/fd")) + 1)  # noqa: PTH208


def reap() -> dict[int, int]:
    """Return the exit code of each child that has ended, by its id."""
    codes = {}
    with suppress(ChildProcessError):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            codes[ended[0]] = os.waitstatus_to_exitcode(ended[1])
    return codes


def end_descendants() -> None:
    """Kill all descendants, and wait for them."""
    deadline = monotonic() + _KILLING_SECONDS
    with suppress(ChildProcessError):  # none is left
        while monotonic() < deadline:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                kill_all(descendants(os.getpid()))
                sleep(0.005)


class Orphans:
    """The processes that come to be below this one from now on."""

    def __init__(self) -> None:
        # Older children are spared. The shell may have left some, as in `racnet up > >(tee log)`.
        self._older = descendants(os.getpid())
        adopt_orphans()

    def close(self) -> None:
        """Kill them."""
        known = set(self._older)
        for _ in range(_KILLING_ROUNDS):  # one may start another before it is killed
            below = descendants(os.getpid())
            # This comes second, so that it includes what an older child has just started.
            known.update(each for child in self._older for each in descendants(child.pid))
            if not (orphans := set(below) - known):
                break
            kill_all(orphans)
            known |= orphans
        adopt_orphans(False)


def descendants(pid: int) -> list[psutil.Process]:
    """Return them as psutil's processes, which notice when their id has been reused."""
    with suppress(psutil.Error):
        return psutil.Process(pid).children(recursive=True)
    return []


def kill_all(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def exit_as(code: int) -> NoReturn:
    """End this process with a child's exit code, which is negative for a signal."""
    if code < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # do not overwrite the child's core dump
        with suppress(OSError):  # SIGKILL has no handler
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code if code >= 0 else 128 - code)


def how_it_ended(code: int | None) -> str:
    with suppress(ValueError):
        return f"was killed by {signal.Signals(-(code or 0)).name}"
    return f"exited with status {code}"


def adopt_orphans(adopt: bool = True) -> None:
    _prctl(_SET_CHILD_SUBREAPER, adopt)


def on_parent_death(number: int) -> None:
    _prctl(_SET_PARENT_DEATH_SIGNAL, number)


def die_with(parent: int) -> None:
    on_parent_death(signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _prctl(option: int, value: int) -> None:
    if _LIBC:
        _LIBC.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
