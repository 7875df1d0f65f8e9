"""The paper's baselines: Kou, Markowsky and Berman's (KMB) Steiner tree, under three link costs.

KMB takes a minimum spanning tree of the shortest-path distances between the group's members,
expands its edges into those paths, and prunes the result. Its tree costs at most twice the least
possible. This uses NetworkX's implementation, whose time is mostly runs of Dijkstra's algorithm,
each O(links · log nodes).
"""

from abc import abstractmethod

import networkx as nx
import numpy as np
from networkx.algorithms.approximation import steiner_tree

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.routing.router import Router


class Kmb(Router):
    """The base of the KMB routers. Each looks at one metric, and ignores the score's weights."""

    @abstractmethod
    def link_costs(self, snapshot: Snapshot) -> Floats:
        """Returns the cost of each of the snapshot's links, 0 or more."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the KMB tree under `link_costs`."""
        topology = snapshot.topology
        # NetworkX breaks ties in the order of its sets. That is fixed for integers, while for
        # names it changes from one process to the next.
        members = sorted(topology.node_index[node] for node in (group.source, *group.receivers))
        # It also refuses a graph in pieces, so it gets only the group's component.
        link_components = snapshot.components[topology.ends[:, 0]]
        usable = snapshot.up & (link_components == snapshot.components[members[0]])
        first_ends, second_ends = topology.ends[usable].T.tolist()
        costs = self.link_costs(snapshot)[usable].tolist()
        graph = nx.Graph()
        graph.add_weighted_edges_from(zip(first_ends, second_ends, costs, strict=True))
        tree = steiner_tree(graph, members, method="kou")
        return Tree(group, [(topology.nodes[u], topology.nodes[v]) for u, v in tree.edges])


class KmbByBandwidth(Kmb):
    """The `kmb-bw` method, which prefers links with more bandwidth left."""

    def link_costs(self, snapshot: Snapshot) -> Floats:
        """Returns 1 ÷ (bandwidth in Mbit/s + 1) for each link."""
        return np.reciprocal(snapshot.bw_mbps + 1)


class KmbByDelay(Kmb):
    """The `kmb-delay` method, which prefers links with less delay."""

    def link_costs(self, snapshot: Snapshot) -> Floats:
        """Returns each link's delay."""
        return snapshot.delay_ms


class KmbByLoss(Kmb):
    """The `kmb-loss` method, which prefers links with less loss."""

    def link_costs(self, snapshot: Snapshot) -> Floats:
        """Returns each link's loss."""
        return snapshot.loss
