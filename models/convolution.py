"""The paper's network: a 5×1 and a 1×5 convolutional branch, dense layers and dueling heads."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK
from rllib_m4mr.models.base import QNetwork, shape_of

KERNEL = 5
SHRINKAGE = 2 * (KERNEL - 1)  # Of two unpadded convolutions.
MAX_WEIGHTS = 200_000_000  # Training keeps five copies, and ONNX files end at 2 GB.
# With `scaled`, an advantage of 1 is this much of the score.
SCALED_ADVANTAGE = 0.01


class ConvQNetwork(QNetwork):
    inputs: ClassVar = {"state": ("trees",)}

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__()
        matrices, nodes, _ = shape_of(space, "state")
        (links,) = shape_of(space, ACTION_MASK)
        channels, self.autocast = settings["channels"], settings["bfloat16"]
        self.scaled = settings["scaled"]
        self.channels_last = channels >= 16  # On a CPU it is slower with fewer.
        side = max(nodes, SHRINKAGE + 1)
        self.padding = side - nodes
        widths = [2 * channels * side * (side - SHRINKAGE), *settings["hidden"]]
        if (weights := sum(a * b for a, b in pairwise(widths))) > MAX_WEIGHTS:
            raise InputError(
                f"On {nodes} nodes the convolutional model needs {weights:,} weights, and the "
                f"limit is {MAX_WEIGHTS:,}. Lower channels or hidden, or use a smaller network."
            )
        self.branches = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(matrices, channels, kernel),
                nn.LeakyReLU(inplace=True),
                nn.Conv2d(channels, channels, kernel),
                nn.LeakyReLU(inplace=True),
            )
            for kernel in ((KERNEL, 1), (1, KERNEL))
        )
        self.dense = nn.Sequential()
        for wider, narrower in pairwise(widths):
            self.dense.extend([nn.Linear(wider, narrower), nn.LeakyReLU(inplace=True)])
        self.value = nn.Linear(widths[-1], 1)
        self.advantage = nn.Linear(widths[-1], links)

    def forward(self, state: torch.Tensor) -> torch.Tensor:
        if self.scaled:
            state = _centred(state)
        if self.autocast and self.training:  # An exported policy runs in float32.
            with torch.autocast(state.device.type, torch.bfloat16):
                features = self._features(state).float()
        else:
            features = self._features(state)
        # The heads stay in float32: good and bad links can differ in the third decimal.
        advantage = self.advantage(features)
        if self.scaled:
            advantage = SCALED_ADVANTAGE * advantage
        return self.value(features) + advantage - advantage.mean(dim=1, keepdim=True)

    def _features(self, state: torch.Tensor) -> torch.Tensor:
        if self.padding:
            state = nn.functional.pad(state, (0, self.padding, 0, self.padding))
        down, across = self.branches
        if not self.channels_last:
            maps = [down(state), across(state)]
        else:
            maps = [down(_channels_last(state)), _run_transposed(across, state)]
            maps = [each.permute(0, 2, 3, 1) for each in maps]
        return self.dense(torch.cat([each.flatten(1) for each in maps], dim=1))


def _centred(state: torch.Tensor) -> torch.Tensor:
    """Bandwidth and delay about 0, of a like spread. One full queue squeezes the other delays."""
    tree, bw, delay, loss = state.unbind(dim=1)
    is_link = (bw + delay + loss > 0).float()
    return torch.stack([tree, 4 * bw - 2 * is_link, 3 * delay.sqrt() - is_link, loss], dim=1)


def _channels_last(maps: torch.Tensor) -> torch.Tensor:
    return maps.contiguous(memory_format=torch.channels_last)


def _run_transposed(branch: Any, state: torch.Tensor) -> torch.Tensor:
    """The same as `branch(state)`. On a CPU, gradients pass a 5×1 kernel faster than a 1×5 one."""
    if not torch.is_grad_enabled():
        return branch(_channels_last(state))
    maps = _channels_last(state.mT)
    for layer in branch:
        if isinstance(layer, nn.Conv2d):
            maps = nn.functional.conv2d(maps, layer.weight.mT, layer.bias)
        else:
            maps = layer(maps)
    return maps.mT
