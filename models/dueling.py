"""What the models of the paper's state share: dense layers and dueling heads, after any encoder.

The input is four nodes × nodes matrices: the tree, bandwidth, delay and loss, and one more for each
further link attribute. An encoder turns them into one vector. Dense layers follow, and the heads
give the state's value and each link's advantage. The number of weights grows with the square of the
number of nodes, so such a model fits only one topology.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK
from rllib_m4mr.models.base import QNetwork

MAX_WEIGHTS = 200_000_000  # Training keeps five copies, and ONNX files end at 2 GB.
# The imitation loss divides Q values by 0.01, so with `scaled` the advantages start that small.
# The TD loss alone must not have this: the hidden layers would get a hundredth of the gradient
# from the advantages that they get from the value, and the policy would ignore its input.
IMITATION_ADVANTAGE_SCALE = 0.01


class DuelingQNetwork(QNetwork):
    """The base class of models that give a Q value for adding each link, from the matrices.

    A subclass implements `encode`, and its `__init__` ends by calling `add_dense_layers`.

    Args:
        space: The space of the `matrices` observation.
        settings: The recipe's settings. It reads `bfloat16`, `scaled`, `dueling` and
            `supervised_share`.

    Attributes:
        matrix_count: The matrices in a state.
        node_count: The length of their sides.
        link_count: The number of actions.
    """

    inputs: ClassVar = {"state": ("trees",)}

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.matrix_count, self.node_count, _ = space["state"].shape or ()
        (self.link_count,) = space[ACTION_MASK].shape or ()
        self.autocast = settings["bfloat16"]
        self.scaled = settings["scaled"]
        self.dueling = settings["dueling"]
        self.imitates = settings["supervised_share"] > 0

    def add_dense_layers(self, widths: Sequence[int]) -> None:
        """Builds the dense layers and the heads.

        Args:
            widths: The length of the encoder's vector, and then the width of each layer.

        Raises:
            InputError: If the layers would have more than `MAX_WEIGHTS` weights.
        """
        weight_count = sum(inputs * outputs for inputs, outputs in pairwise(widths))
        if weight_count > MAX_WEIGHTS:
            raise InputError(
                f"On {self.node_count} nodes the model needs {weight_count:,} weights, and the "
                f"limit is {MAX_WEIGHTS:,}. Lower channels or hidden, or use a smaller network."
            )
        self.dense = nn.Sequential()
        for inputs, outputs in pairwise(widths):
            self.dense.extend([nn.Linear(inputs, outputs), nn.LeakyReLU(inplace=True)])
        if self.dueling:
            self.value = nn.Linear(widths[-1], 1)
        self.advantage = nn.Linear(widths[-1], self.link_count)

    def encode(self, state: torch.Tensor) -> torch.Tensor:
        """Turns matrices of shape (trees, matrices, nodes, nodes) into one vector for each tree."""
        raise NotImplementedError

    def hidden_matrices(self) -> list[nn.Parameter]:
        """Returns the weights of the dense layers, and not those of the encoder or the heads."""
        return [weights for weights in self.dense.parameters() if weights.ndim == 2]

    def forward(self, state: torch.Tensor) -> torch.Tensor:
        """Computes the Q values.

        Args:
            state: The matrices, of shape (trees, matrices, nodes, nodes).

        Returns:
            Unmasked Q values, of shape (trees, links).
        """
        if self.scaled:
            state = _centre_readings(state)
        if self.autocast and self.training:  # An exported policy runs in float32.
            with torch.autocast(state.device.type, torch.bfloat16):
                features = self.dense(self.encode(state)).float()
        else:
            features = self.dense(self.encode(state))
        # The heads stay in float32: good and bad links can differ in the third decimal.
        advantage = self.advantage(features)
        if self.scaled and self.imitates:
            advantage = IMITATION_ADVANTAGE_SCALE * advantage
        if not self.dueling:
            return advantage
        return self.value(features) + advantage - advantage.mean(dim=1, keepdim=True)

    def state_values(self, outputs: torch.Tensor, action_mask: torch.Tensor) -> torch.Tensor:
        """Returns the mean over all actions, which is the value head's output."""
        return outputs.mean(dim=1)


def _centre_readings(state: torch.Tensor) -> torch.Tensor:
    """Moves bandwidth, delay and further attributes to about 0, with a similar spread."""
    tree, bw, delay, loss, *attributes = state.unbind(dim=1)
    is_link = (bw + delay + loss > 0).float()
    centred_bw = 4 * bw - 2 * is_link
    # The square root spreads out the small delays, which one full queue squeezes towards 0.
    centred_delay = 3 * delay.sqrt() - is_link
    centred_attributes = [4 * attribute - 2 * is_link for attribute in attributes]
    return torch.stack([tree, centred_bw, centred_delay, loss, *centred_attributes], dim=1)
