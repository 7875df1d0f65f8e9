"""How well a network routes requests that it does not train on."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from rllib_m4mr.envs import measure
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, partial_scores
from rllib_m4mr.envs.tree_env.observations import OBSERVERS
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.routing import make_router
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Request

TREES_AT_ONCE = 128
MAX_EXACT_SIZE = 2e6  # Nodes × links × 3 ** receivers. Past it, a run would be slow to start.


class Validator:
    def __init__(self, requests: Sequence[Request], recipe: Recipe) -> None:
        snapshots, groups = zip(*requests, strict=True)
        bank = SnapshotBank(snapshots)
        self._observer = OBSERVERS[recipe.observation](bank)
        self._starts = GrowthStates.start(bank, groups, recipe.weights)
        size = bank.node_count * bank.link_count * 3 ** max(len(g.receivers) for g in groups)
        self.regret_against = "exact" if size <= MAX_EXACT_SIZE else "local-search"
        router = make_router(self.regret_against, weights=recipe.weights)
        self._reference = fmean(
            measure(snapshot, router.route(snapshot, group), recipe.weights).score
            for snapshot, group in requests
        )

    def figures(self, network: QNetwork) -> dict[str, float]:
        """Means over the greedy trees, pruned."""
        scores = []
        for first in range(0, len(self._starts.snapshot), TREES_AT_ONCE):
            starts = self._starts.take(slice(first, first + TREES_AT_ONCE))
            trees = decode(network.q_values, self._observer, starts)
            scores.append(partial_scores(self._observer.bank.links, trees, True))
        score = float(np.concatenate(scores).mean())
        return {"score": score, "regret": self._reference - score}
