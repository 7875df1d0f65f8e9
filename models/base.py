"""What every Q-network has in common."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.tree_env.observations import Observations


class QNetwork(nn.Module):
    """`forward` takes the observation's `inputs` in order and gives an unmasked Q for each link.

    Subclasses are built as `Network(space, settings)`, from the observation space and the recipe's
    settings. Their own `__init__` first calls `super().__init__()`.
    """

    # Each input's name, and a name for each of its leading axes that can vary in size.
    inputs: ClassVar[dict[str, tuple[str, ...]]] = {"state": ("trees",)}

    def __init__(
        self, space: spaces.Dict | None = None, settings: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__()

    @property
    def exported(self) -> "QNetwork":
        """The part that a policy file holds."""
        return self

    def of(self, observations: Mapping[str, Any]) -> torch.Tensor:
        return self(*(observations[name] for name in self.inputs))

    def q_values(self, observations: Observations) -> Floats:
        """NumPy in and out, without gradients."""
        device = next(self.parameters()).device
        with torch.inference_mode():
            tensors = {
                name: torch.from_numpy(observations[name]).to(device) for name in self.inputs
            }
            return self.of(tensors).cpu().numpy()


def shape_of(space: spaces.Dict, name: str) -> tuple[int, ...]:
    return tuple(space[name].shape or ())
