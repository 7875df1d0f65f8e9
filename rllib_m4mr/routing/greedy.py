"""The `policy` method: the network's greedy tree and nothing else."""

from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Tree, Weights
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.routing.policy import Policy
from rllib_m4mr.routing.router import Router


class PolicyRouter(Router):
    policy: Policy

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: Policy | None = None) -> None:
        if policy is None:
            raise InputError("The policy method needs a policy. Give one with --policy FILE.")
        super().__init__(weights, policy)

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        snapshot = self.policy.fitted(snapshot)
        grown = decode(self.policy.q_values, *self.policy.start(snapshot, group, self.weights))
        return Tree.from_link_indices(snapshot.topology, group, grown.parent_link[0])
