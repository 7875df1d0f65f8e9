"""Many snapshots as padded arrays, the form that compiled code reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.search_request import BW, METRIC_COUNT
from rllib_m4mr.envs.problem.snapshot import Snapshot

# A growing tree stores its link numbers in 16 bits, which keeps the replay buffer small.
MAX_LINKS = np.iinfo(np.int16).max


class LinkArrays(NamedTuple):
    """The links of a bank's snapshots. Smaller topologies are padded with links that are down.

    Attributes:
        ends: The two nodes of each link, shape (snapshots, links, 2).
        up: Which links work, shape (snapshots, links).
        bw_mbps: Remaining bandwidth, shape (snapshots, links).
        delay_ms: Delay, shape (snapshots, links).
        loss: Loss from 0 to 1, shape (snapshots, links).
        normalised: Bandwidth, delay and loss, each min-max normalised within its snapshot, shape
            (snapshots, links, 3).
        node_count: Each snapshot's number of nodes, without padding.
        link_count: Each snapshot's number of links, without padding.
    """

    ends: Ints
    up: Bools
    bw_mbps: Floats
    delay_ms: Floats
    loss: Floats
    normalised: Floats
    node_count: Ints
    link_count: Ints


class SnapshotBank:
    """Numbered snapshots, with their links stacked into arrays.

    Args:
        snapshots: The snapshots. Their topologies may differ.

    Attributes:
        snapshots: The snapshots, as given.
        topology: The topology that they share, or None if they differ.
        node_count: The most nodes in any snapshot.
        link_count: The most links in any snapshot.
        links: The arrays.

    Raises:
        InputError: If there is no snapshot, or one has more than `MAX_LINKS` links.
    """

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        if not snapshots:
            raise InputError("There are no snapshots. Give at least one.")
        topologies = [snapshot.topology for snapshot in snapshots]
        is_shared = all(topology == topologies[0] for topology in topologies)
        self.topology = topologies[0] if is_shared else None
        self.node_count = max(len(topology.nodes) for topology in topologies)
        self.link_count = max(len(topology.links) for topology in topologies)
        if self.link_count > MAX_LINKS:
            raise InputError(
                f"A policy handles up to {MAX_LINKS} links, not {self.link_count}. "
                "Choose a classical method."
            )
        self.links = _stack_links(snapshots, self.link_count)
        self.snapshots = snapshots

    def attribute(self, name: str) -> Floats:
        """Returns a further link attribute, shape (snapshots, links). A link that is down has 0.

        Raises:
            InputError: If a working link lacks it.
        """
        values = np.zeros(self.links.up.shape)
        for row, snapshot in enumerate(self.snapshots):
            values[row, : len(snapshot.up)] = snapshot.attribute(name)
        return values

    def __len__(self) -> int:
        return len(self.snapshots)

    def __deepcopy__(self, memo: object) -> "SnapshotBank":
        # Gymnasium copies an environment's arguments, and a bank is large and never changes.
        return self


def _stack_links(snapshots: Sequence[Snapshot], padded_link_count: int) -> LinkArrays:
    shape = (len(snapshots), padded_link_count)
    ends = np.zeros((*shape, 2), dtype=np.int64)
    up = np.zeros(shape, dtype=bool)
    metrics = np.zeros((METRIC_COUNT, *shape))
    for row, snapshot in enumerate(snapshots):
        link_count = len(snapshot.up)
        ends[row, :link_count] = snapshot.topology.ends
        up[row, :link_count] = snapshot.up
        metrics[:, row, :link_count] = snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss
    bw_mbps, delay_ms, loss = metrics
    return LinkArrays(
        ends=ends,
        up=up,
        bw_mbps=bw_mbps,
        delay_ms=delay_ms,
        loss=loss,
        normalised=_normalise(metrics, up),
        node_count=np.array([len(snapshot.topology.nodes) for snapshot in snapshots]),
        link_count=np.array([len(snapshot.topology.links) for snapshot in snapshots]),
    )


def _normalise(metrics: Floats, up: Bools) -> Floats:
    """Min-max normalises (metric, snapshot, link) values, and moves the metric to the last axis."""
    lowest = metrics.min(axis=2, where=up, initial=np.inf, keepdims=True)
    span = metrics.max(axis=2, where=up, initial=0, keepdims=True) - lowest
    # Where all links read the same, each counts as the best: bandwidth 1, delay and loss 0.
    scaled = np.zeros_like(metrics)
    scaled[BW] = up
    np.divide(metrics - lowest, span, out=scaled, where=up & (span > 0))
    return np.ascontiguousarray(np.moveaxis(scaled, 0, -1), dtype=np.float32)
