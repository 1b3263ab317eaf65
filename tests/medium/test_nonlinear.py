"""Plants that are given as code."""

import math
import runpy
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from racnet.analysis import plan, read_run, report
from racnet.core import InputError, load_scenario
from racnet.core.nonlinear.function import FunctionModel
from racnet.core.nonlinear.model import Point
from racnet.orchestrator import simulate, sweep, up
from scenarios import at_rate, column, published_plant
from support import ROOT, racnet

cart_and_pole = runpy.run_path(str(ROOT / "examples/pendulum.py"))["cart_and_pole"]
STATES = ["position", "speed", "angle", "turn"]
START = [0, 0, 0.6, 0]

SLAVE = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real

class {name}(Fmi2Slave):
    def __init__(self, **keys):
        super().__init__(**keys)
        self.position = self.speed = self.angle = self.turn = self.force = 0.0
        for name in {outputs}:
            self.register_variable(Real(name, causality=Fmi2Causality.output))
        self.register_variable(Real("force", causality=Fmi2Causality.input))

    def do_step(self, time, seconds):
        x, h = [self.position, self.speed, self.angle, self.turn], seconds / 10
        for _ in range(10):
            slopes = [cart_and_pole(x, [self.force])]
            for share in (0.5, 0.5, 1):
                ahead = [a + share * h * b for a, b in zip(x, slopes[-1])]
                slopes.append(cart_and_pole(ahead, [self.force]))
            x = [a + h * (p + 2 * q + 2 * r + s) / 6 for a, p, q, r, s in zip(x, *slopes)]
        self.position, self.speed, self.angle, self.turn = x
        return time < 60
