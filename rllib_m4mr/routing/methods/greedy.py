"""The `policy` method: the tree that a trained model grows greedily, with no local search."""

import numpy as np

from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, Snapshot, Tree, Weights
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.routing.decoding import sample_trees
from rllib_m4mr.routing.policy import Policy, packaged_policy
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.starts import starts


class PolicyRouter(Router):
    """Grows a tree by taking the action of highest Q value at every step.

    Args:
        weights: The score's weights.
        policy: A trained policy. The default is the packaged one.
    """

    policy: Policy

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: Policy | None = None) -> None:
        super().__init__(weights, policy or packaged_policy())

    @property
    def has_own_objective(self) -> bool:
        """Whether the policy was trained for an objective other than the score."""
        return self.policy.manifest.objective is not None

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the policy's greedy tree."""
        (parent_link,) = self.decoded(snapshot, group, temperatures=np.zeros(1))
        return Tree.from_link_indices(snapshot.topology, group, parent_link)

    def q_values(self, observations: Observations) -> Floats:
        """Returns the policy's Q values for a batch of observations, shape (trees, actions)."""
        return self.policy.q_values(observations)

    def decoded(self, snapshot: Snapshot, group: Group, temperatures: Floats) -> Ints:
        """Draws trees from the policy.

        Args:
            snapshot: The state of the links.
            group: A group that the snapshot can connect.
            temperatures: One for each draw, in units of Q. At 0 the draw is greedy.

        Returns:
            The trees drawn, as `parent_link` rows in the snapshot's own numbering. Draws that take
            the same actions share a row.
        """
        policy_snapshot = self.policy.fitted(snapshot)
        observer, start = starts(self.policy.manifest, [policy_snapshot], [group], self.weights)
        parent_links = sample_trees(self.q_values, observer, start, temperatures)
        if policy_snapshot is not snapshot:
            # The policy numbers its topology's nodes and links in another order.
            topology = policy_snapshot.topology
            trees = [Tree.from_link_indices(topology, group, row) for row in parent_links]
            parent_links = np.array([tree.parent_link(snapshot) for tree in trees])
        return parent_links.astype(np.int64)
