"""Validates a network as it trains, and holds on to the one that did best."""

from typing import Any

from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.tensors import weights_of
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.training.keeping.validation import Validator
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import Task


class BestNetwork:
    """`saved` is None until the first validation."""

    def __init__(self, recipe: Recipe, task: Task) -> None:
        self.saved: SavedNetwork | None = None
        self._recipe, self._task = recipe, task
        self._validator = Validator(task.validation_requests(recipe), recipe)
        self._fingerprint = task.fingerprint()
        self._latest: dict[str, Any] = {}

    def validate(self, network: QNetwork, steps: int) -> None:
        was_training = network.training
        self._latest = self._validator.figures(network.eval().q_values)
        network.train(was_training)
        # On a tie the later network wins: it has trained for longer.
        if not self.saved or self._latest["score"] >= self.saved.manifest.validation["score"]:
            self.saved = self.described(network, steps)

    def figures(self) -> dict[str, Any]:
        """Of the latest validation and of the best, as a result names them."""
        assert self.saved
        best = self.saved.manifest.validation
        return {
            **{f"validation_{name}": value for name, value in self._latest.items()},
            **{f"best_validation_{name}": best[name] for name in self._latest},
            "regret_against": self._validator.regret_against,
        }

    def described(self, network: QNetwork, steps: int) -> SavedNetwork:
        """The network as it stands, with its latest validation."""
        if not self._latest:
            self.validate(network, steps)
        recipe, task = self._recipe, self._task
        universal, topology, group = recipe.fits_any_topology, task.topology, task.group
        manifest = Manifest(
            observation=recipe.observation,
            nodes=None if universal else list(topology.nodes),
            links=None if universal else list(topology.links),
            source=group.source if group else None,
            receivers=list(group.receivers) if group else None,
            weights=recipe.weights,
            recipe=recipe.model_dump(mode="json"),
            data=self._fingerprint,
            steps=steps,
            validation={
                **self._latest,
                "regret_against": self._validator.regret_against,
                "snapshots": len(task.validation),
                "seen_in_training": task.validates_on_training,
            },
        )
        return SavedNetwork(manifest, weights_of(network))
