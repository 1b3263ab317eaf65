"""racnet's message pattern with no model in it, as both references run it.

In each slot the medium tells all sensors the packets of the slot before, each sensor answers with
a packet or with silence, and each packet that survives goes to its controller, whose command goes
straight to the sensor. A script that is started without a role is the medium, and prints the slots
that it ran in a second.
"""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

SEND_PROBABILITY = 0.2
SURVIVAL_PROBABILITY = 0.6
TIMEOUT_SECONDS = 120


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--plants", type=int, default=8)
    parser.add_argument("--slots", type=int, default=1000)
    parser.add_argument("--role", default="medium", help=argparse.SUPPRESS)
    parser.add_argument("--index", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--port", type=int, help=argparse.SUPPRESS)
    return parser.parse_args()


def payload(plants: int) -> list[float]:
    """About as much as a `dual` packet carries."""
    return [number + 0.5 for number in range(plants + 4)]


def node_commands(plants: int, port: int) -> list[list[str]]:
    return [
        [sys.executable, *sys.argv, f"--role={role}", f"--index={index}", f"--port={port}"]
        for role in ("sensor", "controller")
        for index in range(plants)
    ]


@contextmanager
def running(commands: list[list[str]]) -> Iterator[None]:
    children = [subprocess.Popen(command) for command in commands]
    try:
        yield
        for child in children:
            child.wait(TIMEOUT_SECONDS)
    finally:
        for child in children:
            child.kill()
