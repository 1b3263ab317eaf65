"""What Ctrl-C, SIGTERM and SIGHUP do to a run, and to the processes that serve it."""

import os
import select
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]

_REPEAT_SECONDS = 2
_DELAY_SECONDS = 1.5


def set_handler(handler: Any, *numbers: int) -> dict[int, Any]:
    """Handle these signals, except SIGHUP under nohup. Return their previous handlers."""
    hangup = getattr(signal, "SIGHUP", None)
    return {
        number: signal.signal(number, handler)
        for number in numbers
        if number != hangup or signal.getsignal(number) is not signal.SIG_IGN
    }


def _restore(handlers: dict[int, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, handler)


@contextmanager
def signals_blocked() -> Iterator[None]:
    """A process that is started meanwhile gets no signal until it calls `unblock_signals`."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {*STOP_SIGNALS, signal.SIGUSR1})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def unblock_signals() -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_SETMASK, ())


def delay_stop_signals() -> None:
    """Ignore Ctrl-C, and die a moment after the other signals.

    A signal to the whole group also reaches the orchestrator, which needs its fleet to end the run.
    """

    def die_soon(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        timer = threading.Timer(_DELAY_SECONDS, os.kill, [os.getpid(), number])
        timer.daemon = True
        timer.start()

    set_handler(die_soon, *STOP_SIGNALS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class SignalPipe:
    """Catches these signals and SIGCHLD, for a loop that waits on them and on files."""

    def __init__(self, *numbers: int) -> None:
        self._reader, self._writer = os.pipe()
        os.set_blocking(self._writer, False)
        signal.set_wakeup_fd(self._writer, warn_on_full_buffer=False)
        self._previous = set_handler(lambda *_: None, signal.SIGCHLD, *numbers)

    def wait(self, seconds: float, *files: Any) -> set[int]:
        """Return the signals that came. The wait also ends once one of the files can be read."""
        readable(self._reader, *files, seconds=seconds)
        return set(os.read(self._reader, 4096)) if readable(self._reader) else set()

    def close(self) -> None:
        signal.set_wakeup_fd(-1)
        _restore(self._previous)
        os.close(self._reader)
        os.close(self._writer)


def readable(*files: Any, seconds: float = 0) -> bool:
    poll = select.poll()  # `select` takes no file with a number over 1023
    for file in files:
        poll.register(file, select.POLLIN)
    return bool(poll.poll(1000 * seconds))


class Interrupt:
    """A request to stop, so that a run can end between two slots. It is true once a signal came.

    A second signal raises KeyboardInterrupt, unless it comes within a second of the first:
    a wrapper such as make may pass on a signal that the terminal also sent.
    """

    def __init__(self) -> None:
        self._signalled, self._raise_after = False, inf
        self._previous: dict[int, Any] = {}
        self._in_users_code = self._repeating = False
        self._first_signal = SimpleQueue[int | None]()  # a handler may not use an Event

    def __bool__(self) -> bool:
        return self._signalled

    @contextmanager
    def in_users_code(self) -> Iterator[None]:
        """Such code may never return, so one signal is enough to raise, after a short wait."""
        for number in self._previous:  # that code may have set handlers of its own
            signal.signal(number, self._on_signal)
        self._in_users_code = True
        try:
            yield
        finally:
            self._in_users_code = False

    def _on_signal(self, number: int, _: object) -> None:
        is_repeat, self._repeating = self._repeating, False
        if not self._signalled:
            self._signalled, self._raise_after = True, monotonic() + 1
            self._first_signal.put(number)
        elif self._in_users_code if is_repeat else monotonic() > self._raise_after:
            self._raise_after = inf  # further signals must not cut the clean-up short
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        """Repeat the first signal, from a thread, while users' code keeps the run from ending."""
        number = self._first_signal.get()
        while number is not None:
            try:
                number = self._first_signal.get(timeout=_REPEAT_SECONDS)
            except Empty:
                if self._in_users_code:
                    self._repeating = True
                    _signal_main_thread(number)


@contextmanager
def interrupts(afterwards: Any = None) -> Iterator[Interrupt]:
    """Catch the stop signals. They then go back to their handlers, or else to `afterwards`."""
    interrupt = Interrupt()
    if threading.current_thread() is not threading.main_thread():
        yield interrupt
        return
    previous = interrupt._previous = set_handler(interrupt._on_signal, *STOP_SIGNALS)
    repeater = threading.Thread(target=interrupt._repeat, daemon=True)
    repeater.start()
    try:
        yield interrupt
    finally:
        interrupt._first_signal.put(None)
        repeater.join(_REPEAT_SECONDS)
        _restore(dict.fromkeys(previous, afterwards) if afterwards else previous)


def _signal_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # this also wakes it from a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)
