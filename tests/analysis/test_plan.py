"""The plan against reference figures, a second solver, and its own equations."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings

from racnet.analysis import plan
from racnet.analysis.planning.distribution import QDistribution
from racnet.core import InputError, load_scenario
from racnet.orchestrator import simulate
from scenarios import published_plant, random_scenarios
from support import PUMP


def plan_of(source="fleet", plants=None, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return plan(load_scenario(source, plants=plants, overrides=overrides))


@pytest.mark.parametrize(
    ("plants", "rates", "bare_cost", "cost", "headroom"),
    [
        (2, [0.3453, 0.2769], 0.5840, 0.9313, 1.244),
        (8, [0.1004, 0.0778], 0.2452, 0.3980, 1.673),
        (32, [0.0261, 0.0200], 0.0712, 0.1188, 1.557),
        (128, [0.0066, 0.0050], 0.0185, 0.0311, 1.529),
    ],
)
def test_the_fleet_gives_the_figures_of_a_separate_prototype(
    plants, rates, bare_cost, cost, headroom
):
    planned = plan_of(plants=plants)
    assert [round(plant.required_rate, 4) for plant in planned.plants[:2]] == rates
    assert planned.optimal_cost == pytest.approx(cost, rel=0.005)
    assert planned.headroom == pytest.approx(headroom, abs=0.001)
    assert plan_of(plants=plants, policy__margin=0).optimal_cost == pytest.approx(
        bare_cost, rel=0.005
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("plants", [2, 3], ids=["energy to spare", "energy binds"])
def test_the_optimum_agrees_with_cvxpy(plants):
    planned = plan_of("paper", plants)
    gains = -2 * np.log(1 - (np.arange(400) + 0.5) / 400)
    q = 1 / (1 + np.exp(-3 * (gains - 1.5)))
    z = cp.Variable((plants, len(q)), nonneg=True)
    mean_z = cp.sum(z, axis=1) / len(q)
    clear = (1 - np.eye(plants)) @ cp.log(1 - 0.25 * mean_z)
    rates = np.log([plant.required_rate for plant in planned.plants])
    constraints = [z <= 1, mean_z <= 0.5, cp.log(z @ q / len(q)) + clear >= rates]
    cost = cp.Problem(cp.Minimize(cp.sum_squares(z) / len(q)), constraints).solve(cp.CLARABEL)
    assert planned.optimal_cost == pytest.approx(cost, rel=0.002)
    assert [plant.mean_z for plant in planned.plants] == pytest.approx(mean_z.value, abs=0.002)


@settings(max_examples=150)
@given(random_scenarios())
def test_the_planned_schedules_give_the_target_rates_within_the_harvest(tables):
    scenario = load_scenario(tables)
    planned, q_c = plan(scenario), scenario.medium.collision_probability
    assert planned.feasible == (planned.reason is None)
    for index, own in enumerate(planned.plants):
        q = QDistribution.of(scenario.link_of(index)).qs
        z = np.clip((own.nu * q - own.threshold) / 2, 0, 1)
        clear = np.prod([1 - q_c * other.mean_z for other in planned.plants if other is not own])
        assert z.mean() == pytest.approx(own.mean_z, abs=1e-6)
        assert z.mean() <= own.mean_harvest + 1e-6
        assert (q * z).mean() * clear == pytest.approx(own.target_rate, rel=1e-3, abs=1e-9)


def near_the_edge(margin):
    """Sensor 0 needs all of its harvest, if the others are to spend as little as they can."""

    def tables(factor):
        steady = {"channel": {"model": "constant", "mean_gain": 4}, "harvest": {"mean": 0.3}}
        plants = [steady | {"required_rate": 0.18 * factor}, *[{"required_rate": factor / 20}] * 4]
        medium = {"collision_probability": 0.7}
        return {
            "medium": medium,
            "policy": {"margin": margin},
            "plants": [PUMP | p for p in plants],
        }

    planned = plan(tables(0.999 * plan(tables(1)).headroom / (1 + margin)))
    first, *others = planned.plants
    rate = first.mean_z * first.mean_q * np.prod([1 - 0.7 * other.mean_z for other in others])
    return planned, rate / first.target_rate


def test_a_margin_for_which_no_schedules_are_found_is_cut():
    planned, delivered = near_the_edge(0.3)
    assert planned.headroom > 1.3 and planned.margin == pytest.approx(0.15, abs=0.001)
    assert delivered == pytest.approx(1, abs=1e-5) and planned.optimal_cost


def test_schedules_that_fall_short_of_the_rates_are_not_called_the_optimum():
    planned, delivered = near_the_edge(0)
    assert planned.feasible and delivered < 0.99
    assert planned.optimal_cost is None and not planned.assured
    assert "found no schedule" in planned.warnings[0]


def test_a_margin_that_does_not_fit_is_cut_to_half_the_headroom():
    planned = plan_of("paper", 3, policy__name="dual")
    assert planned.headroom == pytest.approx(1.009, abs=0.001)
    assert planned.margin == pytest.approx((planned.headroom - 1) / 2)
    assert "does not fit" in planned.warnings[0]
    assert "headroom is only 1.009" in planned.warnings[1]


@pytest.mark.parametrize(
    ("source", "plants", "overrides", "reason"),
    [
        ("paper", 4, {}, "collide too often: even on mains the plants get 92.6%"),
        ("fleet", 8, {"plants.3.harvest.mean": 0.05}, "Raise plants.plant-3.harvest.mean."),
        ("fleet", 8, {"plants.2.channel.mean_gain": 0.3}, "The link of plant-2 is too weak"),
        ("fleet", 2, {"plants.1.harvest.mean": 0}, "Raise plants.plant-1.harvest.mean."),
        (
            "paper",
            6,
            {"plants.harvest.mean": 0.1},
            "And even with no collisions, plant-0 needs about 0.353 packets a slot",
        ),
    ],
)
def test_an_infeasible_plan_names_the_limit_that_binds(source, plants, overrides, reason):
    planned = plan_of(source, plants, **overrides)
    assert not planned.feasible
    assert planned.headroom < 1
    assert reason in planned.reason


@pytest.mark.parametrize(("a_open", "helps"), [(1.1, True), (1.5, False)])
def test_a_slower_decay_is_offered_only_where_it_mends(a_open, helps):
    plant = {"a_open": a_open, "a_closed": 0.15}
    assert ("nearer to 1" in plan({"plants": [plant | {"decay": 0.5}]}).reason) == helps
    assert plan({"plants": [plant | {"decay": 0.999999}]}).feasible == helps


def test_reading_a_trace_in_another_unit_than_its_heading_is_a_warning(tmp_path):
    (tmp_path / "p.csv").write_text("Power (mW)\n1\n2\n3\n")
    harvest = {"model": "trace", "file": "p.csv", "step_seconds": 1, "unit": "W"}
    planned = plan({"plants": [PUMP | {"joules_per_packet": 0.01, "harvest": harvest}]})
    assert "is in mW" in planned.warnings[-1]


def test_the_mend_for_collisions_works():
    assert "0.185 or less" in plan_of("paper", 4).reason
    assert plan_of("paper", 4, medium__collision_probability=0.185).feasible
    assert not plan_of("paper", 4, medium__collision_probability=0.187).feasible


def test_a_plant_that_is_calm_enough_needs_no_packets():
    planned = plan({"plants": [PUMP | {"a_open": 0.5}]})
    assert (planned.headroom, planned.optimal_cost) == (None, 0)
    assert planned.plants[0].required_rate == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"a_closed": 0.95}, r"plant-0\.decay: .* the fastest possible is 0\.9025"),
        ({"a_closed": 1.01}, "closed loop is itself unstable"),
        ({"a_open": [[1, 0], [0, 1]], "a_closed": [[1.2, 0], [0, 0]]}, "itself unstable"),
        (
            {"a_open": [[1, 0], [0, 1]], "a_closed": [[0.5, 4], [0, 0.5]], "lyapunov": 1},
            r"plant-0\.lyapunov: with this P",
        ),
    ],
)
def test_an_impossible_promise_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        plan({"plants": [PUMP | keys]})


@pytest.mark.parametrize(
    ("name", "theta_min"), [("reactor", 0.681), ("pendulum", 0.567), ("aircraft", 0.317)]
)
def test_p_is_chosen_for_published_plants_and_keeps_its_promise(name, theta_min):
    scenario = load_scenario({"plants": [published_plant(name)]})
    own, dynamics, decay = (
        plan(scenario).plants[0],
        scenario.loops[0].plain,
        scenario.plants[0].decay,
    )
    assert own.theta_min == pytest.approx(theta_min, abs=0.01)
    assert own.required_rate == pytest.approx(1.03 * own.theta_min, abs=0.004)

    p, opened, closed = np.array(own.lyapunov), dynamics.a_open, dynamics.a_closed
    rate = own.required_rate
    excess = rate * closed.T @ p @ closed + (1 - rate) * opened.T @ p @ opened - decay * p
    assert np.linalg.eigvalsh(excess).max() <= 1e-9 * np.linalg.norm(p)
    # No P at all can do with less than makes the second moments' own map contract.
    less = own.theta_min - 0.01
    moments = less * np.kron(closed, closed) + (1 - less) * np.kron(opened, opened)
    assert np.abs(np.linalg.eigvals(moments)).max() > decay
    assert not simulate(scenario, record=False).missed


def test_the_battery_for_a_night_is_what_the_night_spends(tmp_path):
    (tmp_path / "days.csv").write_text("packets\n0\n2\n2\n0\n")  # one night spans the seam
    harvest = {"model": "trace", "file": "days.csv", "step_seconds": 10}
    planned = plan({"plants": [PUMP | {"harvest": harvest}]})
    own = planned.plants[0]
    assert own.battery_needed == pytest.approx(2000 * own.mean_z + 1)
    assert "does not carry the worst stretch" in planned.warnings[0]
    assert not planned.assured


def test_a_steady_harvest_needs_no_reserve():
    keys = {"harvest": {"model": "constant", "mean": 1}}
    planned = plan({"plants": [PUMP | keys]})
    assert planned.plants[0].battery_needed is None


@pytest.mark.parametrize(
    "ruin", [{"plants.3.harvest.mean": 0}, {"plants.3.channel.mean_gain": 0.2}]
)
def test_in_a_forced_run_a_hopeless_plant_sinks_no_other(ruin):
    summary = simulate(load_scenario(slots=3000, overrides=ruin), force=True, record=False)
    assert [plant.name for plant in summary.plants if plant.reception == "missed"] == ["plant-3"]


@pytest.mark.parametrize("plants", [1, 2, 5])
def test_where_every_collision_is_fatal_the_headroom_is_that_of_slotted_aloha(plants):
    perfect = {"channel": {"model": "constant", "mean_gain": 99}, "harvest": {"model": "mains"}}
    tables = {"medium": {"collision_probability": 1}, "plants": [PUMP | perfect]}
    planned = plan_of(tables, plants)
    best_rate = (1 - 1 / plants) ** (plants - 1) / plants
    assert planned.headroom == pytest.approx(best_rate / planned.plants[0].required_rate, rel=1e-4)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({"plants.battery.capacity": 1, "plants.harvest.model": "constant"}, "at least 5 packets"),
        ({"plants.noise": 0}, "control verdict says nothing"),
        ({"medium.availability": 0.5}, "does nothing unless"),
    ],
)
def test_what_the_plan_cannot_see_is_warned_of(overrides, warning):
    (given,) = plan_of(**overrides).warnings
    assert warning in given


def test_the_bound_counts_correlated_noise():
    p, noise = np.array([[2, 0.5], [0.5, 3]]), np.array([[1, -0.8], [-0.8, 2]])
    plant = {"a_open": np.eye(2), "a_closed": np.zeros((2, 2)), "decay": 0.9}
    (own,) = plan({"plants": [plant | {"lyapunov": p, "noise": noise}]}).plants
    assert own.lyapunov_bound == pytest.approx(np.trace(p @ noise) / 0.1)
