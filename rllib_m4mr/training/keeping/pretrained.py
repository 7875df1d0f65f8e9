"""The weights inside a policy file, to train on from."""

import onnx
from onnx import numpy_helper

from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.routing.policy import Policy, load_policy, packaged_policy

PACKAGED = "packaged"


def starting_policy(name_or_path: str) -> Policy:
    return packaged_policy() if name_or_path == PACKAGED else load_policy(name_or_path)


def pretrained_weights(name_or_path: str) -> Arrays:
    return weights_in(starting_policy(name_or_path))


def weights_in(policy: Policy) -> Arrays:
    return {
        tensor.name: numpy_helper.to_array(tensor)
        for tensor in onnx.load_from_string(policy.network).graph.initializer
        if tensor.data_location != tensor.EXTERNAL
    }
