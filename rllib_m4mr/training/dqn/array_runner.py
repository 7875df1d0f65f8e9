"""An EnvRunner that steps all its environments at once, and returns arrays.

RLlib's episode objects are slow, so they are made only on demand: for a callback that wants them,
or for RLlib's own `sample`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.training.cpu import keep_freed_memory
from rllib_m4mr.training.dqn.replay import ReplaySample, TransitionTable, concatenate


class Rollout(NamedTuple):
    """The experience from one call of `ArrayEnvRunner.collect`.

    Attributes:
        transitions: The transitions that were completed, for the replay buffer.
        steps: The steps taken, over all environments.
        returns: The undiscounted return of each episode that ended.
        lengths: The steps of each episode that ended.
    """

    transitions: TransitionTable
    steps: int
    returns: list[float]
    lengths: list[int]


class VectorStep(NamedTuple):
    """The result of one step in every environment.

    Attributes:
        transitions: The transitions that the step completed. With n-step returns, they may have
            begun earlier, and there may be more or fewer than environments.
        reward: Each environment's reward.
        terminated: Whether each episode reached its end.
        truncated: Whether each episode was cut off.
        info_of: Makes one environment's info, given its row. Only callbacks want it.
    """

    transitions: TransitionTable
    reward: Floats
    terminated: Bools
    truncated: Bools
    info_of: Callable[[int], dict[str, Any]]


class ArrayEnvRunner(SingleAgentEnvRunner):
    """Acts ε-greedily in a vector of environments. Subclasses reset, observe and step them."""

    _rng: Any = None  # None until the environments have been started.
    # The running episode of each environment, or None while nobody wants episode objects.
    _episodes: list[Any] | None = None

    def collect(self, rounds: int, epsilon: float, steps_so_far: int) -> Rollout:
        """Takes ε-greedy steps in every environment, for training.

        Args:
            rounds: The steps to take in each environment.
            epsilon: The chance of an exploring action.
            steps_so_far: The run's steps. On the first call they join the seed.

        Returns:
            The transitions, and the returns and lengths of the episodes that ended.
        """
        if self._rng is None:
            self._start(steps_so_far, keep_episodes=self.config.wants_episodes)
        tables = []
        returns = []
        lengths = []
        ended_episodes = []
        for _ in range(rounds):
            transitions, ended_rows = self._act(epsilon)
            tables.append(transitions)
            returns += self._running_returns[ended_rows].tolist()
            lengths += self._running_lengths[ended_rows].tolist()
            ended_episodes += self._episodes_at(ended_rows)
            self._start_episodes(ended_rows)
        if self._episodes:
            under_way = [episode for episode in self._episodes if len(episode)]
            self._call_on_sample_end(ended_episodes + under_way)
        return Rollout(concatenate(tables), rounds * self.num_envs, returns, lengths)

    def sample(
        self,
        *,
        num_timesteps: int | None = None,
        num_episodes: int | None = None,
        explore: bool | None = None,
        random_actions: bool = False,
        force_reset: bool = False,
    ) -> list[Any]:
        """Plays episodes for RLlib's evaluation. Nothing learns from them.

        Args:
            num_timesteps: The least number of steps to take, if `num_episodes` is not given.
            num_episodes: How many episodes to finish.
            explore: Whether to explore by the module's ε. None takes the config's setting.
            random_actions: Whether to explore at every step.
            force_reset: Whether to drop the running episodes first.

        Returns:
            The episodes that ended, as RLlib's objects.
        """
        was_collecting_without_episodes = self._episodes is None and self._rng is not None
        if self._episodes is None or force_reset:
            self._start(steps_so_far=0, keep_episodes=True)
        if explore is None:
            explore = self.config.explore
        if random_actions:
            epsilon = 1.0
        elif explore:
            epsilon = float(self.module.epsilon)
        else:
            epsilon = 0.0

        steps = 0
        ended_episodes: list[Any] = []
        has_enough = False
        while not has_enough:
            _, ended_rows = self._act(epsilon)
            steps += self.num_envs
            ended_episodes += self._episodes_at(ended_rows)
            self._start_episodes(ended_rows)
            if num_episodes:
                has_enough = len(ended_episodes) >= num_episodes
            else:
                has_enough = steps >= (num_timesteps or 1)

        ended_episodes = ended_episodes[:num_episodes]
        self._done_episodes_for_metrics += ended_episodes
        self._increase_sampled_metrics(steps, len(ended_episodes))
        self._call_on_sample_end(ended_episodes)
        if was_collecting_without_episodes:
            self._episodes = None
        return ended_episodes

    def callback_metrics(self) -> dict[str, Any]:
        """Returns what callbacks have logged since the last call."""
        return self.metrics.reduce() if self._episodes else {}

    # What subclasses provide

    def batch_of(self, sample: ReplaySample) -> dict[str, Any]:
        """Turns replayed transitions into a training batch.

        Args:
            sample: Transitions that this kind of EnvRunner made.

        Returns:
            The arrays that the learner reads, under RLlib's column names.
        """
        raise NotImplementedError

    def _reset_envs(self, rows: Ints) -> None:
        """Begins a new episode in each of these environments."""
        raise NotImplementedError

    def _observe_all(self) -> Observations:
        """Returns the observations of all environments, as one batch."""
        raise NotImplementedError

    def _observe_one(self, row: int) -> Observations:
        """Returns one environment's observation, for its episode object."""
        raise NotImplementedError

    def _reset_info(self, row: int) -> dict[str, Any]:
        """Returns the info of an environment that has just been reset."""
        raise NotImplementedError

    def _step_envs(self, actions: Ints) -> VectorStep:
        """Takes one action in each environment."""
        raise NotImplementedError

    def _exploration_scores(self, mask: Ints) -> Floats:
        """Scores every action. An environment that explores takes its highest allowed one."""
        return self._rng.random(mask.shape)

    # Acting

    def _start(self, steps_so_far: int, keep_episodes: bool) -> None:
        """Seeds this EnvRunner, and begins an episode in every environment."""
        if self.worker_index:  # A remote EnvRunner has a process, and one core, of its own.
            keep_freed_memory()
            torch.set_num_threads(1)
        # A resumed run must not replay the episodes that it began with.
        self._rng = np.random.default_rng([self.config.seed, self.worker_index or 0, steps_so_far])
        self._running_returns = np.zeros(self.num_envs)
        self._running_lengths = np.zeros(self.num_envs, dtype=int)
        self._episodes = [None] * self.num_envs if keep_episodes else None
        self._start_episodes(np.arange(self.num_envs))

    def _start_episodes(self, rows: Ints) -> None:
        self._running_returns[rows] = 0
        self._running_lengths[rows] = 0
        self._reset_envs(rows)
        if self._episodes:
            for row in rows.tolist():
                self._new_episode(row, self._episodes)
                self._episodes[row].add_env_reset(self._observe_one(row), self._reset_info(row))
                self._make_on_episode_callback("on_episode_start", row, self._episodes)

    def _act(self, epsilon: float) -> tuple[TransitionTable, Ints]:
        """Steps every environment once. Returns the transitions, and the rows that ended."""
        actions = self._choose_actions(epsilon)
        step = self._step_envs(actions)
        self._running_returns += step.reward
        self._running_lengths += 1
        self._add_to_episodes(actions, step)
        return step.transitions, np.flatnonzero(step.terminated | step.truncated)

    def _choose_actions(self, epsilon: float) -> Ints:
        """Explores with the chance ε, and otherwise takes the allowed action with the highest Q."""
        observations = self._observe_all()
        mask = observations[ACTION_MASK]
        scores = self._exploration_scores(mask)
        is_greedy = self._rng.random(len(mask)) >= epsilon
        if is_greedy.any():
            q_values = self.module.network.q_values(observations)
            scores[is_greedy] = np.nan_to_num(q_values[is_greedy])
        return np.where(mask, scores, -np.inf).argmax(axis=1)

    # Episode objects, if they are kept

    def _add_to_episodes(self, actions: Ints, step: VectorStep) -> None:
        for row, episode in enumerate(self._episodes or ()):
            episode.add_env_step(
                self._observe_one(row),
                actions[row],
                float(step.reward[row]),
                infos=step.info_of(row),
                terminated=bool(step.terminated[row]),
                truncated=bool(step.truncated[row]),
            )
            self._make_on_episode_callback("on_episode_step", row, self._episodes)
            if episode.is_done:
                self._make_on_episode_callback("on_episode_end", row, self._episodes)
                self._ongoing_episodes_for_metrics.pop(episode.id_, None)

    def _episodes_at(self, rows: Ints) -> list[Any]:
        if not self._episodes:
            return []
        return [self._episodes[row] for row in rows]

    def _call_on_sample_end(self, episodes: list[Any]) -> None:
        arguments = {"env_runner": self, "metrics_logger": self.metrics, "samples": episodes}
        make_callback(
            "on_sample_end", self._callbacks, self.config.callbacks_on_sample_end, kwargs=arguments
        )
