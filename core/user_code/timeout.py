"""Lays a failure at the door of the user's code that was running, also if it never returns."""

import ctypes
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from ..errors import RunError

LOAD_SECONDS = 60.0
"""For code that is being loaded or built, which may import much."""
_NOT_THEIRS = ("racnet.", "scipy.integrate.")
_TICK_SECONDS = 0.1
_TICKS_TO_GIVE_WAY = 10
_watched = threading.local()


class CodeError(RunError):
    """A user's code raised, hung, or answered with something that cannot be used."""


class WrongAnswer(ValueError):
    """Raised inside a `Blame`, it is told without a traceback."""


class _Overdue(BaseException):
    """No Exception, which the user's code might catch."""


class Blame:
    """Around one call of a user's code: `with Blame("controller X", "in slot 5"):`."""

    def __init__(self, who: str, when: str, least_seconds: float = 0.0) -> None:
        self.who, self.when, self.least_seconds = who, when, least_seconds
        self._watchdog: _Watchdog | None = getattr(_watched, "by", None)

    def __enter__(self) -> None:
        if self._watchdog:
            self._watchdog.call = self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._watchdog:
            self._watchdog.call = None
        if isinstance(error, _Overdue):
            raise CodeError(self.overdue()) from None
        if isinstance(error, WrongAnswer):
            raise CodeError(f"{self.who} failed {self.when}: {error}") from None
        if isinstance(error, Exception | SystemExit):
            raise CodeError(f"{self.who} failed {self.when}:\n{users_traceback(error)}") from None

    @property
    def seconds(self) -> float:
        return max(self._watchdog.seconds if self._watchdog else 0, self.least_seconds)

    def overdue(self) -> str:
        cause = f"{self.who} failed {self.when}: it did not return within {self.seconds:g} s"
        option = self._watchdog and self._watchdog.option
        return cause + ("; mend it, or allow longer with " + option if option else "; mend it")


@contextmanager
def deadlines(
    seconds: float, last_resort: Callable[[str], None] | None = None, option: str = ""
) -> Iterator[None]:
    """In this thread, a call inside a `Blame` may take so long. `option` sets that, if any does.

    Compiled code may not give way. `last_resort` is then told why, in another thread.
    """
    watchdog, outer = _Watchdog(seconds, last_resort, option), getattr(_watched, "by", None)
    handler = signal.signal(signal.SIGURG, watchdog.strike) if watchdog.can_signal else None
    _watched.by = watchdog
    watchdog.start()
    try:
        yield
    finally:
        _watched.by = outer
        watchdog.done.set()
        watchdog.join(1)
        if handler is not None:
            signal.signal(signal.SIGURG, handler)


class _Watchdog(threading.Thread):
    def __init__(
        self, seconds: float, last_resort: Callable[[str], None] | None, option: str
    ) -> None:
        super().__init__(daemon=True)
        self.seconds, self._last_resort, self.option = seconds, last_resort, option
        self.call: Blame | None = None
        self.done = threading.Event()
        self._overdue: Blame | None = None
        self._thread = threading.get_ident()
        in_main_thread = threading.current_thread() is threading.main_thread()
        self.can_signal = in_main_thread and hasattr(signal, "SIGURG")

    def run(self) -> None:
        seen, waited, last = None, 0.0, monotonic()
        while not self.done.wait(_TICK_SECONDS):
            last, before = monotonic(), last
            # A longer step is one in which the whole process stood still.
            waited = waited + min(last - before, 2 * _TICK_SECONDS) if self.call is seen else 0.0
            if (seen := self.call) is None or waited < seen.seconds:
                continue
            if self._last_resort and waited > seen.seconds + _TICKS_TO_GIVE_WAY * _TICK_SECONDS:
                self._last_resort(seen.overdue())
            self._overdue = seen
            if self.can_signal:  # which also wakes it from a sleep
                signal.pthread_kill(self._thread, signal.SIGURG)
            else:
                thread, error = ctypes.c_ulong(self._thread), ctypes.py_object(_Overdue)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)

    def strike(self, *_: object) -> None:
        if self.call is not None and self.call is self._overdue:
            raise _Overdue


def users_traceback(error: BaseException | None = None) -> str:
    """Of this error or the current one, from the first frame that is a user's."""
    error = error or sys.exception()
    assert error is not None
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(_NOT_THEIRS):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
