"""The `policy` method: the network's greedy tree, unpolished."""

import numpy as np

from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, Snapshot, Tree, Weights
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.routing.decoding import sample
from rllib_m4mr.routing.policy import Policy, packaged_policy
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.starts import starts


class PolicyRouter(Router):
    policy: Policy

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: Policy | None = None) -> None:
        super().__init__(weights, policy or packaged_policy())

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        (parent_link,) = self.decoded(snapshot, group, np.zeros(1))
        return Tree.from_link_indices(snapshot.topology, group, parent_link)

    def q_values(self, observations: Observations) -> Floats:
        return self.policy.q_values(observations)

    def decoded(self, snapshot: Snapshot, group: Group, temperatures: Floats) -> Ints:
        """The trees drawn, as `parent_link` rows in the snapshot's own numbering."""
        fitted = self.policy.fitted(snapshot)
        observer, start = starts(self.policy.manifest, [fitted], [group], self.weights)
        trees = sample(self.q_values, observer, start, temperatures)
        if fitted is not snapshot:
            named = (Tree.from_link_indices(fitted.topology, group, tree) for tree in trees)
            trees = np.array([tree.parent_link(snapshot) for tree in named])
        return trees.astype(np.int64)
