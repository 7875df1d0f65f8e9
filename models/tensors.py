"""PyTorch's state as named arrays, and back."""

import torch

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays


def weights_of(network: torch.nn.Module, prefix: str = "") -> Arrays:
    state = network.state_dict()
    return {prefix + name: values.cpu().numpy().copy() for name, values in state.items()}


def set_weights(network: torch.nn.Module, weights: Arrays, origin: str, prefix: str = "") -> None:
    try:
        network.load_state_dict(
            {name: torch.tensor(weights[prefix + name]) for name in network.state_dict()}
        )
    except (RuntimeError, KeyError, TypeError):
        raise InputError(
            f"The weights in {origin} do not fit this network. The topology, model, channels and "
            "hidden must be those that they were trained with."
        ) from None


def adam_state_of(optimizer: torch.optim.Optimizer) -> Arrays:
    return {
        f"adam.{parameter}.{name}": values.cpu().numpy().copy()
        for parameter, state in optimizer.state_dict()["state"].items()
        for name, values in state.items()
    }


def set_adam_state(optimizer: torch.optim.Optimizer, arrays: Arrays) -> None:
    state: dict[int, dict[str, torch.Tensor]] = {}
    for key, values in arrays.items():
        if key.startswith("adam."):
            _, parameter, name = key.split(".")
            state.setdefault(int(parameter), {})[name] = torch.tensor(values)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": state})
