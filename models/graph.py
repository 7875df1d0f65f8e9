"""A dueling graph network. No weight depends on the topology.

Rounds of message passing score the links. A path on offer is then valued from its links, its
look-ahead figures and the other paths on offer.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import torch
from gymnasium import spaces
from torch import nn

from rllib_m4mr.envs.kernels.whole_paths import LINK_FEATURES, NODE_FEATURES, PATH_FEATURES
from rllib_m4mr.models.base import QNetwork

NOT_ON_OFFER = -1e4


class GraphQNetwork(QNetwork):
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
        channels, hidden = settings["channels"], settings["hidden"]
        self.node_input = nn.Linear(NODE_FEATURES, channels)
        self.link_input = nn.Linear(LINK_FEATURES, channels)
        self.link_updates = _layers(settings["rounds"] + 1, 2 * channels, channels)
        self.node_updates = _layers(settings["rounds"], 2 * channels, channels)
        self.path_input = nn.Linear(PATH_FEATURES + channels, hidden[0])
        self.context = nn.Linear(hidden[0], hidden[0])
        self.dense = nn.ModuleList(nn.Linear(*pair) for pair in pairwise([hidden[0], *hidden]))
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
        links = self._scored_links(nodes, links, ends)
        trees, choices, _ = paths.shape
        summed = links.new_zeros(trees * choices, links.shape[1]).index_add(
            0, members[:, 0], links.index_select(0, members[:, 1])
        )
        change, one_over_hops = paths[..., 0], paths[..., 14:15]
        along = summed.view(trees, choices, -1) * one_over_hops
        features = torch.cat([paths[..., :1].clamp(-2, 2), paths[..., 1:], along], dim=2)

        offered = action_mask.float()
        share = (offered / offered.sum(dim=1, keepdim=True).clamp(min=1)).unsqueeze(1)
        hidden = self.path_input(features).relu()
        hidden = hidden + self.context(share @ hidden)
        for layer in self.dense:
            hidden = layer(hidden).relu()
        # The change in outlook spans four orders of magnitude, so it also bypasses the layers.
        advantage = self.advantage(hidden).squeeze(2) + 10 * self.direct * change
        # With the maximum and not the mean taken off, a dreadful choice can't blur the good ones.
        best = (advantage + NOT_ON_OFFER * (1 - offered)).amax(dim=1, keepdim=True)
        best_change = (change + NOT_ON_OFFER * (1 - offered)).amax(dim=1, keepdim=True)
        value = self.value(share @ hidden).squeeze(2) + 10 * self.direct * best_change
        return value + advantage - best

    def _scored_links(
        self, nodes: torch.Tensor, links: torch.Tensor, ends: torch.Tensor
    ) -> torch.Tensor:
        first, second = ends[:, 0], ends[:, 1]
        nodes, links = self.node_input(nodes).relu(), self.link_input(links).relu()
        for number, link_update in enumerate(self.link_updates):
            around = nodes.index_select(0, first) + nodes.index_select(0, second)
            links = links + link_update(torch.cat([links, around], dim=1)).relu()
            if number < len(self.node_updates):
                heard = torch.zeros_like(nodes).index_add(0, first, links)
                heard = heard.index_add(0, second, links) / 4
                nodes = nodes + self.node_updates[number](torch.cat([nodes, heard], dim=1)).relu()
        return links


def _layers(count: int, inputs: int, outputs: int) -> nn.ModuleList:
    return nn.ModuleList(nn.Linear(inputs, outputs) for _ in range(count))
