"""Turns a checkpoint's network into ONNX, and checks that it gives the same Q values."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays, Floats
from rllib_m4mr.envs.delivery.environment import observation_space
from rllib_m4mr.envs.delivery.features import example_features
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.export.saved_network import GRAPH, SavedNetwork
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.networks import build_network
from rllib_m4mr.models.tensors import set_weights, weights_of
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.routing.policy import Policy, onnx_session
from rllib_m4mr.routing.starts import example_starts

TOLERANCE = 1e-4
CHECKED_TREES = 8


def checked_policy(saved: SavedNetwork, checkpoint: str | Path) -> Policy:
    if not all(np.isfinite(values).all() for values in saved.weights.values()):
        raise InputError(f"{checkpoint} holds weights that are not finite. Use an earlier one.")
    if is_plugin(str(saved.manifest.recipe.get("model"))):
        if saved.graph is None:
            raise InputError(f"{checkpoint} lacks {GRAPH}. Use another checkpoint.")
        return Policy(
            saved.manifest, _filled(saved.graph, saved.weights, checkpoint), str(checkpoint)
        )
    if for_streams := saved.manifest.for_streams:
        space, example = observation_space(), {"history": example_features()}
    else:
        observer, starts = example_starts(saved.manifest, CHECKED_TREES)
        space, example = observer.space(), observer.observe(starts)
    try:
        network = build_network(space, saved.manifest.recipe)
    except (LookupError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{checkpoint} describes a network that this release can't build ({error}). "
            "Use another checkpoint, or upgrade rllib-m4mr."
        ) from None
    network.eval()
    set_weights(network, saved.weights, str(checkpoint))
    network = network.exported
    policy = Policy(saved.manifest, _as_onnx(network, example), str(checkpoint))

    def compared(observations: Observations) -> Floats:
        expected, found = network.q_values(observations), policy.q_values(observations)
        if (gap := np.abs(found - expected).max()) > TOLERANCE * max(1, np.abs(expected).max()):
            raise RuntimeError(f"The exported Q values are {gap:.2g} off those of {checkpoint}.")
        return found

    if for_streams:
        compared(example)
    else:
        decode(compared, observer, starts)
    return policy


def graph_of(network: QNetwork, example: Observations) -> bytes:
    """Its ONNX graph without its weights. Raises unless other weights would then work in it."""
    network = copy.deepcopy(network).cpu().eval()
    model = onnx.load_from_string(_as_onnx(network, example))
    for tensor in model.graph.initializer:
        if tensor.name in network.state_dict():
            tensor.CopyFrom(onnx.TensorProto(name=tensor.name))
    with torch.no_grad():
        for values in network.parameters():
            values.add_(0.01 * torch.rand(values.shape, generator=torch.Generator().manual_seed(0)))
    graph = model.SerializeToString()
    session = onnx_session(_filled(graph, weights_of(network), "The network"))
    found = session.run(None, {each.name: example[each.name] for each in session.get_inputs()})[0]
    expected = network.q_values(example)
    if not np.allclose(found, expected, atol=TOLERANCE * max(1, np.abs(expected).max())):
        raise InputError(
            f"{type(network).__name__} gives other Q values once exported. Keep all that it learns "
            "in parameters, and let `forward` use PyTorch's operations alone."
        )
    return graph


def _filled(graph: bytes, weights: Arrays, origin: str | Path) -> bytes:
    try:
        model = onnx.load_from_string(graph)
    except Exception as error:  # Protobuf's own.
        raise InputError(f"{origin} has a damaged {GRAPH} ({error}). Use another.") from None
    for tensor in model.graph.initializer:
        if tensor.name in weights:
            tensor.CopyFrom(onnx.numpy_helper.from_array(weights[tensor.name], tensor.name))
    return model.SerializeToString()


def _as_onnx(network: QNetwork, example: Observations) -> bytes:
    with _quietly():
        program = torch.onnx.export(
            network,
            tuple(torch.from_numpy(example[name]) for name in network.inputs),
            input_names=list(network.inputs),
            output_names=["q_values"],
            dynamic_shapes=tuple(dict(enumerate(axes)) for axes in network.inputs.values()),
            dynamo=True,
            optimize=False,  # The weights keep their names and shapes, for fine-tuning.
            verbose=False,
        )
    assert program
    model = program.model_proto
    # These notes hold stack traces, with the paths of the machine that exported.
    graph = model.graph
    del graph.value_info[:]
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]
    return model.SerializeToString()


@contextmanager
def _quietly() -> Iterator[None]:
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)
