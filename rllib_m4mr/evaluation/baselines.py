"""Baselines for scorecards: each learned method with its model taken out, and a long search."""

import numpy as np

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, add_links
from rllib_m4mr.envs.kernels.search_request import link_prices, search_request_of
from rllib_m4mr.envs.kernels.whole_paths import PathFeature
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.envs.tree_env.rewards import link_outlooks
from rllib_m4mr.evaluation.scorecard import CLASSICAL, NO_MODEL, OPTIMUM, REFERENCE
from rllib_m4mr.routing import Router
from rllib_m4mr.routing.methods.exact import ExactRouter, work_for
from rllib_m4mr.routing.methods.greedy import PolicyRouter
from rllib_m4mr.routing.methods.local_search import local_search, polish
from rllib_m4mr.routing.searches.spanning import spanning_tree, worth

MAX_EXACT_WORK = 2e9  # About five seconds.
# Any other built-in method is classical.
KINDS = {
    "exact": OPTIMUM,
    "long-search": REFERENCE,
    "outlook-paths": NO_MODEL,
    "outlook-links": NO_MODEL,
    "restarts": NO_MODEL,
    "policy": "packaged: reinforcement",
    "refined": "packaged: reinforcement and search",
    "learned": "packaged: supervised",
}
OWN_KIND = "your own"


class OutlookLinksRouter(Router):
    """The paper's kind of policy with no model: it adds the link of highest shaped reward."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the tree that is grown by always taking the link with the best outlook."""
        bank = SnapshotBank([snapshot])
        states = GrowthStates.start(bank, [group], self.weights)
        while not states.finished().all():
            add_links(bank.links, states, link_outlooks(bank.links, states).argmax(axis=1))
        return Tree.from_link_indices(snapshot.topology, group, states.parent_link[0])


class OutlookPathsRouter(PolicyRouter):
    """The graph policy with no model: of the same paths, it adds that of highest shaped reward."""

    def q_values(self, observations: Observations) -> Floats:
        """Returns each path's effect on the estimated score, in place of the model's Q value."""
        return observations["paths"][..., PathFeature.ESTIMATE_CHANGE]


class RestartsRouter(Router):
    """`refined` with no model: local search from noisy widest trees, in place of the policy's."""

    restarts = 8  # As many trees as `refined` draws at most.

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the best of the `local-search` tree and those of the restarts."""
        request = search_request_of(snapshot, group, self.weights)
        prices = link_prices(request)
        rng = np.random.RandomState(0)  # Its draws are the same in every version of NumPy.
        trees = []
        for _ in range(self.restarts):
            spread = rng.uniform(0.1, 1)
            gain_noise, price_noise = rng.lognormal(0, spread, (2, len(prices)))
            merit = request.gain * gain_noise - prices * price_noise
            trees.append(spanning_tree(request, merit, prices))
        polish(request, trees, self.effort)
        candidates = [local_search(request, self.effort), *trees]
        best = max(candidates, key=lambda tree: worth(request, tree))
        return Tree.from_link_indices(snapshot.topology, group, best)


class LongSearchRouter(RestartsRouter):
    """A reference: `exact` where that takes seconds, and otherwise `restarts` with more work."""

    restarts = 16
    effort = 8.0

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns an optimal tree if the request is small, and else the best that it finds."""
        if work_for(snapshot, group) <= MAX_EXACT_WORK:
            return ExactRouter(self.weights).grow(snapshot, group)
        return super().grow(snapshot, group)


BASELINES: dict[str, type[Router]] = {
    "outlook-links": OutlookLinksRouter,
    "outlook-paths": OutlookPathsRouter,
    "restarts": RestartsRouter,
    "long-search": LongSearchRouter,
}


def kind_of(method: str) -> str:
    """Returns what a scorecard says that a method is."""
    return OWN_KIND if is_plugin(method) else KINDS.get(method, CLASSICAL)
