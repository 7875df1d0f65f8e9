"""The paper's state: four n × n matrices."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.compiled import entry
from rllib_m4mr.envs.kernels.bank import LinkArrays
from rllib_m4mr.envs.kernels.growth import GrowthStates, LinkOutcome, outcome_of
from rllib_m4mr.envs.problem.tree import ROOT

SOURCE, RECEIVER = 1, 2
TREE_LINK, ADDABLE_LINK = 1, 2


@entry
def state_matrices(links: LinkArrays, states: GrowthStates) -> Floats:
    """Shape (trees, 4, n, n): the tree, then normalised bandwidth, delay and loss."""
    count, nodes = states.parent_link.shape
    matrices = np.zeros((count, 4, nodes, nodes), dtype=np.float32)
    for row, snapshot in enumerate(states.snapshot):
        ends, up, parent_link = links.ends[snapshot], links.up[snapshot], states.parent_link[row]
        for node in range(nodes):
            if parent_link[node] == ROOT:
                matrices[row, 0, node, node] = SOURCE
            elif states.is_receiver[row, node]:
                matrices[row, 0, node, node] = RECEIVER
        for link in range(len(up)):
            if not up[link]:
                continue
            u, v = ends[link, 0], ends[link, 1]
            outcome = outcome_of(link, ends, up, parent_link)
            if outcome == LinkOutcome.IN_TREE:
                matrices[row, 0, u, v] = matrices[row, 0, v, u] = TREE_LINK
            elif outcome == LinkOutcome.ADDED:
                matrices[row, 0, u, v] = matrices[row, 0, v, u] = ADDABLE_LINK
            for metric in range(3):
                value = links.normalised[snapshot, link, metric]
                matrices[row, metric + 1, u, v] = matrices[row, metric + 1, v, u] = value
    return matrices
