"""The environment as a native Gymnasium vector: one compiled call steps every episode."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.envs.tree_env.reset_options import ResetOptions
from rllib_m4mr.envs.tree_env.rules import Rules


class MulticastTreeVectorEnv(VectorEnv[Observations, Ints, Any]):
    """Several copies of `MulticastTreeEnv` that step together, and give no info.

    With `observation="paths"`, the copies' graphs come joined into one.

    Args:
        snapshots: The link states that episodes are played on.
        num_envs: The number of copies.
        **options: Those of `MulticastTreeEnv`.
    """

    def __init__(
        self, snapshots: Sequence[Snapshot] | SnapshotBank, num_envs: int = 1, **options: Any
    ) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs = num_envs
        self.episodes = Episodes(snapshots, Rules(**options), num_envs)
        self.single_observation_space = self.episodes.observer.space()
        self.single_action_space = spaces.Discrete(self.episodes.observer.action_count)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._ended = np.zeros(num_envs, dtype=bool)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Starts an episode in every copy.

        Args:
            seed: Seeds the draws of these episodes and of later ones.
            options: The `snapshot`, the `group` or both, for every copy's first episode.

        Returns:
            The batch of first observations, and an empty info.

        Raises:
            InputError: If an option is unknown, or the group has no tree on the snapshot.
        """
        chosen = ResetOptions.parse(options, self.episodes.bank.snapshots)
        super().reset(seed=seed)
        self.episodes.restart(self.np_random, chosen=chosen)
        self._ended[:] = False
        return self.episodes.observer.observe(self.episodes.states), {}

    def step(self, actions: Ints) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Steps every copy. One whose episode ended at the last step restarts instead.

        Args:
            actions: An action for each copy.

        Returns:
            Batches of observations, rewards, terminations and truncations, and an empty info.
        """
        step = self.episodes.step(actions)
        running = ~self._ended
        self.episodes.restart(self.np_random, self._ended)
        rewards = np.where(running, step.reward, 0.0)
        terminated = step.terminated & running
        truncated = step.truncated & running
        self._ended = terminated | truncated
        observations = self.episodes.observer.observe(self.episodes.states)
        return observations, rewards, terminated, truncated, {}

    def action_masks(self) -> Bools:
        """Returns whether each action is allowed now, shape (copies, actions)."""
        return self.episodes.action_masks()
