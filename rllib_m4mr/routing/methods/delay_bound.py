"""The best tree within a bound on delay, by branch and bound around a search that ignores delay.

A tree that is in time lacks some link of a late tree's late path. So each of those links is left
out in turn, and the search is run again. Branches are taken best first, and every tree found is
also repaired, to give a tree in time that later branches must beat.

With an exact search and no limit, the result is exact. The number of branches can grow
exponentially, so the number of searches is capped.
"""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs import InputError, Snapshot, Tree
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.search_request import SearchRequest, search_request_of
from rllib_m4mr.envs.kernels.trees import prune, shortest_path_tree
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.budget import new_budget
from rllib_m4mr.routing.searches.delay_repair import DelayBound, arrival_times, repair_delays
from rllib_m4mr.routing.searches.spanning import MIN_IMPROVEMENT, worth
from rllib_m4mr.routing.terms import with_rounding

# The limits on the number of searches, at an effort of 1.
MAX_SEARCHES = 400
MAX_SEARCHES_TIMES_SIZE = 40_000  # A request's size is links × receivers.
# The budget for repairing one tree, at an effort of 1.
BASE_REPAIR_STEPS = 5_000_000
REPAIR_STEPS_PER_LINK = 2_000

TreeSearch = Callable[[SearchRequest], Ints]


def tree_within_delay(
    router: Router,
    snapshot: Snapshot,
    late: Tree,
    max_delay_ms: float,
    search: TreeSearch,
    searches_for_proof: int = 0,
) -> Tree:
    """Finds a tree in which no receiver's path takes longer than a bound.

    Args:
        router: The router whose weights and effort to use.
        snapshot: The state of the links.
        late: The router's tree without the bound.
        max_delay_ms: A bound that the quickest paths are known to meet.
        search: Finds a good tree for a request, as `parent_link`, whatever its delay.
        searches_for_proof: If not 0, the result must be proved best within this many searches.
            If 0, the request's size and the effort set the limit, and the best so far is returned.

    Returns:
        The best tree found within the bound.

    Raises:
        InputError: If `searches_for_proof` were not enough.
    """
    group = late.group
    affordable = MAX_SEARCHES_TIMES_SIZE / len(snapshot.delay_ms) / len(group.receivers)
    max_searches = searches_for_proof or math.floor(router.effort * min(MAX_SEARCHES, affordable))

    request = search_request_of(snapshot, group, router.weights)
    link_delay_ms = np.array(snapshot.delay_ms)
    quickest_tree, least_delay_ms = _quickest_paths(request, link_delay_ms)
    bound = DelayBound(with_rounding(max_delay_ms), link_delay_ms, quickest_tree, least_delay_ms)
    late_tree = late.parent_link(snapshot).astype(np.int64)

    brancher = _BranchAndBound(request, bound, late_tree, router.effort)
    is_complete = brancher.run(search, max_searches)
    if searches_for_proof and not is_complete:
        raise InputError(
            f"The exact method did not settle this delay bound in {max_searches:,} "
            "searches. Use refined."
        )
    return Tree.from_link_indices(snapshot.topology, group, brancher.best_tree)


class _Branch(NamedTuple):
    """The tree found with some links left out. Branches sort best first, and then oldest first."""

    negated_value: float
    number: int
    left_out: frozenset[int]
    tree: Ints


