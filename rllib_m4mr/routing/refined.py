"""The `refined` method: several of the policy's trees, each polished by local search."""

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.kernels.search_request import Problem, problem_of
from rllib_m4mr.routing.greedy import PolicyRouter
from rllib_m4mr.routing.local_search import local_search, rebuild_forks
from rllib_m4mr.routing.searches.exchange import exchange_key_paths
from rllib_m4mr.routing.searches.spanning import prune, worth

# The budget counts work and not time, so that one request always gets one answer.
TREES_TIMES_LINKS_TIMES_RECEIVERS = 8000
# In the units of Q. A smaller budget takes the first few.
TEMPERATURES = np.array([0, 0.3, 1.2, 0.1, 2.0, 0.45, 0.75, 0.17])


class RefinedRouter(PolicyRouter):
    """Its candidates include the `policy` and `local-search` trees, so it is never worse."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        problem = problem_of(snapshot, group, self.weights)
        size = int(snapshot.up.sum()) * len(group.receivers)
        count = max(1, TREES_TIMES_LINKS_TIMES_RECEIVERS // size)
        candidates = {}
        for parent_link in self.decoded(snapshot, group, TEMPERATURES[:count]):
            prune(problem, parent_link)
            candidates[parent_link.tobytes()] = parent_link
        polished = [local_search(problem), *_polished(problem, list(candidates.values()))]
        best = max(polished, key=lambda parent_link: worth(problem, parent_link))
        return Tree.from_link_indices(snapshot.topology, group, best)


def _polished(problem: Problem, trees: list[Ints]) -> list[Ints]:
    for tree in trees:
        exchange_key_paths(problem, tree)
    distinct = list({tree.tobytes(): tree for tree in trees}.values())
    for tree in distinct:
        rebuild_forks(problem, tree)
    return distinct
