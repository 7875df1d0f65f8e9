"""The paper's model: a dueling Q-network with two convolutional branches.

One branch convolves down the columns of the state's matrices, with 5×1 kernels, and the other along
their rows, with 1×5 kernels. The dense layers and heads of `dueling.py` join the two.
"""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.models.dueling import DuelingQNetwork

KERNEL_LENGTH = 5
SHRINKAGE = 2 * (KERNEL_LENGTH - 1)  # The cells that two unpadded convolutions take off an axis.
MIN_CHANNELS_FOR_CHANNELS_LAST = 16  # On a CPU that memory layout is slower with fewer.


class ConvQNetwork(DuelingQNetwork):
    """The model `conv`, which gives a Q value for adding each link to the tree.

    Args:
        space: The space of the `matrices` observation.
        settings: The recipe's settings. It reads `channels`, `hidden` and those of its base class.

    Raises:
        InputError: If the dense layers would have too many weights.
    """

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__(space, settings)
        channels = settings["channels"]
        self.channels_last = channels >= MIN_CHANNELS_FOR_CHANNELS_LAST
        # A small network's matrices are padded, so that something is left after the convolutions.
        side = max(self.node_count, SHRINKAGE + 1)
        self.padding = side - self.node_count
        self.branches = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(self.matrix_count, channels, kernel),
                nn.LeakyReLU(inplace=True),
                nn.Conv2d(channels, channels, kernel),
                nn.LeakyReLU(inplace=True),
            )
            for kernel in ((KERNEL_LENGTH, 1), (1, KERNEL_LENGTH))
        )
        features_per_branch = channels * side * (side - SHRINKAGE)
        self.add_dense_layers([2 * features_per_branch, *settings["hidden"]])

    def encode(self, state: torch.Tensor) -> torch.Tensor:
        """Runs both branches, and joins their flattened outputs."""
        if self.padding:
            state = nn.functional.pad(state, (0, self.padding, 0, self.padding))
        vertical, horizontal = self.branches
        if self.channels_last:
            outputs = [vertical(_to_channels_last(state)), _run_transposed(horizontal, state)]
            # In the order that they have in memory, so that flattening need not rearrange them.
            outputs = [output.permute(0, 2, 3, 1) for output in outputs]
        else:
            outputs = [vertical(state), horizontal(state)]
        return torch.cat([output.flatten(1) for output in outputs], dim=1)


def _to_channels_last(maps: torch.Tensor) -> torch.Tensor:
    return maps.contiguous(memory_format=torch.channels_last)


def _run_transposed(branch: Any, state: torch.Tensor) -> torch.Tensor:
    """Computes `branch(state)`, but in training with the input and the kernels transposed.

    On a CPU, gradients pass through a 5×1 kernel faster than through a 1×5 one.
    """
    if not torch.is_grad_enabled():
        return branch(_to_channels_last(state))
    maps = _to_channels_last(state.mT)
    for layer in branch:
        if isinstance(layer, nn.Conv2d):
            maps = nn.functional.conv2d(maps, layer.weight.mT, layer.bias)
        else:
            maps = layer(maps)
    return maps.mT
