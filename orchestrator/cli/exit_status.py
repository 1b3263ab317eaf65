"""Runs the command so that, however it ends, it gives a true status and no traceback."""

import errno
import gc
import io
import os
import select
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import Any, NoReturn

from ...core.errors import InputError, RunError, escape_bidi, spell
from ..processes.command import INTERRUPTED, as_command, exit_if_stuck, exit_soon
from ..processes.signals import STOP_SIGNALS, set_handler

_SHOW_CURSOR = b"\x1b[?25h"
# These mean a closed pipe or a closed terminal, on Unix or on Windows.
_READER_IS_GONE = {errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EINVAL}


def run_command(started_at: float) -> int:
    """Return the exit status."""
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    output = _guard("stdout")
    _guard("stderr")
    with as_command(started_at):
        status = _run()
        sys.stdout.flush()
        if output.error:
            _complain(f"the output cannot be written: {output.error.strerror}; send it elsewhere")
        sys.stderr.flush()
    status = status or int(output.error is not None)
    # While it exits, Python gives the default action to any signal that has a handler.
    set_handler(signal.SIG_IGN, *STOP_SIGNALS)
    exit_soon(status)  # a policy may have left a thread or a process to wait for
    return status


def _run() -> int:
    try:
        try:
            from .commands import app

            if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
                signal.signal(signal.SIGINT, _on_ctrl_c)
            sys.unraisablehook = _on_unraisable
            app()
        finally:
            set_handler(exit_if_stuck, *STOP_SIGNALS)
    except SystemExit as ending:
        if not isinstance(ending.code, int | None):
            raise
        return ending.code or 0
    except (InputError, RunError) as error:
        _complain(spell(error.message, flags=True))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return INTERRUPTED
    except MemoryError:
        _complain("there is not enough memory; allow more, or ask for less at once")
        return 1
    except OSError as error:
        _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    return 0


def _complain(message: str) -> None:
    print(f"racnet: {message}", file=sys.stderr)


def _on_ctrl_c(_: int, frame: FrameType | None) -> None:
    signal.signal(signal.SIGINT, lambda *_: _exit_at_once())
    while frame:
        # In an import, a library may swallow the exception, print it, or raise another.
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            _exit_at_once()
        frame = frame.f_back
    raise KeyboardInterrupt


def _on_unraisable(unraisable: Any) -> None:
    if unraisable.exc_type is KeyboardInterrupt:  # it came during a finalizer
        _exit_at_once()
    sys.__unraisablehook__(unraisable)


def _exit_at_once() -> NoReturn:
    with suppress(OSError):
        if os.name == "posix" and os.isatty(2):
            os.write(2, _SHOW_CURSOR)  # which a progress bar hides
    os._exit(INTERRUPTED)


class _Output(io.RawIOBase):
    """Never raises, since a reader who has left is no failure. It drops all after an error."""

    def __init__(self, raw: Any) -> None:
        self.error: OSError | None = None
        """The error, if it lost output that somebody still wants, as on a full disk."""
        self._raw, self._broken = raw, False

    def write(self, data: Any) -> int:
        try:
            while not self._broken:
                if (written := self._raw.write(data)) is not None:
                    return written
                select.select([], [self._raw], [], 1)  # another program has made it non-blocking
        except OSError as error:
            self._broken = True
            self.error = None if error.errno in _READER_IS_GONE else error
        return len(data)

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._raw.fileno()

    def isatty(self) -> bool:
        return self._raw.isatty()


class _Text(io.TextIOWrapper):
    """A name from a user's file, wherever it is shown, cannot reorder the rest of its line."""

    def write(self, text: str, /) -> int:
        super().write(escape_bidi(text) if isinstance(text, str) else text)
        return len(text)


def _guard(name: str) -> _Output:
    """Replace `sys.stdout` or `sys.stderr` with a stream that never raises."""
    stream = getattr(sys, name)
    if stream is None:  # it was closed, and its number must not go to a socket or a run's file
        while (number := os.open(os.devnull, os.O_RDWR)) < 3:
            os.set_inheritable(number, True)
        stream = os.fdopen(number, "w")
        setattr(sys, f"__{name}__", stream)
    raw = _Output(getattr(stream.buffer, "raw", stream.buffer))
    text = _Text(
        io.BufferedWriter(raw),
        stream.encoding,
        errors="backslashreplace",
        line_buffering=stream.line_buffering or stream.write_through,
    )
    setattr(sys, name, text)
    return raw
