"""The built-in policies against the plan's optimum and the paper's figures."""

import numpy as np
import pandas as pd
import pytest

from racnet.analysis import plan
from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate
from support import PUMP


def run(source="fleet", **changes):
    return simulate(load_scenario(source, **changes), record=False)


@pytest.mark.parametrize("plants", [2, 8])
@pytest.mark.parametrize("policy", ["dual", "compact", "static"])
def test_the_cost_is_near_the_optimum_and_every_rate_is_met(policy, plants):
    summary = run(plants=plants, policy=policy)
    assert summary.cost <= 1.02 * summary.optimal_cost
    assert {plant.reception for plant in summary.plants} == {"met"}
    assert not summary.missed


def test_a_compact_packet_does_not_grow_with_the_fleet():
    def size(policy, plants):
        fleet = run(plants=plants, policy=policy, slots=60).plants
        return sum(plant.bytes_on_air for plant in fleet) / sum(plant.attempts for plant in fleet)

    assert [size("compact", plants) for plants in (8, 32, 128)] == [26, 26, 26]
    assert [size("dual", plants) for plants in (8, 32)] == [18 + 8 * 8, 18 + 8 * 32]


def test_policies_can_be_mixed():
    others = {f"plants.{i}.policy.name": name for i, name in enumerate(["compact", "static"] * 2)}
    summary = run(overrides=others)
    assert [plant.policy for plant in summary.plants[3:5]] == ["static", "dual"]
    assert summary.cost <= 1.05 * summary.optimal_cost
    assert not summary.missed


@pytest.mark.parametrize("policy", ["dual", "compact"])
def test_a_plant_that_needs_nothing_sends_nothing_and_one_packet_of_battery_works(policy):
    tiny = PUMP | {"battery": {"capacity": 1}, "harvest": {"model": "constant", "mean": 1}}
    calm, small = run({"plants": [PUMP | {"a_open": 0.5}, tiny]}, policy=policy, slots=3000).plants
    assert (calm.attempts, calm.reception, small.reception) == (0, "met", "met")


def test_the_baselines():
    assert [p.lost["collision"] for p in run(policy="round-robin", slots=800).plants] == [0] * 8
    assert all(plant.min_battery == 0 for plant in run(policy="greedy", slots=800).plants)
    calm = {"plants": [PUMP | {"decay": 0.98, "a_open": 1.02, "count": 3}]}
    for plant, planned in zip(run(calm, policy="aloha").plants, plan(calm).plants, strict=True):
        assert plant.expected_reception_rate == pytest.approx(planned.target_rate, rel=0.03)


def test_the_paper_is_reproduced_over_twenty_seeds():
    summaries, duals = [], []
    for seed in range(20):
        summaries.append(simulate(load_scenario("paper", seed=seed), out=str(seed)))
        rows = pd.read_parquet(f"{seed}/slots", columns=["nu_row"])
        duals.append(np.stack(rows.nu_row.dropna()).reshape(-1, 2, 2))

    def mean(field):
        return np.mean([[getattr(p, field) for p in each.plants] for each in summaries], axis=0)

    assert mean("mean_z") == pytest.approx([0.4446, 0.3558], abs=0.015)
    assert mean("expected_reception_rate") == pytest.approx([0.3607, 0.2827], abs=0.015)
    assert mean("energy_balance") == pytest.approx([0.05, 0.14], abs=0.015)
    assert all(3.7 < value < 4.5 for value in mean("mean_lyapunov"))
    nu = np.mean(duals, axis=(0, 1))
    assert nu[0, 0] > nu[1, 1]
    assert nu[0, 1] > nu[1, 0]
    assert np.max(duals) <= 19 + 1  # Proposition 2


def test_the_paper_policy_resets_a_price_that_passes_its_bound():
    scenario = load_scenario(
        "paper", slots=500, overrides={"events": [{"kind": "gain", "slot": 0, "factor": 0}]}
    )
    simulate(scenario, out="run")
    nu = pd.read_parquet("run/slots").nu.values[::2]
    assert 19 < nu.max() <= 20
    assert set(nu[1:][nu[:-1] > 19]) == {0}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"policy.y_bar": 20}, "Proposition 2 .* at least 21"),
        ({"plants.battery.capacity": 19}, "Proposition 3 .* = 20; .* 1.06 times as large"),
        ({"policy.epsilon": 2.5}, "Proposition 3"),
        ({"policy.epsilom": 1}, "policy.epsilom: unknown key .* did you mean 'epsilon'"),
        ({"policy.epsilon": "big"}, "policy.epsilon: is 'big'; give a finite number"),
    ],
)
def test_the_paper_policy_refuses_what_breaks_its_propositions(overrides, message):
    with pytest.raises(InputError, match=message):
        run("paper", overrides=overrides)


def test_on_mains_power_the_battery_has_no_price():
    overrides = {"plants.harvest.model": "mains", "plants.battery.capacity": 1}
    simulate(load_scenario("paper", slots=500, overrides=overrides), out="run")
    assert (pd.read_parquet("run/slots").beta == 0).all()
