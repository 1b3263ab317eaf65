"""racnet beside a numba script, bare ZeroMQ and HELICS, in turn. Prints Markdown."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Callable, Mapping
from functools import partial
from statistics import fmean, median
from typing import Any

import psutil
from measure import (
    example_speed,
    racnet_speed,
    reference_output,
    reference_speed,
    seconds_of,
    start_up,
    summary_of,
)

# A few seconds of each, at each size.
SLOTS = {2: 6000, 8: 4000, 32: 1200, 128: 300}
AGREEMENT = 0.05  # between the means of racnet and those of the numba script


def in_rounds(trials: Mapping[str, Callable[[], float]], repeats: int) -> list[dict[str, float]]:
    """Each trial once in each round, so that a machine whose speed drifts treats all alike."""
    return [{name: trial() for name, trial in trials.items()} for _ in range(repeats)]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---:|" * len(cells))


def medians(rounds: list[dict[str, float]]) -> list[str]:
    return [f"{median(each[name] for each in rounds):,.0f}" for name in rounds[0]]


def spread(ratios: list[float]) -> str:
    return f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def sockets(sizes: list[int], repeats: int) -> None:
    speeds = ("`up`", "`up` with `event`", "ZeroMQ", "HELICS")
    header("plants", *speeds, "`up` / ZeroMQ", "`up` / HELICS")
    for plants in sizes:
        slots = SLOTS[plants]
        trials = {
            "up": partial(racnet_speed, "up", plants, slots),
            "event": partial(racnet_speed, "up", plants, slots, "event"),
            "bare": partial(reference_speed, "bare_zeromq.py", plants, slots),
            "helics": partial(reference_speed, "on_helics.py", plants, slots // 20),
        }
        rounds = in_rounds(trials, repeats)
        ratios = ([each["up"] / each[other] for each in rounds] for other in ("bare", "helics"))
        row(plants, *medians(rounds), *map(spread, ratios))


def script(sizes: list[int], repeats: int) -> None:
    header("plants", "`dual`", "`compact`", "without rows", "numba", "without rows / numba")
    for plants in sizes:
        slots, rounds = 6_400_000 // plants, []
        flags = ("--plants", plants, "--slots", slots, "--policy", "compact", "--keep-every", 0)
        for _ in range(repeats):
            ours = summary_of("simulate", *flags)
            theirs = json.loads(reference_output("on_numba.py", plants, slots))
            check_same_model(ours, theirs)
            speeds = {
                p: racnet_speed("simulate", plants, slots // 4, p) for p in ("dual", "compact")
            }
            speeds |= {"bare": ours["slots_per_second"], "numba": theirs["slots_per_second"]}
            rounds.append(speeds)
        row(plants, *medians(rounds), spread([each["bare"] / each["numba"] for each in rounds]))


def check_same_model(summary: dict[str, Any], means: dict[str, float]) -> None:
    ours = {
        "rate": fmean(plant["reception_rate"] for plant in summary["plants"]),
        "square": fmean(plant["rms"]["x0"] ** 2 for plant in summary["plants"]),
        "cost": summary["cost"],
    }
    for name, mean in ours.items():
        if abs(means[name] / mean - 1) > AGREEMENT:
            sys.exit(f"the script's {name} is {means[name]:.4g}, and racnet's is {mean:.4g}")


def nonlinear(sizes: list[int], repeats: int) -> None:
    names = ("pendulum.toml", "tanks.toml")
    header(*(f"`{name}`" for name in names))
    row(
        *medians(in_rounds({name: partial(example_speed, name, 30_000) for name in names}, repeats))
    )


def starting(sizes: list[int], repeats: int) -> None:
    header("plants", "policy", "to the first slot, s", "PSS in all, MiB", "`racnet plan`, s")
    for plants in sizes:
        policy = "compact" if plants > 32 else "dual"
        seconds, memory = zip(*(start_up(plants, policy) for _ in range(repeats)), strict=True)
        planning = median(seconds_of("plan", "--plants", plants) for _ in range(repeats))
        row(
            plants,
            f"`{policy}`",
            f"{median(seconds):.2f}",
            f"{median(memory):.0f}",
            f"{planning:.2f}",
        )
    print(f"\n`racnet --help`: {median(seconds_of('--help') for _ in range(5)):.2f} s")


def main() -> None:
    known = script, nonlinear, sockets, starting
    parts = {part.__name__: part for part in known}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--plants", type=int, choices=SLOTS, nargs="+", default=list(SLOTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cores", type=int, default=2, help="every process is pinned to so many")
    options = parser.parse_args()

    cores = sorted(os.sched_getaffinity(0))[: options.cores]
    os.sched_setaffinity(0, cores)  # children inherit it
    print(f"{platform.platform()}, Python {platform.python_version()}, {len(cores)} cores")
    for name in options.only:
        psutil.cpu_times_percent()
        parts[name](options.plants, options.repeats)
        print(f"\nA hypervisor took {psutil.cpu_times_percent().steal:.0f}% of the time.")


if __name__ == "__main__":
    main()
