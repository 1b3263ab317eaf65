"""A user's program, written against commit ce16415. It is never edited, and must keep running.

It uses every public name with each of its arguments, in the working folder. It asserts what the
docs promised, and no figure or verdict that a later release may correct.
"""

import dataclasses
import json
import logging
import math
import pickle
import threading
import time
from pathlib import Path

import numpy as np
from distributed import LocalCluster
from matplotlib.figure import Figure
from scipy import signal

from racnet.analysis import (
    Plan,
    PlantPlan,
    PlantSummary,
    Report,
    Run,
    Summary,
    figures,
    plan,
    read_run,
    report,
)
from racnet.core import (
    InfeasibleError,
    InputError,
    RunError,
    Scenario,
    inspect_trace,
    load_scenario,
)
from racnet.nodes import Agent, Controller, ControllerSetup, Packet, Policy, Reading, Setup
from racnet.orchestrator import gym_env, inject_fault, parallel_env, simulate, size, sweep, up

PLAN = "feasible assured headroom margin optimal_cost reason warnings notes plants"
PLANT_PLAN = """name required_rate lyapunov_bound lyapunov theta_min target_rate mean_z mean_q
    mean_harvest capacity battery_needed nu phi beta threshold blind_z critical_rate rms best_rms
    max_rms judged_on_v decay settling_slots empty_share stable_without_packets through_fades joules
    packet_joules awake listen collision_probability air_efficiency turn_share input_rms"""
SUMMARY = """format status reason slots seed digest cost optimal_cost slots_per_second
    startup_seconds overruns dropped_frames nodes_lost incidents folder plants simulated_seconds
    keep_every"""
PLANT_SUMMARY = """name policy required_rate reception_rate expected_reception_rate mean_z attempts
    received lost bytes_on_air mean_lyapunov lyapunov_bound energy_balance min_battery battery
    capacity max_price_age diverged reception control rms planned_rms max_rms judged_on_v
    critical_rate high_state_rate doubts joules stored_joules controller input_rms
    saturated_share"""
COLUMNS = """slot plant state lyapunov gain q z outcome bytes battery harvest spent phi beta nu
    price price_age nu_row"""
SETUP = """index name plants seed first_slot slot_seconds policy options collision_probability
    exchange energy capacity mean_harvest mains a_open a_closed noise lyapunov sends states max_rms
    decay lyapunov_bound required_rate judged_on_v target_rates planned_mean_zs planned_phis
    planned_nu planned_threshold blind_z turn_shares acknowledge senses awake listen
    collision_probabilities air_efficiency"""
CONTROLLER_SETUP = """index name seed slot_seconds controller options states inputs sends a b noise
    c measurement_noise k on_loss delay_seconds command_loss input_limits"""
TRACE = """file encoding delimiter header_line first_line last_line preamble_lines footer_lines
    columns rows notes column decimal missing min max sum mean first_values step_seconds
    duration_seconds offset_seconds value_at_offset at_end unit container"""
CELL_COLUMNS = """policy seed status reason slots digest cost optimal_cost plant attempts received
    lost_collision bytes_on_air required_rate reception_rate expected_reception_rate mean_z
    energy_balance min_battery mean_lyapunov lyapunov_bound diverged reception control rms_x0
    planned_rms_x0"""
COMPARISON = "policy values statuses reason missed unclear optimal_cost means differences"
USES = ("transmit", "acknowledge", "listen", "sense", "sleep", "leak")
POLICIES = "dual compact event paper static aloha tdma age round-robin greedy"

STRONG = {"channel": {"mean_gain": 50}, "harvest": {"model": "mains"}}
PUMP = {"a_open": 1.05, "a_closed": 0.1, "max_rms": {"x0": 4}} | STRONG


def has(value, names):
    return all(hasattr(value, name) for name in names.split())


def holds(keys, names):
    return set(keys) >= set(names.split())


