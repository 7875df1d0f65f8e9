"""Measures how well a model routes requests that it does not train on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from rllib_m4mr.envs import Tree, Weights, measure
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, partial_scores
from rllib_m4mr.envs.problem.objective import BEST_TREE_FOUND, Objective
from rllib_m4mr.envs.tree_env.observations import OBSERVERS, Observer
from rllib_m4mr.envs.tree_env.rules import Rules
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.routing import make_router
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.routing.methods.objective_search import ObjectiveSearchRouter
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
        self._observer = OBSERVERS[recipe.observation](bank, True, recipe.link_attributes or ())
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
        scores = [
            partial_scores(self._observer.bank.links, trees, True)
            for trees in _decoded_batches(model, self._observer, self._starts)
        ]
        score = float(np.concatenate(scores).mean())
        return {"score": score, "regret": self._reference_score - score}


class ObjectiveValidator:
    """Judges a model's trees by a user's objective, for which no optimum is known.

    Args:
        requests: The validation requests, which `objective-search` solves once, here.
        rules: The options of the training environment, with the objective and its fit.

    Attributes:
        regret_against: The best tree found, which is that of the search or the model's own.
    """

    regret_against = BEST_TREE_FOUND

    def __init__(self, requests: Sequence[Request], rules: Rules) -> None:
        assert rules.objective
        assert rules.objective_fit
        snapshots, groups = zip(*requests, strict=True)
        bank = SnapshotBank(snapshots)
        self._requests = requests
        self._objective = Objective(rules.objective)
        self._observer = replace(rules, mask_actions=True).observer(bank)
        self._starts = GrowthStates.start(bank, groups, Weights.parse(rules.weights))
        search = ObjectiveSearchRouter(self._objective, rules.objective_fit.proxy)
        trees = map(search.grow, snapshots, groups)
        self._searched_values = np.array(list(map(self._objective, snapshots, trees)))

    def evaluate(self, model: QNetwork) -> dict[str, float]:
        """Grows the model's greedy tree for each request, and prunes and judges it.

        Args:
            model: The model, in evaluation mode.

        Returns:
            The objective's mean as `score`, and the mean `regret`.
        """
        batches = _decoded_batches(model, self._observer, self._starts)
        parent_links = np.concatenate([trees.parent_link for trees in batches])
        values = []
        for (snapshot, group), parent_link in zip(self._requests, parent_links, strict=True):
            tree = Tree.from_link_indices(snapshot.topology, group, parent_link).pruned()
            values.append(self._objective(snapshot, tree))
        regrets = np.maximum(self._searched_values - values, 0)
        return {"score": fmean(values), "regret": float(regrets.mean())}


def _decoded_batches(
    model: QNetwork, observer: Observer, starts: GrowthStates
) -> Iterator[GrowthStates]:
    for first in range(0, len(starts.snapshot), TREES_PER_BATCH):
        yield decode(model.q_values, observer, starts.take(slice(first, first + TREES_PER_BATCH)))
