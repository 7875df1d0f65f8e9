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
OUTSIDE = -1  # The node is not in the tree.
ROOT = -2  # The node is the source.


@dataclass(frozen=True, init=False)
class Tree:
    """A multicast tree: links that join a group's source to all its receivers, without a loop.

    Args:
        group: The source and receivers.
        links: Pairs of node names, in any order and direction.

    Attributes:
        group: The source and receivers.
        links: The links as (parent, child) pairs, breadth first from the source, so that equal
            trees compare equal.

    Raises:
        InputError: If the links miss a receiver, or don't form one tree.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> tree = m4mr.Tree(m4mr.Group("a", ["c"]), [("c", "b"), ("a", "b"), ("b", "x")])
        >>> tree.links
        (('a', 'b'), ('b', 'c'), ('b', 'x'))
        >>> tree.pruned().links
        (('a', 'b'), ('b', 'c'))
    """

    group: Group
    links: tuple[Link, ...]

    def __init__(self, group: Group, links: Iterable[Link]) -> None:
        pairs = [(str(u), str(v)) for u, v in links]
        oriented, reached = _search_breadth_first(group.source, pairs)
        if missing := [node for node in group.receivers if node not in reached]:
            raise InputError(f"The tree does not reach {', '.join(map(repr, missing))}.")
        if len(oriented) != len(pairs):
            raise InputError("The links are no tree: one repeats, closes a loop or stands apart.")
        object.__setattr__(self, "group", group)
        object.__setattr__(self, "links", tuple(oriented))

    @classmethod
    def from_link_indices(cls, topology: Topology, group: Group, indices: Ints) -> "Tree":
        """Makes a tree from the numbers of its links.

        Args:
            topology: The network.
            group: The source and receivers.
            indices: Positions in `topology.links`. Negative entries are skipped, so a
                `parent_link` array serves as it is.

        Returns:
            The tree.

        Raises:
            InputError: If the links miss a receiver, or don't form one tree.
        """
        return cls(group, [topology.links[link] for link in indices.tolist() if link >= 0])

    def labelled(self, topology: Topology) -> "Tree":
        """Attaches the node labels of the NetworkX graph that a topology was made from.

        Args:
            topology: The network that the tree is in.

        Returns:
            An equal tree, whose `to_networkx` uses those labels, if the topology has any.
        """
        if not topology.labels:
            return self
        nodes = {node for link in self.links for node in link}
        tree = Tree(self.group, self.links)
        object.__setattr__(tree, "_labels", {node: topology.labels[node] for node in nodes})
        return tree

    def to_networkx(self, network: "Snapshot | nx.Graph | None" = None) -> "nx.DiGraph":
        """Converts the tree to a NetworkX graph.

        Args:
            network: A snapshot or graph from which to take node labels and link attributes.

        Returns:
            A graph whose edges are directed away from the source.
        """
        import networkx as nx

        graph = network.to_networkx() if isinstance(network, Snapshot) else nx.Graph(network)
        attached_labels: dict[str, Hashable] = getattr(self, "_labels", {})
        labels = attached_labels | {str(node): node for node in graph}
        edges = ((labels.get(u, u), labels.get(v, v)) for u, v in self.links)
        return nx.DiGraph((u, v, graph.get_edge_data(u, v, {})) for u, v in edges)

    def pruned(self) -> "Tree":
        """Returns the tree without the branches that lead to no receiver."""
        needed_nodes = set(self.group.receivers)
        needed_links = []
        # Backwards, every link comes after all the links below it.
        for parent, child in reversed(self.links):
            if child in needed_nodes:
                needed_nodes.add(parent)
                needed_links.append((parent, child))
        if len(needed_links) == len(self.links):
            return self
        return Tree(self.group, needed_links)

    def parent_link(self, snapshot: Snapshot) -> Ints:
        """Converts the tree to the array that compiled code works with.

        Args:
            snapshot: Gives the numbering of nodes and links, and says which links are up.

        Returns:
            For each node, the index of its link towards the source. That is −2 for the source
                itself, and −1 for a node outside the tree.

        Raises:
            InputError: If the tree uses a link that is unknown or down.
        """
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


def _search_breadth_first(source: str, links: list[Link]) -> tuple[list[Link], set[str]]:
    """Returns the (parent, child) pairs followed, children in order of name, and the nodes met."""
    neighbours = defaultdict(list)
    for u, v in links:
        neighbours[u].append(v)
        neighbours[v].append(u)
    queue = [source]
    reached = {source}
    oriented = []
    for parent in queue:  # It grows during the loop.
        for child in sorted(neighbours[parent]):
            if child not in reached:
                reached.add(child)
                queue.append(child)
                oriented.append((parent, child))
    return oriented, reached
