"""The score, which says how good a tree is. Higher is better.

    score = w_bw    · (bw − min_bw) / (max_bw − min_bw)
          + w_delay · (1 − (delay − min_delay · S) / (sum_delay − min_delay · S))
          + w_loss  · (1 − loss)

`bw` is the mean over receivers of the path's bottleneck, `delay` the sum over the tree's links,
and `loss` the chance that one of them drops a packet. The minima, maximum and sum run over the
links that are up; S counts the source and receivers. The compiled functions are the one
definition, shared by rewards, routers and reports.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.tree import OUTSIDE, Tree


class Weights(NamedTuple):
    """How much bandwidth, delay and loss each count in the score: the paper's β1, β2 and β3.

    Attributes:
        bw: The weight of the receivers' mean bottleneck bandwidth.
        delay: The weight of the total delay of the tree's links.
        loss: The weight of the chance that one of the tree's links drops a packet.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> m4mr.Weights.parse("1,5,1")
        Weights(bw=1.0, delay=5.0, loss=1.0)
    """

    bw: float = 1.0
    delay: float = 1.0
    loss: float = 1.0

    @classmethod
    def parse(cls, given: str | Sequence[float]) -> "Weights":
        """Reads and checks weights.

        Args:
            given: Three numbers, or text such as `"1,5,1"`, for bandwidth, delay and loss.

        Returns:
            The weights, as floats.

        Raises:
            InputError: Unless there are three finite numbers, none negative and not all 0.
        """
        parts = given.split(",") if isinstance(given, str) else given
        try:
            values = [float(part) for part in parts]
        except (TypeError, ValueError):
            values = []
        in_range = all(0 <= value < math.inf for value in values)
        if len(values) != 3 or not in_range or not any(values):
            raise InputError(
                f"Weights {given!r} are not valid. Give three numbers for bandwidth, delay and "
                "loss, none negative and not all 0, such as 1,1,1."
            )
        return cls(*values)


EQUAL_WEIGHTS = Weights()


class ScoreScale(NamedTuple):
    """How the score normalises bandwidth and delay: as (value − floor) / span.

    A span of 0 means that all links are equal in that respect.

    Attributes:
        bw_floor_mbps: The formula's min_bw.
        bw_span_mbps: The formula's max_bw − min_bw.
        delay_floor_ms: The formula's min_delay · S, or 0 if that would leave no span.
        delay_span_ms: The formula's sum_delay, less the floor.
    """

    bw_floor_mbps: float
    bw_span_mbps: float
    delay_floor_ms: float
    delay_span_ms: float


@dataclass(frozen=True)
class TreeMetrics:
    """A tree's score, and the figures behind it. `measure` returns one.

    Attributes:
        score: The weighted sum of normalised bandwidth, delay and loss. Higher is better.
        bw_mbps: The mean, over receivers, of the least bandwidth on the path from the source.
        delay_ms: The sum of the delays of all the tree's links.
        loss: The chance, from 0 to 1, that at least one of the tree's links drops a packet.
        worst_delay_ms: The delay from the source to the slowest receiver.
        links: The number of links in the tree.
    """

    score: float
    bw_mbps: float
    delay_ms: float
    loss: float
    worst_delay_ms: float
    links: int

    @property
    def delay_per_link_ms(self) -> float:
        """The mean delay of the tree's links."""
        return self.delay_ms / self.links


@entry
def score_scale(bw_mbps: Floats, delay_ms: Floats, up: Bools, members: int) -> ScoreScale:
    """Computes the score's normalisation for one snapshot and size of group.

    Args:
        bw_mbps: Each link's remaining bandwidth.
        delay_ms: Each link's delay.
        up: Whether each link works. The others are ignored.
        members: The number of receivers, plus one for the source.
    """
    min_bw = np.inf
    max_bw = 0.0
    min_delay = np.inf
    total_delay = 0.0
    for link in range(len(up)):
        if up[link]:
            min_bw = min(min_bw, bw_mbps[link])
            max_bw = max(max_bw, bw_mbps[link])
            min_delay = min(min_delay, delay_ms[link])
            total_delay += delay_ms[link]
    delay_floor = min_delay * members
    # The margin keeps a span that is 0 but for rounding from passing as positive.
    if total_delay - delay_floor <= 1e-12 * total_delay:
        delay_floor = 0.0
    return ScoreScale(min_bw, max_bw - min_bw, delay_floor, total_delay - delay_floor)


@entry
def bw_fraction(bw_mbps: float, scale: ScoreScale) -> float:
    """Normalises a bandwidth: 0 for that of the narrowest link, and 1 for that of the widest."""
    if scale.bw_span_mbps == 0:
        return 1.0
    return (bw_mbps - scale.bw_floor_mbps) / scale.bw_span_mbps


