"""Users' code changes nothing of racnet's, crashes nothing, and never costs a run its summary."""

import json
import os
import sys
from copy import deepcopy
from pathlib import Path

import pytest

from racnet.analysis import read_run
from racnet.core import InputError, load_scenario
from racnet.nodes import Controller, Packet, Policy, Reading
from racnet.nodes.controllers.feedback import StateFeedback
from racnet.nodes.policies import Age, Compact, Dual, Event, Greedy, Paper, Tdma
from racnet.orchestrator import simulate, up
from scenarios import REACTOR_OUTPUTS, reactor
from support import ROOT, live_run, racnet, started


def fleet(scenario, **flags):
    return up(scenario, metrics_port=0, **flags)


def spoil(value):
    """Empty every list and dictionary that can be reached, and overwrite readings and packets."""
    if isinstance(value, Packet):
        value.__init__(0, 0, (), 1.0, (), (1.0,) * 99)
    elif isinstance(value, Reading):
        spoil(value.heard)
        value.__init__(0, (), 0.0, 0.0, 0.0, (), ())
    elif hasattr(value, "__dataclass_fields__"):
        spoil(vars(value))
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            spoil(each)
        if not isinstance(value, tuple):
            value.clear()


def test_code_that_edits_all_that_it_is_given_changes_nothing():
    def run(edit):
        class Mine(Policy):
            def __init__(self, setup, table):
                self.z = table["z"]
                edit(setup), edit(table)

            def decide(self, reading):
                edit(reading)
                return self.z

        class Own(Controller):
            def __init__(self, setup, table):
                self.k = table["k"]
                edit(setup), edit(table)

            def command(self, packet):
                u = -self.k * packet.state[0]
                edit(packet)
                return u

        def dynamics(x, u):
            after = 1.02 * x + u
            if edit is spoil:
                x[:] = u[:] = 99
            return after

        mine = {"policy": {"name": Mine, "table": {"z": 0.3}}, "states": ["x"]}
        mine |= {"max_rms": {"x": 1.2}, "max_error": {"x": 2}, "required_rate": 0.1}
        plants = [
            mine | {"a": 1.02, "b": 1, "controller": {"name": Own, "table": {"k": 1}}, "count": 2},
            mine | {"dynamics": dynamics},
            reactor(on_loss="predict", policy="event", count=2, **REACTOR_OUTPUTS),
            reactor(on_loss="predict", policy=mine["policy"], **REACTOR_OUTPUTS),
            reactor(policy="dual"),
        ]
        tables = {"run": {"slots": 400}, "medium": {"acknowledge": True}, "plants": plants}
        scenario = load_scenario(tables)
        before = scenario.document()
        summary = simulate(scenario, force=True, on_progress=edit)
        result = deepcopy((summary.digest, summary.plants, read_run(summary.folder).plan.plants))
        edit(summary)
        assert scenario.document() == before
        return result

    digest, plants, plans = run(spoil)
    assert (digest, plants, plans) == run(lambda value: None)
    assert plants[0].control == "missed"


@pytest.mark.parametrize("run", [simulate, fleet])
def test_an_input_that_winds_up_is_a_miss(run):
    class Windup(Controller):
        total = 1.0

        def command(self, packet):
            self.total = min(10 * self.total, 1e308)
            self.estimate = [self.total] * 4
            return [self.total, -self.total]

    plant = reactor(controller=Windup, lqr={"q": 1, "r": 1}, **REACTOR_OUTPUTS)
    summary = run({"run": {"slots": 500}, "policy": "greedy", "plants": [plant]})
    assert (summary.status, summary.plants[0].control) == ("finished", "missed")
    assert read_run(summary.folder).summary == summary
    json.dumps(summary.as_dict(), allow_nan=False)


@pytest.mark.parametrize("run", [simulate, fleet])
@pytest.mark.parametrize("slots", [0, 1])
def test_on_progress_that_raises_leaves_a_summary(run, slots):
    def watch(summary):
        if summary.slots >= slots:
            raise LookupError("seen enough")

    with pytest.raises(LookupError):
        run(load_scenario(plants=1, slots=10**9), out="run", keep_every=0, on_progress=watch)
    stored = json.loads(Path("run/summary.json").read_text())
    assert (stored["status"], stored["reason"]) == ("failed", "LookupError: seen enough")


def test_a_policy_may_change_the_working_folder(tmp_path):
    class Moving(Policy):
        def decide(self, reading):
            os.chdir(tmp_path / "elsewhere")
            return 0.5

    (tmp_path / "elsewhere").mkdir()
    summary = simulate(load_scenario(plants=1, slots=50, policy=Moving), out="run")
    assert (summary.status, read_run(tmp_path / "run").table().num_rows) == ("finished", 50)


@pytest.mark.parametrize("run", [simulate, fleet])
def test_a_built_in_gauge_that_is_nan_fails_the_run_as_any_other_does(run):
    class Mine(Compact):
        def decide(self, reading):
            self.beta = float("nan")
            return 0.5

    summary = run(load_scenario(plants=1, slots=50, policy=Mine))
    assert summary.status == "failed"
    assert "its gauge beta is nan" in summary.reason


CHATTY = """
from racnet.nodes.policies import Greedy

class Chatty(Greedy):
    def extra(self):
        return [0.0] * 20
"""


def test_an_outside_sensor_whose_packet_outgrows_its_frame_is_lost(tmp_path):
    Path("chatty.py").write_text(CHATTY)
    flags = "--plants", 2, "--slots", 200, "--set", "plants.radio.model=cc2650", "--force"
    with live_run(tmp_path / "run", *flags, "--attach=sensor:1", "--on-failure=continue") as run:
        joining = "--connect", run.address, "--secret-file", run.folder / "secret"
        racnet("sensor", *joining, "--policy", "chatty.py:Chatty")
        _, summary, _ = run.finish()
    assert (summary["status"], summary["slots"], summary["nodes_lost"]) == ("finished", 200, 1)
    assert "and a frame holds 127" in summary["incidents"][0]


@pytest.mark.parametrize("base", [Age, Compact, Dual, Event, Paper, Tdma, StateFeedback, Greedy])
def test_a_subclass_that_leaves_its_base_unbuilt_is_named(base):
    class Mine(base):
        def __init__(self, setup):
            pass

    role = "controller" if base is StateFeedback else "policy"
    plant = {"a": 1.01, "b": 1, "required_rate": 0.2, role: Mine}
    scenario = {"run": {"slots": 9}, "medium": {"acknowledge": True}, "plants": [plant]}
    if base is Greedy:  # which needs nothing of its setup
        assert simulate(scenario, force=True).status == "finished"
        return
    with pytest.raises(InputError, match=r"Mine: is not initialised; call super\(\).__init__"):
        simulate(scenario, force=True)


def test_no_call_of_a_class_that_users_can_reach_crashes_the_process():
    with started(sys.executable, ROOT / "tests/nodes/cases/misuse.py") as process:
        output, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors[-3000:]
    assert int(output) > 50_000
