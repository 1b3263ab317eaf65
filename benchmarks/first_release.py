"""Trials that this checkout and the first release both run. Each gives a figure to maximise."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from measure import RACNET, live_fleet, output_of, racnet_speed

COMMIT = "88b672c"
ROOT = Path(__file__).resolve().parent.parent
# The checkout runs so many times the slots, so that both take about as long.
_LONGER = 15


def installed(commit: str = COMMIT) -> str:
    """The `racnet` command of a release, which is installed under build/ once."""
    folder = ROOT / "build" / commit
    if not (folder / "bin/racnet").exists():
        output_of(sys.executable, "-m", "venv", folder)
        output_of(folder / "bin/pip", "install", f"git+{ROOT.as_uri()}@{commit}")
    return str(folder / "bin/racnet")


def _simulate(policy: str, plants: int, slots: int, rows: str, racnet: str) -> float:
    script, slots = (
        ROOT / "benchmarks/timed_simulate.py",
        slots * (_LONGER if racnet == RACNET else 1),
    )
    return float(output_of(Path(racnet).with_name("python"), script, policy, plants, slots, rows))


def _starts_in_a_minute(racnet: str) -> float:
    with live_fleet("--plants", 8, "--slots", 10**9, racnet=racnet) as (_, _, seconds):
        return 60 / seconds


TRIALS: dict[str, Callable[[str], float]] = {
    "`simulate(record=False)`, `compact`, 8": partial(_simulate, "compact", 8, 40_000, "none"),
    "`simulate(record=False)`, `dual`, 128": partial(_simulate, "dual", 128, 600, "none"),
    "`simulate(record=False)`, one line of Python, 8": partial(
        _simulate, "one line", 8, 40_000, "none"
    ),
    "`simulate` with rows, `compact`, 8": partial(_simulate, "compact", 8, 30_000, "rows"),
    "`up`, `dual`, 8": partial(racnet_speed, "up", 8, 4000, "dual"),
    "`up`, `dual`, 128": partial(racnet_speed, "up", 128, 600, "dual"),
    "starts of `up` in a minute, 8": _starts_in_a_minute,
}
