"""The `paths` observation in arrays of a fixed shape, for algorithms that batch observations.

A tree's graph has as many rows as it has nodes and links that matter, and the model takes a batch's
graphs joined into one. `pad_graph` fills one graph up with zeros, and `join_graphs` turns a batch
of padded graphs into what the model takes.

| Array | Shape | What it holds |
|---|---|---|
| `nodes`, `links`, `ends` | (the most nodes or links, columns) | The graph's rows, then zeros |
| `sizes` | (2,) | How many rows of `nodes` and of `links` are real |
| `on_path` | (candidates, the most links) | 1 for each link of each path. It replaces `members` |
| `paths`, `action_mask` | As they were | |
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from rllib_m4mr.envs.tree_env.observations import ACTION_MASK, Observations

SIZES = "sizes"
ON_PATH = "on_path"


def padded_space(space: spaces.Dict, max_nodes: int, max_links: int) -> spaces.Dict:
    """Makes the space of padded observations.

    Args:
        space: The space of the `paths` observation.
        max_nodes: The nodes of the largest network.
        max_links: Its links.

    Returns:
        The space that `pad_graph` fills.
    """
    parts: dict[str, Any] = {name: space[name] for name in ("paths", ACTION_MASK)}
    for name, row_count in (("nodes", max_nodes), ("links", max_links), ("ends", max_links)):
        row = space[name].feature_space  # type: ignore[attr-defined]
        parts[name] = spaces.Box(row.low.min(), row.high.max(), (row_count, *row.shape), row.dtype)
    (candidates,) = space[ACTION_MASK].shape or ()
    parts[ON_PATH] = spaces.Box(0, 1, (candidates, max_links), np.int8)
    parts[SIZES] = spaces.Box(0, max(max_nodes, max_links), (2,), np.int64)
    return spaces.Dict(parts)


def unpadded_space(space: spaces.Dict) -> spaces.Dict:
    """Returns the space that a model is built for: `space` itself, unless it is a padded one."""
    if SIZES not in space.spaces:
        return space
    parts: dict[str, Any] = {name: space[name] for name in ("paths", ACTION_MASK)}
    for name in ("nodes", "links", "ends"):
        rows: Any = space[name]
        row = spaces.Box(rows.low[0], rows.high[0], dtype=rows.dtype)
        parts[name] = spaces.Sequence(row, stack=True)
    parts["members"] = parts["ends"]  # Both are pairs of indices.
    return spaces.Dict(parts)


def pad_graph(observation: Observations, padded: Observations) -> None:
    """Writes one tree's observation into arrays of the padded space.

    Args:
        observation: One tree's `paths` observation.
        padded: The arrays to write into, which hold zeros.
    """
    for name in ("nodes", "links", "ends", "paths", ACTION_MASK):
        padded[name][: len(observation[name])] = observation[name]
    padded[SIZES][:] = len(observation["nodes"]), len(observation["links"])
    member_path, member_link = observation["members"].T
    padded[ON_PATH][member_path, member_link] = 1


def join_graphs(batch: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Turns a batch of observations into the model's inputs.

    Args:
        batch: Padded graphs. Any other kind of observation is returned as it is.

    Returns:
        The batch as the `paths` observation has it, with its graphs joined into one.
    """
    if SIZES not in batch:
        return batch
    node_counts, link_counts = batch[SIZES].long().unbind(dim=1)
    is_node = _is_real_row(batch["nodes"], node_counts)
    is_link = _is_real_row(batch["links"], link_counts)
    first_node = node_counts.cumsum(dim=0) - node_counts
    first_link = link_counts.cumsum(dim=0) - link_counts

    tree, candidate, link = batch[ON_PATH].nonzero(as_tuple=True)
    candidates_per_tree = batch[ON_PATH].shape[1]
    member_path = tree * candidates_per_tree + candidate
    member_link = first_link[tree] + link
    return {
        "nodes": batch["nodes"][is_node],
        "links": batch["links"][is_link],
        "ends": (batch["ends"].long() + first_node[:, None, None])[is_link],
        "members": torch.stack([member_path, member_link], dim=1),
        "paths": batch["paths"],
        ACTION_MASK: batch[ACTION_MASK],
    }


def _is_real_row(padded: torch.Tensor, counts: torch.Tensor) -> torch.Tensor:
    row_numbers = torch.arange(padded.shape[1], device=padded.device)
    return row_numbers < counts[:, None]
