"""The `objective` reward: the change in what the finished tree is expected to be worth.

It is the `outlook` reward for a user's objective. After each step the tree is completed along the
paths that the objective's proxy favours, and the objective judges the result. Links that the
completed tree has no use for are charged at the proxy's costs. So a poor link costs at once, and an
episode's rewards add up to the objective of its tree, less its spare links and a constant.

The objective's own unit and offset drop out: rewards are as large as the score's would be, so the
settings that were tuned for the score hold for any objective.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.kernels.search_request import BW
from rllib_m4mr.envs.objectives.completion import completed
from rllib_m4mr.envs.objectives.fitting import ObjectiveFit
from rllib_m4mr.envs.objectives.proxy import ProxyBank
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.envs.problem.tree import OUTSIDE, Tree
from rllib_m4mr.envs.tree_env.episode_starts import group_of

# What `fit_objective` finds as the spread of the score itself, on the paper's network.
SCORE_SPREAD = 0.2
# Most steps leave the completed tree as it was, so the latest values are kept.
MAX_REMEMBERED_TREES = 8192


class ObjectiveRewards:
    """Computes the `objective` reward for batches of episodes.

    Args:
        bank: The snapshots that episodes are played on.
        objective: The objective.
        fit: Its scale and proxy.
    """

    def __init__(self, bank: SnapshotBank, objective: Objective, fit: ObjectiveFit) -> None:
        self._bank = bank
        self._objective = objective
        self._fit = fit
        self._proxy_bank = ProxyBank(bank, fit.proxy)
        self._values: dict[tuple[int, bytes, bytes], float] = {}

    def __call__(self, before: GrowthStates, after: GrowthStates) -> Floats:
        """Returns each episode's reward for the step from `before` to `after`."""
        outlooks_before = self._outlooks(before)
        return SCORE_SPREAD * (self._outlooks(after) - outlooks_before)

    def _outlooks(self, states: GrowthStates) -> Floats:
        """The worth of each tree's better completion: by cheapest paths, or by widest."""
        by_width = self._proxy_bank.weighted(states)
        by_cost = by_width.copy()
        by_cost.weights[:, BW] = 0
        outlooks = self._worth_when_completed(by_cost)
        if self._fit.proxy.bottleneck_mbps:
            return np.maximum(outlooks, self._worth_when_completed(by_width))
        return outlooks

    def _worth_when_completed(self, states: GrowthStates) -> Floats:
        trees = completed(self._proxy_bank.links, states)
        values = np.array([self._value(trees, row) for row in range(len(trees.snapshot))])
        is_spare = (states.parent_link >= 0) & (trees.parent_link == OUTSIDE)
        link_costs = self._proxy_bank.costs[states.snapshot[:, None], states.parent_link.clip(0)]
        spare_costs: Floats = link_costs.sum(axis=1, where=is_spare)
        return values / self._fit.spread - spare_costs

    def _value(self, trees: GrowthStates, row: int) -> float:
        number = int(trees.snapshot[row])
        parent_link = trees.parent_link[row]
        key = (number, trees.is_receiver[row].tobytes(), parent_link.tobytes())
        if key not in self._values:
            if len(self._values) >= MAX_REMEMBERED_TREES:
                self._values.clear()
            snapshot = self._bank.snapshots[number]
            group = group_of(trees, row, snapshot.topology)
            tree = Tree.from_link_indices(snapshot.topology, group, parent_link)
            self._values[key] = self._objective(snapshot, tree)
        return self._values[key]
