"""Validates a model as it trains, and keeps the version that did best."""

from typing import Any

from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.tensors import get_weights
from rllib_m4mr.routing.manifest import STREAM_POLICY_VERSION, Manifest, objective_fields
from rllib_m4mr.routing.starts import example_starts
from rllib_m4mr.routing.training_kinds import training_kind
from rllib_m4mr.training.checkpointing.trace_validation import TraceValidator
from rllib_m4mr.training.checkpointing.validation import ObjectiveValidator, TreeValidator
from rllib_m4mr.training.recipe import Recipe
from rllib_m4mr.training.task import AnyTask, Task

EXAMPLE_TREES = 3  # The size of the batch that a user's own model is traced with.


class BestModelTracker:
    """Validates a model, and keeps a copy of it whenever it scores its best so far.

    Args:
        recipe: The run's settings.
        task: The run's data. Only its validation part is routed.

    Attributes:
        best: The best copy, or None until the first validation.
        inherited_training: The `trained_by` of the weights that the run started from, if any.
    """

    def __init__(self, recipe: Recipe, task: AnyTask) -> None:
        self.best: SavedNetwork | None = None
        self.inherited_training = ""
        self._recipe = recipe
        self._task = task
        self._validator: TreeValidator | ObjectiveValidator | TraceValidator
        if isinstance(task, Task):
            self._rules = task.rules(recipe)
            requests = task.validation_requests(recipe)
            if recipe.objective:
                self._validator = ObjectiveValidator(requests, self._rules)
            else:
                self._validator = TreeValidator(requests, recipe)
        else:
            self._validator = TraceValidator(task.validation)
        self._fingerprint = task.fingerprint(recipe)
        self._onnx_graph: bytes | None = None
        self._latest_metrics: dict[str, Any] = {}

    def validate(self, model: QNetwork, steps: int) -> None:
        """Validates the model, and keeps a copy if it is the best so far.

        Args:
            model: The model in training.
            steps: The environment steps that it has trained for.
        """
        was_training = model.training
        self._latest_metrics = self._validator.evaluate(model.eval())
        model.train(was_training)
        # On a tie the later model wins: it has trained for longer.
        if not self.best or self._latest_metrics["score"] >= self.best.manifest.validation["score"]:
            self.best = self.capture(model, steps)

    def metrics(self) -> dict[str, Any]:
        """Returns the latest validation and the best, as an iteration's result names them."""
        assert self.best
        best_metrics = self.best.manifest.validation
        return {
            **{f"validation_{name}": value for name, value in self._latest_metrics.items()},
            **{f"best_validation_{name}": best_metrics[name] for name in self._latest_metrics},
            "regret_against": self._validator.regret_against,
        }

    def capture(self, model: QNetwork, steps: int) -> SavedNetwork:
        """Copies the model as it stands. It validates first if it never has.

        Args:
            model: The model in training.
            steps: The environment steps that it has trained for.

        Returns:
            Its weights, with a manifest that holds the latest validation.
        """
        if not self._latest_metrics:
            self.validate(model, steps)
        manifest = self._make_manifest(steps)
        if self._onnx_graph is None and is_plugin(self._recipe.model):
            # Late: it loads ONNX, which a built-in model doesn't need until it is exported.
            from rllib_m4mr.export.conversion import export_graph

            observer, states = example_starts(manifest, EXAMPLE_TREES)
            self._onnx_graph = export_graph(model, observer.observe(states))
        return SavedNetwork(manifest, get_weights(model), self._onnx_graph)

    def _make_manifest(self, steps: int) -> Manifest:
        recipe = self._recipe
        task = self._task
        fields: dict[str, Any] = {"nodes": None, "links": None, "source": None, "receivers": None}
        validation = self._latest_metrics | {"regret_against": self._validator.regret_against}
        if isinstance(task, Task):
            fields |= objective_fields(self._rules)
            if not recipe.fits_any_topology:
                fields["nodes"] = list(task.topology.nodes)
                fields["links"] = list(task.topology.links)
            if task.group:
                fields["source"] = task.group.source
                fields["receivers"] = list(task.group.receivers)
            validation["snapshots"] = len(task.validation)
            validation["seen_in_training"] = task.validates_on_training
        else:
            fields["format_version"] = STREAM_POLICY_VERSION
            validation["steps"] = sum(len(trace) for trace in task.validation)
            validation["seen_in_training"] = False
        settings = recipe.model_dump(mode="json")
        return Manifest(
            observation=recipe.observation,
            weights=recipe.weights,
            recipe=settings,
            trained_by=training_kind(settings, self.inherited_training),
            data=self._fingerprint,
            steps=steps,
            validation=validation,
            **fields,
        )
