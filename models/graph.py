"""A dueling graph neural network. No weight depends on the topology, so it fits any network.

An action adds one of a few candidate paths to the tree. Rounds of message passing between nodes and
links give each link an embedding. A candidate is then valued from the mean embedding of its links,
its own look-ahead features, and the mean over all the candidates. A forward pass takes time linear
in the number of nodes, links and candidates that the observation holds.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs.kernels.whole_paths import (
    NODE_FEATURES,
    PATH_FEATURES,
    PathFeature,
)
from rllib_m4mr.models.base import QNetwork

# The columns of `paths` that are read singly, as plain integers for the exporter's sake.
OUTLOOK_CHANGE = int(PathFeature.ESTIMATE_CHANGE)
INVERSE_HOPS = int(PathFeature.INVERSE_HOPS)

MAX_INPUT_CHANGE = 2  # The layers see the change in outlook clipped to ± this.
DIRECT_GAIN = 10  # Multiplies the learned weight with which that change bypasses the layers.
MESSAGE_DIVISOR = 4  # Scales down the sum of a node's messages, whatever its degree.
MASKED_PENALTY = -1e4  # Keeps a forbidden action out of a maximum.


class GraphQNetwork(QNetwork):
    """The model `graph`, which gives a Q value for adding each candidate path to the tree.

    Args:
        space: The space of the `paths` observation. Each further link attribute widens `links`.
        settings: The recipe's settings. It reads `channels`, `rounds` and `hidden`.
    """

    inputs: ClassVar = {
        "nodes": ("nodes",),
        "links": ("links",),
        "ends": ("links",),
        "members": ("members",),
        "paths": ("trees",),
        "action_mask": ("trees",),
    }

    def __init__(self, space: spaces.Dict, settings: Mapping[str, Any]) -> None:
        super().__init__()
        channels = settings["channels"]
        hidden = settings["hidden"]
        self.node_input = nn.Linear(NODE_FEATURES, channels)
        self.link_input = nn.Linear(_link_feature_count(space), channels)
        self.link_updates = _linear_layers(settings["rounds"] + 1, 2 * channels, channels)
        self.node_updates = _linear_layers(settings["rounds"], 2 * channels, channels)
        self.path_input = nn.Linear(PATH_FEATURES + channels, hidden[0])
        self.context = nn.Linear(hidden[0], hidden[0])
        self.dense = nn.ModuleList(nn.Linear(*widths) for widths in pairwise([hidden[0], *hidden]))
        self.advantage = nn.Linear(hidden[-1], 1)
        self.value = nn.Linear(hidden[-1], 1)
        self.direct = nn.Parameter(torch.zeros(1))

    def forward(
        self,
        nodes: torch.Tensor,
        links: torch.Tensor,
        ends: torch.Tensor,
        members: torch.Tensor,
        paths: torch.Tensor,
        action_mask: torch.Tensor,
    ) -> torch.Tensor:
        """Computes the Q values. The graphs of all the batch's trees are joined into one.

        Args:
            nodes: Node features, of shape (nodes, NODE_FEATURES).
            links: Link features, of shape (links, features).
            ends: Each link's two rows in `nodes`, of shape (links, 2).
            members: A row (path, link) for each link of each candidate. Paths are numbered
                through the whole batch.
            paths: The candidates' features, of shape (trees, candidates, PATH_FEATURES).
            action_mask: 1 where there is a candidate, of shape (trees, candidates).

        Returns:
            Unmasked Q values, of shape (trees, candidates).
        """
        link_embeddings = self._embed_links(nodes, links, ends)
        features = _path_features(link_embeddings, members, paths)

        allowed = action_mask.float()
        # Multiplying by this takes the mean over each tree's candidates.
        averaging = (allowed / allowed.sum(dim=1, keepdim=True).clamp(min=1)).unsqueeze(1)
        hidden = self.path_input(features).relu()
        hidden = hidden + self.context(averaging @ hidden)
        for layer in self.dense:
            hidden = layer(hidden).relu()

        # The change in outlook spans four orders of magnitude, so it also bypasses the layers.
        change = paths[..., OUTLOOK_CHANGE]
        advantage = self.advantage(hidden).squeeze(2) + DIRECT_GAIN * self.direct * change
        # With the maximum and not the mean taken off, a dreadful choice can't blur the good ones.
        best_advantage = _masked_max(advantage, allowed)
        best_change = _masked_max(change, allowed)
        value = self.value(averaging @ hidden).squeeze(2) + DIRECT_GAIN * self.direct * best_change
        return value + advantage - best_advantage

    def state_values(self, outputs: torch.Tensor, action_mask: torch.Tensor) -> torch.Tensor:
        """Returns the value head's output, which is what the best allowed action has."""
        is_finished = (action_mask == 0).all(dim=1, keepdim=True)
        allowed = action_mask.float()
        return _masked_max(outputs, allowed).masked_fill(is_finished, 0).squeeze(1)

    def _embed_links(
        self, nodes: torch.Tensor, links: torch.Tensor, ends: torch.Tensor
    ) -> torch.Tensor:
        """Passes messages from nodes to links and back, and ends on the links."""
        first_end = ends[:, 0]
        second_end = ends[:, 1]
        nodes = self.node_input(nodes).relu()
        links = self.link_input(links).relu()
        for index, link_update in enumerate(self.link_updates):
            from_nodes = nodes.index_select(0, first_end) + nodes.index_select(0, second_end)
            links = links + link_update(torch.cat([links, from_nodes], dim=1)).relu()
            if index < len(self.node_updates):
                node_update = self.node_updates[index]
                from_links = torch.zeros_like(nodes).index_add(0, first_end, links)
                from_links = from_links.index_add(0, second_end, links) / MESSAGE_DIVISOR
                nodes = nodes + node_update(torch.cat([nodes, from_links], dim=1)).relu()
        return links


def _link_feature_count(space: Any) -> int:
    (count,) = space["links"].feature_space.shape
    return int(count)


def _path_features(
    link_embeddings: torch.Tensor, members: torch.Tensor, paths: torch.Tensor
) -> torch.Tensor:
    """Each candidate's own features, followed by the mean embedding of its links."""
    trees, candidates, _ = paths.shape
    member_path = members[:, 0]
    member_link = members[:, 1]
    sums = link_embeddings.new_zeros(trees * candidates, link_embeddings.shape[1])
    sums = sums.index_add(0, member_path, link_embeddings.index_select(0, member_link))
    means = sums.view(trees, candidates, -1) * paths[..., INVERSE_HOPS : INVERSE_HOPS + 1]
    change = paths[..., : OUTLOOK_CHANGE + 1].clamp(-MAX_INPUT_CHANGE, MAX_INPUT_CHANGE)
    other_features = paths[..., OUTLOOK_CHANGE + 1 :]
    return torch.cat([change, other_features, means], dim=2)


def _masked_max(values: torch.Tensor, allowed: torch.Tensor) -> torch.Tensor:
    return (values + MASKED_PENALTY * (1 - allowed)).amax(dim=1, keepdim=True)


def _linear_layers(count: int, inputs: int, outputs: int) -> nn.ModuleList:
    return nn.ModuleList(nn.Linear(inputs, outputs) for _ in range(count))
