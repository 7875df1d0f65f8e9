"""Converts the state of a model or of Adam to named NumPy arrays, and back, without pickle."""

import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays


def get_weights(model: torch.nn.Module, prefix: str = "") -> Arrays:
    """Copies a model's parameters and buffers.

    Args:
        model: The model to read.
        prefix: Goes before each name, so that several models can share one file.

    Returns:
        An array for each entry of the model's `state_dict`.
    """
    state = model.state_dict()
    return {prefix + name: values.cpu().numpy().copy() for name, values in state.items()}


def set_weights(model: torch.nn.Module, weights: Arrays, origin: str, prefix: str = "") -> None:
    """Loads what `get_weights` returned into a model.

    Args:
        model: The model to change.
        weights: The arrays by name. Those that the model does not have are ignored.
        origin: Where the weights came from, for the error message.
        prefix: What comes before each of this model's names in `weights`.

    Raises:
        InputError: If an array is missing or has the wrong shape.
    """
    try:
        state = {name: torch.tensor(weights[prefix + name]) for name in model.state_dict()}
        model.load_state_dict(state)
    except (RuntimeError, KeyError, TypeError):
        raise InputError(
            f"The weights in {origin} do not fit this model. The topology, model, channels and "
            "hidden must be those that they were trained with."
        ) from None


def get_adam_state(optimizer: torch.optim.Optimizer) -> Arrays:
    """Copies Adam's moments and step counts.

    Args:
        optimizer: The optimizer to read.

    Returns:
        Arrays named `adam.INDEX.NAME`, where INDEX is the parameter's position.
    """
    return {
        f"adam.{index}.{name}": values.cpu().numpy().copy()
        for index, state in optimizer.state_dict()["state"].items()
        for name, values in state.items()
    }


def set_adam_state(optimizer: torch.optim.Optimizer, arrays: Arrays) -> None:
    """Loads what `get_adam_state` returned into an optimizer.

    Args:
        optimizer: The optimizer to change.
        arrays: The arrays by name. Those whose names don't start with `adam.` are ignored.
    """
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, values in arrays.items():
        if key.startswith("adam."):
            _, index, name = key.split(".")
            state.setdefault(int(index), {})[name] = torch.tensor(values)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
