"""Converts a checkpoint's model to ONNX, and checks that the result gives the same Q values.

A built-in model is rebuilt from its recipe and converted. A user's own model can't be, since a
checkpoint must never cause code to be imported. So training stores its ONNX graph without weights
(`export_graph`), and export only fills the weights in.
"""

import copy
import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays, Floats
from rllib_m4mr.envs.delivery.environment import observation_space
from rllib_m4mr.envs.delivery.forecasting.features import example_features
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations
from rllib_m4mr.export.saved_network import GRAPH_FILE, SavedNetwork
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.registry import build_model
from rllib_m4mr.models.tensors import get_weights, set_weights
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.routing.manifest import Manifest
from rllib_m4mr.routing.policy import Policy, onnx_session
from rllib_m4mr.routing.starts import example_starts

# How far ONNX may be from PyTorch, as a share of the largest Q value if that is over 1.
TOLERANCE = 1e-4
CHECKED_TREES = 8  # The two are compared at every step of growing this many trees.


class ExportMismatchError(RuntimeError):
    """A model gives other outputs in ONNX than in PyTorch."""


def convert_to_policy(saved: SavedNetwork, checkpoint: str | Path) -> Policy:
    """Converts a saved model to a policy.

    Args:
        saved: The model's manifest and weights.
        checkpoint: Where they came from, for messages.

    Returns:
        The policy, ready to run or to write.

    Raises:
        InputError: If a weight is not finite, or the model can't be rebuilt.
        ExportMismatchError: If ONNX gives other Q values than PyTorch does.
    """
    if not all(np.isfinite(values).all() for values in saved.weights.values()):
        raise InputError(f"{checkpoint} holds weights that are not finite. Use an earlier one.")
    if not is_plugin(str(saved.manifest.recipe.get("model"))):
        return _convert_built_in(saved, checkpoint)
    if saved.graph is None:
        raise InputError(f"{checkpoint} lacks {GRAPH_FILE}. Use another checkpoint.")
    onnx_bytes = _fill_in_weights(saved.graph, saved.weights, checkpoint)
    return Policy(saved.manifest, onnx_bytes, str(checkpoint))


def export_graph(model: QNetwork, example: Observations) -> bytes:
    """Converts a model to an ONNX graph without weights, which can take any later ones.

    Args:
        model: A user's own model. It is left as it is.
        example: A batch of observations to trace it with.

    Returns:
        The serialized graph.

    Raises:
        InputError: If the graph, filled with other weights, disagrees with the model.
    """
    model = copy.deepcopy(model).cpu().eval()
    proto = onnx.load_from_string(_to_onnx(model, example))
    for tensor in proto.graph.initializer:
        if tensor.name in model.state_dict():
            tensor.CopyFrom(onnx.TensorProto(name=tensor.name))
    graph = proto.SerializeToString()

    # Changing the weights shows up any that the conversion baked into the graph.
    with torch.no_grad():
        for values in model.parameters():
            noise = torch.rand(values.shape, generator=torch.Generator().manual_seed(0))
            values.add_(0.01 * noise)
    session = onnx_session(_fill_in_weights(graph, get_weights(model), "The model"))
    inputs = {argument.name: example[argument.name] for argument in session.get_inputs()}
    actual = session.run(None, inputs)[0]
    expected = model.q_values(example)
    if not np.allclose(actual, expected, atol=_allowed_error(expected)):
        raise InputError(
            f"{type(model).__name__} gives other Q values once exported. Keep all that it learns "
            "in parameters, and let `forward` use PyTorch's operations alone."
        )
    return graph


def convert_model(model: QNetwork, manifest: Manifest, origin: str) -> Policy:
    """Converts a model to a policy, and compares the two on made-up inputs.

    Args:
        model: The model, in evaluation mode.
        manifest: What it takes as input, and what it was trained on.
        origin: Where it came from, for messages.

    Returns:
        The policy.

    Raises:
        ExportMismatchError: If ONNX gives other Q values than PyTorch does.
    """
    if manifest.for_streams:
        example = {"history": example_features()}
    else:
        observer, starts = example_starts(manifest, CHECKED_TREES)
        example = observer.observe(starts)
    policy = Policy(manifest, _to_onnx(model, example), origin)

    def checked_q_values(observations: Observations) -> Floats:
        expected = model.q_values(observations)
        actual = policy.q_values(observations)
        # A model may give forbidden actions a huge penalty, which would widen the tolerance.
        allowed = observations[ACTION_MASK] > 0 if ACTION_MASK in observations else ...
        gap = np.abs(actual - expected)[allowed].max(initial=0)
        if gap > _allowed_error(expected[allowed]):
            raise ExportMismatchError(f"The exported Q values are {gap:.2g} off those of {origin}.")
        return actual

    if manifest.for_streams:
        checked_q_values(example)
    else:
        decode(checked_q_values, observer, starts)
    return policy


def _convert_built_in(saved: SavedNetwork, checkpoint: str | Path) -> Policy:
    """Rebuilds a built-in model from its recipe, and converts it."""
    manifest = saved.manifest
    if manifest.for_streams:
        space = observation_space()
    else:
        observer, _ = example_starts(manifest, 1)
        space = observer.space()
    try:
        model = build_model(space, manifest.recipe)
    except (LookupError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{checkpoint} describes a model that this release can't build ({error}). "
            "Use another checkpoint, or upgrade rllib-m4mr."
        ) from None
    model.eval()
    set_weights(model, saved.weights, str(checkpoint))
    return convert_model(model.exported, manifest, str(checkpoint))


def _allowed_error(expected: Floats) -> float:
    return TOLERANCE * max(1, np.abs(expected).max(initial=0))


def _fill_in_weights(graph: bytes, weights: Arrays, origin: str | Path) -> bytes:
    try:
        proto = onnx.load_from_string(graph)
    except Exception as error:  # Protobuf raises errors of its own.
        raise InputError(f"{origin} has a damaged {GRAPH_FILE} ({error}). Use another.") from None
    for tensor in proto.graph.initializer:
        if tensor.name in weights:
            tensor.CopyFrom(onnx.numpy_helper.from_array(weights[tensor.name], tensor.name))
    return proto.SerializeToString()


def _to_onnx(model: QNetwork, example: Observations) -> bytes:
    dynamic_shapes: tuple[Any, ...] = tuple(dict(enumerate(axes)) for axes in model.inputs.values())
    if inspect.getfullargspec(model.forward).varargs:  # The exporter sees one argument, a tuple.
        dynamic_shapes = (dynamic_shapes,)
    with _without_warnings():
        program = torch.onnx.export(
            model,
            tuple(torch.from_numpy(example[name]) for name in model.inputs),
            input_names=list(model.inputs),
            output_names=["q_values"],
            dynamic_shapes=dynamic_shapes,
            dynamo=True,
            optimize=False,  # The weights keep their names and shapes, for fine-tuning.
            verbose=False,
        )
    assert program
    proto = program.model_proto
    # The exporter's notes hold stack traces, with the paths of the machine that exported.
    graph = proto.graph
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]
    return proto.SerializeToString()


@contextmanager
def _without_warnings() -> Iterator[None]:
    previous_level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(previous_level)
