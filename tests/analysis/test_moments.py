"""The exact analysis against reference figures, closed forms, other solvers and runs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

from racnet.analysis import plan
from racnet.analysis.planning.demands import demands_of
from racnet.core import InputError, load_scenario
from racnet.nodes.policies import BUILT_IN
from racnet.orchestrator import simulate
from scenarios import PERFECT_LINK, planned_and_run, published_plant, random_loop
from support import ROOT

CASES = ROOT / "tests/analysis/cases"
REACTOR = {key: published_plant("reactor")[key] for key in ("a", "b", "continuous")} | PERFECT_LINK
COIN = f"{CASES}/coin.py:Coin"


def need_of(source, **overrides):
    return demands_of(load_scenario(source, overrides=overrides))[0]


@pytest.mark.parametrize(
    ("on_loss", "at_half", "critical", "required"),
    [("zero", 0.1409, 0.3770, 0.6258), ("hold", 0.0667, 0.0815, 0.0969)],
)
def test_the_reactor_gives_the_reference_figures(on_loss, at_half, critical, required):
    plant = REACTOR | {"noise": 1e-4, "on_loss": on_loss, "max_rms": {"x0": 0.1}}
    (own,) = plan({"plants": [plant], "policy": {"margin": 0}}).plants
    found = (own.best_rms["x0"], own.critical_rate, own.required_rate, own.rms["x0"])
    assert found == pytest.approx((0.0655, critical, required, 0.1), rel=0.002)
    covariance = need_of({"plants": [plant]}).requirement.moments.covariance(0.5)
    assert covariance[0, 0] ** 0.5 == pytest.approx(at_half, rel=0.002)


def test_a_scalar_loop_has_closed_forms():
    plant = {"a_open": 1.2, "a_closed": 0.3, "noise": 4, "max_rms": {"x0": 5}} | PERFECT_LINK
    (own,) = plan({"plants": [plant]}).plants
    assert own.critical_rate == pytest.approx((1.44 - 1) / (1.44 - 0.09))
    assert own.required_rate == pytest.approx((1.44 - 1 + 4 / 25) / (1.44 - 0.09))
    growth = 1.44 - own.target_rate * (1.44 - 0.09)
    assert own.rms == pytest.approx({"x0": (4 / (1 - growth)) ** 0.5})
    assert own.settling_slots == pytest.approx(1 / (1 - growth))
    assert (own.lyapunov_bound, own.decay) == pytest.approx((25, 1 - 4 / 25))


def test_a_plant_that_states_nothing_is_held_to_twice_a_perfect_link():
    planned = plan({"plants": [REACTOR]})
    (own,) = planned.plants
    assert own.max_rms == pytest.approx({name: 2 * rms for name, rms in own.best_rms.items()})
    assert "held to 2 times its RMS on a perfect link" in planned.notes[0]


def test_a_limit_must_hold_at_every_higher_rate_too():
    """x2 moves only when a loss follows a reception, so its variance is p (1 − p)."""
    plant = {"a_open": np.diag([0, 1], -1), "a_closed": np.diag([1, 0], -1), "noise": [1, 0, 0]}
    (own,) = plan({"plants": [plant | PERFECT_LINK | {"max_rms": {"x2": 0.4}}]}).plants
    assert own.required_rate == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"max_rms": {"x0": 0.9}},
            r"max_rms\.x0: is 0\.9, and even a perfect link gives .* 1\.021",
        ),
        ({"max_rms": {"angle": 2}}, "no such state; name the states"),
        ({"max_rms": {"angel": 2}, "states": ["angle"]}, "did you mean 'angle'"),
        ({"max_rms": 2}, r"max_rms: is 2; give a table, as in \{ x0 = 2 \}"),
        ({"max_rms": {}}, "max_rms: is empty"),
        ({"states": ["a", "b"]}, "states: has 2 names; give 1"),
        ({"lyapunov": 2}, "lyapunov: goes with a decay"),
        ({"noise_density": 1}, "noise_density: does not go with a_open"),
        ({"lqr": {"q": 1}}, "lqr: does not go with a_open"),
    ],
)
def test_a_requirement_that_cannot_be_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan({"plants": [{"a_open": 1.05, "a_closed": 0.2} | keys]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise_density": 1, "noise": 1}, "takes the place of noise"),
        ({"noise_density": 1, "continuous": False}, "needs continuous = true"),
        ({"lqr": {"r": 0}, "k": [1, 2]}, r"lqr\.r: is not positive definite"),
        ({"lqr": {"r": 0}}, r"lqr\.r: is not positive definite"),
        ({"lqr": {"q": [0, 1]}}, r"lqr\.q: gives no stabilising gain|itself unstable"),
        ({"states": ["x", "x"]}, "has a name twice"),
    ],
)
def test_weights_and_densities_that_cannot_be_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan({"plants": [{"a": [[0, 1], [0, 0]], "b": [0, 1], "continuous": True} | keys]})


def test_lqr_weights_give_the_gain_that_the_riccati_recursion_settles_on():
    plant = REACTOR | {"lqr": {"q": [1, 0, 100, 0], "r": [0.1, 2]}}
    dynamics = load_scenario({"plants": [plant]}).loops[0].plain
    a, b, q, r = dynamics.a_open, dynamics.b, np.diag([1, 0, 100, 0]), np.diag([0.1, 2])
    cost = q
    for _ in range(3000):
        k = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
        cost = q + k.T @ r @ k + (a - b @ k).T @ cost @ (a - b @ k)
    assert dynamics.k == pytest.approx(k)


def test_a_noise_density_is_integrated_over_the_slot_also_for_a_stiff_plant():
    def noise(a, density):
        plant = {"a": a, "b": [1, 1], "continuous": True, "noise_density": density}
        return load_scenario({"run": {"slot_seconds": 0.5}, "plants": [plant]}).loops[0].plain.noise

    a, density = np.array([[0.3, 2], [-1, -0.5]]), np.array([[2, 0.5], [0.5, 1]])
    integral, _ = integrate.quad_vec(
        lambda t: linalg.expm(a * t) @ density @ linalg.expm(a * t).T, 0, 0.5
    )
    assert noise(a, density) == pytest.approx(integral)
    assert np.diag(noise([[0, 0], [0, -1e6]], [3, 4])) == pytest.approx([1.5, 2e-6])


@pytest.mark.parametrize("seed", range(12))
def test_the_measured_rms_of_a_random_loop_is_the_plan_s_within_chance(seed):
    tables = random_loop(seed)
    own = plan(tables).plants[0]
    rate = (own.required_rate + 1) / 2  # where the squares have light tails, and so a known error
    margin = rate / own.required_rate - 1 if own.required_rate > 0.01 else 0
    scenario = load_scenario(
        tables, slots=60_000, policy="static", overrides={"policy.margin": margin}
    )
    planned, (plant,) = plan(scenario).plants[0], simulate(scenario, out="run").plants
    states = np.stack(pd.read_parquet("run/slots", columns=["state"]).state)
    for place, (name, rms) in enumerate(planned.rms.items()):
        batches = (states[:, place] ** 2).reshape(20, -1).mean(axis=1)
        assert plant.rms[name] ** 2 >= (1 - 1e-9) * batches.mean()  # more, if so between samples
        assert abs(plant.rms[name] ** 2 - rms**2) < 4 * batches.std(ddof=1) / np.sqrt(20)
        assert batches.std() < 0.8 * rms**2


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.lists(st.floats(-6, 6), min_size=4, max_size=4), st.booleans())
def test_no_rate_depends_on_the_units_of_the_states(seed, powers, with_decay):
    tables = random_loop(seed)
    (plant,), dynamics = tables["plants"], load_scenario(tables).loops[0].plain
    states = len(plant["a"])
    fastest = np.abs(np.linalg.eigvals(dynamics.a_closed)).max() ** 2
    plant |= {"k": dynamics.k[:, :states]} | ({"decay": (2 + fastest) / 3} if with_decay else {})
    unit = 10.0 ** np.array(powers[:states])
    rescaled = plant | {
        "a": plant["a"] * unit[:, None] / unit,
        "b": plant["b"] * unit[:, None],
        "k": plant["k"] / unit,
        "noise_density": plant["noise_density"] * unit**2,
    }
    one, other = (plan(tables | {"plants": [each]}).plants[0] for each in (plant, rescaled))
    for rate in ("required_rate", "critical_rate", "target_rate"):
        assert getattr(other, rate) == pytest.approx(getattr(one, rate), rel=0.005, abs=1e-7)
    assert [*other.best_rms.values()] == pytest.approx([*one.best_rms.values()] * unit, rel=1e-5)


@pytest.mark.parametrize("policy", ["dual", "event"])
def test_a_servo_in_three_units_is_one_plant_in_the_plan_and_in_a_run_and_reruns(policy):
    files = [CASES / f"servo_{unit}.toml" for unit in ("pa", "kpa", "bar")]
    runs = [simulate(load_scenario(file, policy=policy)) for file in files]
    pa, kpa, bar = (run.plants[0] for run in runs)
    assert pa.required_rate == pytest.approx(bar.required_rate) == kpa.required_rate
    assert bar.required_rate <= 0.068
    assert pa.rms["x2"] == pytest.approx(1e5 * bar.rms["x2"], rel=0.001)
    assert {pa.control, kpa.control, bar.control} == {"met"}
    assert simulate(runs[0].folder, record=False).digest == runs[0].digest


@pytest.mark.parametrize("case", ["servo_kpa", "sampling"])
def test_a_laxer_decay_never_needs_more_packets(case):
    rates = [
        need_of(CASES / f"{case}.toml", **{"plants.decay": decay}).demand.rate
        for decay in (0.98, 0.99, 0.999, 0.9999, 0.99999)
    ]
    assert rates == sorted(rates, reverse=True)


def test_slow_plants_need_few_packets():
    planned = plan(CASES / "slow_plants.toml")
    assert planned.feasible
    assert planned.plants[0].required_rate <= 0.002


@pytest.mark.parametrize(("correlation", "mean_square"), [(0.9, 5.2), (0.95, 10), (0.97, 29.4)])
def test_correlated_fading_gives_the_reference_figures(correlation, mean_square):
    need = need_of(CASES / "correlated.toml", **{"plants.channel.correlation": correlation})
    assert 10 * need.bursty.best_load == pytest.approx(mean_square, rel=0.02)


@pytest.mark.parametrize(
    ("correlation", "fate"),
    [(0.98, "stable: its mean square is infinite"), (0.97, "within its bound")],
)
def test_fades_that_no_policy_gets_through_are_refused(correlation, fate):
    overrides = {"plants.channel.correlation": correlation}
    planned = plan(load_scenario(CASES / "correlated.toml", overrides=overrides))
    assert not planned.feasible
    assert f"no policy keeps this loop {fate}" in planned.reason


@pytest.mark.parametrize(
    "channel",
    [
        {"correlation": 0.85},
        {"model": "rician", "k_factor": 4, "correlation": 0.8},
        {"model": "lognormal", "mean_gain": 3, "correlation": 0.8},
        {"doppler_hz": 8},
        {"model": "trace", "file": "gains.csv", "step_seconds": 0.05},
    ],
    ids=lambda channel: channel.get("model", str(channel)),
)
def test_on_a_channel_with_memory_the_plan_asks_for_more_and_knows_the_rms(channel):
    np.savetxt("gains.csv", np.random.default_rng(0).exponential(3, 300))
    plant = {"a_open": 1.02, "a_closed": 0.2, "max_rms": {"x0": 2.6}, "harvest": {"model": "mains"}}
    scenario = load_scenario(
        {"plants": [plant | {"channel": channel}]}, policy="static", slots=300_000
    )
    planned, summary = planned_and_run(scenario)
    independent = plan({"plants": [plant]}).plants[0].required_rate
    (own,), (run,) = planned.plants, summary.plants
    assert planned.assured
    assert own.required_rate > 1.1 * independent
    assert run.rms["x0"] == pytest.approx(own.rms["x0"], rel=0.03)
    assert run.control == "met"


@pytest.mark.parametrize("model", ["lognormal", "rayleigh"])
def test_the_rms_through_slow_fades_is_that_of_a_simulated_channel(model):
    """The variance of x is carried along paths of the AR(1) process that the channel is made of."""
    correlation, sigma = 0.95, 4 * np.log(10) / 10  # the default of 4 dB
    channel = {"model": model, "mean_gain": 4, "correlation": correlation}
    plant = {"a_open": 1.01, "a_closed": 0.2, "max_rms": {"x0": 2}, "harvest": {"model": "mains"}}
    (own,) = plan({"plants": [plant | {"channel": channel}]}).plants

    rng, variances, means = np.random.default_rng(0), np.ones(4000), []
    field = rng.standard_normal((2, 4000))
    for _ in range(1000):
        field = correlation * field + (1 - correlation**2) ** 0.5 * rng.standard_normal(field.shape)
        shadowing, multipath = np.exp(sigma * field[0] - sigma**2 / 2), (field**2).mean(axis=0)
        q = 1 / (1 + np.exp(-3 * (4 * (shadowing if model == "lognormal" else multipath) - 1.5)))
        arrives = q * np.clip((own.nu * q - own.threshold) / 2, 0, 1)
        variances = (arrives * 0.2**2 + (1 - arrives) * 1.01**2) * variances + 1
        means.append(variances.mean())
    assert own.rms["x0"] == pytest.approx(np.mean(means[200:]) ** 0.5, rel=0.015)


def test_bursts_that_cannot_be_worked_out_are_said_to_be():
    plant = REACTOR | {"channel": {"mean_gain": 50, "correlation": 0.999999}}
    planned = plan({"plants": [plant]})
    assert (planned.feasible, planned.assured, planned.plants[0].rms["x0"]) == (True, False, None)
    assert "too slow to work out" in planned.warnings[0]


@pytest.mark.parametrize("policy", BUILT_IN)
def test_every_policy_runs_a_plant_with_limits(policy):
    plant = REACTOR | {"noise_density": 0.01, "max_rms": {"x0": 0.15, "x2": 0.07}}
    overrides = {"policy.margin": 0.2, "medium.acknowledge": policy == "age"}
    summary = simulate(load_scenario({"plants": [plant]}, policy=policy, overrides=overrides))
    (own,) = summary.plants
    assert (own.control, own.judged_on_v) == ("met", False)
    assert own.rms_ratio == max(own.rms["x0"] / 0.15, own.rms["x2"] / 0.07) < 1
    assert simulate(summary.folder, record=False).digest == summary.digest


def test_the_control_verdict_is_on_the_limits_and_not_on_v():
    plant = {"a_open": [[0.9, 0], [0, 1.05]], "a_closed": [[0, 0], [0, 0]], "states": ["a", "b"]}

    def run(**limits):
        tables = {"plants": [plant | PERFECT_LINK | {"max_rms": limits}]}
        return simulate(
            load_scenario(tables, policy=COIN, overrides={"policy.z": 0.4}), record=False
        )

    assert run(a=1.5).plants[0].control == "met"  # its RMS is 1.39, and that of b 1.72
    missed = run(a=1.5, b=1.5)
    assert missed.plants[0].control == "missed"
    assert missed.verdict()[1] == (
        f"An RMS was over its limit for plant-0: it had {missed.plants[0].rms['b']:.4g} in b, "
        "and its max_rms is 1.5."
    )
