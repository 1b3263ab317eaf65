"""The learning environment."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from racnet.analysis import read_run
from racnet.core import InputError, RunError, load_scenario
from racnet.nodes import Agent, Policy
from racnet.orchestrator import gym_env, parallel_env, simulate
from scenarios import REACTOR_OUTPUTS, column, reactor
from support import PUMP, ROOT

MIXED = {
    "run": {"slots": 120},
    "medium": {"acknowledge": True},
    "plants": [
        PUMP | {"battery": {"capacity": 2}, "harvest": {"mean": 0.2}},
        reactor(on_loss="predict", filter="controller", **REACTOR_OUTPUTS),
        {"a_open": 9, "a_closed": 0, "max_rms": {"x0": 5}},
    ],
    "events": [{"kind": "sensor-off", "slot": 20, "duration": 5, "plant": 0}],
}


@pytest.mark.filterwarnings("ignore:.*(spec|render modes)")
def test_the_libraries_own_checks_pass():
    parallel_api_test(parallel_env(MIXED), num_cycles=200)
    parallel_seed_test(lambda: parallel_env(MIXED), num_cycles=100)
    check_env(gym_env(MIXED, agent=1))


def test_observations_lie_in_their_spaces_and_an_empty_battery_masks_sending():
    env = parallel_env(MIXED)
    seen, infos = env.reset(seed=0)
    masked = 0
    while env.agents:
        assert all(own in env.observation_space(name) for name, own in seen.items())
        assert env.state() in env.state_space
        may_send, is_off = (
            seen["plant-0"]["action_mask"][1],
            not seen["plant-0"]["observation"].any(),
        )
        assert may_send == (infos["plant-0"]["battery"] >= 1 and not is_off)
        seen, rewards, _, _, infos = env.step({"plant-0": 1, "plant-1": None, "plant-2": 0})
        assert (infos["plant-0"]["outcome"] != "silent") == may_send
        assert rewards["plant-0"] == pytest.approx(
            -min(infos["plant-0"]["state"][0] ** 2 / 5, 100) - may_send
        )
        masked += not may_send
    assert masked > 50
    assert len(seen["plant-1"]["observation"]) == 2 + 6, "y, and never x"


@pytest.mark.parametrize(
    ("source", "agents"),
    [("fleet", None), ("fleet", [1, 5]), (ROOT / "examples/factory.toml", None)],
)
def test_replaying_a_runs_transmissions_gives_its_states_and_batteries(source, agents):
    policy, slots = ("event", 2200) if agents else (None, 500)
    scenario = load_scenario(source, policy=policy, slots=slots, seed=7)
    run, count = read_run(simulate(scenario).folder), len(scenario.plants)
    sent, batteries = (
        run.table()[name].to_numpy().reshape(-1, count) for name in ("bytes", "battery")
    )
    env = parallel_env(load_scenario(scenario, seed=0), agents=agents)
    _, infos = env.reset(seed=7)
    indices = {name: scenario.names.index(name) for name in env.agents}
    states = {name: column(run, "state", count, index) for name, index in indices.items()}
    for slot in range(scenario.run.slots):
        for name, index in indices.items():
            assert infos[name]["state"].tolist() == states[name][slot].tolist()
            assert infos[name]["battery"] == batteries[slot, index]
        *_, infos = env.step({name: sent[slot, index] > 0 for name, index in indices.items()})
    assert not env.agents


def test_an_agent_sees_in_a_run_what_it_saw_in_training():
    in_run = []

    class Every(Agent):
        def act(self, observation):
            in_run.append(observation)
            return observation[-3] >= 3

    scenario = load_scenario(MIXED, overrides={"plants.0.policy": Every})
    simulate(scenario, record=False, force=True)
    expected, env, in_training = list(in_run), gym_env(scenario), []
    seen, over = env.reset(seed=0)[0]["observation"], False
    while not over:
        in_training += [seen] * bool(seen.any())
        own, _, _, over, _ = env.step(seen[-3] >= 3)
        seen = own["observation"]
    assert np.array_equal(in_training, expected)
    assert {row[-4] for row in expected} == {-1, 0, 1}


def test_it_pickles_in_mid_episode_with_a_reward_of_ones_own(tmp_path):
    env = gym_env(MIXED, reward=lambda info: info["state"][0])
    env.reset(seed=3)
    for slot in range(40):
        env.step(slot % 2)
    (tmp_path / "env").write_bytes(pickle.dumps(env))
    reward = pickle.loads(pickle.dumps(env)).step(1)[1]
    assert reward == env.step(1)[1]
    program = "import pickle; print(pickle.load(open('env', 'rb')).step(1)[1])"
    assert float(subprocess.check_output([sys.executable, "-c", program], timeout=120)) == reward


def rewards_of(env, **seed):
    env.reset(**seed)
    return tuple(env.step(1)[1] for _ in range(10))


def test_unseeded_copies_play_different_episodes_and_np_random_is_heeded():
    env = gym_env(load_scenario(plants=2))
    copies = [pickle.loads(pickle.dumps(env)) for _ in range(2)]
    assert len({rewards_of(each) for each in (env, *copies)}) == 3
    for each in copies:
        each.np_random = np.random.default_rng(5)
    assert rewards_of(copies[0]) == rewards_of(copies[1])
    seeded = [(rewards_of(each, seed=np.int64(3)), rewards_of(each)) for each in copies]
    assert seeded[0] == seeded[1]
    assert seeded[0][0] != seeded[0][1]


NAMESAKES = """
import pickle, sys
from racnet.nodes import Controller, Policy
from racnet.orchestrator import gym_env

