"""Programs and nodes that were written against earlier releases keep working."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from racnet.core import load_scenario
from racnet.orchestrator import simulate
from support import ROOT, live_run, started

HERE = Path(__file__).parent
FIRST_RELEASE = "88b672c"


@pytest.mark.parametrize("file", ["program_1.py", "program_2.py"])
def test_a_program_of_an_earlier_release_runs(file):
    with started(sys.executable, HERE / file) as program:
        output, errors = program.communicate(timeout=280)
    assert output == "all is as it was\n", errors


def test_nodes_that_speak_protocol_1_finish_a_run(tmp_path):
    flags = ("--plants", 3, "--slots", 300, "--attach", "sensor:1", "--attach", "controller:1")
    with live_run(tmp_path / "run", *flags) as run, ExitStack() as stack:
        nodes = [
            stack.enter_context(
                started(sys.executable, HERE / "node_1.py", role, run.address, "run/secret")
            )
            for role in ("sensor", "controller")
        ]
        status, summary, _ = run.finish()
        assert [node.communicate(timeout=30)[1] for node in nodes] == ["", ""]
    plant = summary["plants"][1]
    assert (status, plant["policy"], plant["attempts"]) == (0, "every third", 100)
    rows = pd.read_parquet("run/slots").query("plant == 'plant-1'")
    assert rows.z.tolist() == rows.gauge_sends.tolist() == [1, 0, 0] * 100
    assert rows.gauge_heard.sum() > 50
    assert rows.nu_row.notna().sum() == 100
    assert plant["received"] > 20


@pytest.fixture
def first_release(tmp_path):
    """The environment in which `racnet` is the first release's."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the project's git history")
    (tmp_path / "old/racnet").mkdir(parents=True)
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd="old/racnet", check=True, timeout=60)
    (tmp_path / "old/racnet/__init__.py").touch()
    return os.environ | {"PYTHONPATH": str(tmp_path / "old")}


def test_the_nodes_of_the_first_release_give_the_same_digest(tmp_path, first_release):
    command = "import racnet.core.wire, racnet.orchestrator.cli as cli; cli.main()"
    flags = ("--plants", 2, "--slots", 500, "--attach", "all", "--timeout", 30)
    with live_run(tmp_path / "run", *flags) as run, ExitStack() as stack:
        nodes = [
            stack.enter_context(
                started(sys.executable, "-c", command, role, "--connect", "run", env=first_release)
            )
            for role in ("sensor", "controller") * 2
        ]
        assert run.finish()[0] == 0
        assert [node.wait(30) for node in nodes] == [0] * 4
    digest = json.loads(run.read("summary.json"))["digest"]
    assert digest == simulate(load_scenario(plants=2, slots=500), record=False).digest
