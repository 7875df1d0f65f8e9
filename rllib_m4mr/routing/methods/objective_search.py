"""The `objective-search` method: a search for a user's objective that uses no model.

It starts from three trees: the best for the objective's proxy, by `exact` if that is quick and else
by local search; that of local search for the score; and that of fewest hops. Then, for a few
rounds, it regrows the best tree so far under random link costs that favour most of that tree's
links. The objective itself judges every tree, and is called at most 100 times for a request. The
search is a heuristic, since the proxy may rank trees otherwise than the objective does.
"""

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree, Weights
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.objectives.completion import cheapest_trees
from rllib_m4mr.envs.objectives.proxy import ObjectiveProxy, ProxyBank
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.routing.methods.exact import ExactRouter, work_for
from rllib_m4mr.routing.methods.local_search import LocalSearchRouter
from rllib_m4mr.routing.methods.paths import ShortestPathRouter
from rllib_m4mr.routing.router import Router

OBJECTIVE_SEARCH = "objective-search"
MAX_EXACT_WORK = 5e6  # Some milliseconds, which is what the rounds take too.
ROUNDS = 4
TREES_PER_ROUND = 24
# The factors on the cost of one of the best tree's links, if it is to be kept or to be replaced.
KEPT_FACTOR = 0.1
REPLACED_FACTOR = 100.0
MEAN_LINKS_REPLACED = 1.5


class ObjectiveSearchRouter(Router):
    """Searches for the tree that an objective values most.

    Args:
        objective: The objective.
        proxy: Its proxy, from `fit_objective`.
    """

    def __init__(self, objective: Objective, proxy: ObjectiveProxy) -> None:
        super().__init__()
        self._objective = objective
        self._proxy = proxy

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the best tree that the search meets. One request always gets one answer."""
        alone = SnapshotBank([snapshot])
        proxy_bank = ProxyBank(alone, self._proxy)
        (costs,) = proxy_bank.costs
        (weights,) = proxy_bank.weighted(GrowthStates.start(alone, [group], self.weights)).weights
        restated = Snapshot(
            snapshot.topology, snapshot.bw_mbps, costs, snapshot.loss, up=snapshot.up
        )
        is_small = work_for(snapshot, group) <= MAX_EXACT_WORK
        proxy_router = ExactRouter if is_small else LocalSearchRouter
        starts = [
            proxy_router(Weights(*weights)).grow(restated, group).pruned(),
            LocalSearchRouter().grow(snapshot, group).pruned(),
            ShortestPathRouter().grow(snapshot, group).pruned(),
        ]
        values = {tree: self._objective(snapshot, tree) for tree in starts}

        rng = np.random.default_rng(0)
        for _ in range(ROUNDS):
            best = max(values, key=values.__getitem__)
            parent_links = cheapest_trees(alone, group, _costs_around(snapshot, best, costs, rng))
            for parent_link in np.unique(parent_links, axis=0):
                tree = Tree.from_link_indices(snapshot.topology, group, parent_link)
                if tree not in values:
                    values[tree] = self._objective(snapshot, tree)
        return max(values, key=values.__getitem__)


def _costs_around(
    snapshot: Snapshot, tree: Tree, costs: Floats, rng: np.random.Generator
) -> Floats:
    """Draws sets of link costs, under each of which a tree near `tree` is cheapest."""
    noise_spreads = rng.uniform(0.2, 2, (TREES_PER_ROUND, 1))
    drawn = costs * rng.lognormal(0, noise_spreads, (TREES_PER_ROUND, len(costs)))
    links = [snapshot.topology.link_index[link] for link in tree.links]
    is_replaced = rng.random((TREES_PER_ROUND, len(links))) < MEAN_LINKS_REPLACED / len(links)
    drawn[:, links] *= np.where(is_replaced, REPLACED_FACTOR, KEPT_FACTOR)
    return drawn
