"""The `refined` method: several of the policy's trees, each polished by local search."""

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.kernels.bank import MAX_LINKS
from rllib_m4mr.envs.kernels.search_request import search_request_of
from rllib_m4mr.routing.methods.greedy import PolicyRouter
from rllib_m4mr.routing.methods.local_search import LocalSearchRouter, local_search, polish
from rllib_m4mr.routing.searches.spanning import prune, worth

# The budget counts work and not time, so that one request always gets one answer.
TREES_TIMES_LINKS_TIMES_RECEIVERS = 8000
MAX_LINKS_TIMES_RECEIVERS = 30_000  # For one tree of the policy's.
# In the units of Q. A smaller budget takes the first few.
TEMPERATURES = np.array([0, 0.3, 1.2, 0.1, 2.0, 0.45, 0.75, 0.17])


class RefinedRouter(PolicyRouter, LocalSearchRouter):
    """Its candidates include the `local-search` tree, and the `policy` tree within its budget."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        problem, effort = search_request_of(snapshot, group, self.weights), self.effort
        size, candidates = int(snapshot.up.sum()) * len(group.receivers) / effort, {}
        if size <= MAX_LINKS_TIMES_RECEIVERS and len(snapshot.up) <= MAX_LINKS:
            count = max(
                1, int(min(TREES_TIMES_LINKS_TIMES_RECEIVERS / size, len(TEMPERATURES) * effort))
            )
            for parent_link in self.decoded(snapshot, group, np.resize(TEMPERATURES, count)):
                prune(problem, parent_link)
                candidates[parent_link.tobytes()] = parent_link
            polish(problem, list(candidates.values()), effort)
        trees = [local_search(problem, effort), *candidates.values()]
        best = max(trees, key=lambda parent_link: worth(problem, parent_link))
        return Tree.from_link_indices(snapshot.topology, group, best)
