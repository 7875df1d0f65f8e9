"""The base class of every model."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.tree_env.observations import Observations


class QNetwork(nn.Module):
    """A model that gives a Q value for each action. Subclass it to train a model of your own.

    A subclass is built as `MyModel(space, settings)`, and its `__init__` first calls
    `super().__init__()`. Its `forward` takes one tensor for each name in `inputs`, in that order,
    and returns Q values of shape (batch, actions). It need not mask forbidden actions.

    Args:
        space: The environment's observation space.
        settings: The recipe's settings, by name.

    Attributes:
        inputs: The parts of the observation that `forward` takes. Each name maps to the names of
            that tensor's leading axes whose size can vary, which export to ONNX needs.

    Example:
        >>> import numpy as np
        >>> import rllib_m4mr as m4mr
        >>> from gymnasium import spaces
        >>> from torch import nn
        >>> class LinearModel(m4mr.QNetwork):
        ...     def __init__(self, space, settings):
        ...         super().__init__()
        ...         matrices, nodes, _ = space["state"].shape
        ...         (links,) = space["action_mask"].shape
        ...         self.layer = nn.Linear(matrices * nodes * nodes, links)
        ...
        ...     def forward(self, state):
        ...         return self.layer(state.flatten(1))
        >>> space = spaces.Dict(
        ...     state=spaces.Box(0, 2, (4, 14, 14)), action_mask=spaces.Box(0, 1, (23,))
        ... )
        >>> states = np.zeros((5, 4, 14, 14), np.float32)
        >>> LinearModel(space, {}).q_values({"state": states}).shape
        (5, 23)
    """

    inputs: ClassVar[dict[str, tuple[str, ...]]] = {"state": ("trees",)}

    def __init__(
        self, space: spaces.Dict | None = None, settings: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__()

    @property
    def exported(self) -> "QNetwork":
        """The part of the model that goes into a policy file: by default, all of it."""
        return self

    def hidden_matrices(self) -> list[nn.Parameter]:
        """Returns the weights that `optimizer: muon` steps: by default, all with two axes or more.

        Override it to leave your output layer to Adam, as the built-in `conv` model does.
        """
        return [weights for weights in self.parameters() if weights.ndim >= 2]

    def state_values(self, outputs: torch.Tensor, action_mask: torch.Tensor) -> torch.Tensor:
        """Reads each state's value off the model's outputs, for the critic of PPO and APPO.

        By default it is their mean over the allowed actions. A dueling model gives its value head.

        Args:
            outputs: What `forward` returned, of shape (batch, actions).
            action_mask: 1 for each allowed action, of the same shape.

        Returns:
            The values, of shape (batch,).
        """
        is_allowed = action_mask > 0
        total = outputs.masked_fill(~is_allowed, 0).sum(dim=1)
        return total / is_allowed.sum(dim=1).clamp(min=1)

    def of(self, observations: Mapping[str, Any]) -> torch.Tensor:
        """Runs the model on a batch of observations that are already tensors.

        Args:
            observations: A tensor for each name in `inputs`. Other keys are ignored.

        Returns:
            Unmasked Q values, of shape (batch, actions).
        """
        return self(*(observations[name] for name in self.inputs))

    def q_values(self, observations: Observations) -> Floats:
        """Runs the model on NumPy arrays, without gradients.

        Args:
            observations: An array for each name in `inputs`. Other keys are ignored.

        Returns:
            Unmasked Q values, of shape (batch, actions).
        """
        device = next((weights.device for weights in self.parameters()), "cpu")
        with torch.inference_mode():
            tensors = {
                name: torch.from_numpy(observations[name]).to(device) for name in self.inputs
            }
            return self.of(tensors).cpu().numpy()
