"""The `widest` and `local-search` methods."""

import math

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.kernels.search_request import SearchRequest, link_prices, search_request_of
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.methods.bounds import tree_in_time
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.exchange import exchange_key_paths
from rllib_m4mr.routing.searches.rebuilding import rebuild_forks
from rllib_m4mr.routing.searches.spanning import spanning_tree

# The budget counts steps of work and not time, so that one request always gets one answer.
MIN_WORK, WORK_FOR_EACH_LINK = 5_000_000, 1_500
SMALL_GROUP, FEW_LINKS = 16, 1000
TURNS = 16


class WidestRouter(Router):
    """The maximum spanning tree by bandwidth, which gives every receiver its widest path."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        problem = search_request_of(snapshot, group, self.weights)
        parent_link = spanning_tree(problem, snapshot.bw_mbps.copy(), link_prices(problem))
        return Tree.from_link_indices(snapshot.topology, group, parent_link)


class LocalSearchRouter(Router):
    takes_effort = True

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        parent_link = local_search(search_request_of(snapshot, group, self.weights), self.effort)
        return Tree.from_link_indices(snapshot.topology, group, parent_link)

    def instead_of_late(self, snapshot: Snapshot, late: Tree, max_delay_ms: float) -> Tree:
        return tree_in_time(self, snapshot, late, max_delay_ms, local_search)


def local_search(problem: SearchRequest, effort: float = 1.0) -> Ints:
    parent_link = spanning_tree(problem, problem.gain, link_prices(problem))
    polish(problem, [parent_link], effort)
    return parent_link


def polish(problem: SearchRequest, trees: list[Ints], effort: float = 1.0) -> None:
    """Improves pruned trees in place. A large group's small forks go first, as they cost least."""
    work = np.array([effort * (MIN_WORK + WORK_FOR_EACH_LINK * len(problem.gain))], np.int64)
    nodes, receivers = np.arange(len(problem.is_receiver)), int(problem.is_receiver.sum())
    small = receivers <= SMALL_GROUP and len(problem.gain) <= FEW_LINKS
    nothing = np.full(len(nodes), OUTSIDE)
    for tree in trees:
        exchange_key_paths(problem, tree, nothing, work)
    for tree in {tree.tobytes(): tree for tree in trees}.values():
        for turn in range(math.ceil(effort * (1 if small else TURNS))):
            if work[0] <= 0:
                break
            rebuild_forks(problem, tree, nodes, 0, SMALL_GROUP, turn, work)
            if receivers > SMALL_GROUP:
                exchange_key_paths(problem, tree, nothing, work)
                rebuild_forks(problem, tree, nodes, SMALL_GROUP + 1, receivers, turn, work)
