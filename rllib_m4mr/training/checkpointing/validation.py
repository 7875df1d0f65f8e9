"""Measures how well a model routes requests that it does not train on."""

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

TREES_PER_BATCH = 128
MAX_EXACT_SIZE = 2e6  # Nodes × links × 3 ** receivers. Past it, a run would be slow to start.


class TreeValidator:
    """Scores a model's trees, and compares them with those of a reference router.

    Args:
        requests: The validation requests, which the reference router solves once, here.
        recipe: Gives the observation and the score's weights.

    Attributes:
        regret_against: The reference: `exact` if the problem is small, and else `local-search`.
    """

    def __init__(self, requests: Sequence[Request], recipe: Recipe) -> None:
        snapshots, groups = zip(*requests, strict=True)
        bank = SnapshotBank(snapshots)
        self._observer = OBSERVERS[recipe.observation](bank)
        self._starts = GrowthStates.start(bank, groups, recipe.weights)

        max_receivers = max(len(group.receivers) for group in groups)
        problem_size = bank.node_count * bank.link_count * 3**max_receivers
        self.regret_against = "exact" if problem_size <= MAX_EXACT_SIZE else "local-search"
        router = make_router(self.regret_against, weights=recipe.weights)
        self._reference_score = fmean(
            measure(snapshot, router.route(snapshot, group), recipe.weights).score
            for snapshot, group in requests
        )

    def evaluate(self, model: QNetwork) -> dict[str, float]:
        """Grows the model's greedy tree for each request, and prunes and scores it.

        Args:
            model: The model, in evaluation mode.

        Returns:
            The mean `score`, and the `regret`, which is how far that is below the reference's.
        """
        scores = []
        for first in range(0, len(self._starts.snapshot), TREES_PER_BATCH):
            starts = self._starts.take(slice(first, first + TREES_PER_BATCH))
            trees = decode(model.q_values, self._observer, starts)
            scores.append(partial_scores(self._observer.bank.links, trees, True))
        score = float(np.concatenate(scores).mean())
        return {"score": score, "regret": self._reference_score - score}
