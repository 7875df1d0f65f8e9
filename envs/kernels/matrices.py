"""The `matrices` observation, which is the paper's state: four symmetric n × n matrices.

| Channel | At (u, v), for a link that is up | At (v, v) |
|---|---|---|
| 0, `TREE_CHANNEL` | `TREE_LINK` or `ADDABLE_LINK` | `SOURCE` or `RECEIVER` |
| 1, `FIRST_METRIC_CHANNEL` | Normalised bandwidth | |
| 2 | Normalised delay | |
| 3 | Normalised loss | |

Every other entry is 0.
"""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.compiled import entry
from rllib_m4mr.envs.kernels.bank import LinkArrays
from rllib_m4mr.envs.kernels.growth import GrowthStates, LinkOutcome, outcome_of
from rllib_m4mr.envs.kernels.search_request import METRIC_COUNT
from rllib_m4mr.envs.problem.tree import ROOT

TREE_CHANNEL = 0
FIRST_METRIC_CHANNEL = 1
CHANNEL_COUNT = FIRST_METRIC_CHANNEL + METRIC_COUNT

# The tree channel's marks for nodes.
SOURCE = 1
RECEIVER = 2
# Its marks for links.
TREE_LINK = 1
ADDABLE_LINK = 2


@entry
def state_matrices(links: LinkArrays, states: GrowthStates) -> Floats:
    """Returns each tree's matrices, as float32 of shape (trees, 4, nodes, nodes)."""
    tree_count, node_count = states.parent_link.shape
    matrices = np.zeros((tree_count, CHANNEL_COUNT, node_count, node_count), dtype=np.float32)
    for row, snapshot in enumerate(states.snapshot):
        ends = links.ends[snapshot]
        up = links.up[snapshot]
        parent_link = states.parent_link[row]
        for node in range(node_count):
            if parent_link[node] == ROOT:
                matrices[row, TREE_CHANNEL, node, node] = SOURCE
            elif states.is_receiver[row, node]:
                matrices[row, TREE_CHANNEL, node, node] = RECEIVER
        for link in range(len(up)):
            if not up[link]:
                continue
            u = ends[link, 0]
            v = ends[link, 1]
            outcome = outcome_of(link, ends, up, parent_link)
            if outcome == LinkOutcome.IN_TREE or outcome == LinkOutcome.ADDED:
                mark = TREE_LINK if outcome == LinkOutcome.IN_TREE else ADDABLE_LINK
                matrices[row, TREE_CHANNEL, u, v] = mark
                matrices[row, TREE_CHANNEL, v, u] = mark
            for metric in range(METRIC_COUNT):
                value = links.normalised[snapshot, link, metric]
                matrices[row, FIRST_METRIC_CHANNEL + metric, u, v] = value
                matrices[row, FIRST_METRIC_CHANNEL + metric, v, u] = value
    return matrices
