"""An EnvRunner that steps all its environments at once, and returns arrays.

Episode objects are made only for who asks: a callback, or RLlib's own `sample`.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.training.cpu import keep_freed_memory
from rllib_m4mr.training.dqn.replay import Rows, Sample, joined

EPISODE_EVENTS = [f"on_episode_{event}" for event in ("created", "start", "step", "end")]


class Rollout(NamedTuple):
    """`returns` and `lengths` are of the episodes that ended."""

    transitions: Rows
    steps: int
    returns: list[float]
    lengths: list[int]


class Stepped(NamedTuple):
    transitions: Rows
    reward: Floats
    terminated: Bools
    truncated: Bools


class ArrayEnvRunner(SingleAgentEnvRunner):
    """Subclasses say how their environments start, look and step."""

    _rng: Any = None
    _episodes: list[Any] | None = None

    def collect(self, rounds: int, epsilon: float, steps_so_far: int) -> Rollout:
        """Takes `rounds` ε-greedy steps in every environment."""
        if self._rng is None:
            self._begin(steps_so_far, self.is_watched())
        parts, returns, lengths, finished = [], [], [], []
        for _ in range(rounds):
            transitions, ended, episodes = self._round(epsilon)
            parts.append(transitions)
            returns += self._totals[ended, 0].tolist()
            lengths += self._totals[ended, 1].astype(int).tolist()
            finished += episodes
            self._start_episodes(ended)
        if self._episodes:
            self._end_sample([*finished, *filter(len, self._episodes)])
        return Rollout(joined(parts), rounds * self.num_envs, returns, lengths)

    def sample(
        self,
        *,
        num_timesteps: int | None = None,
        num_episodes: int | None = None,
        explore: bool | None = None,
        random_actions: bool = False,
        force_reset: bool = False,
    ) -> list[Any]:
        """The episodes that ended, for RLlib's evaluation. Nothing learns from them."""
        resting = self._episodes is None and self._rng is not None
        if self._episodes is None or force_reset:
            self._begin(0, True)
        explore = self.config.explore if explore is None else explore
        epsilon = 1.0 if random_actions else float(self.module.epsilon) * explore
        steps, finished = 0, list[Any]()
        while len(finished) < num_episodes if num_episodes else steps < (num_timesteps or 1):
            _, ended, episodes = self._round(epsilon)
            steps, finished = steps + self.num_envs, finished + episodes
            self._start_episodes(ended)
        finished = finished[:num_episodes]
        self._done_episodes_for_metrics += finished
        self._increase_sampled_metrics(steps, len(finished))
        self._end_sample(finished)
        if resting:
            self._episodes = None
        return finished

    def callback_metrics(self) -> dict[str, Any]:
        """What callbacks have logged since the last call."""
        return self.metrics.reduce() if self._episodes else {}

    def batch_of(self, sample: Sample) -> dict[str, Any]:
        """The columns that the learner reads."""
        raise NotImplementedError

    def _restart(self, rows: Ints) -> None:
        raise NotImplementedError

    def _observations(self) -> Observations:
        raise NotImplementedError

    def _observation(self, row: int) -> Observations:
        raise NotImplementedError

    def _step(self, actions: Ints) -> Stepped:
        raise NotImplementedError

    def _explored(self, mask: Ints) -> Floats:
        """The merit of each action, for an environment that explores."""
        return self._rng.random(mask.shape)

    def _begin(self, steps_so_far: int, with_episodes: bool) -> None:
        if self.worker_index:
            keep_freed_memory()
            torch.set_num_threads(1)
        # A resumed run must not replay the episodes that it began with.
        self._rng = np.random.default_rng([self.config.seed, self.worker_index or 0, steps_so_far])
        self._totals = np.zeros((self.num_envs, 2))
        self._episodes = [None] * self.num_envs if with_episodes else None
        self._start_episodes(np.arange(self.num_envs))

    def is_watched(self) -> bool:
        """Whether a callback wants episodes."""
        return any(
            getattr(self.config, f"callbacks_{event}")
            or any(
                getattr(type(c), event) is not getattr(RLlibCallback, event)
                for c in self._callbacks
            )
            for event in (*EPISODE_EVENTS, "on_sample_end")
        )

    def _start_episodes(self, rows: Ints) -> None:
        self._totals[rows] = 0
        self._restart(rows)
        for row in rows.tolist() if self._episodes else ():
            self._new_episode(row, self._episodes)
            self._episodes[row].add_env_reset(self._observation(row))  # type: ignore[index]
            self._make_on_episode_callback("on_episode_start", row, self._episodes)

    def _round(self, epsilon: float) -> tuple[Rows, Ints, list[Any]]:
        """The transitions, the environments that ended, and their episodes if any are kept."""
        observations = self._observations()
        mask = observations[ACTION_MASK]
        merit = self._explored(mask)
        if (greedy := self._rng.random(len(mask)) >= epsilon).any():
            merit[greedy] = np.nan_to_num(self.module.network.q_values(observations)[greedy])
        actions = np.where(mask, merit, -np.inf).argmax(axis=1)
        transitions, reward, terminated, truncated = self._step(actions)
        self._totals[:, 0] += reward
        self._totals[:, 1] += 1
        ended = np.flatnonzero(terminated | truncated)
        for row, episode in enumerate(self._episodes or ()):
            ending = {"terminated": bool(terminated[row]), "truncated": bool(truncated[row])}
            episode.add_env_step(self._observation(row), actions[row], float(reward[row]), **ending)
            self._make_on_episode_callback("on_episode_step", row, self._episodes)
            if episode.is_done:
                self._make_on_episode_callback("on_episode_end", row, self._episodes)
                self._ongoing_episodes_for_metrics.pop(episode.id_, None)
        return transitions, ended, [self._episodes[row] for row in ended] if self._episodes else []

    def _end_sample(self, episodes: list[Any]) -> None:
        given = {"env_runner": self, "metrics_logger": self.metrics, "samples": episodes}
        make_callback(
            "on_sample_end", self._callbacks, self.config.callbacks_on_sample_end, kwargs=given
        )
