"""The EnvRunners of the two engines, and the environment that they step."""

from typing import Any, NamedTuple

import numpy as np
import torch
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.envs.tree_env.vector import MulticastTreeVectorEnv
from rllib_m4mr.training.cpu import keep_freed_memory
from rllib_m4mr.training.dqn.replay import Rows
from rllib_m4mr.training.dqn.transitions import NStepWindow, Transitions
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Task


class TrainingEnv(MulticastTreeVectorEnv):
    """The vector environment for the task and recipe in RLlib's `env_config`."""

    def __init__(self, context: dict[str, Any]) -> None:
        task: Task = context["task"]
        recipe: Recipe = context["recipe"]
        super().__init__(
            task.training_pool(recipe),
            recipe.envs,
            group=task.group,
            receivers=recipe.receivers,
            weights=recipe.weights,
            random_weights=recipe.random_weights,
            reward=recipe.reward,
            step_reward_ratio=recipe.step_reward_ratio,
            mask_actions=recipe.mask_actions,
            observation=recipe.observation,
            max_steps=recipe.max_episode_steps,
        )


class StockEnvRunner(SingleAgentEnvRunner):
    """RLlib's own sampling, held to `recipe.envs` steps a call on average.

    An environment that resets takes no step, so RLlib would step all of them a second time to fill
    its quota. That would nearly halve the replay ratio.
    """

    _surplus = 0

    def sample(self, **kwargs: Any) -> list[Any]:
        quota = max(1, self.num_envs - self._surplus)
        episodes = super().sample(**kwargs | {"num_timesteps": quota})
        self._surplus += sum(map(len, episodes)) - self.num_envs
        return episodes


class Rollout(NamedTuple):
    """`returns` and `lengths` are of the episodes that ended."""

    transitions: Rows
    steps: int
    returns: list[float]
    lengths: list[int]


class ArrayEnvRunner(SingleAgentEnvRunner):
    """Steps all its environments in one call, and returns arrays in place of episode objects."""

    _window: NStepWindow | None = None
    _rng: Any = None

    @property
    def observer(self) -> Any:
        """What rebuilds observations from the transitions."""
        return self.env.unwrapped.episodes.observer

    def collect(self, rounds: int, epsilon: float, steps_so_far: int) -> Rollout:
        """Takes `rounds` ε-greedy steps in every environment."""
        episodes: Episodes = self.env.unwrapped.episodes
        window = self._window or self._begin(episodes, steps_so_far)
        parts, returns, lengths = [], [], []
        for _ in range(rounds):
            step = episodes.step(self._act(self.observer.observe(episodes.states), epsilon))
            parts.append(window.push(step))
            self._returns += step.reward
            ended = np.flatnonzero(step.terminated | step.truncated)
            returns += self._returns[ended].tolist()
            lengths += episodes.steps_taken[ended].tolist()
            self._returns[ended] = 0
            episodes.restart(self._rng, ended)
        transitions = parts[0] if rounds == 1 else Transitions.joined(parts)
        return Rollout(transitions, rounds * self.num_envs, returns, lengths)

    def _begin(self, episodes: Episodes, steps_so_far: int) -> NStepWindow:
        recipe: Recipe = self.config.env_config["recipe"]
        self._rng = self._seeded(steps_so_far)
        self._returns = np.zeros(self.num_envs)
        self._window = NStepWindow(recipe.n_step, recipe.gamma)
        episodes.restart(self._rng)
        return self._window

    def _seeded(self, steps_so_far: int) -> np.random.Generator:
        if self.worker_index:
            keep_freed_memory()
            torch.set_num_threads(1)
        # A resumed run must not replay the episodes that it began with.
        seed = self.config.env_config["recipe"].seed
        return np.random.default_rng([seed, self.worker_index or 0, steps_so_far])

    def _act(self, observations: Observations, epsilon: float) -> np.ndarray:
        mask = observations[ACTION_MASK]
        merit = self._rng.random(mask.shape)
        if (greedy := self._rng.random(len(mask)) >= epsilon).any():
            merit[greedy] = np.nan_to_num(self.module.network.q_values(observations)[greedy])
        return np.where(mask, merit, -np.inf).argmax(axis=1)
