"""Growing trees link by link, a batch at a time."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, leaf
from rllib_m4mr.envs.kernels.bank import LinkArrays, SnapshotBank
from rllib_m4mr.envs.kernels.search_request import BW, DELAY, LOSS, METRIC_COUNT
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights, combine, score_scale, tree_totals
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


class LinkOutcome(IntEnum):
    """The paper's four cases for a chosen link. Only the first changes the tree.

    Attributes:
        ADDED: One end is in the tree, so the link joins it.
        LOOP: Both ends are in the tree, so the link would close a loop.
        IN_TREE: The link is in the tree already.
        NOT_ADJACENT: Neither end is in the tree, or the link is down.
    """

    ADDED = 0
    LOOP = 1
    IN_TREE = 2
    NOT_ADJACENT = 3


class GrowthStates(NamedTuple):
    """A batch of growing trees, a row for each. A row and the bank determine an observation.

    Attributes:
        snapshot: The number of each tree's snapshot in the bank, shape (trees,).
        weights: The weights of bandwidth, delay and loss, shape (trees, 3).
        is_receiver: A mask of the receivers, shape (trees, nodes).
        parent_link: Each node's link to its parent, `ROOT` or `OUTSIDE`, shape (trees, nodes).
    """

    snapshot: Ints
    weights: Floats
    is_receiver: Bools
    parent_link: Ints

    @classmethod
    def empty(cls, count: int, node_count: int) -> "GrowthStates":
        """Returns `count` blank rows, with no source, receivers or weights."""
        return cls(
            np.zeros(count, dtype=np.int32),
            np.zeros((count, METRIC_COUNT)),
            np.zeros((count, node_count), dtype=bool),
            np.full((count, node_count), OUTSIDE, dtype=np.int16),
        )

    @classmethod
    def start(cls, bank: SnapshotBank, groups: Sequence[Group], weights: Weights) -> "GrowthStates":
        """Makes trees that hold only their source.

        Args:
            bank: The snapshots.
            groups: One group for each snapshot.
            weights: The score's weights, the same for all.

        Returns:
            A row for each snapshot of the bank, in order.
        """
        states = cls.empty(len(bank), bank.node_count)
        states.snapshot[:] = np.arange(len(bank))
        states.weights[:] = weights
        for row, (snapshot, group) in enumerate(zip(bank.snapshots, groups, strict=True)):
            node_index = snapshot.topology.node_index
            states.parent_link[row, node_index[group.source]] = ROOT
            states.is_receiver[row, [node_index[node] for node in group.receivers]] = True
        return states

    def take(self, rows: Any) -> "GrowthStates":
        """Returns the rows that a NumPy index selects. A slice gives views, and not copies."""
        return GrowthStates(*(field[rows] for field in self))

    def put(self, rows: Any, states: "GrowthStates") -> None:
        """Overwrites the rows that a NumPy index selects with `states`."""
        for field, values in zip(self, states, strict=True):
            field[rows] = values

    def copy(self) -> "GrowthStates":
        """Returns a copy that shares no array with this one."""
        return GrowthStates._make(np.array(field) for field in self)

    def finished(self) -> Bools:
        """Returns which trees reach all their receivers."""
        missing: Bools = self.is_receiver & (self.parent_link == OUTSIDE)
        return np.asarray(~missing.any(axis=1))


@leaf
def outcome_of(link: int, ends: Ints, up: Bools, parent_link: Ints) -> LinkOutcome:
    """Returns what choosing `link` would do to one tree, given its snapshot's `ends` and `up`."""
    link_above_u = parent_link[ends[link, 0]]
    link_above_v = parent_link[ends[link, 1]]
    if not up[link] or (link_above_u == OUTSIDE and link_above_v == OUTSIDE):
        return LinkOutcome.NOT_ADJACENT
    if link_above_u == OUTSIDE or link_above_v == OUTSIDE:
        return LinkOutcome.ADDED
    if link_above_u == link or link_above_v == link:
        return LinkOutcome.IN_TREE
    return LinkOutcome.LOOP


@entry
def addable_links(links: LinkArrays, states: GrowthStates) -> Bools:
    """Returns a mask of the links that would join each tree, shape (trees, links)."""
    mask = np.zeros((len(states.snapshot), links.up.shape[1]), dtype=np.bool_)
    for row, snapshot in enumerate(states.snapshot):
        ends = links.ends[snapshot]
        up = links.up[snapshot]
        parent_link = states.parent_link[row]
        for link in range(len(up)):
            mask[row, link] = outcome_of(link, ends, up, parent_link) == LinkOutcome.ADDED
    return mask


@entry
def add_links(links: LinkArrays, states: GrowthStates, chosen: Ints) -> Ints:
    """Tries to add one link to each tree.

    Args:
        links: The bank's arrays.
        states: The trees, which are changed in place.
        chosen: A link number for each tree.

    Returns:
        Each tree's `LinkOutcome`.
    """
    outcomes = np.empty(len(chosen), dtype=np.int8)
    for row, link in enumerate(chosen):
        snapshot = states.snapshot[row]
        parent_link = states.parent_link[row]
        ends = links.ends[snapshot]
        outcome = outcome_of(link, ends, links.up[snapshot], parent_link)
        outcomes[row] = outcome.value
        if outcome == LinkOutcome.ADDED:
            new_node = ends[link, 0] if parent_link[ends[link, 0]] == OUTSIDE else ends[link, 1]
            parent_link[new_node] = link
    return outcomes


@entry
def partial_scores(links: LinkArrays, states: GrowthStates, prune: bool) -> Floats:
    """Scores each tree as it stands. A missing receiver counts as having the least bandwidth.

    Args:
        links: The bank's arrays.
        states: The trees.
        prune: Whether to leave out the delay and loss of branches that lead to no receiver.

    Returns:
        A score for each tree.
    """
    scores = np.empty(len(states.snapshot))
    for row, snapshot in enumerate(states.snapshot):
        bw_mbps = links.bw_mbps[snapshot]
        delay_ms = links.delay_ms[snapshot]
        receiver_count = states.is_receiver[row].sum()
        scale = score_scale(bw_mbps, delay_ms, links.up[snapshot], receiver_count + 1)
        reached_bw_mbps, tree_delay_ms, tree_loss, reached_count = tree_totals(
            states.parent_link[row],
            states.is_receiver[row],
            links.ends[snapshot],
            bw_mbps,
            delay_ms,
            links.loss[snapshot],
            prune,
        )
        above_floor_mbps = (reached_bw_mbps - scale.bw_floor_mbps) * reached_count / receiver_count
        tree_bw_mbps = scale.bw_floor_mbps + above_floor_mbps
        weights = Weights(
            states.weights[row, BW], states.weights[row, DELAY], states.weights[row, LOSS]
        )
        scores[row] = combine(tree_bw_mbps, tree_delay_ms, tree_loss, scale, weights)
    return scores
