"""Single measurements. racnet is run as its users run it, with recording and metrics on."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

RACNET = str(Path(sys.executable).with_name("racnet"))
EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
TIMEOUT_SECONDS = 900


def output_of(*command: object) -> str:
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            list(map(str, command)),
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
        )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def summary_of(*arguments: object) -> dict[str, Any]:
    return json.loads(output_of(RACNET, *arguments, "--json"))


def racnet_speed(command: str, plants: int, slots: int, policy: str = "dual") -> float:
    flags = ("--plants", plants, "--slots", slots, "--policy", policy)
    return summary_of(command, *flags)["slots_per_second"]


def example_speed(name: str, slots: int) -> float:
    summary = summary_of("simulate", EXAMPLES / name, "--slots", slots)
    if any(plant["diverged"] for plant in summary["plants"]):
        sys.exit(f"a plant of {name} diverged, after which its code is not called")
    return summary["slots_per_second"]


def reference_output(script: str, plants: int, slots: int) -> str:
    path = Path(__file__).resolve().with_name(script)
    return output_of(sys.executable, path, "--plants", plants, "--slots", slots)


def reference_speed(script: str, plants: int, slots: int) -> float:
    return float(reference_output(script, plants, slots).split()[-1])


def seconds_of(*arguments: object) -> float:
    began = time.perf_counter()
    output_of(RACNET, *arguments)
    return time.perf_counter() - began


@contextmanager
def live_fleet(*flags: object) -> Iterator[tuple[psutil.Popen, Path, float]]:
    """A run that has done its first slot: its process, its folder, and the seconds that it took."""
    with tempfile.TemporaryDirectory() as name:
        folder, began = Path(name), time.perf_counter()
        command = [RACNET, "up", *map(str, flags), "--out", name]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        try:
            while not (folder / "fleet.json").exists():
                if process.poll() is not None or time.perf_counter() > began + TIMEOUT_SECONDS:
                    sys.exit(f"{' '.join(command)} did not start")
                time.sleep(0.01)
            yield process, folder, time.perf_counter() - began
        finally:
            process.terminate()
            process.wait(60)


def start_up(plants: int, policy: str) -> tuple[float, float]:
    """Seconds from the command to the first slot, and MiB of PSS in all after two seconds more."""
    with live_fleet("--plants", plants, "--policy", policy, "--slots", 10**9) as (
        process,
        _,
        seconds,
    ):
        time.sleep(2)
        family = [process, *process.children(recursive=True)]
        return seconds, sum(each.memory_full_info().pss for each in family) / 2**20
