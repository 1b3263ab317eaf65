"""Spares: preloaded children that stand in for the new interpreter of a fleet or a sweep's worker.

racnet starts these as `python -c …`, which spends half a second on imports. A spare has them
already, knows nothing of its parent's work, and is given what `exec` would have passed on. In CI
there are none, so there every such test starts real interpreters.
"""

import fcntl
import multiprocessing
import os
import pickle
import resource
import signal
import socket
import subprocess
import sys
import traceback
from pathlib import Path
from threading import Lock

from racnet.orchestrator.warden import adopt_orphans

WANTED = sys.platform == "linux" and not os.environ.get("CI")
_SECONDS = 60
_ADOPTING = Lock()


def stand_in(next_spare):
    """From now on `Popen` gives racnet's programs to `next_spare()`, as long as that has one."""
    really = subprocess._fork_exec

    def fork_exec(*given):
        command, _, _, kept, _, variables, stdin, _, _, stdout, _, stderr, *more = given
        ours = sys._getframe(3).f_globals["__name__"].startswith("racnet.")
        if not (ours and (line := next_spare())):
            return really(*given)
        _, report_of_exec, _, own_session = more[:4]
        standard = {n: n if file < 0 else file for n, file in enumerate((stdin, stdout, stderr))}
        files = standard | {file: file for file in kept if file != report_of_exec}
        return _hand_over(line, command, variables, files, own_session)

    subprocess._fork_exec = fork_exec


def forked():
    """The line to a new spare. Only for a process that has done nothing yet."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        if not os.fork():
            ours.close()
            _wait_for_a_program(theirs)
    return ours


def adopted(server):
    """The line to a new spare. It is born below `server`, and becomes our child as an orphan."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with _ADOPTING, theirs:
        adopt_orphans()
        try:
            (parent := server.Process(target=_leave_an_orphan, args=(theirs,))).start()
            parent.join(_SECONDS)
        finally:
            adopt_orphans(False)
    return ours


def _leave_an_orphan(line):
    if os.fork():
        os._exit(0)
    _wait_for_a_program(line)


def _hand_over(line, command, variables, files, own_session):
    held = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    program = command, variables, list(files), own_session, held, limit, Path.cwd()
    with line:
        line.settimeout(_SECONDS)
        socket.send_fds(line, [pickle.dumps(program)], list(files.values()))
        return int(line.recv(32))


def _wait_for_a_program(line):
    try:
        message, files, *_ = socket.recv_fds(line, 1 << 17, 16)
        if message:
            exec(_take_over(line, files, *pickle.loads(message)), {"__name__": "__main__"})
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _take_over(line, files, command, variables, numbers, own_session, held, limit, folder):
    """Returns the program's code."""
    signal.pthread_sigmask(signal.SIG_SETMASK, held)
    resource.setrlimit(resource.RLIMIT_NOFILE, limit)
    if own_session:
        os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environb.update(each.split(b"=", 1) for each in variables)
    multiprocessing.set_start_method(None, force=True)
    sys.path[:] = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    code, *arguments = command[command.index("-c") + 1 :]
    sys.argv = ["-c", *arguments]
    line.send(b"%d" % os.getpid())

    out_of_the_way = [fcntl.fcntl(file, fcntl.F_DUPFD, max(numbers) + 1) for file in files]
    for file, number in zip(out_of_the_way, numbers, strict=True):
        os.dup2(file, number)
    for number in {int(file.name) for file in Path("/dev/fd").iterdir()} - set(numbers):
        os.closerange(number, number + 1)
    return code