def are_sentences(sentences):
    return isinstance(sentences, list) and all(isinstance(each, str) for each in sentences)


def raises(kind, function, *arguments, **options):
    try:
        function(*arguments, **options)
    except kind as error:
        return str(error)
    return None


def finished(summary):
    assert summary.status == "finished", summary.reason
    return summary


class Turns(Policy):
    gauges = ("arrived",)
    promises_rate, takes_turns, uses_q, uses_heard = False, True, False, False

    def __init__(self, setup, share=1.0):
        super().__init__(setup)
        assert isinstance(setup, Setup) and has(setup, SETUP) and setup.acknowledge
        self.share, self.arrived = share, 0

    def decide(self, reading):
        slot, _state, _gain, _q, _battery, _heard, _away = reading
        assert isinstance(reading, Reading) and reading.price_sum is None
        self.arrived += reading.acknowledged is True
        return self.share * (slot % self.setup.plants == self.setup.index)


class Neighbourly(Policy):
    gauges = ("heard",)

    def __init__(self, setup):
        super().__init__(setup)
        self.heard = 0

    def decide(self, reading):
        for packet in reading.heard:
            assert isinstance(packet, Packet) and has(packet, "slot state mean_z")
            assert (packet.prices, packet.extra) == ((0.25,), (packet.sender,))
            self.heard += 1
        return 0.5 * (reading.q > 0.5)

    def learn(self, reading, z, sent):
        assert (z > 0 or not sent) and 0 <= self.mean_z <= 1

    def prices(self):
        return [0.25]

    def extra(self):
        return [self.setup.index]

    def silent_below(self, ahead, coin):
        return 0.5

    def price_floors(self):
        return [0.0] * self.setup.plants


class Proportional(Controller):
    def __init__(self, setup, gain=0.5):
        super().__init__(setup)
        assert isinstance(setup, ControllerSetup) and has(setup, CONTROLLER_SETUP)
        assert (gain, setup.sends, tuple(setup.states)) == (0.9, "state", ("level",))
        self.gain = gain

    def command(self, packet):
        self.estimate = [0.0]
        return [-self.gain * packet.state[0]]

    def coast(self, slot):
        return None


class Large(Agent):
    def act(self, observation):
        assert observation.shape == (7,)
        return abs(observation[0]) > 1


def level(x, u):
    return [x[0] + 0.01 * math.sin(x[0]) + u[0]]


def scenarios_and_plans():
    scenario = load_scenario(
        source="fleet", plants=2, slots=300, seed=4, policy="static", overrides={"policy.margin": 0}
    )
    assert isinstance(scenario, Scenario) and has(scenario, "run medium policy plants events")
    assert (scenario.run.slots, scenario.run.seed, scenario.policy.name) == (300, 4, "static")
    assert (scenario.medium.air, scenario.plants[0].channel.mean_gain) == ("pairwise", 2)

    planned = plan(scenario=scenario)
    assert isinstance(planned, Plan) and isinstance(planned.plants[0], PlantPlan)
    assert has(planned, PLAN) and has(planned.plants[0], PLANT_PLAN) and planned._repr_html_()
    stored = json.loads(json.dumps(planned.as_dict()))
    assert holds(stored, PLAN) and holds(stored["plants"][0], PLANT_PLAN)
    assert holds(dataclasses.asdict(planned), PLAN)
    assert math.isclose(planned.plants[0].critical_rate, 0.21 / (1.21 - 0.15**2), rel_tol=1e-3)

    doubtful = plan({"plants": [PUMP | {"battery": {"capacity": 2}, "harvest": {"mean": 0.5}}]})
    assert doubtful.warnings and are_sentences(doubtful.warnings) and are_sentences(doubtful.notes)
    deaf = {"run": {"slots": 20}, "plants": [PUMP | {"channel": {"mean_gain": 0.01}}]}
    assert not plan(deaf).feasible and isinstance(plan(deaf).reason, str)
    assert raises(InfeasibleError, simulate, deaf)
    finished(simulate(deaf, force=True, record=False))

    # A plan loads no policy, so only a run refuses a mistyped one.
    mistyped = load_scenario(plants=2, policy="duall", overrides={"policy.whatever": 1})
    assert plan(mistyped).feasible and "duall" in raises(InputError, simulate, mistyped)
    assert issubclass(InfeasibleError, InputError) and not issubclass(RunError, InputError)
    assert str(InputError("my own")) == str(RunError("my own")) == "my own"


