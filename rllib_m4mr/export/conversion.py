"""Turns a checkpoint's network into ONNX, and checks that it gives the same Q values."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.environment import observation_space
from rllib_m4mr.envs.delivery.features import example_features
from rllib_m4mr.envs.tree_env.observations import Observations
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.networks import build_network
from rllib_m4mr.models.tensors import set_weights
from rllib_m4mr.routing.decoding import decode
from rllib_m4mr.routing.policy import Policy
from rllib_m4mr.routing.starts import example_starts

TOLERANCE = 1e-4
CHECKED_TREES = 8


def checked_policy(saved: SavedNetwork, checkpoint: str | Path) -> Policy:
    if not all(np.isfinite(values).all() for values in saved.weights.values()):
        raise InputError(f"{checkpoint} holds weights that are not finite. Use an earlier one.")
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
