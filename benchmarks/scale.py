"""A vector plant against a scalar one, a thousand plants, a year, and periods. Prints Markdown."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from time import perf_counter

import tomli_w
from measure import EXAMPLES, RACNET, output_of

from racnet.core import Scenario, load_scenario
from racnet.orchestrator import simulate

YEAR, MONTH_SECONDS = 365 * 86_400 // 5, 30 * 86_400


def timed(*command: object) -> tuple[float, float, str]:
    """Its seconds, its peak MiB and its output."""
    with tempfile.TemporaryFile("w+") as output:
        began = perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = perf_counter() - began, status
        output.seek(0)
        if status:
            sys.exit(f"{command} failed")
        return seconds, usage.ru_maxrss / 1024, output.read()


def microseconds(scenario: Scenario) -> float:
    summary = simulate(scenario, record=False)
    return 1e6 / summary.slots_per_second / len(summary.plants)


def cost() -> None:
    example = tomllib.loads((EXAMPLES / "reactor_and_pendulum.toml").read_text())
    reactor = example["plants"][0] | {
        "count": 8,
        "c": [[1, 0, 1, -1], [0, 1, 0, 0]],
        "measurement_noise": 1e-3,
        "on_loss": "predict",
        "max_rms": {"x0": 0.12},
        "radio": {"model": "cc2650"},
    }
    medium = {"air": "sinr", "decoding": example["medium"]["decoding"]}
    vector = load_scenario({"medium": medium, "plants": [reactor]}, policy="compact", slots=100_000)
    cases = {
        "`fleet`, 8 plants": load_scenario(policy="compact", slots=300_000),
        "`fleet`, 1,024 plants": load_scenario(policy="compact", plants=1024, slots=10_000),
        "8 reactors with a filter, a predictor, a radio and `sinr`": vector,
    }
    # Not in this process: Linux counts its peak memory into that of every later child.
    with ProcessPoolExecutor(1) as pool:
        rounds = [list(pool.map(microseconds, cases.values())) for _ in range(3)]
    print("| `compact` | µs for a plant and slot | ratio |\n|---|--:|--:|")
    for place, title in enumerate(cases):
        ratio = median(each[place] / each[0] for each in rounds)
        print(f"| {title} | {median(each[place] for each in rounds):.2f} | {ratio:.1f} |")


def year() -> None:
    shutil.copy(EXAMPLES / "solar.toml", ".")
    output_of(sys.executable, Path(shutil.copy(EXAMPLES / "make_sunlight.py", ".")).absolute())

    def both(slots: int, nth: int) -> tuple[float, float, float]:
        out = tempfile.mkdtemp(dir=".")
        flags = ("--slots", slots, "--keep-every", nth, "--out", out)
        run, report = timed(RACNET, "simulate", "solar.toml", *flags), timed(RACNET, "report", out)
        return run[0], report[0], max(run[1], report[1])

    print("| run | simulate, s | report, s | peak MiB |\n|---|--:|--:|--:|")
    for title, slots, nth in (
        ("a year", YEAR, 1),
        ("a year", YEAR, 0),
        ("a tenth", YEAR // 10, 1),
    ):
        run, report, memory = map(median, zip(*[both(slots, nth) for _ in range(3)], strict=True))
        print(f"| {title}, `--keep-every {nth}` | {run:.1f} | {report:.1f} | {memory:.0f} |")


def periods() -> None:
    output_of(sys.executable, Path(shutil.copy(EXAMPLES / "make_office_light.py", ".")).absolute())
    tables = tomllib.loads((EXAMPLES / "building.toml").read_text())
    rooms = tables["plants"][0] | {"count": 30}
    Path("rooms.toml").write_text(tomli_w.dumps(tables | {"plants": [rooms]}))
    print("| 30 rooms | s | peak MiB |\n|---|--:|--:|")
    for title, seconds, nth in (
        ("a month", MONTH_SECONDS, 1),
        ("a month", MONTH_SECONDS, 0),
        ("three days", MONTH_SECONDS // 10, 0),
    ):
        command = RACNET, "simulate", "rooms.toml", "--seconds", seconds, "--keep-every", nth
        took, memory = map(median, zip(*[timed(*command)[:2] for _ in range(3)], strict=True))
        print(f"| {title}, `--keep-every {nth}` | {took:.1f} | {memory:.0f} |")


def thousand() -> None:
    flags = ("--policy", "compact", "--keep-every", 0, "--json")
    seconds, memory, printed = timed(
        RACNET, "simulate", "--plants", 1024, "--slots", 400_000, *flags
    )
    summary = json.loads(printed)
    verdicts = [plant["reception"] for plant in summary["plants"]]
    counts = ", ".join(f"{verdicts.count(each)} {each}" for each in sorted(set(verdicts)))
    ratio = summary["cost"] / summary["optimal_cost"]
    print(f"1,024 plants: {seconds:.0f} s, {memory:.0f} MiB, {ratio:.3f} of the optimum, {counts}")


def processes() -> None:
    flags = ("--policy", "compact", "--metrics-port", 0, "--json")
    summary = json.loads(timed(RACNET, "up", "--plants", 512, "--slots", 500, *flags)[2])
    print(
        f"`up` with 512 plants: {summary['status']}, {summary['startup_seconds']:.0f} s to the "
        f"first slot, {summary['slots_per_second']:.0f} slots a second"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, year, periods, processes, thousand)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    names = parser.parse_args().only
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in names:
            parts[name]()
            print(flush=True)
