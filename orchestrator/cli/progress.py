"""What any long command shows as it goes: its warnings, and its progress in a way that suits."""

import logging
from contextlib import ExitStack, suppress
from time import monotonic
from typing import Self

from rich.console import Console
from rich.text import Text

_FIRST_PAUSE, _LONGEST_PAUSE = 5, 600  # seconds


class Display(logging.Handler):
    """Animated in a terminal, and plain lines when piped."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._animated = console.is_terminal and not console.is_dumb_terminal
        self._stack = ExitStack()
        self._pause = _FIRST_PAUSE
        self._next_line = monotonic() + self._pause

    def __enter__(self) -> Self:
        logger = logging.getLogger("racnet")
        logger.setLevel(logging.INFO)
        logger.addHandler(self)
        self._stack.callback(logger.removeHandler, self)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(OSError):
            self._stack.close()

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(record.getMessage(), "yellow" if record.levelno >= logging.WARNING else "dim")

    def _tell(self, message: str, style: str = "") -> None:
        # A reader that has gone away is no reason to lose the work.
        with suppress(OSError):
            if self._animated:
                self._console.print(Text(message, style), soft_wrap=True)
            else:
                print(message, file=self._console.file, flush=True)

    def _tell_now_and_then(self, message: str) -> None:
        """Ever more seldom, so that a log stays short."""
        if monotonic() >= self._next_line:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._next_line = monotonic() + self._pause
            self._tell(message)
