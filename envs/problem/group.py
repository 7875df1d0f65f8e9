"""A source and its receivers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rllib_m4mr.envs.arrays import Bools
from rllib_m4mr.envs.errors import InputError, UnreachableError, suggest
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Topology


@dataclass(frozen=True, init=False)
class Group:
    """Node names. A receiver that is named twice counts once."""

    source: str
    receivers: tuple[str, ...]

    def __init__(self, source: str, receivers: Iterable[str]) -> None:
        if isinstance(receivers, str):
            raise InputError(f"Receivers must be a list of node names, not the text {receivers!r}.")
        object.__setattr__(self, "source", str(source))
        object.__setattr__(self, "receivers", tuple(dict.fromkeys(map(str, receivers))))
        if not self.receivers:
            raise InputError("The group has no receivers. Name at least one.")
        if self.source in self.receivers:
            raise InputError(
                f"Node {self.source!r} is both the source and a receiver. "
                "Remove it from the receivers."
            )

    def __str__(self) -> str:
        return f"{self.source} → {{{', '.join(self.receivers)}}}"

    def receiver_mask(self, topology: Topology) -> Bools:
        mask = np.zeros(len(topology.nodes), dtype=bool)
        mask[[topology.node_index[receiver] for receiver in self.receivers]] = True
        return mask

    def unreachable(self, snapshot: Snapshot) -> tuple[str, ...]:
        """The receivers that no working path reaches. Raises if a node is unknown."""
        index = snapshot.topology.node_index
        for node in (self.source, *self.receivers):
            if node not in index:
                role = "Source" if node == self.source else "Receiver"
                raise InputError(
                    f"{role} {node!r} is not a node of the network. {suggest(node, index)}"
                )
        component = snapshot.components
        home = component[index[self.source]]
        return tuple(node for node in self.receivers if component[index[node]] != home)

    def check(self, snapshot: Snapshot) -> None:
        """Raises unless the snapshot holds a tree for this group."""
        if cut_off := self.unreachable(snapshot):
            raise UnreachableError(
                f"Snapshot {snapshot.label!r}: source {self.source!r} has no working path to "
                f"{', '.join(map(repr, cut_off))}. Restore a link, or drop the unreachable "
                "receivers from the group.",
                cut_off,
            )


def random_group(snapshot: Snapshot, fewest: int, most: int, rng: np.random.Generator) -> Group:
    """`fewest` to `most` receivers within the largest component, or as many as it holds."""
    candidates = snapshot.largest_component()
    if len(candidates) < 2:
        raise InputError(f"Snapshot {snapshot.label!r} has no working link. Leave it out.")
    count = int(rng.integers(fewest, most + 1))
    source, *receivers = rng.permutation(candidates)[: count + 1].tolist()
    nodes = snapshot.topology.nodes
    return Group(nodes[source], [nodes[node] for node in sorted(receivers)])