def traces():
    Path("light.csv").write_text("a logger\nt;id;lux\n0;7;10,5\n0;8;1\n1;7;-1\n2;7;29,5\nend\n")
    info = inspect_trace(
        file="light.csv",
        column="lux",
        where={"id": 7},
        time_column="t",
        time_unit="min",
        offset_seconds=0,
        at_end="hold",
        missing=[-1],
        encoding="cp1251",
        delimiter=";",
        decimal=",",
        header_line=2,
        last_line=6,
    )
    assert has(info, TRACE) and has(info.columns[0], "number name kind first")
    assert (info.sum, info.missing, info.step_seconds, info.at_end) == (40, 1, 60, "hold")
    Path("days.csv").write_text("day,lux\n01/02/2020,1\n02/02/2020,3\n")
    days = inspect_trace("days.csv", 2, time_column=["day"], time_format="day-first", part=None)
    assert days.step_seconds == 86_400
    assert inspect_trace("days.csv", "lux", step_seconds=5).duration_seconds == 10


def built_in_policies():
    for policy in POLICIES.split():
        medium = {"acknowledge": True}
        tables = {"run": {"slots": 100}, "medium": medium, "plants": [PUMP | {"count": 2}]}
        summary = finished(simulate(load_scenario(tables, policy=policy), record=False))
        assert (summary.folder, summary.plants[0].policy) == (None, policy)


def radios_and_reports():
    radio = {
        "radio": {"model": "cc2650"},
        "position": [10, 5],
        "battery": {"capacity": 0.1, "unit": "J", "leak_watts": 1e-6},
        "harvest": {"model": "constant", "mean": 20, "unit": "mW", "converter": 0.8},
        "channel": {"model": "rician"},
    }
    tables = {
        "run": {"slots": 200, "slot_seconds": 0.1},
        "medium": {"air": "csma", "exchange": "acknowledgement"},
        "policy": {"name": "compact"},
        "plants": [PUMP | radio | {"count": 2}],
    }
    seen = []
    summary = simulate(
        scenario=tables,
        out=Path("radios"),
        record=True,
        keep_every=2,
        force=False,
        timeout=30,
        on_progress=seen.append,
    )
    assert isinstance(finished(summary), Summary) and isinstance(seen[0], Summary)
    assert has(summary, SUMMARY) and holds(summary.as_dict(), SUMMARY) and summary._repr_html_()
    assert are_sentences(summary.verdict()) and {summary.missed, summary.unclear} <= {True, False}
    assert (summary.keep_every, round(summary.simulated_seconds)) == (2, 20)
    plant = summary.plants[0]
    assert isinstance(plant, PlantSummary) and has(plant, PLANT_SUMMARY)
    assert holds(summary.as_dict()["plants"][0], PLANT_SUMMARY)
    assert {plant.reception, plant.control} <= {"met", "missed", "unclear"}
    assert plant.attempts == plant.received + sum(plant.lost.values())
    spent = sum(plant.joules[use] for use in (*USES, "overflow"))
    assert math.isclose(0.1 + plant.joules["harvested"], spent + plant.stored_joules)

    run = read_run(folder="radios")
    assert isinstance(run, Run) and run.folder == Path("radios") and run._repr_html_()
    assert (run.summary.digest, run.scenario.medium.air) == (summary.digest, "csma")
    assert run.plan.plants[0].joules.keys() >= {"harvested", *USES}
    assert holds(run.table().column_names, f"{COLUMNS} overflow spent_transmit spent_sleep")
    assert run.table(columns=["z"]).num_rows == 200
    assert sum(part.num_rows for part in run.parts(columns=["z"])) == 200
    assert simulate("radios", record=False).digest == summary.digest

    written = report(run=run, figures="figures")
    assert isinstance(written, Report) and written.html.exists()
    assert {path.suffix for path in written.figures} == {".pdf", ".png"}
    drawn = figures(run="radios")
    assert holds(drawn, "rms joules floor-plan decoding states")
    assert isinstance(drawn["rms"], Figure)


