"""Runs the command so that, however it ends, it gives a true status and no traceback."""

import gc
import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import Any, NoReturn

from ...core.errors import InputError, RunError, spell
from .. import command
from ..command import INTERRUPTED
from ..warden import STOP_SIGNALS
from .streams import make_forgiving

_SHOW_CURSOR = b"\x1b[?25h"


def run_to_the_end(since: float) -> int:
    """Returns the exit status."""
    gc.set_threshold(50_000)  # imports make many objects and little garbage
    command.owns_process = True
    output = make_forgiving("stdout")
    make_forgiving("stderr")
    status = _run(since)
    sys.stdout.flush()
    if output.error:
        _tell(f"the output cannot be written: {output.error.strerror}; send it elsewhere")
    sys.stderr.flush()
    status = status or int(output.error is not None)
    for callback in command.at_the_end:
        callback()
    for number in STOP_SIGNALS:  # as it exits, Python would give them their default action
        signal.signal(number, signal.SIG_IGN)
    command.exit_soon(status)  # a policy may have left a thread or a process to wait for
    return status


def _run(since: float) -> int:
    try:
        try:
            from .commands import app

            if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
                signal.signal(signal.SIGINT, _on_ctrl_c)
            sys.unraisablehook = _on_unraisable
            app(obj=since)
        finally:
            command.keep_status()
    except SystemExit as ending:
        if not isinstance(ending.code, int | None):
            raise
        return ending.code or 0
    except (InputError, RunError) as error:
        _tell(spell(error.message, flags=True))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return INTERRUPTED
    except MemoryError:
        _tell("there is not enough memory; allow more, or ask for less at once")
        return 1
    except OSError as error:
        _tell(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        return 1
    return 0


def _tell(message: str) -> None:
    print(f"racnet: {message}", file=sys.stderr)


def _on_ctrl_c(_: int, frame: FrameType | None) -> None:
    signal.signal(signal.SIGINT, lambda *_: _exit_at_once())
    while frame:
        # In an import, a library may swallow the exception, print it, or make another of it.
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
