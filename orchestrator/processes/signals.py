"""Turns Ctrl-C and SIGTERM into a request to stop, so that a run can end between two slots."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from queue import Empty, SimpleQueue
from time import monotonic

from .. import command
from ..warden import STOP_SIGNALS, under_nohup

_PATIENCE_SECONDS = 2


class Interrupt:
    """True once a signal has come. A later one raises KeyboardInterrupt, for code that never looks.

    Not one that comes at once: a wrapper such as make may pass on what the terminal also sent.
    """

    def __init__(self) -> None:
        self._signalled, self._insist_after = False, inf
        self._caught: list[int] = []
        self._impatient = self._reminded = False
        self._news = SimpleQueue[int | None]()  # which, unlike an Event, a handler may use

    def __bool__(self) -> bool:
        return self._signalled

    @contextmanager
    def insisting(self) -> Iterator[None]:
        """Around users' code, which may never return: the first signal is soon enough to raise."""
        for number in self._caught:  # that code may have set handlers of its own
            signal.signal(number, self._note)
        self._impatient = True
        try:
            yield
        finally:
            self._impatient = False

    def _note(self, number: int, _: object) -> None:
        reminder, self._reminded = self._reminded, False
        if not self._signalled:
            self._signalled, self._insist_after = True, monotonic() + 1
            self._news.put(number)
        elif self._impatient if reminder else monotonic() > self._insist_after:
            self._insist_after = inf  # the clean-up that this starts is left in peace
            raise KeyboardInterrupt

    def _remind(self) -> None:
        """In a thread: repeats the first signal while users' code keeps the run from ending."""
        number = self._news.get()
        while number is not None:
            try:
                number = self._news.get(timeout=_PATIENCE_SECONDS)
            except Empty:
                if self._impatient:
                    self._reminded = True
                    _signal_main_thread(number)


@contextmanager
def interrupts(*, last: bool = False) -> Iterator[Interrupt]:
    """If it is the `last` work of the command, a signal afterwards does not change its status."""
    interrupt = Interrupt()
    if threading.current_thread() is not threading.main_thread():
        yield interrupt
        return
    interrupt._caught = [number for number in STOP_SIGNALS if not under_nohup(number)]
    previous = {number: signal.signal(number, interrupt._note) for number in interrupt._caught}
    reminder = threading.Thread(target=interrupt._remind, daemon=True)
    reminder.start()
    try:
        yield interrupt
    finally:
        interrupt._news.put(None)
        reminder.join(_PATIENCE_SECONDS)
        if last and command.owns_process:
            command.keep_status()
        else:
            for number, handler in previous.items():
                signal.signal(number, handler)


def _signal_main_thread(number: int) -> None:
    if hasattr(signal, "pthread_kill"):  # which also wakes it from a sleep
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)