def loops_and_objects():
    cart = {
        "name": "cart",
        "system": signal.StateSpace([[0, 1], [0.5, -1]], [[0], [1]], [[1, 0]], [[0]]),
        "c": np.array([[1.0, 0.0]]),
        "measurement_noise": 1e-3,
        "filter": "sensor",
        "on_loss": "predict",
        "delay_seconds": 0.02,
        "command_loss": 0.01,
        "input_limits": 100,
        "policy": {"name": "static"},
    }
    tank = {
        "name": "tank",
        "dynamics": level,
        "states": ["level"],
        "controller": {"name": Proportional, "gain": 0.9},
        "max_rms": {"level": 9},
        "policy": {"name": Large},
    }
    tables = {"run": {"slots": 100, "slot_seconds": 0.1}, "plants": [STRONG | cart, STRONG | tank]}
    here = finished(simulate(tables, out="loops", timeout=30))
    assert holds(read_run("loops").table().column_names, "input output sensor_estimate estimate")
    assert here.plants[1].reception is None and "Proportional" in here.plants[1].controller
    assert finished(up(tables, metrics_port=0, timeout=30)).digest == here.digest
    assert finished(simulate("loops", record=False, timeout=30)).digest == here.digest


def own_policies():
    tables = {"run": {"slots": 100}, "plants": [PUMP | {"count": 2}]}
    overrides = {"medium.acknowledge": True, "policy.share": 0.9}
    turns = finished(simulate(load_scenario(tables, policy=Turns, overrides=overrides)))
    assert not any(plant.lost["collision"] or plant.reception for plant in turns.plants)
    assert read_run(turns.folder).table(["gauge_arrived"])["gauge_arrived"][-1].as_py() > 20
    heard = finished(simulate(load_scenario(tables, policy=Neighbourly)))
    assert read_run(heard.folder).table(["gauge_heard"])["gauge_heard"][-1].as_py() > 5


def sweeps():
    progress = []
    arguments = {
        "scenario": "fleet",
        "policies": ["dual", Large],
        "vary": {"medium.collision_probability": [0.1, 0.2]},
        "overrides": {"plants.channel.mean_gain": 9},
        "seeds": 2,
        "seed": 3,
        "plants": 2,
        "slots": 100,
        "out": "sweep",
        "force": False,
        "jobs": 1,
        "scheduler": None,
        "on_progress": lambda done, total: progress.append((done, total)),
    }
    result = sweep(**arguments)
    assert (result.status, result.total, result.reused, progress[-1]) == ("finished", 8, 0, (8, 8))
    assert (result.folder, list(result.seeds), result.table.num_rows) == (Path("sweep"), [3, 4], 16)
    assert holds(result.table.column_names, f"{CELL_COLUMNS} medium.collision_probability")
    assert has(result.cells[0], "policy values seed status reason summary")
    assert has(result.comparisons[0], COMPARISON)
    assert has(result.comparisons[0].means["cost"], "mean half_width")
    assert any("transmissions_per_slot" in each.differences for each in result.comparisons)
    assert holds(result.as_dict(), "format status folder seeds total done reused comparisons")
    assert {result.missed, result.unclear} <= {True, False} and result._repr_html_()
    assert {isinstance(figure, Figure) for figure in result.figures().values()} == {True}
    assert sweep(**arguments | {"policies": ["dual"]}).reused == 4


