"""Whether memory grows with the length of a run: each process after 100,000 and 1,000,000 slots."""

import json
import sys
import time
from statistics import median

import psutil
from measure import live_fleet

MARKS = (100_000, 1_000_000)
LONGEST_RUN = 3600


def resident_mebibytes(processes: dict[str, psutil.Process]) -> dict[str, float]:
    """The median over two seconds, since the recorder's memory rises and falls with each part."""
    samples = []
    for _ in range(20):
        samples.append({name: each.memory_info().rss / 2**20 for name, each in processes.items()})
        time.sleep(0.1)
    return {name: median(sample[name] for sample in samples) for name in processes}


def main() -> None:
    deadline, found = time.monotonic() + LONGEST_RUN, []
    with live_fleet("--plants", 8, "--slots", 10**9) as (orchestrator, folder, _):
        fleet = json.loads((folder / "fleet.json").read_text())["processes"]
        processes = {
            f"{each['role']} {each['index']}": psutil.Process(each["pid"]) for each in fleet
        }
        for mark in MARKS:
            while json.loads((folder / "progress.json").read_text())["slots"] < mark:
                if time.monotonic() > deadline:
                    sys.exit(f"slot {mark:,} did not come within {LONGEST_RUN} s")
                time.sleep(0.5)
            found.append(resident_mebibytes({"orchestrator": orchestrator} | processes))
    early, late = found
    print(f"| process | MiB at {MARKS[0]:,} | MiB at {MARKS[1]:,} | growth |\n|---|---:|---:|---:|")
    for name in early:
        growth = late[name] / early[name] - 1
        print(f"| {name} | {early[name]:.1f} | {late[name]:.1f} | {growth:+.1%} |")


if __name__ == "__main__":
    main()
