"""Hold control verdicts against loops whose true RMS is known. docs/accuracy.md has the method."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from known_loops import CASES, true_rms

from racnet.analysis.results.summary import PlantSummary
from racnet.analysis.results.tally import Tally
from racnet.core import Scenario, load_scenario
from racnet.medium.world.runner import run_slots
from racnet.medium.world.slot import World
from racnet.orchestrator.experiment import prepare
from racnet.orchestrator.local_nodes import LocalControllers, LocalSensors

RATIOS, LENGTHS = (1.1, 1.05, 0.87, 0.7), (10_000, 100_000)
Runs = dict[tuple[float, int], list[PlantSummary]]
"""The summaries of a case's runs, by true RMS / limit and by length."""


def scenario_of(case: str, limit: float, runs: int, seed: int) -> Scenario:
    """Return a scenario whose plants are independent runs of a case, as none can collide."""
    loop, arrivals = CASES[case]
    link = {"harvest": {"model": "mains"}, "channel": {"model": "constant"}}
    decoding = {"model": "table", "gain": [0, 1], "q": [1, 1]}
    tables = {
        "medium": {"collision_probability": 0, "decoding": decoding},
        "policy": {"name": f"{Path(__file__).with_name('known_loops.py')}:Arrivals", **arrivals},
        "plants": [loop.table() | link | {"count": runs, "max_rms": {"x0": limit}}],
    }
    return load_scenario(tables, seed=seed)


def judged(
    case: str, runs: int, lengths: Sequence[int], seed: int = 0, ratios: Sequence[float] = RATIOS
) -> Runs:
    """Run a case once, and judge it by each limit at each length. No limit changes its arrivals."""
    loop, arrivals = CASES[case]
    rms, tallies, found = true_rms(loop, **arrivals), {}, {}
    for ratio in ratios:
        experiment = prepare(scenario_of(case, rms / ratio, runs, seed), force=True)
        tallies[ratio] = Tally(experiment.scenario, experiment.plan.plants, experiment.plan.assured)
    experiment = prepare(scenario_of(case, rms, runs, seed), force=True)
    world = World(experiment.scenario, experiment.sensors, LocalControllers(experiment.controllers))
    sensors = LocalSensors(experiment.sensors, 0)
    for length in lengths:
        for block in run_slots(world, sensors, length):
            for tally in tallies.values():
                tally.add(block)
        found |= {(ratio, length): tally.plants() for ratio, tally in tallies.items()}
    return found


def share(plants: Sequence[PlantSummary], verdict: str) -> float:
    return sum(plant.control == verdict for plant in plants) / len(plants)


def settled(short: Runs, fresh: Runs, longest: int) -> tuple[int, list[float]]:
    """Return the number of unclear runs, and the chances of settling those that ask for little.

    That chance is the share of fresh runs with a verdict, at the last length within the one asked.
    """
    unclear, chances = 0, []
    for ratio in RATIOS:
        for plant in short[ratio, LENGTHS[0]]:
            unclear += plant.control == "unclear"
            asked = max((slots or np.inf for slots in plant.doubts.values()), default=np.inf)
            if asked < 2 * longest:
                length = max(length for _, length in fresh if length <= asked)
                chances.append(1 - share(fresh[ratio, length], "unclear"))
    return unclear, chances


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50, help="of each case, at each length")
    parser.add_argument("--long-runs", type=int, default=4, help="that try the lengths asked for")
    parser.add_argument("--longest", type=int, default=1_000_000, help="the slots of those")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the cases with this in their name")
    options = parser.parse_args()
    lengths = np.geomspace(LENGTHS[0], options.longest, 13).round().astype(int).tolist()

    print(f"| case | slots | {' | '.join(map(str, RATIOS))} | settled |")
    print("|---|" + "--:|" * (len(RATIOS) + 2))
    for case in (case for case in CASES if options.only in case):
        runs = judged(case, options.runs, LENGTHS, options.seed)
        fresh = judged(case, options.long_runs, lengths, options.seed + 1)
        unclear, chances = settled(runs, fresh, options.longest)
        outcome = f"{np.mean(chances):.0%} ({len(chances)} of {unclear})" if chances else ""
        for length, first, last in zip(LENGTHS, (case, ""), (outcome, ""), strict=True):
            cells = [
                " / ".join(f"{100 * share(runs[ratio, length], v):.0f}" for v in ("met", "missed"))
                for ratio in RATIOS
            ]
            print(f"| {first} | {length:,} | {' | '.join(cells)} | {last} |", flush=True)


if __name__ == "__main__":
    main()
