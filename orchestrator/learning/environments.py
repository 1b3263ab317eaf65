"""An episode behind the interfaces of PettingZoo and of Gymnasium."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import isfinite
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import seeding
from pettingzoo import ParallelEnv

from ...core.errors import InputError, suggest
from ...core.user_code import objects
from ...nodes.agent import EXTRA_OBSERVATIONS, LARGEST
from ..experiment import Experiment
from .episode import OWN_POLICY, Episode

Observation = dict[str, Any] | np.ndarray
Reward = Callable[[dict[str, Any]], float]


class FleetEnv(ParallelEnv):
    """The PettingZoo environment that `parallel_env` returns."""

    metadata: ClassVar[dict[str, Any]] = {"name": "racnet_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self, experiment: Experiment, agents: dict[str, int], reward: Reward, flat: bool
    ) -> None:
        self._experiment, self._indices, self._reward, self._flat = experiment, agents, reward, flat
        loops = experiment.scenario.loops
        self.possible_agents, self.agents = list(agents), []
        self.observation_spaces = {
            name: _observation_space(loops[index].packet_numbers, flat)
            for name, index in agents.items()
        }
        self.action_spaces = {name: spaces.Discrete(2) for name in agents}
        size = sum(loop.plain.states + 1 for loop in loops)
        self.state_space = spaces.Box(-LARGEST, LARGEST, (size,), np.float32)
        self.np_random: np.random.Generator | None = None
        """It draws the seed of an episode that is given none."""
        self._episode: Episode | None = None

    def observation_space(self, agent: str) -> spaces.Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """Begin the run with this seed. Without one, `np_random` draws it."""
        seed = _checked_seed(seed)
        if seed is not None or self.np_random is None:
            self.np_random, _ = seeding.np_random(seed)
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        self.close()
        self._episode = episode = Episode(self._experiment, seed, list(self._indices.values()))
        self.agents = list(self.possible_agents)
        return self._observations(episode), self._infos(episode)

    def step(self, actions: Mapping[str, Any]) -> Any:
        """An action of 1 transmits, 0 keeps silent, and None leaves it to the plant's policy."""
        episode = self._running()
        if not self.agents:
            raise InputError("the episode is over; call reset()")
        if not isinstance(actions, Mapping):
            raise InputError("actions: give a dictionary with an action for each agent's name")
        for name in actions.keys() - self._indices.keys():
            raise InputError(
                f"actions: there is no agent {name!r}; {suggest(str(name), self._indices)}"
            )
        orders = [_order(name, actions) for name in self._indices]
        try:
            episode.step(orders)
        except BaseException:
            self.close()  # the slot is half done
            raise
        infos = self._infos(episode)
        is_over = episode.world.slot == self._experiment.scenario.run.slots
        if is_over:
            self.agents = []
        rewards = {name: self._reward_for(own) for name, own in infos.items()}
        ended, truncated = dict.fromkeys(infos, False), dict.fromkeys(infos, is_over)
        return self._observations(episode), rewards, ended, truncated, infos

    def state(self) -> np.ndarray:
        """Return each plant's true state and then its battery, for a centralised critic."""
        world = self._running().world
        truths = map(world.truth, range(len(self._experiment.sensors)))
        values = [value for state, battery in truths for value in (*state, battery)]
        return np.clip(values, -LARGEST, LARGEST).astype(np.float32)

    def close(self) -> None:
        if self._episode:
            self._episode.world.close()
        self._episode, self.agents = None, []

    def __getstate__(self) -> dict[str, Any]:
        """An episode is kept as its seed and its actions, and is replayed on loading."""
        episode = self._episode
        return vars(self) | {
            "_reward": objects.dumps(self._reward),
            "_episode": episode and (episode.seed, episode.orders),
            "code": objects.pickles(self._experiment.scenario.code()),
        }

    def __setstate__(self, kept: dict[str, Any]) -> None:
        # In this process, the names of its objects may stand for others.
        names = {old: objects.name_of(pickle.loads(each)) for old, each in kept.pop("code").items()}
        vars(self).update(kept, _reward=pickle.loads(kept["_reward"]), _episode=None)
        self._experiment = self._experiment.with_code(lambda name: names.get(name, name))
        if kept["_episode"]:
            (seed, orders), count = kept["_episode"], len(self._indices)
            self._episode = Episode(self._experiment, seed, list(self._indices.values()))
            for start in range(0, len(orders), count):
                self._episode.step([order - 1 for order in orders[start : start + count]])

    def _running(self) -> Episode:
        if self._episode is None:
            raise InputError("no episode is under way; call reset()")
        return self._episode

    def _reward_for(self, info: dict[str, Any]) -> float:
        answer = self._reward(info | {"state": info["state"].copy()})
        with suppress(TypeError, ValueError, OverflowError):
            reward = float(answer if isinstance(answer, float) else np.asarray(answer).item())
            if isfinite(reward):
                return reward
        raise InputError(f"reward: returned {answer!r:.60}; it must return one finite number")

    def _observations(self, episode: Episode) -> dict[str, Observation]:
        if self._flat:
            return {name: episode.observation(index) for name, index in self._indices.items()}
        return {
            name: {"observation": episode.observation(index)} | _mask(episode, index)
            for name, index in self._indices.items()
        }

    def _infos(self, episode: Episode) -> dict[str, dict[str, Any]]:
        return {
            name: episode.info(index) | (_mask(episode, index) if self._flat else {})
            for name, index in self._indices.items()
        }


class SensorEnv(gymnasium.Env):
    """The Gymnasium environment that `gym_env` returns."""

    def __init__(self, fleet: FleetEnv) -> None:
        self._fleet, (self._agent,) = fleet, fleet.possible_agents
        self.observation_space = fleet.observation_space(self._agent)
        self.action_space = fleet.action_space(self._agent)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        super().reset(seed=(seed := _checked_seed(seed)))
        if seed is None:
            seed = int(self.np_random.integers(2**63))
        return tuple(each[self._agent] for each in self._fleet.reset(seed, options))

    def step(self, action: Any) -> Any:
        return tuple(each[self._agent] for each in self._fleet.step({self._agent: action}))

    def close(self) -> None:
        self._fleet.close()


def _observation_space(state_numbers: int, flat: bool) -> spaces.Space:
    ranges = [*[(-LARGEST, LARGEST)] * state_numbers, *EXTRA_OBSERVATIONS.values()]
    low, high = np.array(ranges, np.float32).T
    box = spaces.Box(low, high)
    return box if flat else spaces.Dict({"observation": box, "action_mask": spaces.MultiBinary(2)})


def _mask(episode: Episode, index: int) -> dict[str, Any]:
    return {"action_mask": np.array([1, episode.may_send(index)], np.int8)}


def _checked_seed(seed: Any) -> int | None:
    try:
        return None if seed is None else int(seed) % 2**63
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"seed: is {seed!r:.60}; give a whole number") from None


def _order(name: str, actions: Mapping[str, Any]) -> int:
    if name not in actions:
        raise InputError(f"actions: has none for {name!r}; give 0, 1, or None for its own policy")
    if (action := actions[name]) is None:
        return OWN_POLICY
    with suppress(TypeError, ValueError):  # it is ragged, or has not exactly one entry
        value = action if isinstance(action, int) else np.asarray(action).item()
        if value in (0, 1):
            return int(value == 1)
    raise InputError(f"actions: that of {name!r} is {action!r:.60}; give 0, 1 or None")
