"""The weights inside a policy file, to train on from."""

import onnx
from onnx import numpy_helper

from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.routing.policy import Policy, load_policy, packaged_delivery_policy, packaged_policy

PACKAGED = "packaged"


def starting_policy(name_or_path: str, for_streams: bool = False) -> Policy:
    if name_or_path != PACKAGED:
        return load_policy(name_or_path)
    return packaged_delivery_policy() if for_streams else packaged_policy()


def pretrained_weights(name_or_path: str, for_streams: bool = False) -> Arrays:
    return weights_in(starting_policy(name_or_path, for_streams))


def weights_in(policy: Policy) -> Arrays:
    return {
        tensor.name: numpy_helper.to_array(tensor)
        for tensor in onnx.load_from_string(policy.network).graph.initializer
        if tensor.data_location != tensor.EXTERNAL
    }
