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
from rllib_m4mr.envs.tree_env.episodes import BatchStep, Episodes
from rllib_m4mr.envs.tree_env.infos import reset_info, step_info
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.envs.tree_env.reset_options import ResetOptions
from rllib_m4mr.envs.tree_env.rules import Rules


class MulticastTreeVectorEnv(VectorEnv[Observations, Ints, Any]):
    """Several copies of `MulticastTreeEnv` that step together.

    With `observation="paths"`, the copies' graphs come joined into one.

    Args:
        snapshots: The link states that episodes are played on.
        num_envs: The number of copies.
        with_info: Whether to give each copy's info, in Gymnasium's form for vectors. It is slower.
        **options: Those of `MulticastTreeEnv`.
    """

    def __init__(
        self,
        snapshots: Sequence[Snapshot] | SnapshotBank,
        num_envs: int = 1,
        with_info: bool = False,
        **options: Any,
    ) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs = num_envs
        self._with_info = with_info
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
            The batch of first observations, and the info.

        Raises:
            InputError: If an option is unknown, or the group has no tree on the snapshot.
        """
        chosen = ResetOptions.parse(options, self.episodes.bank.snapshots)
        super().reset(seed=seed)
        self.episodes.restart(self.np_random, chosen=chosen)
        self._ended[:] = False
        return self.episodes.observer.observe(self.episodes.states), self._infos(None)

    def step(self, actions: Ints) -> tuple[Observations, Floats, Bools, Bools, dict[str, Any]]:
        """Steps every copy. One whose episode ended at the last step restarts instead.

        Args:
            actions: An action for each copy.

        Returns:
            Batches of observations, rewards, terminations and truncations, and the info.
        """
        step = self.episodes.step(actions)
        running = ~self._ended
        self.episodes.restart(self.np_random, self._ended)
        infos = self._infos(step)
        rewards = np.where(running, step.reward, 0.0)
        terminated = step.terminated & running
        truncated = step.truncated & running
        self._ended = terminated | truncated
        observations = self.episodes.observer.observe(self.episodes.states)
        return observations, rewards, terminated, truncated, infos

    def action_masks(self) -> Bools:
        """Returns whether each action is allowed now, shape (copies, actions)."""
        return self.episodes.action_masks()

    def _infos(self, step: BatchStep | None) -> dict[str, Any]:
        """Gathers the infos of a reset, or of a step in which the copies in `_ended` restarted."""
        infos: dict[str, Any] = {}
        for row in range(self.num_envs if self._with_info else 0):
            if step is None or self._ended[row]:
                info = reset_info(self.episodes, row)
            else:
                info = step_info(self.episodes, step, row)
            infos = self._add_info(infos, info, row)
        return infos
