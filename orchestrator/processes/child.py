"""The one way to start a process: a new interpreter that calls a function, below a reaper.

Its work arrives through a pipe, so no secret is in its command line or its environment.
multiprocessing would run the user's script again, and may not start children in a Dask worker.
"""

import os
import pickle
import signal
import subprocess
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, NamedTuple, NoReturn

import psutil

from . import reaper
from .signals import signals_blocked

_PROGRAM = (
    "import gc, sys; sys.path[:] = sys.argv[3:]; "
    "gc.set_threshold(50_000); "  # imports make many objects and little garbage
    f"from {__name__} import _main; _main(*map(int, sys.argv[1:3]))"
)
_ONE_BLAS_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_SECONDS_TO_END = 4
_LENGTH_BYTES = 8


def encode(message: Any) -> bytes:
    pickled = pickle.dumps(message)
    return len(pickled).to_bytes(_LENGTH_BYTES) + pickled


class Channel(NamedTuple):
    """Two unbuffered pipes that carry pickled messages."""

    incoming: Any
    outgoing: Any

    def send(self, message: Any) -> None:
        self.write(encode(message))

    def receive(self) -> Any:
        return pickle.loads(self.read())

    def write(self, encoded: bytes) -> None:
        unsent = memoryview(encoded)
        while unsent:
            unsent = unsent[self.outgoing.write(unsent) :]

    def read(self) -> bytearray:
        """Return the next message, still pickled. Raise EOFError if the other end has closed."""
        return self._read_exactly(int.from_bytes(self._read_exactly(_LENGTH_BYTES)))

    def _read_exactly(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (more := self.incoming.read(min(size - len(data), 1 << 16))):
                raise EOFError
            data += more
        return data

    def close(self) -> None:
        self.incoming.close()
        self.outgoing.close()


class Child:
    """A process that calls `main` with a channel to its parent, and exits with what that returns.

    `main` begins with the stop signals blocked. A `detached` child has a session of its own, where
    signals from the terminal do not reach it. Threads do the reading and the writing here, so a
    child that is frozen never holds up its parent.
    """

    def __init__(self, main: Callable[[Channel], int], *, detached: bool = False) -> None:
        self._has_reaper, self._detached, self._at_end = reaper.CAN_FORK, detached, False
        self._inbox, self._outbox = SimpleQueue[bytearray | None](), SimpleQueue[bytes | None]()
        python, variables = sys.executable, os.environ | _ONE_BLAS_THREAD
        if sys.platform == "win32":  # a venv's python.exe is only a wrapper, with another id
            python, variables["__PYVENV_LAUNCHER__"] = sys._base_executable, python
        arguments = os.getpid(), int(self._has_reaper), *sys.path
        self.send(main)
        with signals_blocked():
            self._process = subprocess.Popen(
                [python, "-c", _PROGRAM, *map(str, arguments)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=variables,
                start_new_session=detached,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) if detached else 0,
            )
            self.pid = self._process.pid
            channel = Channel(self._process.stdout, self._process.stdin)
            try:
                for work in (self._read_all, self._write_all):
                    Thread(target=work, args=[channel], daemon=True).start()
            except RuntimeError as error:  # threads count against the limit on processes
                self.close()
                raise OSError(str(error)) from None

    @property
    def exitcode(self) -> int | None:
        return self._process.poll()

    def send(self, message: Any) -> None:
        self._outbox.put(encode(message))

    def receive(self, seconds: float) -> Any:
        """Return its next message. Raise TimeoutError, or EOFError once it has ended."""
        if not self._at_end:
            try:
                pickled = self._inbox.get(timeout=seconds)
            except Empty:
                if seconds:
                    self._resume()
                raise TimeoutError from None
            if pickled is not None:
                return pickle.loads(pickled)
            self._at_end = True
            self._wait(_SECONDS_TO_END)
        raise EOFError

    def _wait(self, seconds: float) -> None:
        self._resume()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def kill(self) -> None:
        """Kill it and all that it started, without waiting."""
        if self._has_reaper:
            self._process.send_signal(signal.SIGUSR1)
            self._resume()
        else:
            self._kill_tree()

    def close(self) -> None:
        """Kill it and all that it started, and wait until they are gone."""
        for kill in (self.kill, self._kill_tree):
            kill()
            self._wait(_SECONDS_TO_END)
        if self._has_reaper and self._detached and (self.exitcode or 0) < 0:
            with suppress(OSError):  # it may be the reaper that was killed
                os.killpg(self.pid, signal.SIGKILL)

    def _kill_tree(self) -> None:
        if self.exitcode is None:
            reaper.kill_all(reaper.descendants(self.pid))
            self._process.kill()

    def _resume(self) -> None:
        """A reaper resumes its child when that is stopped, and this does so for the reaper."""
        if self._has_reaper:
            self._process.send_signal(signal.SIGCONT)

    def _read_all(self, channel: Channel) -> None:
        with suppress(OSError, EOFError), channel.incoming:
            while True:
                self._inbox.put(channel.read())
        self._inbox.put(None)
        self._outbox.put(None)

    def _write_all(self, channel: Channel) -> None:
        with suppress(OSError), channel.outgoing:
            while encoded := self._outbox.get():
                channel.write(encoded)


def run_and_exit(main: Callable[[], int]) -> NoReturn:
    """Exit with what `main` returns, without waiting for threads that users' code has left."""
    code = 1
    try:
        code = main()
    except BaseException:
        traceback.print_exc()
    finally:
        for stream in (sys.stdout, sys.stderr):
            with suppress(Exception):
                stream.flush()
        os._exit(code)


def _main(owner: int, has_reaper: int) -> NoReturn:
    del sys.argv[1:]
    if has_reaper:
        reaper.fork_below_reaper(owner, keep_awake=True)
    # What users' code reads or prints must touch neither the pipes nor the output of `--json`.
    nothing = os.open(os.devnull, os.O_RDWR)
    channel = Channel(os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0))
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout.reconfigure(line_buffering=os.isatty(1))  # type: ignore
    if has_reaper:  # a fork that kept the pipes open would hide the end of this process
        os.register_at_fork(after_in_child=channel.close)
    else:
        Thread(target=_exit_after, args=[owner], daemon=True).start()
    run_and_exit(partial(_serve, channel, bool(has_reaper)))


def _serve(channel: Channel, has_reaper: bool) -> int:
    try:
        return channel.receive()(channel)
    except (EOFError, BrokenPipeError):  # the parent is gone
        return 0
    finally:
        if not has_reaper:
            reaper.kill_all(reaper.descendants(os.getpid()))


def _exit_after(owner: int) -> NoReturn:
    with suppress(psutil.Error):
        psutil.Process(owner).wait()
    reaper.kill_all(reaper.descendants(os.getpid()))
    os._exit(1)
