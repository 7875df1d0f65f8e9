"""Many snapshots as padded arrays, the form that compiled code reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.snapshot import Snapshot

# A growing tree names its links in 16 bits, which keeps the replay buffer small.
MAX_LINKS = np.iinfo(np.int16).max


class LinkArrays(NamedTuple):
    """Indexed by snapshot, then link. Padding is a link that is down."""

    ends: Ints
    up: Bools
    bw_mbps: Floats
    delay_ms: Floats
    loss: Floats
    # Bandwidth, delay and loss on the last axis, each min-max normalised within its snapshot.
    normalised: Floats
    # By snapshot alone: its topology's size, without the padding.
    node_count: Ints
    link_count: Ints


class SnapshotBank:
    """Snapshots by number. `topology` is the one they share, or None if they differ."""

    def __init__(self, snapshots: Sequence[Snapshot]) -> None:
        if not snapshots:
            raise InputError("There are no snapshots. Give at least one.")
        first = snapshots[0].topology
        self.topology = first if all(s.topology == first for s in snapshots) else None
        self.node_count = max(len(s.topology.nodes) for s in snapshots)
        self.link_count = max(len(s.topology.links) for s in snapshots)
        if self.link_count > MAX_LINKS:
            raise InputError(
                f"A policy handles up to {MAX_LINKS} links, not {self.link_count}. "
                "Choose a classical method."
            )
        shape = (len(snapshots), self.link_count)
        ends = np.zeros((*shape, 2), dtype=np.int64)
        up = np.zeros(shape, dtype=bool)
        values = np.zeros((3, *shape))
        for row, snapshot in enumerate(snapshots):
            used = len(snapshot.up)
            ends[row, :used] = snapshot.topology.ends
            up[row, :used] = snapshot.up
            values[:, row, :used] = snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss
        nodes = np.array([len(s.topology.nodes) for s in snapshots])
        links = np.array([len(s.topology.links) for s in snapshots])
        bw_mbps, delay_ms, loss = values
        self.links = LinkArrays(
            ends, up, bw_mbps, delay_ms, loss, _normalised(values, up), nodes, links
        )
        self.snapshots = snapshots

    def __len__(self) -> int:
        return len(self.snapshots)

    def __deepcopy__(self, memo: object) -> "SnapshotBank":
        # Gymnasium copies an environment's arguments, and a bank is large and never changes.
        return self


def _normalised(values: Floats, up: Bools) -> Floats:
    """Where all links read the same, each counts as the best: bandwidth 1, delay and loss 0."""
    least = values.min(axis=2, where=up, initial=np.inf, keepdims=True)
    span = values.max(axis=2, where=up, initial=0, keepdims=True) - least
    scaled = np.zeros_like(values)
    scaled[0] = up
    np.divide(values - least, span, out=scaled, where=up & (span > 0))
    return np.ascontiguousarray(np.moveaxis(scaled, 0, -1), dtype=np.float32)
