"""Turns Ctrl-C and SIGTERM into a request to stop, so that a run can end between two slots."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from time import monotonic

_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


@dataclass
class Interrupt:
    signals: int = 0

    def __bool__(self) -> bool:
        return self.signals > 0


@contextmanager
def interrupts() -> Iterator[Interrupt]:
    """A later signal raises KeyboardInterrupt, for code that never gets to look.

    Not one that comes at once: a wrapper such as make may pass on what the terminal also sent.
    """
    interrupt, insist_after = Interrupt(), inf

    def note(*_: object) -> None:
        nonlocal insist_after
        interrupt.signals += 1
        if interrupt.signals == 1:
            insist_after = monotonic() + 1
        elif monotonic() > insist_after:
            insist_after = inf  # the clean-up that this starts is left in peace
            raise KeyboardInterrupt

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            under_nohup = number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN
            if not under_nohup:
                previous[number] = signal.signal(number, note)
    try:
        yield interrupt
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
