"""The Gymnasium environment that grows one multicast tree on one snapshot."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from rllib_m4mr.envs.arrays import Bools
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.tree_env.episodes import Episodes
from rllib_m4mr.envs.tree_env.infos import reset_info, step_info
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.envs.tree_env.reset_options import ResetOptions
from rllib_m4mr.envs.tree_env.rules import Rules

# This environment runs a batch of one episode.
ONLY_ROW = 0


class MulticastTreeEnv(gymnasium.Env[Observations, np.int64]):
    """Grow a multicast tree from the source, one link at a time.

    `gymnasium.make("M4MR/MulticastTree-v0", snapshots=..., **options)`

    There `snapshots` may be a file, and is by default simulated on the paper's network; `group` may
    be a dict; and `flat=True` flattens the observation into one vector.

    ## Start
    A random one of `snapshots`, with only the source in the tree. With `group`, every episode has
    that group, and snapshots that cut a receiver off are left out. Otherwise the group is random:
    `receivers=(fewest, most)` receivers in the snapshot's largest component.

    `reset(options={"snapshot": 3, "group": group})` chooses either or both, for that episode. The
    snapshot is one of `snapshots`, its position or its label. The group may be a dict.

    ## Action
    The index of a link in `topology.links`. A link that is up and has one end in the tree joins it.
    One that would close a loop, is in the tree, doesn't touch it or is down changes nothing.

    ## Observation
    - `state`, 4 × n × n. First the tree: on the diagonal 1 for the source and 2 for a receiver; off
      it 1 for a tree link and 2 for an addable link. Then bandwidth, delay and loss, each min-max
      normalised over the links that are up. `link_attributes=["energy"]` adds a matrix for each
      further attribute, divided by its largest magnitude.
    - `action_mask`: 1 for each addable link, or for every link if `mask_actions=False`.
      `action_masks()` returns the same as booleans, which is what MaskablePPO asks for.

    ## Reward
    −1 for a link that changes nothing. Otherwise, with the score's `weights`:
    - `reward="receiver"`: the change in the pruned tree's score. Only a step that reaches a
      receiver earns anything.
    - `reward="outlook"`: the change in a quick estimate of the final score, spare branches
      included. It is the quickest to learn from.
    - `reward="paper"`: `step_reward_ratio` times the link's merit, or for a negative ratio times
      what it lacks. The last step earns the score of the tree as grown, spare branches included.
    - `reward="mine:my_reward"`: what that function of yours returns for a `GrowthStep`.

    ## Your own objective
    `objective=` takes `function(snapshot, tree) -> float`, or its name as `"mine:few_links"`.
    Higher is better. It gives the `score` in the info. Unless `reward` is given, it also gives the
    reward: the change in the objective of the tree when quickly completed, on the score's scale.

    ## Whole paths
    With `observation="paths"` and `reward="outlook"`, the snapshots may be of different topologies.
    An action is one of up to 12 paths from the tree to a missing receiver, the observation is a
    graph (see `envs/kernels/whole_paths.py`), and the reward is 50 times as large.
    `random_weights=True` draws new weights for each episode.

    ## End
    Terminated when all receivers are in the tree. Truncated after `max_steps`, by default ten times
    the number of links.

    ## Info
    `snapshot` (its label) and `group` on reset; `outcome` on each step; the pruned `tree` and its
    `score` on termination.

    Args:
        snapshots: The link states that episodes are played on.
        render_mode: Gymnasium passes this. Nothing is rendered.
        **options: The options named above, which are the fields of `Rules`.

    Raises:
        InputError: If an option is not valid, or no snapshot can start an episode.
    """

    def __init__(
        self, snapshots: Sequence[Snapshot] | SnapshotBank, render_mode: None = None, **options: Any
    ) -> None:
        self.episodes = Episodes(snapshots, Rules(**options), count=1)
        self.observation_space = self.episodes.observer.space()
        self.action_space = gymnasium.spaces.Discrete(self.episodes.observer.action_count)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Starts an episode.

        Args:
            seed: Seeds the draws of this episode and of later ones.
            options: The episode's `snapshot`, its `group`, or both. What is left out is drawn.

        Returns:
            The first observation, and an info with the `snapshot`'s label and the `group`.

        Raises:
            InputError: If an option is unknown, or the group has no tree on the snapshot.
        """
        chosen = ResetOptions.parse(options, self.episodes.bank.snapshots)
        super().reset(seed=seed)
        self.episodes.restart(self.np_random, chosen=chosen)
        info = reset_info(self.episodes, ONLY_ROW, chosen.group)
        self.snapshot = self.episodes.bank.snapshots[self.episodes.states.snapshot[ONLY_ROW]]
        self.group = info["group"]
        return self._observation(), info

    def step(self, action: np.int64) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Tries to add a link, or a whole path, to the tree.

        Args:
            action: The index of the link or path.

        Returns:
            The observation, the reward, whether the episode terminated, whether it was truncated,
            and the info.

        Raises:
            InputError: If the action is outside the action space.
        """
        step = self.episodes.step([action])
        reward = float(step.reward[ONLY_ROW])
        terminated = bool(step.terminated[ONLY_ROW])
        truncated = bool(step.truncated[ONLY_ROW])
        info = step_info(self.episodes, step, ONLY_ROW, self.group)
        return self._observation(), reward, terminated, truncated, info

    def action_masks(self) -> Bools:
        """Returns whether each action is allowed now, shape (actions,)."""
        mask: Bools = self.episodes.action_masks()[ONLY_ROW]
        return mask

    def _observation(self) -> Observations:
        return self.episodes.observer.observe_one(self.episodes.states)
