"""The paper's model without its convolutions, to measure what they add."""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces

from rllib_m4mr.models.convolution import ConvQNetwork
from rllib_m4mr.models.dueling import DuelingQNetwork


class DenseQNetwork(DuelingQNetwork):
    """The model `dense`: dense layers and dueling heads on the flattened matrices.

    Its first layer is as wide as gives it as many weights as `conv` has with the same settings.

    Args:
        space: The space of the `matrices` observation.
        settings: The recipe's settings, as for `ConvQNetwork`.
    """

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__(space, settings)
        with torch.device("meta"):  # This allocates nothing.
            convolutional = ConvQNetwork(space, settings)
        first_width, *later_widths = settings["hidden"]
        encoder_size = sum(weights.numel() for weights in convolutional.branches.parameters())
        conv_features = convolutional.hidden_matrices()[0].shape[1]
        cell_count = self.matrix_count * self.node_count**2
        # Each unit of the first layer has a weight for each of its inputs, and for each output.
        outputs = later_widths[0] if later_widths else self.link_count
        weight_budget = encoder_size + first_width * (conv_features + outputs)
        matched_width = max(1, round(weight_budget / (cell_count + outputs)))
        self.add_dense_layers([cell_count, matched_width, *later_widths])

    def encode(self, state: torch.Tensor) -> torch.Tensor:
        """Flattens the matrices."""
        return state.flatten(1)
