"""The `widest` and `local-search` methods.

`widest` is a maximum spanning tree, in O(links · log links). `local-search` starts from such a
tree, and improves it by key-path exchange (`searches.exchange`) and by regrowing it below each fork
(`searches.rebuilding`). Its budget of work grows linearly with the number of links.
"""

import math

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.kernels.search_request import SearchRequest, link_prices, search_request_of
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.methods.delay_bound import tree_within_delay
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.budget import STEPS_LEFT, new_budget
from rllib_m4mr.routing.searches.exchange import exchange_key_paths
from rllib_m4mr.routing.searches.rebuilding import rebuild_forks
from rllib_m4mr.routing.searches.spanning import spanning_tree

# The budget, at an effort of 1.
BASE_STEPS = 5_000_000
STEPS_PER_LINK = 1_500
# A request within both of these gets one round of rebuilding, and a larger one gets more.
SMALL_GROUP_RECEIVERS = 16
SMALL_NETWORK_LINKS = 1000
ROUNDS_IF_LARGE = 16


class WidestRouter(Router):
    """Finds the maximum spanning tree by bandwidth, which gives every receiver its widest path."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the widest tree. Ties go to less delay and loss."""
        request = search_request_of(snapshot, group, self.weights)
        parent_link = spanning_tree(request, snapshot.bw_mbps.copy(), link_prices(request))
        return Tree.from_link_indices(snapshot.topology, group, parent_link)


class LocalSearchRouter(Router):
    """Improves the widest tree by local search, within a budget that `effort` multiplies."""

    takes_effort = True

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the best tree that local search finds."""
        request = search_request_of(snapshot, group, self.weights)
        parent_link = local_search(request, self.effort)
        return Tree.from_link_indices(snapshot.topology, group, parent_link)

    def instead_of_late(self, snapshot: Snapshot, late: Tree, max_delay_ms: float) -> Tree:
        """Returns a tree within the bound, by branch and bound around local search."""
        return tree_within_delay(self, snapshot, late, max_delay_ms, local_search)


def local_search(request: SearchRequest, effort: float = 1.0) -> Ints:
    """Finds the widest tree and polishes it.

    Args:
        request: The routing request.
        effort: A factor on the budget of work and on the number of rounds.

    Returns:
        A pruned tree, as `parent_link`.
    """
    parent_link = spanning_tree(request, request.gain, link_prices(request))
    polish(request, [parent_link], effort)
    return parent_link


def polish(request: SearchRequest, trees: list[Ints], effort: float = 1.0) -> None:
    """Improves trees by local search. They share one budget.

    Args:
        request: The routing request.
        trees: Pruned trees, as `parent_link`, which are changed in place. Of those that key-path
            exchange makes equal, only one is improved further.
        effort: A factor on the budget of work and on the number of rounds.
    """
    link_count = len(request.gain)
    receiver_count = int(request.is_receiver.sum())
    budget = new_budget(effort * (BASE_STEPS + STEPS_PER_LINK * link_count))
    is_small = receiver_count <= SMALL_GROUP_RECEIVERS and link_count <= SMALL_NETWORK_LINKS
    round_count = math.ceil(effort * (1 if is_small else ROUNDS_IF_LARGE))
    nothing_searched = np.full(len(request.is_receiver), OUTSIDE)

    for tree in trees:
        exchange_key_paths(request, tree, nothing_searched, budget)
    distinct_trees = {tree.tobytes(): tree for tree in trees}.values()
    for tree in distinct_trees:
        for round_number in range(round_count):
            if budget[STEPS_LEFT] <= 0:
                break
            # The forks that serve few receivers go first, as they cost least.
            rebuild_forks(request, tree, 0, SMALL_GROUP_RECEIVERS, round_number, budget)
            if receiver_count > SMALL_GROUP_RECEIVERS:
                exchange_key_paths(request, tree, nothing_searched, budget)
                rebuild_forks(
                    request, tree, SMALL_GROUP_RECEIVERS + 1, receiver_count, round_number, budget
                )
