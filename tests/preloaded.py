"""`racnet …` or `python -c …`, forked from a process that has already imported the libraries.

Those imports are most of what a short command costs. It is still a process of its own, in its own
session, and runs the same code. Tests of how the command starts do without this.
"""

import multiprocessing
import os
import subprocess
import sys
import sysconfig
import types
from functools import cache
from multiprocessing import forkserver
from multiprocessing.connection import wait
from pathlib import Path
from time import monotonic
from unittest.mock import patch

import psutil

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["warm_up"])


@cache
def _start_server():
    # Python 3.11 does not pass it this process's import path.
    with patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parent)):
        forkserver.ensure_running()


class Preloaded(psutil.Process):
    """As much of `Popen` as the tests use. Its output goes to pipes, and is read as text."""

    def __init__(self, command):
        _start_server()
        (output, their_output), (errors, their_errors) = (_SERVER.Pipe(False) for _ in range(2))
        ours, theirs = _SERVER.Pipe()
        self._command, self._read = command, {output: bytearray(), errors: bytearray()}
        with their_output, their_errors, theirs:
            self._child = _SERVER.Process(target=_be, args=(theirs, their_output, their_errors))
            self._child.start()
        with ours:
            assert ours.poll(60), "the command's process did not begin"
            super().__init__(ours.recv())  # it waits for its command, so it is still there
            ours.send((command, dict(os.environ)))

    def poll(self):
        return self._child.exitcode

    returncode = property(poll)

    def wait(self, timeout=30):
        self._child.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._command, timeout)
        return self.poll()

    def kill(self):
        self._child.kill()

    def terminate(self):
        self._child.terminate()

    def communicate(self, timeout=30):
        deadline = monotonic() + timeout
        while pipes := [pipe for pipe in self._read if not pipe.closed]:
            if monotonic() > deadline:
                raise subprocess.TimeoutExpired(self._command, timeout)
            for pipe in wait(pipes, deadline - monotonic()):
                self._read[pipe] += (more := os.read(pipe.fileno(), 1 << 16))
                if not more:
                    pipe.close()
        self.wait(deadline - monotonic())
        return tuple(read.decode() for read in self._read.values())


def _be(line, output, errors):
    os.setsid()
    with line, output, errors:
        os.dup2(output.fileno(), 1)
        os.dup2(errors.fileno(), 2)
        line.send(os.getpid())
        sys.argv, variables = line.recv()
    os.environ.clear()
    os.environ.update(variables)
    # What multiprocessing has carried over from the test, and the command would not have.
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    sys.path[:] = [each for each in sys.path if each.startswith(libraries) or each[:1] != os.sep]
    multiprocessing.set_start_method(None, force=True)

    if sys.argv[:2] == [sys.executable, "-c"]:
        code, sys.argv = sys.argv[2], ["-c", *sys.argv[3:]]
        sys.path.insert(0, "")
    else:
        code = Path(sys.argv[0]).read_text()
    sys.modules["__main__"] = main = types.ModuleType("__main__")
    exec(code, vars(main))
