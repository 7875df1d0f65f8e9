"""The `policy` method: the network's greedy tree and nothing else."""

from rllib_m4mr.envs import EQUAL_WEIGHTS, Group, InputError, Snapshot, Tree, Weights
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.routing.policy import Policy
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.starts import starts


class PolicyRouter(Router):
    policy: Policy

    def __init__(self, weights: Weights = EQUAL_WEIGHTS, policy: Policy | None = None) -> None:
        if policy is None:
            raise InputError("The policy method needs a policy. Give one with --policy FILE.")
        super().__init__(weights, policy)

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        snapshot = self.policy.fitted(snapshot)
        observer, start = starts(self.policy.manifest, [snapshot], [group], self.weights)
        grown = decode(self.policy.q_values, observer, start)
        return Tree.from_link_indices(snapshot.topology, group, grown.parent_link[0])
