"""The RLModules that let RLlib's PPO and APPO train a `QNetwork`, with action masking.

The model's outputs are the actor's logits. A softmax ignores whatever is added to all of them, so
that common level is free to be the critic's value, as in a dueling network. Any model therefore
serves as both, in one pass, and exports just as it does after DQN.
"""

import copy
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.apis import (
    TARGET_NETWORK_ACTION_DIST_INPUTS,
    TargetNetworkAPI,
    ValueFunctionAPI,
)
from ray.rllib.core.rl_module.torch import TorchRLModule

from rllib_m4mr.envs.tree_env.observations import ACTION_MASK
from rllib_m4mr.models.base import QNetwork
from rllib_m4mr.models.padded_graphs import join_graphs, unpadded_space
from rllib_m4mr.models.registry import build_model

Batch = dict[str, Any]

# A forbidden action's logit. With −∞, the entropy would hold 0 × ∞.
FORBIDDEN_LOGIT = -1e9


class ActorCriticRLModule(TorchRLModule, ValueFunctionAPI):
    """RLlib's module for PPO. Its `model_config` holds a recipe's settings.

    Attributes:
        network: The model, which is both the actor and the critic.
    """

    def setup(self) -> None:
        """Builds the model that `model_config` names."""
        self.network = build_model(unpadded_space(self.observation_space), self.model_config)

    def no_sync(self) -> AbstractContextManager[None]:
        """Returns a context that does nothing. RLlib expects one if there are several learners."""
        return nullcontext()

    def compute_values(self, batch: Batch, embeddings: torch.Tensor | None = None) -> torch.Tensor:
        """Computes the critic's values.

        Args:
            batch: A batch with observations under `obs`.
            embeddings: The model's outputs on that batch, if a forward pass has given them.

        Returns:
            The value of each observation, of shape (batch,).
        """
        if embeddings is None:  # RLlib is estimating advantages, which take no gradients.
            with torch.no_grad():
                embeddings = _outputs(self.network, batch)
        return self.network.state_values(embeddings, batch[Columns.OBS][ACTION_MASK])

    def _forward(self, batch: Batch, **_: Any) -> Batch:
        return {Columns.ACTION_DIST_INPUTS: _logits(_outputs(self.network, batch), batch)}

    def _forward_train(self, batch: Batch, **_: Any) -> Batch:
        outputs = _outputs(self.network, batch)
        return {Columns.ACTION_DIST_INPUTS: _logits(outputs, batch), Columns.EMBEDDINGS: outputs}


class TargetActorCriticRLModule(ActorCriticRLModule, TargetNetworkAPI):
    """RLlib's module for APPO, which clips each update against a delayed copy of the actor.

    Attributes:
        target_network: That copy. Only a learner's module has one.
    """

    def make_target_networks(self) -> None:
        """Creates the target network, as a copy of the model that takes no gradients."""
        self.target_network = copy.deepcopy(self.network).requires_grad_(False)

    def get_target_network_pairs(self) -> list[tuple[QNetwork, QNetwork]]:
        """Returns the one pair of model and target network."""
        return [(self.network, self.target_network)]

    def forward_target(self, batch: Batch) -> Batch:
        """Returns the target network's masked logits for a `batch`, under RLlib's name for them."""
        outputs = _outputs(self.target_network, batch)
        return {TARGET_NETWORK_ACTION_DIST_INPUTS: _logits(outputs, batch)}


def _outputs(model: QNetwork, batch: Batch) -> torch.Tensor:
    return model.of(join_graphs(batch[Columns.OBS]))


def _logits(outputs: torch.Tensor, batch: Batch) -> torch.Tensor:
    # PyTorch's distributions would raise on NaN. The value keeps it, so the loss reports it.
    finite = outputs.nan_to_num(nan=0, posinf=0, neginf=0)
    return finite.masked_fill(batch[Columns.OBS][ACTION_MASK] == 0, FORBIDDEN_LOGIT)