def sizes():
    trials = []
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        found = size(
            scenario={"plants": [PUMP]},
            find="plants.channel.mean_gain",
            between=(0.01, 100),
            seeds=1,
            plants=1,
            slots=5000,
            seed=2,
            policy="static",
            overrides={"policy.margin": 0.5},
            jobs=None,
            scheduler=cluster.scheduler_address,
            on_progress=trials.append,
        )
    assert (found.key, found.easy_end, found.seeds) == ("plants.channel.mean_gain", "high", [2])
    assert found.status in ("found", "not monotone") and 0.01 < found.value < 100
    assert len(trials) == len(found.trials) and has(trials[0], "value works unclear reason")
    assert holds(found.as_dict(), "key value status easy_end seeds trials")
    assert are_sentences(found.verdict()) and found._repr_html_()


def environments():
    scenario = load_scenario({"run": {"slots": 5}, "plants": [PUMP | {"count": 3}]})
    env = parallel_env(scenario=scenario, agents=["plant-0", 2], energy_weight=0.5)
    observations, infos = env.reset(seed=1)
    assert env.agents == ["plant-0", "plant-2"] and len(env.state())
    assert observations["plant-0"]["observation"].shape == (7,)
    assert list(observations["plant-0"]["action_mask"]) == [1, 1]
    _, rewards, _, _, infos = env.step({"plant-0": 1, "plant-2": None})
    info = infos["plant-0"]
    assert holds(info, "state battery load outcome spent")
    assert math.isclose(rewards["plant-0"], -(info["load"] + 0.5 * info["spent"]))
    assert list(pickle.loads(pickle.dumps(env)).state()) == list(env.state())
    assert parallel_env(scenario, reward=lambda info: 0.0).possible_agents[1] == "plant-1"

    env = gym_env(scenario=scenario, agent=1, reward=lambda info: info["spent"])
    env.reset(seed=1)
    steps = [env.step(action)[1:4] for action in (1, 0, 1, 0, 0)]
    assert steps[:2] == [(1, False, False), (0, False, False)] and steps[-1] == (0, False, True)
    assert gym_env(scenario, energy_weight=2).action_space.n == 2


def live_faults():
    faults = {
        "gain": {"plant": 0, "factor": 0.5, "duration": 1},
        "collision": {"probability": 0.5, "duration": 1},
        "disturbance": {"plant": "plant-0", "state": "x0", "amount": 2.0},
    }
    began = []

    def disturb():
        deadline = time.monotonic() + 120
        while not Path("live/fleet.json").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        for kind, keys in faults.items():
            began.append(inject_fault(run="live", kind=kind, slot=499, **keys))

    thread = threading.Thread(target=disturb)
    thread.start()
    summary = up(
        scenario=load_scenario(plants=1, slots=500),
        out="live",
        force=False,
        forever=False,
        keep_every=5,
        keep_megabytes=10,
        speed=1,
        deadline=False,
        on_failure="restart",
        timeout=30,
        join_timeout=120,
        attach=(),
        listen="127.0.0.1",
        secret_file="lab.secret",
        metrics_host="127.0.0.1",
        metrics_port=0,
        on_progress=lambda summary: None,
    )
    thread.join()
    assert (finished(summary).keep_every, began) == (5, [499] * 3)
    assert [event.kind for event in read_run("live").scenario.events] == list(faults)


if __name__ == "__main__":
    logging.getLogger("racnet").setLevel(logging.ERROR)
    for part in (
        scenarios_and_plans,
        traces,
        built_in_policies,
        radios_and_reports,
        loops_and_objects,
        own_policies,
        sweeps,
        sizes,
        environments,
        live_faults,
    ):
        part()
    print("all is as it was")
