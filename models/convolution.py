"""The paper's model: a dueling Q-network with two convolutional branches.

The input is four nodes × nodes matrices: the tree, bandwidth, delay and loss. One branch convolves
down their columns, with 5×1 kernels, and the other along their rows, with 1×5 kernels. Dense layers
join the two, and the heads give the state's value and each link's advantage. The number of weights
grows with the square of the number of nodes, so a model fits only one topology.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK
from rllib_m4mr.models.base import QNetwork

KERNEL_LENGTH = 5
SHRINKAGE = 2 * (KERNEL_LENGTH - 1)  # The cells that two unpadded convolutions take off an axis.
MAX_WEIGHTS = 200_000_000  # Training keeps five copies, and ONNX files end at 2 GB.
MIN_CHANNELS_FOR_CHANNELS_LAST = 16  # On a CPU that memory layout is slower with fewer.
# With the setting `scaled`, an advantage of 1 is this much of the score.
ADVANTAGE_SCALE = 0.01


class ConvQNetwork(QNetwork):
    """The model `conv`, which gives a Q value for adding each link to the tree.

    Args:
        space: The space of the `matrices` observation.
        settings: The recipe's settings. It reads `channels`, `hidden`, `bfloat16` and `scaled`.

    Raises:
        InputError: If the dense layers would have more than `MAX_WEIGHTS` weights.
    """

    inputs: ClassVar = {"state": ("trees",)}

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__()
        matrices, nodes, _ = _shape_of(space, "state")
        (links,) = _shape_of(space, ACTION_MASK)
        channels = settings["channels"]
        self.autocast = settings["bfloat16"]
        self.scaled = settings["scaled"]
        self.channels_last = channels >= MIN_CHANNELS_FOR_CHANNELS_LAST

        # A small network's matrices are padded, so that something is left after the convolutions.
        side = max(nodes, SHRINKAGE + 1)
        self.padding = side - nodes
        features_per_branch = channels * side * (side - SHRINKAGE)
        widths = [2 * features_per_branch, *settings["hidden"]]
        weight_count = sum(inputs * outputs for inputs, outputs in pairwise(widths))
        if weight_count > MAX_WEIGHTS:
            raise InputError(
                f"On {nodes} nodes the convolutional model needs {weight_count:,} weights, and the "
                f"limit is {MAX_WEIGHTS:,}. Lower channels or hidden, or use a smaller network."
            )

        self.branches = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(matrices, channels, kernel),
                nn.LeakyReLU(inplace=True),
                nn.Conv2d(channels, channels, kernel),
                nn.LeakyReLU(inplace=True),
            )
            for kernel in ((KERNEL_LENGTH, 1), (1, KERNEL_LENGTH))
        )
        self.dense = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            self.dense.extend([nn.Linear(inputs, outputs), nn.LeakyReLU(inplace=True)])
        self.value = nn.Linear(widths[-1], 1)
        self.advantage = nn.Linear(widths[-1], links)

    def forward(self, state: torch.Tensor) -> torch.Tensor:
        """Computes the Q values.

        Args:
            state: The matrices, of shape (trees, 4, nodes, nodes).

        Returns:
            Unmasked Q values, of shape (trees, links).
        """
        if self.scaled:
            state = _centre_readings(state)
        if self.autocast and self.training:  # An exported policy runs in float32.
            with torch.autocast(state.device.type, torch.bfloat16):
                features = self._extract_features(state).float()
        else:
            features = self._extract_features(state)
        # The heads stay in float32: good and bad links can differ in the third decimal.
        advantage = self.advantage(features)
        if self.scaled:
            advantage = ADVANTAGE_SCALE * advantage
        return self.value(features) + advantage - advantage.mean(dim=1, keepdim=True)

    def _extract_features(self, state: torch.Tensor) -> torch.Tensor:
        """Runs both branches and the dense layers."""
        if self.padding:
            state = nn.functional.pad(state, (0, self.padding, 0, self.padding))
        vertical, horizontal = self.branches
        if self.channels_last:
            outputs = [vertical(_to_channels_last(state)), _run_transposed(horizontal, state)]
            # In the order that they have in memory, so that flattening need not rearrange them.
            outputs = [output.permute(0, 2, 3, 1) for output in outputs]
        else:
            outputs = [vertical(state), horizontal(state)]
        return self.dense(torch.cat([output.flatten(1) for output in outputs], dim=1))


def _shape_of(space: spaces.Dict, name: str) -> tuple[int, ...]:
    return tuple(space[name].shape or ())


def _centre_readings(state: torch.Tensor) -> torch.Tensor:
    """Moves the links' bandwidth and delay to about 0, with a similar spread."""
    tree, bw, delay, loss = state.unbind(dim=1)
    is_link = (bw + delay + loss > 0).float()
    centred_bw = 4 * bw - 2 * is_link
    # The square root spreads out the small delays, which one full queue squeezes towards 0.
    centred_delay = 3 * delay.sqrt() - is_link
    return torch.stack([tree, centred_bw, centred_delay, loss], dim=1)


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
