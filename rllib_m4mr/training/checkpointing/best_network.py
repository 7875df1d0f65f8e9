"""Validates a network as it trains, and holds on to the one that did best."""

from typing import Any

from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.export.conversion import graph_of
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.tensors import weights_of
from rllib_m4mr.routing.manifest import FORMAT_VERSION, Manifest
from rllib_m4mr.routing.starts import example_starts
from rllib_m4mr.training.checkpointing.trace_validation import TraceValidator
from rllib_m4mr.training.checkpointing.validation import Validator
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task

EXAMPLE_TREES = 3


class BestNetwork:
    """`saved` is None until the first validation."""

    def __init__(self, recipe: Recipe, task: AnyTask) -> None:
        self.saved: SavedNetwork | None = None
        self._recipe, self._task = recipe, task
        self._validator = (
            Validator(task.validation_requests(recipe), recipe)
            if isinstance(task, Task)
            else TraceValidator(task.validation)
        )
        self._fingerprint = task.fingerprint()
        self._graph: bytes | None = None
        self._latest: dict[str, Any] = {}

    def validate(self, network: QNetwork, steps: int) -> None:
        was_training = network.training
        self._latest = self._validator.figures(network.eval())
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
        fields: dict[str, Any] = dict.fromkeys(("nodes", "links", "source", "receivers"))
        validation = self._latest | {"regret_against": self._validator.regret_against}
        if isinstance(task, Task):
            if not recipe.fits_any_topology:
                fields |= {"nodes": list(task.topology.nodes), "links": list(task.topology.links)}
            if task.group:
                fields |= {"source": task.group.source, "receivers": list(task.group.receivers)}
            seen = task.validates_on_training
            validation |= {"snapshots": len(task.validation), "seen_in_training": seen}
        else:
            fields["format_version"] = FORMAT_VERSION
            validation |= {"steps": sum(map(len, task.validation)), "seen_in_training": False}
        manifest = Manifest(
            observation=recipe.observation,
            weights=recipe.weights,
            recipe=recipe.model_dump(mode="json"),
            data=self._fingerprint,
            steps=steps,
            validation=validation,
            **fields,
        )
        if self._graph is None and is_plugin(recipe.model):
            observer, states = example_starts(manifest, EXAMPLE_TREES)
            self._graph = graph_of(network, observer.observe(states))
        return SavedNetwork(manifest, weights_of(network), self._graph)