"""


def build_fmu(folder, name, outputs):
    script = folder / f"slave_{name.lower()}.py"
    source = (ROOT / "examples/pendulum.py").read_text()
    script.write_text(source + SLAVE.format(name=name, outputs=outputs))
    command = [sys.executable, "-m", "pythonfmu", "build", "-f", script, "-d", folder]
    subprocess.run(command, check=True, timeout=120)
    return folder / f"{name}.fmu"


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    system = control.nlsys(lambda t, x, u, _: cart_and_pole(x, u), states=STATES, inputs=1)
    function = f"{ROOT / 'examples/pendulum.py'}:cart_and_pole"
    return {
        "function": {"dynamics": function, "continuous": True, "states": STATES},
        "system": {"system": system},
        "fmu": {"fmu": build_fmu(tmp_path_factory.mktemp("fmu"), "Whole", STATES)},
    }


@pytest.mark.parametrize("form", ["function", "system", "fmu"])
def test_the_pendulum_agrees_with_solve_ivp(forms, form):
    keys = {"noise": 0, "initial_state": START, "input_limits": 12, "delay_seconds": 0.013}
    tables = at_rate(forms[form] | keys | {"on_loss": "hold", "lqr": {"q": [1, 0, 99, 0]}}, 1, 300)
    scenario = read_run(simulate(tables, out="run").folder).scenario
    published = published_plant("pendulum")
    assert scenario.plants[0].a == pytest.approx(np.array(published["a"]), abs=1e-4)
    assert np.ravel(scenario.plants[0].b) == pytest.approx(published["b"], abs=1e-4)

    k, states, inputs = scenario.loops[0].plain.k[0, :4], [np.array(START)], [0, 0]
    for _ in range(299):
        x = states[-1]
        inputs.append(np.clip(-k @ x, -12, 12))
        for u, seconds in ((inputs[-3], 0.003), (inputs[-2], 0.007)):
            moved = solve_ivp(
                lambda t, x, u=u: cart_and_pole(x, [u]),
                (0, seconds),
                x,
                "DOP853",
                rtol=1e-12,
                atol=1e-14,
            )
            x = moved.y[:, -1]
        states.append(x)
    assert np.abs(inputs).max() == 12
    assert column(read_run("run"), "state")[:, :4] == pytest.approx(np.array(states), abs=1e-6)
    assert abs(states[-1][2]) < 0.1


@pytest.mark.parametrize("form", ["function", "system", "fmu"])
def test_a_noisy_run_has_one_digest_over_sockets_in_a_sweep_and_from_its_folder(forms, form):
    keys = {"noise_density": [0, 1e-3, 0, 1e-2], "c": np.eye(4)[::2], "on_loss": "predict"}
    tables = at_rate(forms[form] | keys | {"measurement_noise": 1e-6}, 0.5, 200)
    digest = simulate(tables, out="run").digest
    assert up(tables, metrics_port=0).digest == digest
    assert sweep(tables, jobs=1).cells[0].summary.digest == digest
    shutil.move("run", "elsewhere")
    assert str(ROOT) not in Path("elsewhere/scenario.toml").read_text()
    assert digest in racnet("simulate", "elsewhere", "--json").stdout
    assert "linearisation" in plan(tables).warnings[0]


def test_an_fmu_that_hides_states_takes_no_noise_and_one_that_gives_up_is_named(forms, tmp_path):
    hiding = {"fmu": build_fmu(tmp_path, "Hiding", ["position", "angle"]), "k": [0, 0]}
    with pytest.raises(InputError, match="has states that `states` leaves out, so it can take no"):
        plan(at_rate(hiding, 1, 10))
    assert simulate(at_rate(hiding | {"noise": 0}, 1, 10), record=False).status == "finished"
    summary = simulate(at_rate(forms["fmu"] | {"noise": 1e-8}, 1, 999, slot_seconds=0.125))
    assert "FMU Whole.fmu of plant plant-0 failed in slot 480" in summary.reason


FAULTS = {
    "raises": ("1 / 0", "ZeroDivisionError"),
    "hangs": ("time.sleep(1e6)", "did not return within 0.5 s"),
    "spins": ("while True: pass", "did not return within 0.5 s"),
    "nan": ("return [float('nan')]", "all must be finite"),
    "shape": ("return [1, 2]", "it must give 1 number, one for each"),
    "nothing": ("return", "it gave None"),
}


def write_faulty(statement):
    Path("plant.py").write_text(
        "import ctypes, time\n"
        "def tank(x, u):\n"
        "    if x[0] > 5:\n"
        f"        {statement}\n"
        "    return 0.5 * x + u\n"
    )
    Path("faulty.toml").write_text(
        '[[plants]]\nname = "pump"\ndynamics = "plant.py:tank"\nstates = ["level"]\nnoise = 0.01\n'
        '[[events]]\nkind = "disturbance"\nslot = 40\namount = 9\n'
    )


@pytest.mark.parametrize(
    ("fault", "run"), [*((fault, simulate) for fault in FAULTS), ("raises", up), ("hangs", up)]
)
def test_a_faulty_function_fails_the_run_with_its_name_and_the_slot(fault, run):
    write_faulty(FAULTS[fault][0])
    summary = run("faulty.toml", out="run", timeout=0.5)
    assert summary.status == "failed"
    assert summary.reason.startswith("function plant.py:tank of plant pump failed in slot 41")
    assert FAULTS[fault][1] in summary.reason
    assert read_run("run").table().num_rows == 41


@pytest.mark.parametrize("command", ["simulate", "up"])
def test_a_hang_in_compiled_code_is_named_too(command):
    write_faulty(
        "lock = ctypes.create_string_buffer(64); "
        "list(map(ctypes.CDLL(None).pthread_mutex_lock, [lock, lock]))"
    )
    done = racnet(command, "faulty.toml", "--out", "run", "--timeout", 0.5)
    assert done.returncode == 1
    assert "plant.py:tank of plant pump failed in slot 41: it did not return" in done.stderr
    assert read_run("run").summary.status == "failed"


def test_a_plant_that_runs_away_has_missed_and_its_code_is_not_blamed():
    plant = {"dynamics": lambda x, u: x**3 + u, "states": ["x"], "continuous": True}
    plant |= {"initial_state": 3, "input_limits": 1, "noise": 1e-6, "max_rms": {"x": 1}}
    summary = simulate(at_rate(plant, 1, 100), record=False)
    assert (summary.status, summary.plants[0].control) == ("finished", "missed")
    assert summary.plants[0].diverged


def test_a_stiff_plant_and_one_away_from_zero():
    def motor(x, u):
        return [x[1] - 0.1 * x[0] ** 2, 1e6 * (u[0] - x[1])]

    plant = {"dynamics": motor, "states": ["speed", "current"], "continuous": True, "noise": 0}
    plant |= {"equilibrium": {"x": [10, 10], "u": 10}, "initial_state": [1, 0], "k": [0, 0]}
    run = read_run(simulate(at_rate(plant, 1, 11, slot_seconds=0.1)).folder)
    exact = 10 / np.tanh(1 + np.arctanh(10 / 11))
    assert 10 + column(run, "state")[-1, 0] == pytest.approx(exact, rel=1e-7)
    off = plan(at_rate(plant | {"equilibrium": {"x": [9, 10], "u": 10}}, 1, 11))
    assert any("plant-0 does not rest at its equilibrium" in warning for warning in off.warnings)


def test_a_plant_without_a_linear_model_runs_on_a_stated_rate():
    plant = {"dynamics": lambda x, u: np.cbrt(x) / 2 + u, "states": ["x"], "max_rms": {"x": 3}}
    with pytest.raises(InputError, match=r"(?s)no derivative there.*no LQR"):
        plan({"plants": [plant]})
    with pytest.raises(InputError, match="required_rate: is missing"):
        plan({"plants": [plant | {"k": 0.2}]})
    for policy, keys in (("dual", {"required_rate": 0.2}), ("event", {})):
        tables = {"run": {"slots": 2000}, "policy": policy, "plants": [plant | {"k": 0.2} | keys]}
        assert not plan(tables).assured
        assert plan(tables).plants[0].rms == {"x": None}
        assert simulate(tables, record=False).plants[0].control == "met"


def test_reading_and_reporting_a_run_executes_none_of_its_code():
    shutil.copytree(ROOT / "examples", "examples")
    simulate(
        load_scenario("examples/tanks.toml", slots=60, policy="examples/my_policy.py:MyPolicy"),
        out="run",
    )
    files = list(Path("run").rglob("*.py"))
    assert len(files) == 2
    for file in files:
        file.write_text(f"open({str(Path('ran').absolute())!r}, 'w')")
    assert read_run("run").scenario.plants[0].controller
    page = report("run").html.read_text(encoding="utf-8")
    assert 'id="inputs"' in page
    assert 'id="outputs"' in page
    assert not Path("ran").exists()


def test_friction_that_cannot_be_integrated_is_not_taken_for_divergence():
    plant = {"dynamics": lambda x, u: [x[1], u[0] - 0.1 * np.sign(x[1])], "continuous": True}
    plant |= {"states": ["p", "v"], "k": [1, 1.5], "noise": [0, 1e-6], "max_rms": {"p": 0.5}}
    summary = simulate(at_rate(plant, 1, 50, slot_seconds=0.1), record=False, timeout=60)
    assert not summary.plants[0].diverged
    assert "tanh in place of sign" in summary.reason


def test_states_may_be_tiny_in_their_units():
    a, b = np.array([[0, 1], [-1e4, -2]]), np.array([0, 1])
    keys = {"continuous": True, "states": ["p", "v"], "k": [0, 1], "noise_density": [0, 1e-15]}
    linear, function = (
        column(read_run(simulate(at_rate(form | keys, 1, 100, slot_seconds=0.02)).folder), "state")
        for form in ({"a": a, "b": b}, {"dynamics": lambda x, u: a @ x + b * u})
    )
    assert (np.abs(function - linear) < 1e-5 * linear.std(axis=0)).all()

    bearing = {
        "dynamics": lambda x, u: [x[1], 9.81 - 9.81e-8 * (u[0] / x[0]) ** 2],
        "k": [-3e4, -30],
    }
    bearing |= {"equilibrium": {"x": [1e-4, 0], "u": 1}, "noise_density": [0, 1e-9]}
    run = read_run(simulate(at_rate(keys | bearing, 1, 2, slot_seconds=1e-4)).folder)
    assert run.scenario.plants[0].a[1][0] == pytest.approx(2 * 9.81 / 1e-4, rel=1e-4)


def model_of(function, states):
    ones = np.ones(states)
    return FunctionModel(function, True, Point(0 * ones, np.zeros(1), ones, ones))


@pytest.mark.parametrize("seconds", [2**-7, 0.5, 2.0])
def test_the_integrator_takes_the_steps_of_scipy(seconds):
    def forced(calls, time, x, u):
        calls.append([time, *x])
        return [x[1], 2 * (1 - x[0] ** 2) * x[1] - x[0] + u[0] * np.cos(3 * time)]

    ours, theirs = [], []
    after = model_of(partial(forced, ours), 2).advance((0.5, -0.2), (0.7,), 4.0, seconds)
    scipy = solve_ivp(
        partial(forced, theirs),
        (4, 4 + seconds),
        [0.5, -0.2],
        args=([0.7],),
        first_step=seconds,
        rtol=1e-8,
        atol=1e-8,
    )
    assert np.array(ours) == pytest.approx(np.array(theirs), abs=1e-6)
    assert after == pytest.approx(scipy.y[:, -1], abs=1e-13)


def test_a_long_step_that_leaves_the_domain_of_a_function_is_no_failure():
    model = model_of(lambda time, x, u: [-5 * math.exp(math.log(x[0]))], 1)
    assert model.advance((1.0,), (0.0,), 0.0, 1.0) == pytest.approx([math.exp(-5)], abs=1e-7)


def test_a_function_may_change_and_return_its_arguments():
    def decay(time, x, u):
        u *= 2
        x *= -1
        x += u
        return x

    exact = 1 + 2 * math.exp(-1)
    assert model_of(decay, 1).advance((3.0,), (0.5,), 0.0, 1.0) == pytest.approx([exact], rel=1e-7)


def test_a_plant_that_does_not_rest_is_told_so_and_not_to_check_its_matrices():
    def hover(x, u):
        return [x[1], u[0] * np.sin(u[1]) / 2, u[0] * np.cos(u[1]) / 2 - 9.8]

    plant = {"dynamics": hover, "continuous": True, "noise": 1e-6}
    plant |= {"states": ["side", "speed", "climb"], "inputs": ["thrust", "tilt"]}
    for keys in ({}, {"k": [[0, 0, 1], [1, 1, 0]]}):
        with pytest.raises(InputError, match=r"not rest at 0, where climb moves by -0\.098.*`equi"):
            plan(at_rate(plant | keys, 1, 10))
    assert plan(at_rate(plant | {"equilibrium": {"u": [19.6, 0]}}, 1, 10)).feasible
    with pytest.raises(InputError, match="equilibrium: near it the inputs cannot reach"):
        plan(at_rate({"dynamics": lambda x, u: 2 * x + u**3 * 0, "states": ["x"]}, 1, 10))


@pytest.mark.parametrize("d", [0, 0.5])
def test_a_system_with_feedthrough_gets_a_warning(d):
    Path("plant.py").write_text(f"import control\nsystem = control.ss(-1, 1, 1, {d})\n")
    named = {"system": "plant.py:system", "states": ["x"]}
    for plant in ({"system": control.ss(-1, 1, 1, d)}, named):
        warnings = plan(load_scenario(load_scenario(at_rate(plant, 1, 10)), seed=2)).warnings
        assert any("D that is not 0" in each for each in warnings) == bool(d)
