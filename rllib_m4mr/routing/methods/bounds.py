"""The best tree within a delay bound, by branch and bound around any search that knows none.

A tree that is in time lacks some link of a late tree's late path. So each of those links is left
out in turn, and the search is run again. With an exact search and no limit, the result is exact.
"""

import heapq
import math
from collections.abc import Callable

import numpy as np

from rllib_m4mr.envs import InputError, Snapshot, Tree
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.search_request import SearchRequest, search_request_of
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.in_time import MIN_IMPROVEMENT, arrivals, mend, quickest
from rllib_m4mr.routing.searches.spanning import prune, worth
from rllib_m4mr.routing.terms import with_rounding

SEARCHES_TIMES_LINKS_TIMES_RECEIVERS, MAX_SEARCHES = 40_000, 400
MIN_WORK, WORK_FOR_EACH_LINK = 5_000_000, 2_000


def tree_in_time(
    router: Router,
    snapshot: Snapshot,
    late: Tree,
    max_delay_ms: float,
    search: Callable[[SearchRequest], Ints],
    searches_for_proof: int = 0,
) -> Tree:
    """With `searches_for_proof`, it raises if so many don't show that no tree is better."""
    problem, group = search_request_of(snapshot, late.group, router.weights), late.group
    delay_ms, bound_ms = np.array(snapshot.delay_ms), with_rounding(max_delay_ms)
    affordable = SEARCHES_TIMES_LINKS_TIMES_RECEIVERS / len(delay_ms) / len(group.receivers)
    searches = searches_for_proof or math.floor(router.effort * min(MAX_SEARCHES, affordable))

    def mended(tree: Ints) -> Ints:
        work = router.effort * (MIN_WORK + WORK_FOR_EACH_LINK * len(delay_ms))
        mend(problem, delay_ms, bound_ms, tree := tree.copy(), np.array([work], np.int64))
        return tree

    def better(tree: Ints, than: Ints) -> bool:
        return worth(problem, tree) > worth(problem, than) + MIN_IMPROVEMENT

    quick, least_ms = quickest(problem, delay_ms)
    prune(problem, quick)
    first = late.parent_link(snapshot).astype(np.int64)
    best = max(mended(first), mended(quick), key=lambda tree: worth(problem, tree))
    useless = np.flatnonzero(least_ms[problem.ends].min(axis=1) + delay_ms > bound_ms)
    # The best first. Each entry's value, number, the links that it leaves out, and its tree.
    queue: list[tuple[float, int, frozenset[int], Ints]]
    queue, tried = [(0.0, 0, frozenset(useless.tolist()), first)], set[frozenset[int]]()
    while queue and better(queue[0][3], best):
        _, _, left_out, tree = heapq.heappop(queue)
        for link in _late_path(problem, delay_ms, bound_ms, tree):
            if (fewer := left_out | {link}) in tried:
                continue
            if len(tried) >= searches:
                if searches_for_proof:
                    raise InputError(
                        f"The exact method did not settle this delay bound in {searches:,} "
                        "searches. Use refined."
                    )
                return Tree.from_link_indices(snapshot.topology, group, best)
            tried.add(fewer)
            narrowed = _without(problem, fewer)
            if quickest(narrowed, delay_ms)[1][problem.is_receiver].max() > bound_ms:
                continue
            found = search(narrowed)
            if better(found, best):
                heapq.heappush(queue, (-worth(problem, found), len(tried), fewer, found))
                if better(in_time := mended(found), best):
                    best = in_time
    return Tree.from_link_indices(snapshot.topology, group, best)


def _late_path(problem: SearchRequest, delay_ms: Floats, bound_ms: float, tree: Ints) -> list[int]:
    """The shortest that already passes the bound, or none."""
    paths = []
    for node in np.flatnonzero(arrivals(problem, delay_ms, tree) > bound_ms).tolist():
        paths.append(path := list[int]())
        while (link := int(tree[node])) >= 0:
            path.append(link)
            node = problem.ends[link].sum() - node
    return min(paths, key=len, default=[])


def _without(problem: SearchRequest, links: frozenset[int]) -> SearchRequest:
    """It keeps the score's scale. `widest` is then a bound, which is all that the searches need."""
    kept = ~np.isin(problem.links, list(links))
    first = np.concatenate([[0], kept.cumsum()])[problem.first]
    return problem._replace(
        first=first, links=problem.links[kept], neighbours=problem.neighbours[kept]
    )
