"""The `refined` method: several of the policy's trees, each polished by local search."""

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.kernels.bank import MAX_LINKS
from rllib_m4mr.envs.kernels.search_request import SearchRequest, search_request_of
from rllib_m4mr.envs.kernels.trees import prune
from rllib_m4mr.routing.methods.greedy import PolicyRouter
from rllib_m4mr.routing.methods.local_search import LocalSearchRouter, local_search, polish
from rllib_m4mr.routing.searches.spanning import worth

# A request's size is working links × receivers ÷ effort. The limits count size and not time, so
# that one request always gets one answer.
MAX_DRAWS_TIMES_SIZE = 8000
MAX_SIZE_FOR_POLICY = 30_000  # Up to this, the policy draws at least one tree.
# One for each draw, in units of Q. Fewer draws take the first few, and more repeat them.
TEMPERATURES = np.array([0, 0.3, 1.2, 0.1, 2.0, 0.45, 0.75, 0.17])


class RefinedRouter(PolicyRouter, LocalSearchRouter):
    """Takes the best of the `local-search` tree and several polished trees from the policy.

    So it is never worse than `local-search`, nor than `policy` on a request small enough for that.
    """

    @property
    def has_own_objective(self) -> bool:
        """False, since it chooses by the score whatever the policy was trained for."""
        return False

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the best candidate. The `local-search` tree wins ties."""
        request = search_request_of(snapshot, group, self.weights)
        policy_trees = self._polished_policy_trees(snapshot, group, request)
        candidates = [local_search(request, self.effort), *policy_trees]
        best = max(candidates, key=lambda parent_link: worth(request, parent_link))
        return Tree.from_link_indices(snapshot.topology, group, best)

    def _polished_policy_trees(
        self, snapshot: Snapshot, group: Group, request: SearchRequest
    ) -> list[Ints]:
        """Draws as many trees as the request's size allows, and polishes the distinct ones."""
        size = int(snapshot.up.sum()) * len(group.receivers) / self.effort
        if size > MAX_SIZE_FOR_POLICY or len(snapshot.up) > MAX_LINKS:
            return []
        affordable = min(MAX_DRAWS_TIMES_SIZE / size, len(TEMPERATURES) * self.effort)
        temperatures = np.resize(TEMPERATURES, max(1, int(affordable)))
        distinct = {}
        for parent_link in self.decoded(snapshot, group, temperatures):
            prune(request.graph, request.is_receiver, parent_link)
            distinct[parent_link.tobytes()] = parent_link
        trees = list(distinct.values())
        polish(request, trees, self.effort)
        return trees
