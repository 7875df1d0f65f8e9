"""How good a tree is.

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
    """The paper's β1, β2 and β3."""

    bw: float = 1.0
    delay: float = 1.0
    loss: float = 1.0

    @classmethod
    def parse(cls, given: str | Sequence[float]) -> "Weights":
        """Checked weights from `"1,5,1"` or three numbers."""
        try:
            values = [float(v) for v in (given.split(",") if isinstance(given, str) else given)]
        except (TypeError, ValueError):
            values = []
        if len(values) != 3 or not all(0 <= v < math.inf for v in values) or not any(values):
            raise InputError(
                f"Weights {given!r} are not valid. Give three numbers for bandwidth, delay and "
                "loss, none negative and not all 0, such as 1,1,1."
            )
        return cls(*values)


EQUAL_WEIGHTS = Weights()


class Scale(NamedTuple):
    """The score's two normalisations: (value − floor) / span. A span of 0 means all are equal."""

    bw_floor_mbps: float
    bw_span_mbps: float
    delay_floor_ms: float
    delay_span_ms: float


@dataclass(frozen=True)
class TreeMetrics:
    score: float
    bw_mbps: float
    delay_ms: float
    loss: float
    worst_delay_ms: float
    links: int

    @property
    def delay_per_link_ms(self) -> float:
        return self.delay_ms / self.links


@entry
def score_scale(bw_mbps: Floats, delay_ms: Floats, up: Bools, members: int) -> Scale:
    least_bw, most_bw, least_delay, total_delay = np.inf, 0.0, np.inf, 0.0
    for link in range(len(up)):
        if up[link]:
            least_bw = min(least_bw, bw_mbps[link])
            most_bw = max(most_bw, bw_mbps[link])
            least_delay = min(least_delay, delay_ms[link])
            total_delay += delay_ms[link]
    delay_floor = least_delay * members
    # The margin keeps a span that is 0 but for rounding from passing as positive.
    if total_delay - delay_floor <= 1e-12 * total_delay:
        delay_floor = 0.0
    return Scale(least_bw, most_bw - least_bw, delay_floor, total_delay - delay_floor)


@entry
def bw_fraction(bw_mbps: float, scale: Scale) -> float:
    if scale.bw_span_mbps == 0:
        return 1.0
    return (bw_mbps - scale.bw_floor_mbps) / scale.bw_span_mbps


@entry
def delay_fraction(delay_ms: float, scale: Scale) -> float:
    if scale.delay_span_ms == 0:
        return 0.0
    return (delay_ms - scale.delay_floor_ms) / scale.delay_span_ms


@entry
def combine(bw_mbps: float, delay_ms: float, loss: float, scale: Scale, weights: Weights) -> float:
    """The score of a tree with these totals."""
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
    """Mean bottleneck, total delay and loss of the receivers reached so far, and their number."""
    counted = np.zeros(len(parent_link), dtype=np.bool_)
    bottlenecks, reached = 0.0, 0
    for receiver in range(len(parent_link)):
        if is_receiver[receiver] and parent_link[receiver] != OUTSIDE:
            node, bottleneck = receiver, np.inf
            while parent_link[node] >= 0:
                link = parent_link[node]
                counted[node] = True
                bottleneck = min(bottleneck, bw_mbps[link])
                node = ends[link, 0] + ends[link, 1] - node
            bottlenecks += bottleneck
            reached += 1
    total_delay, delivered = 0.0, 1.0
    for node in range(len(parent_link)):
        link = parent_link[node]
        if link >= 0 and (counted[node] or not prune):
            total_delay += delay_ms[link]
            delivered *= 1 - loss[link]
    return bottlenecks / max(reached, 1), total_delay, 1 - delivered, reached


def measure(
    snapshot: Snapshot, tree: Tree, weights: Sequence[float] = EQUAL_WEIGHTS
) -> TreeMetrics:
    """The figures of the pruned tree. Raises if the snapshot does not hold it."""
    tree, topology = tree.pruned(), snapshot.topology
    receivers = tree.group.receivers
    bw_mbps, delay_ms, loss, _ = tree_totals(
        tree.parent_link(snapshot),
        tree.group.receiver_mask(topology),
        topology.ends,
        snapshot.bw_mbps,
        snapshot.delay_ms,
        snapshot.loss,
        True,
    )
    scale = score_scale(snapshot.bw_mbps, snapshot.delay_ms, snapshot.up, len(receivers) + 1)
    arrival_ms = {tree.group.source: 0.0}
    for parent, child in tree.links:
        link_delay_ms = float(snapshot.delay_ms[topology.link_index[parent, child]])
        arrival_ms[child] = arrival_ms[parent] + link_delay_ms
    return TreeMetrics(
        score=combine(bw_mbps, delay_ms, loss, scale, Weights.parse(weights)),
        bw_mbps=bw_mbps,
        delay_ms=delay_ms,
        loss=loss,
        worst_delay_ms=max(arrival_ms.values()),
        links=len(tree.links),
    )
