"""Growing trees link by link, a batch at a time."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry, leaf
from rllib_m4mr.envs.kernels.bank import LinkArrays, SnapshotBank
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights, combine, score_scale, tree_totals
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT


class LinkOutcome(IntEnum):
    """The paper's four cases for a chosen link. Only the first changes the tree."""

    ADDED = 0
    LOOP = 1
    IN_TREE = 2
    NOT_ADJACENT = 3  # or down


class GrowthStates(NamedTuple):
    """A row for each growing tree. With the bank, a row fixes the observation."""

    snapshot: Ints
    weights: Floats
    is_receiver: Bools
    parent_link: Ints

    @classmethod
    def empty(cls, count: int, node_count: int) -> "GrowthStates":
        return cls(
            np.zeros(count, dtype=np.int32),
            np.zeros((count, 3)),
            np.zeros((count, node_count), dtype=bool),
            np.full((count, node_count), OUTSIDE, dtype=np.int16),
        )

    @classmethod
    def start(cls, bank: SnapshotBank, groups: Sequence[Group], weights: Weights) -> "GrowthStates":
        """Only the source in the tree, for each snapshot of the bank and its group."""
        states = cls.empty(len(bank), bank.node_count)
        states.snapshot[:] = np.arange(len(bank))
        states.weights[:] = weights
        for row, (snapshot, group) in enumerate(zip(bank.snapshots, groups, strict=True)):
            index = snapshot.topology.node_index
            states.parent_link[row, index[group.source]] = ROOT
            states.is_receiver[row, [index[node] for node in group.receivers]] = True
        return states

    def take(self, rows: Any) -> "GrowthStates":
        return GrowthStates(*(field[rows] for field in self))

    def put(self, rows: Any, states: "GrowthStates") -> None:
        for field, values in zip(self, states, strict=True):
            field[rows] = values

    def copy(self) -> "GrowthStates":
        return GrowthStates._make(np.array(field) for field in self)

    def finished(self) -> Bools:
        missing: Bools = self.is_receiver & (self.parent_link == OUTSIDE)
        return np.asarray(~missing.any(axis=1))


@leaf
def outcome_of(link: int, ends: Ints, up: Bools, parent_link: Ints) -> LinkOutcome:
    first, second = parent_link[ends[link, 0]], parent_link[ends[link, 1]]
    if not up[link] or (first == OUTSIDE and second == OUTSIDE):
        return LinkOutcome.NOT_ADJACENT
    if first == OUTSIDE or second == OUTSIDE:
        return LinkOutcome.ADDED
    return LinkOutcome.IN_TREE if first == link or second == link else LinkOutcome.LOOP


@entry
def addable(links: LinkArrays, states: GrowthStates) -> Bools:
    """Which links would join each tree."""
    mask = np.zeros((len(states.snapshot), links.up.shape[1]), dtype=np.bool_)
    for row, snapshot in enumerate(states.snapshot):
        ends, up, parent_link = links.ends[snapshot], links.up[snapshot], states.parent_link[row]
        for link in range(len(up)):
            mask[row, link] = outcome_of(link, ends, up, parent_link) == LinkOutcome.ADDED
    return mask


@entry
def add_links(links: LinkArrays, states: GrowthStates, chosen: Ints) -> Ints:
    """Tries one link on each tree, in place, and returns the outcomes."""
    outcomes = np.empty(len(chosen), dtype=np.int8)
    for row, link in enumerate(chosen):
        snapshot, parent_link = states.snapshot[row], states.parent_link[row]
        ends = links.ends[snapshot]
        outcome = outcome_of(link, ends, links.up[snapshot], parent_link)
        outcomes[row] = outcome.value
        if outcome == LinkOutcome.ADDED:
            joining = ends[link, 0] if parent_link[ends[link, 0]] == OUTSIDE else ends[link, 1]
            parent_link[joining] = link
    return outcomes


@entry
def partial_scores(links: LinkArrays, states: GrowthStates, prune: bool) -> Floats:
    """Each tree's score so far: a receiver that is still missing counts as the least bandwidth."""
    scores = np.empty(len(states.snapshot))
    for row, snapshot in enumerate(states.snapshot):
        bw_mbps, delay_ms = links.bw_mbps[snapshot], links.delay_ms[snapshot]
        receivers = states.is_receiver[row].sum()
        scale = score_scale(bw_mbps, delay_ms, links.up[snapshot], receivers + 1)
        bw, delay, loss, reached = tree_totals(
            states.parent_link[row],
            states.is_receiver[row],
            links.ends[snapshot],
            bw_mbps,
            delay_ms,
            links.loss[snapshot],
            prune,
        )
        bw = scale.bw_floor_mbps + (bw - scale.bw_floor_mbps) * reached / receivers
        weights = Weights(states.weights[row, 0], states.weights[row, 1], states.weights[row, 2])
        scores[row] = combine(bw, delay, loss, scale, weights)
    return scores
