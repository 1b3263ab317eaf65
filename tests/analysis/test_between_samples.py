"""A continuous plant between its samples, against Van Loan's integral and against small steps."""

import numpy as np
import pytest
from scipy.linalg import expm

from racnet.analysis import read_run
from racnet.core import load_scenario
from racnet.core.models.between_samples import BetweenSamples
from racnet.orchestrator import simulate
from scenarios import at_rate, column, planned_and_run
from support import PUMP, ROOT

A, B, SLOT = np.array([[0, 1], [-39.5, -1.0]]), np.array([[0.0], [1.0]]), 0.48
SWING = {
    "states": ["position", "speed"],
    "continuous": True,
    "a": A,
    "b": B,
    "k": [[-3, 0.2]],
    "noise_density": [0, 1],
    "max_rms": {"speed": 50},
}
LOOPS = {
    "zero": {},
    "hold": {"on_loss": "hold"},
    "predict": {"on_loss": "predict"},
    "whole delay": {"delay_seconds": SLOT},
    "part of a slot": {"delay_seconds": 0.18},
    "held and late": {"on_loss": "hold", "delay_seconds": SLOT + 0.3, "command_loss": 0.2},
    "predicted and late": {"on_loss": "predict", "delay_seconds": 0.18, "command_loss": 0.2},
}


def van_loan(a, weight, seconds):
    """The integral of exp(aᵀt) weight exp(at), and exp(a seconds)."""
    size = len(a)
    both = expm(np.block([[-a.T, weight], [0 * a, a]]) * seconds)
    return both[size:, size:].T @ both[:size, size:], both[size:, size:]


@pytest.mark.parametrize("delay", [0, 0.13])
@pytest.mark.parametrize("seed", range(4))
def test_the_forms_and_the_noise_are_van_loans(seed, delay):
    rng = np.random.default_rng(seed)
    a, b, root = 3 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2)), rng.normal(size=(3, 3))
    between = BetweenSamples(a, b, root @ root.T, SLOT, delay)
    new, old = np.zeros((2, 7, 7))
    new[:3, :3] = old[:3, :3] = a
    new[:3, 3:5] = old[:3, 5:] = b
    size = 7 if delay else 5
    for state in range(3):
        pick = np.diag(1.0 * (np.arange(7) == state))
        first, step = van_loan(old, pick, delay)
        form = (first + step.T @ van_loan(new, pick, SLOT - delay)[0] @ step)[:size, :size] / SLOT
        assert between.forms[state] == pytest.approx(form, abs=1e-5 * np.abs(form).max())
    # The covariance follows a linear equation too, so one exponential integrates it.
    grows = np.zeros((19, 19))
    grows[:9, 9:18] = np.eye(9)
    grows[9:18, 9:18] = np.kron(a, np.eye(3)) + np.kron(np.eye(3), a)
    grows[9:18, 18] = (root @ root.T).ravel()
    spread = expm(grows * SLOT)[:9, 18].reshape(3, 3) / SLOT
    assert between.noise == pytest.approx(np.diag(spread), rel=1e-5)


def in_small_steps(x, u, delay, noisy, steps=96):
    """Each state's mean square and peak on paths from each sample, by the trapezoidal rule."""
    rng, dt = np.random.default_rng(0), SLOT / steps
    half = expm(np.block([[A, B], [np.zeros((1, 3))]]) * dt / 2)[:2].T
    before, squares, peak = np.vstack([[0], u[:-1]]), 0, 0
    for step in range(steps):
        held = before if step < round(delay % SLOT / dt) else u
        after = np.hstack([x, held]) @ half
        if noisy:
            after[:, 1] += rng.normal(size=len(x)) * dt**0.5
        after = np.hstack([after, held]) @ half
        squares += ((x**2).mean(axis=0) + (after**2).mean(axis=0)) / 2 / steps
        x, peak = after, np.maximum(peak, np.abs(x).max(axis=0))
    return squares, peak


@pytest.mark.parametrize("name", LOOPS)
def test_plan_and_run_agree_with_small_steps(name):
    summary = simulate(at_rate(SWING | LOOPS[name], 0.7, 60_000, slot_seconds=SLOT), force=True)
    run, delay = read_run(summary.folder), LOOPS[name].get("delay_seconds", 0)
    x, u = column(run, "state")[:, :2], column(run, "input")
    squares, _ = in_small_steps(x, u, delay, noisy=True)
    rms = np.sqrt(np.maximum(squares, (x**2).mean(axis=0)))
    assert np.any(squares > 1.03 * (x**2).mean(axis=0))
    assert list(summary.plants[0].rms.values()) == pytest.approx(rms, rel=0.004)
    assert list(run.plan.plants[0].rms.values()) == pytest.approx(rms, rel=0.03)


@pytest.mark.parametrize("name", LOOPS)
def test_without_noise_the_run_has_the_path_itself(name):
    still = SWING | LOOPS[name] | {"noise_density": [0, 0], "initial_state": [1, 0]}
    scenario = at_rate(still, 0.7, 50, slot_seconds=SLOT)
    scenario["medium"]["collision_probability"] = 0
    scenario["plants"][:0] = [PUMP, scenario["plants"][0] | {"initial_state": [0, 9]}]
    summary = simulate(scenario, force=True)
    x, u = (column(read_run(summary.folder), each, 3, 2) for each in ("state", "input"))
    squares, peak = in_small_steps(x[:, :2], u, LOOPS[name].get("delay_seconds", 0), False, 960)
    plant = summary.plants[2]
    assert plant.rms["speed"] == pytest.approx(squares[1] ** 0.5, rel=1e-4)
    assert 2 * np.abs(x[:, 1]).max() < 0.95 * peak[1] < plant.peak["speed"] < 1.0001 * peak[1]


def test_a_swing_that_the_samples_miss_counts_against_the_limit():
    def swinging(limit, **keys):
        overrides = {"plants.max_rms.speed": limit} | {f"plants.{k}": v for k, v in keys.items()}
        return load_scenario(ROOT / "tests/analysis/cases/intersample.toml", overrides=overrides)

    planned, summary = planned_and_run(swinging(2))
    assert planned.plants[0].rms["speed"] == pytest.approx(1.577, abs=0.001)
    assert summary.plants[0].rms["speed"] == pytest.approx(1.577, rel=0.02)
    assert summary.plants[0].control == "met"
    # With fewer packets, only the path between the samples is over this limit.
    poor = {"harvest": {"mean": 0.6}, "battery": {"capacity": 1}}
    for keys in poor, poor | {"input_limits": 1e6}:  # with an exact model, and without
        summary = simulate(swinging(1.6, **keys), force=True)
        assert column(read_run(summary.folder), "state")[:, 1].std() < 1.4
        assert summary.plants[0].control == "missed"
