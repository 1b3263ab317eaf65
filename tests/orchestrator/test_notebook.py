"""racnet from Python: objects in place of names, results as tables, and errors about arguments."""

import re
import shutil
import sys
import threading
from pathlib import Path

import nbformat
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient

from racnet.analysis import figures, plan, report
from racnet.core import InputError, load_scenario
from racnet.nodes import Controller, Policy
from racnet.orchestrator import simulate, size, sweep, up
from support import PUMP, ROOT, racnet

LEVEL = 1.0


class Level(Policy):
    promises_rate = False

    def decide(self, reading):
        return abs(reading.state[0]) > LEVEL


def run_in_a_kernel(notebook, monkeypatch):
    """The outputs of each cell."""
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(Path("jupyter").absolute()))
    NotebookClient(notebook, timeout=200, kernel_name="python3").execute()
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def test_the_example_notebook_sizes_a_battery(monkeypatch):
    outputs = run_in_a_kernel(nbformat.read(ROOT / "examples/battery.ipynb", 4), monkeypatch)
    planned, summary, figure, compared, sized = [each[-1]["data"] for each in outputs[1:]]
    assert "<td>offset</td>" in planned["text/html"]
    assert "Every loop met its requirements" in summary["text/html"]
    assert "image/png" in figure
    assert "<td>Threshold</td>" in compared["text/html"]
    assert "The least plants.battery.capacity at which every verdict is met" in sized["text/html"]


CELLS = [
    "import math\nfrom racnet.core import load_scenario\nfrom racnet.nodes import Policy\n"
    "from racnet.orchestrator import simulate, sweep, up\nlevel = 1.5\n"
    "def size_of(state): return math.hypot(*state)",
    "class Mine(Policy):\n"
    "    def __init__(self, setup, z=0.8):\n"
    "        super().__init__(setup)\n"
    "        self.z = z\n"
    "    def decide(self, reading): return self.z * (size_of(reading.state) > level)",
    "scenario = load_scenario(plants=2, slots=300, policy=Mine)\n"
    "print(simulate(scenario, out='run').digest, up(scenario, metrics_port=0).digest,\n"
    "      sweep(plants=2, slots=300, policies=[Mine], jobs=1).cells[0].summary.digest)",
]


def test_a_class_from_a_cell_has_one_digest_in_a_real_kernel_and_its_folder_reruns(monkeypatch):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    printed = "".join(each.get("text", "") for each in run_in_a_kernel(notebook, monkeypatch)[-1])
    first, *others = re.findall("[0-9a-f]{64}", printed)
    assert others == [first, first]
    assert first in racnet("simulate", shutil.move("run", "elsewhere"), "--json").stdout


def test_a_class_sees_its_variables_as_they_are_and_its_folder_as_they_were(monkeypatch):
    scenario = load_scenario(plants=2, slots=300, policy=Level)
    before = simulate(scenario, out="run")
    assert before.plants[0].policy == "Level"
    monkeypatch.setitem(globals(), "LEVEL", 2.0)
    assert simulate("run", record=False).digest == before.digest
    assert simulate(scenario, record=False).digest != before.digest


def test_controllers_and_functions_are_varied_and_sized_as_objects():
    def controller_with(gain):
        class Proportional(Controller):
            def command(self, packet):
                return -gain * packet.state[0]

        Proportional.__name__ = f"Gain{gain * 10:.0f}"
        return Proportional

    plant = {"dynamics": lambda x, u: 1.05 * x + u, "states": ["x"], "max_rms": {"x": 2}}
    tables = {"run": {"slots": 1000}, "policy": Level, "plants": [plant]}
    controllers = [controller_with(0.2), controller_with(0.9)]
    cells = sweep(tables, vary={"plants.controller": controllers}, jobs=1).cells
    assert [cell.values["plants.controller"] for cell in cells] == ["Gain2", "Gain9"]
    assert [cell.summary.plants[0].controller for cell in cells] == ["Gain2", "Gain9"]
    alone = load_scenario(tables, overrides={"plants.controller": controllers[1]})
    assert (
        cells[1].summary.digest == simulate(alone, record=False).digest != cells[0].summary.digest
    )
    found = size(
        {"plants": [PUMP]},
        find="plants.channel.mean_gain",
        between=(0.5, 9),
        policy=Level,
        seeds=1,
        jobs=1,
    )
    assert found.easy_end == "high"


def test_a_class_that_cannot_be_pickled_runs_here_and_is_refused_elsewhere(caplog):
    lock = threading.Lock()

    class Locked(Policy):
        def decide(self, reading):
            with lock:
                return 0.2

    scenario = load_scenario(plants=2, slots=50, policy=Locked)
    assert simulate(scenario, out="run").status == "finished"
    assert "will not rerun" in caplog.text
    assert report("run").html.exists()
    with pytest.raises(InputError, match="Locked cannot be sent to another process"):
        up(scenario)


def test_tables_keep_a_users_text_as_text_and_figures_are_matplotlibs():
    tables = {"run": {"slots": 200}, "plants": [PUMP | {"name": "<b>$x$"}]}
    summary = simulate(tables)
    for shown in (plan(tables), summary):
        assert "<td>&lt;b&gt;$x$</td>" in shown._repr_html_()
    drawn = figures(summary.folder)
    assert all(isinstance(figure, Figure) for figure in drawn.values())
    page = report(summary.folder).html.read_text(encoding="utf-8")
    assert list(drawn) == re.findall(r'<figure id="([^"]+)"', page)
    assert list(sweep(tables, policies=["dual", "aloha"], jobs=1).figures()) == ["By policy"]


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda: simulate(load_scenario(overrides={"plants.harvest.mean": 0.01})), "force=True"),
        (lambda: simulate(out=ROOT), "out"),
        (lambda: up(join_timeout=0), "join_timeout"),
        (lambda: sweep(seeds=0), "seeds"),
        (lambda: sweep(policies=["dual", "dual"]), "policies"),
        (lambda: size("fleet", find="plants", between=(1, 1)), "between"),
    ],
)
def test_errors_name_arguments_and_not_flags(call, argument):
    with pytest.raises(InputError, match=f"`{argument}`") as raised:
        call()
    assert " --" not in str(raised.value)
