"""Reads the weights inside a policy file, for a recipe's `start_from`."""

from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.routing.policy import Policy, load_policy, packaged_delivery_policy, packaged_policy

PACKAGED = "packaged"


def load_starting_policy(name_or_path: str, for_streams: bool = False) -> Policy:
    """Loads the policy that a recipe's `start_from` names.

    Args:
        name_or_path: `packaged`, or the path of a policy file.
        for_streams: Whether `packaged` means the policy for streams, and not the one for trees.

    Returns:
        The policy.

    Raises:
        InputError: If the file is missing or is no policy.
    """
    if name_or_path != PACKAGED:
        return load_policy(name_or_path)
    return packaged_delivery_policy() if for_streams else packaged_policy()


def pretrained_weights(policy: Policy) -> Arrays:
    """Reads a policy's weights.

    Args:
        policy: The policy that a recipe's `start_from` names.

    Returns:
        The arrays in its ONNX model, by their PyTorch names. Any that the model says are stored in
        another file are left out.
    """
    import onnx  # Late: it takes a second, which each of Ray's workers would pay.

    return {
        tensor.name: onnx.numpy_helper.to_array(tensor)
        for tensor in onnx.load_from_string(policy.network).graph.initializer
        if tensor.data_location != tensor.EXTERNAL
    }
