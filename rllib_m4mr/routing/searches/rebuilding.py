"""A ruin-and-recreate local search, for moves of several paths that no single exchange can make.

It removes a fork and all that lies below it, joins the lost receivers again one by one, and
exchanges key paths. Each fork takes one reconnection for each of those receivers, and one run of
`exchange_key_paths`. The budget bounds the whole.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.adjacency import other_end
from rllib_m4mr.envs.kernels.search_request import SearchRequest
from rllib_m4mr.envs.kernels.trees import overwrite, parents_first, prune
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.searches.budget import STEPS_LEFT
from rllib_m4mr.routing.searches.exchange import exchange_key_paths
from rllib_m4mr.routing.searches.reconnection import DETACHED, FREE, ROOTED, TreeCut, reconnect
from rllib_m4mr.routing.searches.spanning import MIN_IMPROVEMENT, worth

# In a tree of up to this many nodes, every key path is tried again after a change. In a larger one,
# only those near the change are.
SMALL_TREE_NODES = 80

# A linear congruential generator, so that shuffles are the same everywhere.
RANDOM_MULTIPLIER = 48271
RANDOM_MODULUS = 2**31 - 1


@entry
def rebuild_forks(
    request: SearchRequest,
    parent_link: Ints,
    min_receivers: int,
    max_receivers: int,
    round_number: int,
    budget: Ints,
) -> None:
    """Regrows the tree below each fork in turn, and keeps any improvement.

    Here the source always counts as a fork, and so does a receiver with a child.

    Args:
        request: The routing request.
        parent_link: A pruned tree, which is changed in place.
        min_receivers: Forks that serve fewer receivers are skipped.
        max_receivers: Forks that serve more receivers are skipped.
        round_number: In round 0 the receivers are joined farthest first. In later rounds it seeds
            a shuffle.
        budget: The steps of work left, which this spends.
    """
    node_count = len(parent_link)
    best_value = worth(request, parent_link)
    order = parents_first(request.graph, request.source, parent_link)
    for fork in range(node_count):
        if parent_link[fork] == OUTSIDE or budget[STEPS_LEFT] <= 0:
            continue
        trial = parent_link.copy()
        removed = np.empty(len(order), dtype=np.int64)
        removed_count, child_count = _remove_subtree(request, order, fork, trial, removed)
        budget[STEPS_LEFT] -= len(order)
        min_children = 1 if request.is_receiver[fork] else 2
        is_fork = child_count >= min_children or fork == request.source
        if not (is_fork and min_receivers <= removed_count <= max_receivers):
            continue

        prune(request.graph, request.is_receiver, trial)
        if round_number > 0:
            _shuffle(removed[:removed_count], round_number * node_count + fork)
        for index in range(removed_count - 1, -1, -1):
            receiver = removed[index]
            if trial[receiver] == OUTSIDE:
                reconnect(request, trial, _cut_to_join(request, trial, receiver), budget)
        if worth(request, trial) == best_value:
            continue

        searched = parent_link if len(order) > SMALL_TREE_NODES else np.full(node_count, OUTSIDE)
        exchange_key_paths(request, trial, searched, budget)
        value = worth(request, trial)
        if value > best_value + MIN_IMPROVEMENT:
            overwrite(parent_link, trial)
            best_value = value
            order = parents_first(request.graph, request.source, parent_link)


@leaf
def _remove_subtree(
    request: SearchRequest, order: Ints, fork: int, parent_link: Ints, removed: Ints
) -> tuple[int, int]:
    """Removes a fork, unless it is the source, and all below it.

    It lists the lost receivers in `removed`, fewest hops first. It returns their number, and the
    number of children that the fork had.
    """
    removed_count = 0
    child_count = 0
    for node in order[1:]:
        parent = other_end(request.graph, parent_link[node], node)
        if parent == fork:
            child_count += 1
        if node == fork or parent == fork or parent_link[parent] == OUTSIDE:
            parent_link[node] = OUTSIDE
            if request.is_receiver[node]:
                removed[removed_count] = node
                removed_count += 1
    return removed_count, child_count


@inner
def _cut_to_join(request: SearchRequest, parent_link: Ints, receiver: int) -> TreeCut:
    """Returns the cut whose pieces are the whole tree and a receiver outside it."""
    order = parents_first(request.graph, request.source, parent_link)
    side = np.full(len(parent_link), FREE)
    side[receiver] = DETACHED
    for node in order:
        side[node] = ROOTED
    nothing_dropped = order[:0]
    return TreeCut(order, side, receiver, nothing_dropped)


@leaf
def _shuffle(nodes: Ints, seed: int) -> None:
    """Shuffles in place, by the Fisher-Yates method."""
    for position in range(1, len(nodes)):
        seed = (seed * RANDOM_MULTIPLIER + 1) % RANDOM_MODULUS
        other = seed // 7 % (position + 1)
        nodes[position], nodes[other] = nodes[other], nodes[position]