@entry
def delay_fraction(delay_ms: float, scale: ScoreScale) -> float:
    """Normalises a tree's total delay: 0 at the floor, and 1 for that of all working links."""
    if scale.delay_span_ms == 0:
        return 0.0
    return (delay_ms - scale.delay_floor_ms) / scale.delay_span_ms


@entry
def combine(
    bw_mbps: float, delay_ms: float, loss: float, scale: ScoreScale, weights: Weights
) -> float:
    """Returns the score of a tree from its totals.

    Args:
        bw_mbps: The receivers' mean bottleneck.
        delay_ms: The sum of the links' delays.
        loss: The chance that one of the links drops a packet.
        scale: The normalisation, from `score_scale`.
        weights: The weight of each of the three terms.
    """
    return (
        weights.bw * bw_fraction(bw_mbps, scale)
        + weights.delay * (1 - delay_fraction(delay_ms, scale))
        + weights.loss * (1 - loss)
    )


@entry
def tree_totals(
    parent_link: Ints,
    is_receiver: Bools,
    ends: Ints,
    bw_mbps: Floats,
    delay_ms: Floats,
    loss: Floats,
    prune: bool,
) -> tuple[float, float, float, int]:
    """Adds up the figures of a tree, which may still lack some receivers.

    It walks from each receiver up to the source, in O(nodes + receivers × depth) time.

    Args:
        parent_link: Each node's link towards the source, or `ROOT`, or `OUTSIDE`.
        is_receiver: Whether each node is a receiver.
        ends: Each link's two nodes, shape (links, 2).
        bw_mbps: Each link's remaining bandwidth.
        delay_ms: Each link's delay.
        loss: Each link's loss, from 0 to 1.
        prune: Whether to leave out the branches that lead to no receiver.

    Returns:
        The mean bottleneck of the receivers reached, the total delay, the loss, and the number of
        receivers reached.
    """
    leads_to_receiver = np.zeros(len(parent_link), dtype=np.bool_)
    bottleneck_sum = 0.0
    reached = 0
    for receiver in range(len(parent_link)):
        if is_receiver[receiver] and parent_link[receiver] != OUTSIDE:
            node = receiver
            bottleneck = np.inf
            while parent_link[node] >= 0:
                link = parent_link[node]
                leads_to_receiver[node] = True
                bottleneck = min(bottleneck, bw_mbps[link])
                node = ends[link, 0] + ends[link, 1] - node  # The link's other end.
            bottleneck_sum += bottleneck
            reached += 1

    total_delay = 0.0
    delivered = 1.0
    for node in range(len(parent_link)):
        link = parent_link[node]
        if link >= 0 and (leads_to_receiver[node] or not prune):
            total_delay += delay_ms[link]
            delivered *= 1 - loss[link]
    return bottleneck_sum / max(reached, 1), total_delay, 1 - delivered, reached


def delays_from_source(snapshot: Snapshot, tree: Tree) -> dict[str, float]:
    """Returns the delay in milliseconds from the source to each node of a tree, by name.

    Args:
        snapshot: The links' delays.
        tree: A tree of the snapshot's links.
    """
    link_index = snapshot.topology.link_index
    delays_ms = {tree.group.source: 0.0}
    for parent, child in tree.links:
        link_delay_ms = float(snapshot.delay_ms[link_index[parent, child]])
        delays_ms[child] = delays_ms[parent] + link_delay_ms
    return delays_ms


def measure(
    snapshot: Snapshot, tree: Tree, weights: Sequence[float] = EQUAL_WEIGHTS
) -> TreeMetrics:
    """Scores a tree, without any branches that lead to no receiver.

    Args:
        snapshot: The state of the links.
        tree: The tree to score.
        weights: How much bandwidth, delay and loss each count.

    Returns:
        The score, and the figures behind it.

    Raises:
        InputError: If the tree uses a link that is unknown or down, or the weights are not valid.
    """
    tree = tree.pruned()
    topology = snapshot.topology
    prune = True
    bw_mbps, delay_ms, loss, _ = tree_totals(
        tree.parent_link(snapshot),
        tree.group.receiver_mask(topology),
        topology.ends,
        snapshot.bw_mbps,
        snapshot.delay_ms,
        snapshot.loss,
        prune,
    )
    members = len(tree.group.receivers) + 1
    scale = score_scale(snapshot.bw_mbps, snapshot.delay_ms, snapshot.up, members)
    return TreeMetrics(
        score=combine(bw_mbps, delay_ms, loss, scale, Weights.parse(weights)),
        bw_mbps=bw_mbps,
        delay_ms=delay_ms,
        loss=loss,
        worst_delay_ms=max(delays_from_source(snapshot, tree).values()),
        links=len(tree.links),
    )
