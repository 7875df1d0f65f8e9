"""A multicast tree, and the pruning of the paper's Algorithm 2."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Link, Topology

if TYPE_CHECKING:
    import networkx as nx

# Compiled code holds a tree as `parent_link`: each node's link towards the source, or one of these.
OUTSIDE = -1
ROOT = -2


@dataclass(frozen=True, init=False)
class Tree:
    """Links that join a group's source to all its receivers, without a loop.

    Give the links in any order and direction. `links` holds them as (parent, child) pairs,
    breadth first from the source, so equal trees compare equal.
    """

    group: Group
    links: tuple[Link, ...]

    def __init__(self, group: Group, links: Iterable[Link]) -> None:
        pairs = [(str(u), str(v)) for u, v in links]
        neighbours = defaultdict(list)
        for u, v in pairs:
            neighbours[u].append(v)
            neighbours[v].append(u)
        queue, reached, oriented = [group.source], {group.source}, []
        for parent in queue:
            for child in sorted(neighbours[parent]):
                if child not in reached:
                    reached.add(child)
                    queue.append(child)
                    oriented.append((parent, child))
        if missing := [node for node in group.receivers if node not in reached]:
            raise InputError(f"The tree does not reach {', '.join(map(repr, missing))}.")
        if len(oriented) != len(pairs):
            raise InputError("The links are no tree: one repeats, closes a loop or stands apart.")
        object.__setattr__(self, "group", group)
        object.__setattr__(self, "links", tuple(oriented))

    @classmethod
    def from_link_indices(cls, topology: Topology, group: Group, indices: Ints) -> "Tree":
        """Negative entries are skipped, so a `parent_link` array serves as it is."""
        return cls(group, [topology.links[link] for link in indices.tolist() if link >= 0])

    def labelled(self, topology: Topology) -> "Tree":
        """The same tree, which remembers what a graph called its nodes."""
        if not topology.labels:
            return self
        tree, nodes = Tree(self.group, self.links), {node for link in self.links for node in link}
        object.__setattr__(tree, "_labels", {node: topology.labels[node] for node in nodes})
        return tree

    def to_networkx(self, network: "Snapshot | nx.Graph | None" = None) -> "nx.DiGraph":
        """Directed from the source. Its links carry their attributes in `network`, if given."""
        import networkx as nx

        labels: dict[str, Hashable] = getattr(self, "_labels", {})
        origin = network.to_networkx() if isinstance(network, Snapshot) else nx.Graph(network)
        labels = labels | {str(node): node for node in origin}
        ends = ((labels.get(u, u), labels.get(v, v)) for u, v in self.links)
        return nx.DiGraph((u, v, origin.get_edge_data(u, v, {})) for u, v in ends)

    def pruned(self) -> "Tree":
        """The tree without the branches that lead to no receiver."""
        needed, kept = set(self.group.receivers), []
        for parent, child in reversed(self.links):
            if child in needed:
                needed.add(parent)
                kept.append((parent, child))
        return self if len(kept) == len(self.links) else Tree(self.group, kept)

    def parent_link(self, snapshot: Snapshot) -> Ints:
        """The array form. Raises if the tree uses a link that is unknown or down."""
        topology = snapshot.topology
        parent_link = np.full(len(topology.nodes), OUTSIDE, dtype=np.int32)
        for parent, child in self.links:
            link = topology.link_index.get((parent, child))
            if link is None or not snapshot.up[link]:
                raise InputError(
                    f"The tree uses link {parent}-{child}, which snapshot {snapshot.label!r} lacks."
                )
            parent_link[topology.node_index[child]] = link
        parent_link[topology.node_index[self.group.source]] = ROOT
        return parent_link
