"""Outputs, filters, prediction, delay and lost commands, against published and closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_lyapunov

from racnet.analysis import plan, read_run
from racnet.analysis.planning.moments import Arrivals, Moments
from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate, size
from scenarios import PERFECT_LINK, REACTOR_OUTPUTS, at_rate, column, reactor
from support import PUMP


def planned(plant, **run):
    return plan({"run": run, "plants": [plant]}).plants[0]


def moments_of(tables):
    return Moments(load_scenario(tables).loops[0])


@pytest.mark.parametrize(
    ("on_loss", "critical", "whole", "outputs"),
    [
        ("zero", 0.3770, 0.6258, 0.6946),
        ("hold", 0.0815, 0.0969, 0.1100),
        ("predict", 0.0390, 0.0938, 0.1230),
    ],
)
def test_the_reactors_rates(on_loss, critical, whole, outputs):
    for keys, best, required in (({}, 0.0655, whole), (REACTOR_OUTPUTS, 0.0744, outputs)):
        found = planned(reactor(on_loss=on_loss, max_rms={"x0": 0.1}, **keys))
        figures = found.best_rms["x0"], found.critical_rate, found.required_rate
        assert figures == pytest.approx((best, critical, required), rel=0.005)


def test_sinopolis_intermittent_observations():
    """Sinopoli et al. 2004: the time-varying filter is lost under 1 − 1 / a²."""
    plant = {"a": -1.25, "b": 1, "c": 1, "measurement_noise": 2.5, "filter": "controller"}
    plant |= {"on_loss": "predict", "max_rms": {"x0": 100}}
    whole = plan({"plants": [plant | PERFECT_LINK]})
    assert whole.plants[0].critical_rate == pytest.approx(0.36, rel=0.001)
    assert any("best constant gain" in note for note in whole.notes)

    def mean_square_error(rate):
        run = read_run(simulate(at_rate(plant, rate, 200_000)).folder)
        return np.mean((column(run, "state") - column(run, "estimate")) ** 2)

    assert mean_square_error(1.0) == pytest.approx(3.190, rel=0.015)
    assert mean_square_error(0.8) == pytest.approx(4.21, rel=0.015)
    # The plan's bound is the root of the modified Riccati equation, here a quadratic.
    error = np.array([1, -1, 0])
    for rate, bound in ((1.0, 3.190), (0.8, max(np.roots([0.6875, -2.40625, -2.5])))):
        covariance = moments_of({"plants": [plant]}).covariance(rate)
        assert error @ covariance @ error == pytest.approx(bound, rel=0.001)


def test_leongs_filter_at_the_sensor():
    """Leong et al. 2017."""
    published = np.array([[1.3762, -0.9014], [-0.9014, 1.1867]])
    plant = {"a": [[1.1, 0.2], [0.2, 0.8]], "b": np.eye(2), "c": [1, 1], "measurement_noise": 1}
    assert moments_of({"plants": [plant]}).covariance(0.7)[2:, 2:] == pytest.approx(
        published, abs=1e-4
    )
    run = read_run(simulate(at_rate(plant, 0.7, 100_000)).folder)
    errors = column(run, "state") - column(run, "sensor_estimate")
    assert np.cov(errors.T) == pytest.approx(published, rel=0.03)
    assert np.var(column(run, "output")[:, 0] - column(run, "state").sum(axis=1)) == pytest.approx(
        1, rel=0.03
    )


@pytest.mark.parametrize("gain", [0.5, 1.5, 2.5, 3, 3.8])
def test_the_stable_delays_of_zhang_branicky_and_phillips(gain):
    """Zhang et al. 2001: ẋ = u, with a held u = −Kx and a slot of 1 s."""
    low, high = max(0.5 - 1 / gain, 0), min(1 / gain, 1)
    for delay in [
        d for d in (0, low - 0.005, low + 0.005, high - 0.005, high + 0.005) if 0 <= d < 1
    ]:
        plant = {"a": 0, "b": 1, "k": gain, "continuous": True, "on_loss": "hold"}
        tables = at_rate(plant | {"delay_seconds": delay}, 1.0, 40_000, slot_seconds=1)
        if low < delay < high or delay == low == 0:
            best = plan(tables).plants[0].best_rms["x0"]
            assert simulate(tables, record=False).plants[0].rms["x0"] == pytest.approx(
                best, rel=0.15
            )
        else:
            with pytest.raises(InputError, match="itself unstable"):
                plan(tables)


def test_astrom_and_bernhardssons_events_against_periodic_sampling(tmp_path):
    """Åström and Bernhardsson 2002, in discrete time."""
    (tmp_path / "rules.py").write_text(
        "from racnet.nodes import Policy\n"
        "class Level(Policy):\n"
        "    def decide(self, reading): return abs(reading.state[0]) > 10\n"
    )
    tables = at_rate({"a_open": 1, "a_closed": 0, "max_rms": {"x0": 99}}, 1.0, 400_000)
    (plant,) = simulate(load_scenario(tables, policy="rules.py:Level"), record=False).plants
    turns = Arrivals(np.ones((1, 1)), np.array([round(1 / plant.reception_rate)]))
    periodic = moments_of(tables).under(turns).covariance
    assert periodic[0, 0] / plant.rms["x0"] ** 2 == pytest.approx(2.92, rel=0.04)


def random_elaborate_loop(seed):
    rng = np.random.default_rng(seed)
    states, inputs = rng.integers(2, 4), rng.integers(1, 3)
    return {
        "a": rng.normal(size=(states, states)),
        "b": rng.normal(size=(states, inputs)),
        "c": rng.normal(size=(rng.integers(1, states + 1), states)),
        "continuous": True,
        "noise_density": rng.uniform(0.1, 1, states),
        "measurement_noise": rng.uniform(0.01, 0.3),
        "on_loss": ["zero", "hold", "predict"][seed % 3],
        "delay_seconds": [0.03, 0.05, 0.12, 0.1][seed % 4],
        "command_loss": rng.uniform(0.02, 0.1),
    }


@pytest.mark.parametrize("seed", range(12))
def test_a_run_agrees_with_the_plan_on_random_loops(seed):
    plant = random_elaborate_loop(seed)
    tables = at_rate(plant, 0.95, 100_000, slot_seconds=0.05, seed=seed)
    variances = np.diag(moments_of(tables).covariance(0.95))
    run = read_run(simulate(tables, force=True).folder)
    squares = column(run, "state") ** 2
    errors = squares.reshape(20, -1, squares.shape[1]).mean(axis=1).std(axis=0, ddof=1) / 20**0.5
    assert np.all(np.abs(squares.mean(axis=0) - variances[: len(errors)]) < 4 * errors)
    assert np.all(errors < 0.1 * variances[: len(errors)]), "or the test would show nothing"


def test_a_predicting_controller_allows_for_the_delay():
    """The closed loop then has the pole of the one without delay."""
    a, gain, delay, slot = 2.0, 9.0, 0.23, 0.1
    plant = {"a": a, "b": 1, "k": gain, "continuous": True, "delay_seconds": delay}
    with pytest.raises(InputError, match=r"delay_seconds: .* unstable"):
        planned(plant, slot_seconds=slot)
    loop = load_scenario(
        {"run": {"slot_seconds": slot}, "plants": [plant | {"on_loss": "predict"}]}
    )
    poles = np.linalg.eigvals(loop.loops[0].plant.a_closed)
    undelayed = np.exp(a * slot) - gain * np.expm1(a * slot) / a
    assert sorted(np.abs(poles)) == pytest.approx([0, 0, 0, abs(undelayed)], abs=1e-4)


def test_lost_commands_are_lost_packets_to_a_loop_without_memory():
    lossy = moments_of({"plants": [reactor(command_loss=0.2, on_loss="hold")]})
    same = moments_of({"plants": [reactor(on_loss="hold")]})
    assert lossy.covariance(0.5) == pytest.approx(same.covariance(0.4))
    with pytest.raises(InputError, match=r"command_loss: is 0\.7"):
        planned(reactor(command_loss=0.7))


def test_a_filter_at_the_controller_stays_under_the_plans_bound():
    tables = at_rate(
        reactor(on_loss="predict", filter="controller", **REACTOR_OUTPUTS), 0.3, 200_000
    )
    bound = moments_of(tables).covariance(0.3)[0, 0] ** 0.5
    at_sensor = moments_of({"plants": [reactor(on_loss="predict", **REACTOR_OUTPUTS)]})
    measured = simulate(tables, record=False).plants[0].rms["x0"]
    assert at_sensor.covariance(0.3)[0, 0] ** 0.5 < measured < 1.02 * bound


@pytest.mark.parametrize("where", ["sensor", "controller"])
def test_units_do_not_matter(where):
    def rates(units, outputs):
        plant = reactor(on_loss="predict", delay_seconds=0.015, command_loss=0.05, filter=where)
        plant |= {
            "a": plant["a"] * units[:, None] / units,
            "b": plant["b"] * units[:, None],
            "c": REACTOR_OUTPUTS["c"] * outputs[:, None] / units,
            "noise": 1e-4 * units**2,
            "measurement_noise": 1e-3 * outputs**2,
            "lqr": {"q": units**-2},
            "max_rms": {"x0": 0.12 * units[0]},
        }
        found = planned(plant)
        return found.critical_rate, found.required_rate

    scaled = rates(np.array([1e4, 1e-2, 1, 1e2]), np.array([1e-3, 1e3]))
    assert scaled == pytest.approx(rates(np.ones(4), np.ones(2)), rel=1e-3)


def test_a_decay_holds_any_loop_to_the_papers_bound():
    found = planned(PUMP | {"on_loss": "predict", "measurement_noise": 0.5})
    assert found.lyapunov_bound == pytest.approx(5)
    tables = at_rate(
        PUMP | {"on_loss": "predict", "measurement_noise": 0.5}, found.required_rate, 9
    )
    assert moments_of(tables).covariance(found.required_rate)[0, 0] == pytest.approx(5, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_event_keeps_the_reactor_on_a_twentieth_of_the_packets(seed):
    tables = {
        "run": {"slots": 50_000, "seed": seed},
        "medium": {"acknowledge": True},
        "policy": {"name": "event"},
        "plants": [reactor(on_loss="predict", max_rms={"x0": 0.1})],
    }
    (plant,) = simulate(tables, record=False).plants
    assert plant.control == "met"
    (thrifty,) = simulate(load_scenario(tables, overrides={"policy.aim": 0.9}), record=False).plants
    assert max(plant.rms["x0"], thrifty.rms["x0"]) <= 0.1
    assert thrifty.attempts <= 0.03 * 50_000


def test_saturation_a_start_and_a_kick():
    plant = {"a": 1, "b": 1, "k": 1, "noise": 0, "initial_state": 2.5, "input_limits": [-1, 0.5]}
    tables = at_rate(plant | {"delay_seconds": 0}, 1.0, 9)
    tables["events"] = [{"kind": "disturbance", "slot": 4, "amount": -1.25}]
    summary = simulate(tables)
    run = read_run(summary.folder)
    assert column(run, "state")[:, 0].tolist() == [2.5, 1.5, 0.5, 0, 0, -1.25, -0.75, -0.25, 0]
    assert column(run, "input")[:, 0].tolist() == [-1, -1, -0.5, 0, 0, 0.5, 0.5, 0.25, 0]
    assert summary.plants[0].saturated_share == pytest.approx(4 / 9)
    assert summary.plants[0].doubts == {"unstated": None}


def test_the_plan_sets_an_inputs_rms_against_its_limits():
    plant = reactor(max_rms={"x0": 0.066})
    a = expm(0.01 * np.block([[np.array(plant["a"]), np.array(plant["b"])], [np.zeros((2, 6))]]))
    k = load_scenario({"plants": [plant]}).loops[0].plain.k
    covariance = solve_discrete_lyapunov(a[:4, :4] - a[:4, 4:] @ k, 1e-4 * np.eye(4))
    rms = np.sqrt(np.diag(k @ covariance @ k.T))
    assert list(planned(plant).input_rms.values()) == pytest.approx(rms, rel=0.01)
    for limits, matters in ((3 * rms, True), (6 * rms, False)):
        found = plan({"plants": [plant | {"input_limits": limits}]})
        assert any("saturation" in warning for warning in found.warnings) is matters


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"c": [[0, 1]]}, "c: is 1×2; it must be 1×4"),
        ({"a": np.diag([1, 2, -1, -1]), "b": np.eye(4), "c": [1, 0, 0, 0]}, "c: cannot see"),
        ({"filter": "sensor"}, "filter: has nothing to filter"),
        ({"delay_seconds": 10}, "delay_seconds: 10 s is 1,000 slots"),
        ({"delay_seconds": 0.015, "continuous": False, "k": np.eye(2, 4)}, "no whole number"),
        ({"input_limits": [[1, 2], [0, 1]]}, "input_limits: must be a limit above 0"),
        ({"initial_state": [1, 2]}, "initial_state: has 2 numbers; give 4"),
        ({"controller": "pid"}, "controller: is 'pid'; write FILE.py:Name"),
        ({"equilibrium": {"u": [1, 1]}}, "equilibrium: is for dynamics"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario({"plants": [reactor(**keys)]})


def test_event_does_not_fall_silent_on_a_partial_view_and_the_plan_doubts_it():
    plant = {"a": [[0, 1], [0, 0]], "b": [0, 1], "continuous": True, "noise_density": [0, 0.01]}
    plant |= {"on_loss": "hold", "delay_seconds": 0.6, "command_loss": 0.3} | PERFECT_LINK
    tables = {"run": {"slot_seconds": 0.1, "slots": 20_000}, "policy": "event", "plants": [plant]}
    assert not plan(tables).assured
    assert simulate(tables, record=False).plants[0].rms_ratio < 1.2


def test_a_discrete_plants_delay_is_sized_in_whole_slots():
    plant = {"a": 1.05, "b": 1, "on_loss": "predict", "max_rms": {"x0": 4}}
    tables = at_rate(plant, 1, 4000, slot_seconds=0.1)
    found = size(tables, find="plants.delay_seconds", between=(0, 1.55), seeds=1, jobs=1)
    assert 0.6 <= found.value <= 0.9
    assert found.trials[-1].value == 1.5


def test_a_predictor_counts_a_command_as_the_share_that_arrives():
    plant = {"a": 0.9, "b": 1, "k": 0.5, "on_loss": "predict", "command_loss": 0.4}
    run = read_run(simulate(at_rate(plant, 1.0, 50)).folder)
    expected = (0.9 - 0.6 * 0.5) * column(run, "state")[:-1]
    assert column(run, "estimate")[1:] == pytest.approx(expected)
