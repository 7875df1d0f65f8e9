"""Completes and prunes batches of trees, so that an objective has whole trees to judge.

A tree is completed by joining one missing receiver at a time along its widest path, and of equally
wide ones the cheapest. With no weight on bandwidth, that is Takahashi and Matsuyama's heuristic:
join the nearest receiver. A tree takes O(receivers · links · log links).
"""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.kernels.bank import LinkArrays, SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.kernels.path_actions import add_paths
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights
from rllib_m4mr.envs.problem.tree import OUTSIDE

COST_ONLY = Weights(bw=0, delay=1, loss=0)


def completed(links: LinkArrays, states: GrowthStates) -> GrowthStates:
    """Returns copies of the trees, grown until each reaches all its receivers, and then pruned."""
    states = states.copy()
    while len(rows := np.flatnonzero(~states.finished())):
        growing = states.take(rows)
        add_paths(links, growing, np.zeros(len(rows), dtype=np.int64))
        states.parent_link[rows] = growing.parent_link
    _prune(links, states)
    return states


def cheapest_trees(alone: SnapshotBank, group: Group, costs: Floats) -> Ints:
    """Finds a cheap tree for one request under each of several sets of link costs.

    Args:
        alone: A bank of one snapshot.
        group: A group that it can connect.
        costs: Positive costs, shape (trees, links).

    Returns:
        The pruned trees as `parent_link`, shape (trees, nodes).
    """
    count = len(costs)
    repeated = LinkArrays._make(np.repeat(values, count, axis=0) for values in alone.links)
    states = GrowthStates.start(alone, [group], COST_ONLY).take(np.zeros(count, dtype=int))
    states.snapshot[:] = np.arange(count)
    return completed(repeated._replace(delay_ms=costs), states).parent_link


def _prune(links: LinkArrays, states: GrowthStates) -> None:
    """Walks up from all receivers at once, and removes the nodes that no walk passes."""
    parent_link = states.parent_link
    needed = np.zeros(parent_link.shape, dtype=bool)
    rows, nodes = np.nonzero(states.is_receiver)
    while len(rows):
        needed[rows, nodes] = True
        link = parent_link[rows, nodes]
        goes_on = link >= 0
        rows = rows[goes_on]
        ends = links.ends[states.snapshot[rows], link[goes_on]]
        nodes = ends.sum(axis=1) - nodes[goes_on]  # The link's other end.
    parent_link[~needed] = OUTSIDE
