"""Moves of several paths at once, which no single exchange can make."""

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.search_request import SearchRequest, other_end
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.searches.exchange import MIN_IMPROVEMENT, attach, exchange_key_paths
from rllib_m4mr.routing.searches.spanning import parents_first, prune, worth

SMALL_TREE = 80  # Nodes. After a change, all of one is looked at again.


@entry
def rebuild_forks(
    problem: SearchRequest,
    parent_link: Ints,
    forks: Ints,
    fewest: int,
    most: int,
    turn: int,
    work: Ints,
) -> None:
    """Cuts the tree at each fork in turn, regrows it and exchanges key paths, keeping any gain.

    It takes the forks with `fewest` to `most` receivers below them. Those return farthest first,
    or on a later `turn` in another order.
    """
    best, order = worth(problem, parent_link), parents_first(problem, parent_link)
    for fork in forks:
        if parent_link[fork] == OUTSIDE or work[0] <= 0:
            continue
        trial, children, cut = parent_link.copy(), 0, 0
        missing = np.empty(len(order), dtype=np.int64)
        for node in order[1:]:
            parent = other_end(problem, parent_link[node], node)
            children += parent == fork
            if node == fork or parent == fork or trial[parent] == OUTSIDE:
                trial[node], missing[cut] = OUTSIDE, node
                cut += problem.is_receiver[node]
        work[0] -= len(order)
        is_fork = children + problem.is_receiver[fork] >= 2 or fork == problem.source
        if not (is_fork and fewest <= cut <= most):
            continue
        prune(problem, trial)
        if turn:
            _shuffle(missing[:cut], turn * len(trial) + fork)
        for node in missing[:cut][::-1]:
            if trial[node] == OUTSIDE:
                attach(problem, trial, node, work)
        if worth(problem, trial) == best:
            continue
        settled = parent_link if len(order) > SMALL_TREE else np.full(len(trial), OUTSIDE)
        exchange_key_paths(problem, trial, settled, work)
        value = worth(problem, trial)
        if value > best + MIN_IMPROVEMENT:
            for node in range(len(trial)):
                parent_link[node] = trial[node]
            best, order = value, parents_first(problem, parent_link)


@inner
def _shuffle(nodes: Ints, seed: int) -> None:
    for place in range(1, len(nodes)):
        seed = (seed * 48271 + 1) % 2147483647
        other = seed // 7 % (place + 1)
        nodes[place], nodes[other] = nodes[other], nodes[place]
