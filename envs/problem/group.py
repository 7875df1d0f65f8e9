"""A multicast group, and random ones."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rllib_m4mr.envs.arrays import Bools
from rllib_m4mr.envs.errors import InputError, UnreachableError, suggest
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Topology


@dataclass(frozen=True, init=False)
class Group:
    """A multicast group: one source and the nodes that receive from it.

    Args:
        source: The name of the sending node. A name that is not text is converted to text.
        receivers: The names of the receiving nodes. Repeats are dropped.

    Raises:
        InputError: If there is no receiver, or the source is among them.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> group = m4mr.Group("12", ["2", "4", "2"])
        >>> group.receivers
        ('2', '4')
        >>> print(group)
        12 → {2, 4}
    """

    source: str
    receivers: tuple[str, ...]

    def __init__(self, source: str, receivers: Iterable[str]) -> None:
        if isinstance(receivers, str):
            raise InputError(f"Receivers must be a list of node names, not the text {receivers!r}.")
        distinct_receivers = tuple(dict.fromkeys(map(str, receivers)))
        object.__setattr__(self, "source", str(source))
        object.__setattr__(self, "receivers", distinct_receivers)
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
        """Marks the receivers among a topology's nodes.

        Args:
            topology: A topology that has all the receivers.

        Returns:
            For each of `topology.nodes`, whether it is a receiver.
        """
        mask = np.zeros(len(topology.nodes), dtype=bool)
        mask[[topology.node_index[receiver] for receiver in self.receivers]] = True
        return mask

    def unreachable(self, snapshot: Snapshot) -> tuple[str, ...]:
        """Finds the receivers that no path of working links joins to the source.

        Args:
            snapshot: Says which links are up.

        Returns:
            Their names, in the group's order.

        Raises:
            InputError: If the source or a receiver is not a node of the network.
        """
        node_index = snapshot.topology.node_index
        for node in (self.source, *self.receivers):
            if node not in node_index:
                role = "Source" if node == self.source else "Receiver"
                raise InputError(
                    f"{role} {node!r} is not a node of the network. {suggest(node, node_index)}"
                )
        components = snapshot.components
        source_component = components[node_index[self.source]]
        return tuple(
            node for node in self.receivers if components[node_index[node]] != source_component
        )

    def check(self, snapshot: Snapshot) -> None:
        """Checks that a tree for this group exists.

        Args:
            snapshot: Says which links are up.

        Raises:
            InputError: If the source or a receiver is not a node of the network.
            UnreachableError: If a receiver is cut off from the source.
        """
        if cut_off := self.unreachable(snapshot):
            raise UnreachableError(
                f"Snapshot {snapshot.label!r}: source {self.source!r} has no working path to "
                f"{', '.join(map(repr, cut_off))}. Restore a link, or drop the unreachable "
                "receivers from the group.",
                cut_off,
            )


def random_group(snapshot: Snapshot, fewest: int, most: int, rng: np.random.Generator) -> Group:
    """Draws a group within a snapshot's largest connected component.

    Args:
        snapshot: Says which links are up.
        fewest: The smallest number of receivers to draw.
        most: The largest number of receivers to draw.
        rng: The source of randomness.

    Returns:
        The group. If the component is too small for the number drawn, it is the whole component.

    Raises:
        InputError: If no link is up.
    """
    candidates = snapshot.largest_component()
    if len(candidates) < 2:
        raise InputError(f"Snapshot {snapshot.label!r} has no working link. Leave it out.")
    receiver_count = int(rng.integers(fewest, most + 1))
    source, *receivers = rng.permutation(candidates)[: receiver_count + 1].tolist()
    nodes = snapshot.topology.nodes
    return Group(nodes[source], [nodes[node] for node in sorted(receivers)])
