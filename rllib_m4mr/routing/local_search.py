"""The `widest` and `local-search` methods."""

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.compiled import entry
from rllib_m4mr.envs.kernels.search_request import Problem, link_prices, other_end, problem_of
from rllib_m4mr.envs.problem.tree import OUTSIDE
from rllib_m4mr.routing.router import Router
from rllib_m4mr.routing.searches.exchange import LEAST_IMPROVEMENT, attach, exchange_key_paths
from rllib_m4mr.routing.searches.spanning import parents_first, prune, spanning_tree, worth


class WidestRouter(Router):
    """The maximum spanning tree by bandwidth, which gives every receiver its widest path."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        problem = problem_of(snapshot, group, self.weights)
        parent_link = spanning_tree(problem, snapshot.bw_mbps.copy(), link_prices(problem))
        return Tree.from_link_indices(snapshot.topology, group, parent_link)


class LocalSearchRouter(Router):
    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        parent_link = local_search(problem_of(snapshot, group, self.weights))
        return Tree.from_link_indices(snapshot.topology, group, parent_link)


def local_search(problem: Problem) -> Ints:
    parent_link = spanning_tree(problem, problem.gain, link_prices(problem))
    exchange_key_paths(problem, parent_link)
    rebuild_forks(problem, parent_link)
    return parent_link


@entry
def rebuild_forks(problem: Problem, parent_link: Ints) -> None:
    """Cuts the tree at each fork in turn, regrows it and exchanges key paths, keeping any gain.

    This moves several paths at once, which no single exchange can.
    """
    best = worth(problem, parent_link)
    for fork in range(len(parent_link)):
        if parent_link[fork] == OUTSIDE:
            continue
        trial, children = parent_link.copy(), 0
        order = parents_first(problem, parent_link)
        for node in order[1:]:
            parent = other_end(problem, parent_link[node], node)
            children += parent == fork
            if node == fork or parent == fork or trial[parent] == OUTSIDE:
                trial[node] = OUTSIDE
        if children + problem.is_receiver[fork] < 2 and fork != problem.source:
            continue
        prune(problem, trial)
        for node in order[::-1]:
            if problem.is_receiver[node] and trial[node] == OUTSIDE:
                attach(problem, trial, node)
        if worth(problem, trial) == best:
            continue
        exchange_key_paths(problem, trial)
        value = worth(problem, trial)
        if value > best + LEAST_IMPROVEMENT:
            best = value
            for node in range(len(trial)):
                parent_link[node] = trial[node]