class _BranchAndBound:
    """The search over sets of links to leave out. `best_tree` is always within the bound."""

    def __init__(
        self, request: SearchRequest, bound: DelayBound, late_tree: Ints, effort: float
    ) -> None:
        self._request = request
        self._bound = bound
        self._late_tree = late_tree
        link_count = len(bound.link_delay_ms)
        self._repair_steps = effort * (BASE_REPAIR_STEPS + REPAIR_STEPS_PER_LINK * link_count)
        quickest_tree = bound.quickest_tree.copy()
        prune(request.graph, request.is_receiver, quickest_tree)
        first_trees = [self._repaired(late_tree), self._repaired(quickest_tree)]
        self.best_tree = max(first_trees, key=lambda tree: worth(request, tree))
        self._best_value = worth(request, self.best_tree)

    def run(self, search: TreeSearch, max_searches: int) -> bool:
        """Improves `best_tree`. Returns False if it stopped at the limit, with branches left."""
        queue = [_Branch(0.0, 0, self._links_never_in_time(), self._late_tree)]
        tried: set[frozenset[int]] = set()
        while queue and self._beats_best(queue[0].tree):
            branch = heapq.heappop(queue)
            for link in self._shortest_late_path(branch.tree):
                left_out = branch.left_out | {link}
                if left_out in tried:
                    continue
                if len(tried) >= max_searches:
                    return False
                tried.add(left_out)
                reduced_request = _without_links(self._request, left_out)
                if not self._can_meet_bound(reduced_request):
                    continue
                tree = search(reduced_request)
                if self._beats_best(tree):
                    value = worth(self._request, tree)
                    heapq.heappush(queue, _Branch(-value, len(tried), left_out, tree))
                    repaired = self._repaired(tree)
                    if self._beats_best(repaired):
                        self.best_tree = repaired
                        self._best_value = worth(self._request, repaired)
        return True

    def _repaired(self, tree: Ints) -> Ints:
        repaired = tree.copy()
        repair_delays(self._request, self._bound, repaired, new_budget(self._repair_steps))
        return repaired

    def _beats_best(self, tree: Ints) -> bool:
        return worth(self._request, tree) > self._best_value + MIN_IMPROVEMENT

    def _can_meet_bound(self, request: SearchRequest) -> bool:
        _, least_delay_ms = _quickest_paths(request, self._bound.link_delay_ms)
        return bool(least_delay_ms[request.is_receiver].max() <= self._bound.max_delay_ms)

    def _links_never_in_time(self) -> frozenset[int]:
        """Returns the links that even the quickest path can't cross within the bound."""
        graph = self._request.graph
        least_delay_ms = self._bound.least_delay_ms
        nearer_end_ms = np.minimum(least_delay_ms[graph.tail], least_delay_ms[graph.head])
        is_late = nearer_end_ms + self._bound.link_delay_ms > self._bound.max_delay_ms
        return frozenset(np.flatnonzero(is_late).tolist())

    def _shortest_late_path(self, tree: Ints) -> list[int]:
        """Returns the fewest links from the source that pass the bound, or none if none do."""
        graph = self._request.graph
        arrival_ms = arrival_times(self._request, self._bound.link_delay_ms, tree)
        paths = []
        for node in np.flatnonzero(arrival_ms > self._bound.max_delay_ms).tolist():
            path = []
            while tree[node] >= 0:
                link = int(tree[node])
                path.append(link)
                node = graph.tail[link] + graph.head[link] - node  # The link's other end.
            paths.append(path)
        return min(paths, key=len, default=[])


def _quickest_paths(request: SearchRequest, link_delay_ms: Floats) -> tuple[Ints, Floats]:
    """Returns the tree of least delay to every node, and each node's delay in it."""
    return shortest_path_tree(request.graph, link_delay_ms, request.source, ties_by_node=False)


def _without_links(request: SearchRequest, links: frozenset[int]) -> SearchRequest:
    """Returns the request with some links left out, and with the score's scale unchanged.

    `max_width` is then only an upper bound, which is all that the searches need.
    """
    graph = request.graph
    is_kept = ~np.isin(graph.edges, list(links))
    kept_before_slot = np.concatenate([[0], is_kept.cumsum()])
    reduced_graph = graph._replace(
        first=kept_before_slot[graph.first],
        edges=graph.edges[is_kept],
        neighbours=graph.neighbours[is_kept],
    )
    return request._replace(graph=reduced_graph)
