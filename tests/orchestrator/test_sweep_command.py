"""`racnet sweep` as a process: what it prints, how it exits, and how it resumes."""

import json
import os
import signal
from pathlib import Path

import pytest

from racnet.core.errors import InputError
from racnet.orchestrator.cli.studies import parse_variations
from support import RACNET, is_alive, racnet, started, wait_for

# It notes each cell that it begins, and stalls in the one whose seed names a file.
STALLING = """
import os, time
from racnet.nodes import Policy

class Stalling(Policy):
    begun = False

    def decide(self, reading):
        if not self.begun:
            self.begun = True
            print("noise")
            with open("begun", "a") as file:
                file.write(f"{self.setup.seed} ")
            while os.path.exists(f"stall-{self.setup.seed}"):
                time.sleep(0.02)
        return 0.7
"""


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1, 2,true,word", [0.1, 2, True, "word"]),
        ("[[1,0],[0,1]],[2]", [[[1, 0], [0, 1]], [2]]),
        ('{model="a,]",mean=1},{}', [{"model": "a,]", "mean": 1}, {}]),
        ("""'a,b',"c\\",d",it's,Ann's""", ["a,b", 'c",d', "it's", "Ann's"]),
    ],
)
def test_values_split_at_bare_commas(text, values):
    assert parse_variations([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize("given", [["key"], ["key="], ["key=1,,2"], ["key=[1,2"], ["a=1", "a=2"]])
def test_a_malformed_variation_is_refused(given):
    with pytest.raises(InputError, match="--vary"):
        parse_variations(given)


def test_it_prints_a_comparison_and_check_finds_a_miss():
    ran = racnet(
        *("sweep", "--policy", "dual,greedy", "--vary", "plants=8,0", "--seeds", 2),
        *("--slots", 500, "--check", "--out", "out"),
    )
    assert ran.returncode == 3, ran.stderr
    for expected in ("± 95% confidence", "Differences from dual", "plants: is 0", "4 of 8 runs"):
        assert expected in ran.stdout
    assert "\x1b" not in ran.stdout + ran.stderr
    assert {"report.html", "table.csv", "table.parquet"} < {p.name for p in Path("out").iterdir()}


def test_it_resumes_after_ctrl_c_and_after_sigkill():
    Path("stalling.py").write_text(STALLING)
    begun = Path("begun")
    begun.touch()
    command = ("sweep", "--policy", "stalling.py:Stalling", "--plants", 1, "--slots", 50)
    command += ("--seeds", 6, "--jobs", 1, "--out", "out")

    def stopped_at(seed, number):
        Path(f"stall-{seed}").touch()
        with started(RACNET, *command) as process:
            wait_for(lambda: str(seed) in begun.read_text(), what=f"seed {seed}")
            wait_for(lambda: f'"seed": {seed - 1},'.encode() in journal(), what="the last result")
            workers = process.children(recursive=True)
            os.killpg(process.pid, number)
            try:
                wait_for(lambda: workers and not any(map(is_alive, workers)), 10, "their end")
            finally:
                Path(f"stall-{seed}").unlink()
            return process.communicate(timeout=30)[1], process.returncode

    def journal():
        mid_commit = Path("out/cells/finished.sqlite-journal")
        stored = Path("out/cells/finished.sqlite").read_bytes()
        return b"" if mid_commit.exists() and any(mid_commit.read_bytes()[:8]) else stored

    errors, status = stopped_at(2, signal.SIGINT)
    assert status == 130
    assert "Interrupted after 2 of 6 runs. To resume, give the same command with --out" in errors
    stopped_at(4, signal.SIGKILL)

    result = json.loads(racnet(*command, "--json").stdout)
    assert (result["status"], result["reused"], result["done"]) == ("finished", 4, 6)
    assert begun.read_text() == "0 1 2 2 3 4 4 5 "
