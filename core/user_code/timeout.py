"""Reports an exception or a timeout in users' code, with the name of the code and the slot."""

import contextvars
import ctypes
import mmap
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from time import monotonic
from typing import ClassVar

from ..errors import RunError

TICK_SECONDS = 0.1
LOAD_SECONDS = 60.0
"""The least time allowed to code that is being loaded or built, since it may import much."""
_LAST_RESORT_SECONDS = 1
_CALL_BYTES = 1000
_LIBRARIES = ("racnet.", "scipy.integrate.")
_this_thread = threading.local()


class CodeError(RunError):
    """A user's code raised, hung, or answered with something that cannot be used."""

    brief = ""
    """The message without its traceback, if it has one."""


class WrongAnswer(ValueError):
    """Inside a `UserCall`, this is reported without a traceback."""


class Overdue(BaseException):
    """What a watchdog raises. It is no Exception, since users' code might catch those."""


class Timeout(ctypes.Structure):
    """A countdown that skips the time for which the machine or the process was suspended.

    One thread or process starts it, and another may watch it. The watcher writes to neither
    field, so they need no lock, and can lie in shared memory.
    """

    _fields_ = (("_seconds", ctypes.c_double), ("_starts", ctypes.c_uint64))
    _starts_seen, _waited, _ticked_at = 0, 0.0, 0.0

    def __init__(self, seconds: float = inf) -> None:
        self.start(seconds)

    def start(self, seconds: float) -> None:
        self._starts += 1
        self._seconds = seconds

    def tick(self) -> bool:
        """Return whether time is left. The watcher calls this at least every TICK_SECONDS."""
        starts, now = self._starts, monotonic()
        step = min(now - self._ticked_at, 2 * TICK_SECONDS)
        self._waited = self._waited + step if starts == self._starts_seen else 0.0
        self._starts_seen, self._ticked_at = starts, now
        return self.left > 0

    @property
    def left(self) -> float:
        seconds = self._seconds  # first, so that a new limit never meets the old one's wait
        return seconds - self._waited if self._starts == self._starts_seen else seconds


@contextmanager
def watchdog(last_resort: Callable[[], None] | None = None) -> Iterator[Timeout]:
    """Yield a timeout, and raise Overdue in this thread whenever that has run out.

    Compiled code may not give way. `last_resort` is then called, in another thread.
    """
    timeout, done, watched = Timeout(), threading.Event(), threading.get_ident()
    can_signal = threading.current_thread() is threading.main_thread() and hasattr(signal, "SIGURG")

    def watch() -> None:
        while not done.wait(TICK_SECONDS):
            if timeout.tick():
                continue
            if last_resort and timeout.left < -_LAST_RESORT_SECONDS:
                last_resort()
            if can_signal:  # this also wakes it from a sleep
                signal.pthread_kill(watched, signal.SIGURG)
            else:
                thread, error = ctypes.c_ulong(watched), ctypes.py_object(Overdue)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)

    def on_signal(*_: object) -> None:
        if timeout.left <= 0:
            raise Overdue

    handler = signal.signal(signal.SIGURG, on_signal) if can_signal else None
    watcher = threading.Thread(target=contextvars.copy_context().run, args=[watch], daemon=True)
    watcher.start()
    try:
        yield timeout
    finally:
        timeout.start(inf)
        done.set()
        watcher.join(1)
        if handler is not None:
            signal.signal(signal.SIGURG, handler)


class _CallLimit:
    def __init__(self, timeout: Timeout, seconds: float, option: str) -> None:
        self.timeout, self.seconds, self.option = timeout, seconds, option
        self.call = UserCall("", "")

    def seconds_allowed(self) -> float:
        return max(self.seconds, self.call.least_seconds)

    def complaint(self) -> str:
        hint = "mend it, or allow longer with " + self.option if self.option else "mend it"
        return f"{self.call.failed}: it did not return within {self.seconds_allowed():g} s; " + hint


@contextmanager
def limit_calls(
    seconds: float, last_resort: Callable[[str], None] | None = None, option: str = ""
) -> Iterator[None]:
    """Allow each `UserCall` in this thread so long. `option` is what sets that, if anything does.

    `last_resort` is that of `watchdog`, and is told the reason.
    """
    outer = getattr(_this_thread, "limit", None)
    with watchdog((lambda: last_resort(limit.complaint())) if last_resort else None) as timeout:
        limit = _this_thread.limit = _CallLimit(timeout, seconds, option)
        try:
            yield
        finally:
            _this_thread.limit = outer


class CallInProgress:
    """Lets a process learn in which `UserCall` its fork has died. It is made before the fork."""

    shared: ClassVar[mmap.mmap | None] = None

    def __init__(self) -> None:
        self._memory = mmap.mmap(-1, _CALL_BYTES + 1)

    def share(self) -> None:
        """Show the calls of this process from now on. The fork does this."""
        CallInProgress.shared = self._memory

    @property
    def failed(self) -> str:
        """As in "controller X failed in slot 5". It is empty between calls."""
        return self._memory[: self._memory.find(b"\0", 0)].decode(errors="replace")


class UserCall:
    """Surrounds one call of a user's code: `with UserCall("controller X", "in slot 5"):`."""

    def __init__(self, who: str, when: str, least_seconds: float = 0.0) -> None:
        self.failed, self.least_seconds = f"{who} failed {when}", least_seconds
        self._limit: _CallLimit | None = getattr(_this_thread, "limit", None)

    def __enter__(self) -> None:
        if (shared := CallInProgress.shared) is not None:
            text = self.failed.encode(errors="replace")[:_CALL_BYTES] + b"\0"
            shared[: len(text)] = text
        if limit := self._limit:
            limit.call = self
            limit.timeout.start(limit.seconds_allowed())

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if (shared := CallInProgress.shared) is not None:
            shared[0] = 0
        if limit := self._limit:
            limit.timeout.start(inf)
            if isinstance(error, Overdue):
                raise CodeError(limit.complaint()) from None
        if isinstance(error, WrongAnswer):
            raise CodeError(f"{self.failed}: {error}") from None
        if isinstance(error, Exception | SystemExit):
            failure = CodeError(f"{self.failed}:\n{users_traceback(error)}")
            failure.brief = f"{self.failed}: {traceback.format_exception_only(error)[-1].strip()}"
            raise failure from None


def users_traceback(error: BaseException | None = None) -> str:
    """Format this error, or the current one, from the first frame that is a user's."""
    error = error or sys.exception()
    assert error is not None
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()