def make(level):
    class Mine(Policy):
        def decide(self, reading):
            return level

    class Own(Controller):
        def command(self, packet):
            return -level * packet.state[0]

    plant = {"dynamics": lambda x, u: level * x + u, "states": ["x"], "controller": Own}
    plant |= {"max_rms": {"x": 3}, "required_rate": 0.2, "channel": {"mean_gain": 20}}
    return gym_env({"policy": Mine, "plants": [plant]}, energy_weight=level)

def play(env):
    env.reset(seed=1)
    return [env.step(None)[1] for _ in range(30)]
"""


def test_pickled_environments_keep_their_own_objects_though_these_share_their_names():
    own = {}
    exec(NAMESAKES, own)
    for level in (0.3, 0.8):  # each from a new process, in which its names are the first
        program = f"{NAMESAKES}\npickle.dump(make({level}), open('{level}', 'wb'))"
        subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
    for level in (0.3, 0.8):
        loaded = pickle.loads(Path(str(level)).read_bytes())
        assert own["play"](loaded) == own["play"](own["make"](level))


@pytest.mark.filterwarnings("ignore:.*(spec|render modes)")
def test_flat_observations_are_the_same_arrays_with_the_mask_in_the_info():
    spec = gymnasium.envs.registration.EnvSpec("racnet-v0", gym_env)
    flat, nested = gymnasium.make(spec, scenario=MIXED, flat=True, render_mode=None), gym_env(MIXED)
    assert flat.observation_space == nested.observation_space["observation"]
    flat.reset(seed=2), nested.reset(seed=2)
    for _ in range(40):
        (array, *_, info), (seen, *_) = flat.step(1), nested.step(1)
        assert np.array_equal(array, seen["observation"])
        assert np.array_equal(info["action_mask"], seen["action_mask"])
    parallel_api_test(parallel_env(MIXED, flat=True), num_cycles=10)


@pytest.mark.parametrize("answer", [None, float("nan"), "much", [1, 2]])
def test_a_reward_must_be_a_number(answer):
    env = gym_env(MIXED, reward=lambda info: answer)
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"reward: returned .* one finite number"):
        env.step(0)


def test_a_reward_cannot_edit_the_info():
    def reward(info):
        info.pop("state")[:] = 99
        return np.ones(1)

    edited, plain = gym_env(MIXED, reward=reward), gym_env(MIXED)
    edited.reset(seed=0), plain.reset(seed=0)
    assert edited.step(0)[4]["state"] == plain.step(0)[4]["state"]


def test_a_failure_ends_the_episode():
    class Once(Policy):
        def decide(self, reading):
            return 0.5 / (reading.slot != 1)

    env = gym_env(load_scenario(plants=2, policy=Once))
    for _ in range(2):
        env.reset(seed=0), env.step(0)
        with pytest.raises(RunError, match=r"Once .* failed in slot 1"):
            env.step(0)
        with pytest.raises(InputError, match="call reset"):
            env.step(0)


def test_numpys_scalars_are_numbers():
    for agents in (np.int64(1), np.array(1), np.array([1])):
        env = parallel_env(MIXED, agents=agents, energy_weight=np.float32(2))
        assert env.possible_agents == ["plant-1"]
    assert simulate(load_scenario(plants=1, slots=9), keep_every=np.int8(3)).keep_every == 3


def test_misuse_is_named():
    with pytest.raises(InputError, match="agents: no plant is named 'plant-9'"):
        parallel_env(MIXED, agents=["plant-9"])
    env = parallel_env(MIXED, agents=[0])
    with pytest.raises(InputError, match="call reset"):
        env.step({"plant-0": 0})
    env.reset()
    with pytest.raises(InputError, match="has none for"):
        env.step({})
    for action in (0.5, [1, [0, 1]], [], "1", {}, np.ones(2)):
        with pytest.raises(InputError, match="give 0, 1 or None"):
            env.step({"plant-0": action})


def test_the_example_learns_to_beat_aloha_on_seeds_that_it_never_saw():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/learn.py", "4"], text=True, timeout=280
    )
    found = re.findall(r"reward of (\w+): (\S+) ± (\S+)", printed)
    (learnt, error), (aloha, its_error) = ((float(m), float(e)) for _, m, e in found[:2])
    assert learnt - 3 * error > aloha + 3 * its_error
