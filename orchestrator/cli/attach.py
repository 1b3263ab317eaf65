"""`racnet sensor`, `racnet controller` and `racnet plant`: one node, started apart from its run."""

import os
import signal
import sys
from collections.abc import Callable
from math import inf
from pathlib import Path
from time import monotonic, sleep
from typing import Annotated

from typer import Option

from ...core.errors import InputError
from ...core.user_code.timeout import Timeout

Connect = Annotated[
    str, Option(metavar="ADDRESS", help="The medium's HOST:PORT, or a live run's folder.")
]
SecretFile = Annotated[Path | None, Option(metavar="FILE", help="The file with the run's secret.")]
Index = Annotated[
    int | None, Option(min=0, max=10**6, help="The place to take, by default any open one.")
]
JoinTimeout = Annotated[
    float, Option(metavar="SECONDS", min=0.1, max=1e6, help="How long to wait for the run.")
]


def sensor(
    connect: Connect,
    secret_file: SecretFile = None,
    index: Index = None,
    policy: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The policy to run. A file or module is loaded only from here."
        ),
    ] = None,
    join_timeout: JoinTimeout = 60.0,
) -> None:
    """Be one sensor of a run that left a place open."""
    from ...nodes.catalog import find_policy
    from ...nodes.process import run_sensor

    timeout = _load("policy", policy, find_policy, join_timeout)
    address, secret = _find_run(connect, secret_file, join_timeout)
    run_sensor(
        address, secret, index=index, policy=policy, join_timeout=join_timeout, timeout=timeout
    )


def controller(
    connect: Connect,
    secret_file: SecretFile = None,
    index: Index = None,
    controller: Annotated[
        str | None,
        Option(metavar="FILE.py:Class", help="A class to run. Code is loaded only from here."),
    ] = None,
    join_timeout: JoinTimeout = 60.0,
) -> None:
    """Be one controller of a run that left a place open."""
    from ...nodes.catalog import find_controller
    from ...nodes.process import run_controller

    timeout = _load("controller", controller, find_controller, join_timeout)
    address, secret = _find_run(connect, secret_file, join_timeout)
    run_controller(
        address,
        secret,
        index=index,
        controller=controller,
        join_timeout=join_timeout,
        timeout=timeout,
    )


def plant(
    connect: Connect,
    secret_file: SecretFile = None,
    index: Index = None,
    dynamics: Annotated[
        str | None, Option(metavar="FILE.py:f", help="A function f(x, u) to run.")
    ] = None,
    system: Annotated[
        str | None, Option(metavar="FILE.py:NAME", help="A system of python-control to run.")
    ] = None,
    fmu: Annotated[str | None, Option(metavar="FILE.fmu", help="An FMU to run.")] = None,
    join_timeout: JoinTimeout = 60.0,
) -> None:
    """Be one plant of a run that left a place open.

    It runs the scenario's matrices, or else the code that is named here.
    """
    from ...nodes.plant import run_plant
    from ..processes.foreground import continue_below_reaper

    given = {"dynamics": dynamics, "system": system, "fmu": fmu}
    code = {key: name for key, name in given.items() if name}
    if len(code) > 1:
        raise InputError(f"--{' and --'.join(code)} contradict each other; give one of them")
    timeout = continue_below_reaper({name: key for key, name in code.items()})
    address, secret = _find_run(connect, secret_file, join_timeout)
    run_plant(address, secret, index=index, code=code, join_timeout=join_timeout, timeout=timeout)


def _load(key: str, name: str | None, find: Callable[[str], object], seconds: float) -> Timeout:
    """Load a user's code before it takes a place. Return the timeout that ends it if it hangs."""
    from ..processes.foreground import continue_below_reaper

    timeout = continue_below_reaper({name: key} if name else {})
    if name:
        timeout.start(seconds)
        find(name)
        timeout.start(inf)
    return timeout


def _find_run(connect: str, secret_file: Path | None, timeout: float) -> tuple[str, str]:
    """Return the address and the secret."""
    from ...core import files
    from ...core.protocol.secret import read_secret

    # The first process of a container has no default action for this signal.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(128 + signal.SIGTERM))
    folder, deadline = Path(connect), monotonic() + timeout
    has_port = connect.rpartition(":")[2].isdigit()
    if folder.is_dir() or not (has_port or secret_file):
        if not _appears(folder / files.ADDRESS, deadline):
            raise InputError(
                f"--connect {connect}: no run has begun in such a folder within {timeout:g} s; "
                "give the --out of `racnet up`, or HOST:PORT with --secret-file"
            )
        connect = (folder / files.ADDRESS).read_text()
        secret_file = secret_file or folder / files.SECRET
    if secret_file is None:
        raise InputError(
            "the run's secret is needed; give --secret-file RUN/secret, or --connect RUN"
        )
    _appears(secret_file, deadline)
    return connect, read_secret(secret_file)


def _appears(file: Path, deadline: float) -> bool:
    """Wait for the file, since the run may start after its nodes."""
    if not file.exists():
        print(f"Waiting up to {deadline - monotonic():.0f} s for {file} to appear", file=sys.stderr)
    while not file.exists() and monotonic() < deadline:
        sleep(0.1)
    return file.exists()
