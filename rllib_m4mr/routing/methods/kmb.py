"""The paper's baselines: Kou, Markowsky and Berman's Steiner tree, under three link costs."""

from abc import abstractmethod

import networkx as nx
import numpy as np
from networkx.algorithms.approximation import steiner_tree

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.routing.router import Router


class Kmb(Router):
    """Each looks at one metric only, and so takes no notice of the score's weights."""

    @abstractmethod
    def link_costs(self, snapshot: Snapshot) -> Floats: ...

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        topology = snapshot.topology
        # NetworkX breaks ties in the order of its sets. That is fixed for integers, while for
        # names it changes from one process to the next.
        members = sorted(topology.node_index[node] for node in (group.source, *group.receivers))
        # It also refuses a graph in pieces, so it gets only the group's.
        at_home = snapshot.components[topology.ends[:, 0]] == snapshot.components[members[0]]
        usable = snapshot.up & at_home
        costs = self.link_costs(snapshot)[usable].tolist()
        graph = nx.Graph()
        graph.add_weighted_edges_from(zip(*topology.ends[usable].T.tolist(), costs, strict=True))
        found = steiner_tree(graph, members, method="kou")
        return Tree(group, [(topology.nodes[u], topology.nodes[v]) for u, v in found.edges])


class KmbByBandwidth(Kmb):
    def link_costs(self, snapshot: Snapshot) -> Floats:
        return np.reciprocal(snapshot.bw_mbps + 1)


class KmbByDelay(Kmb):
    def link_costs(self, snapshot: Snapshot) -> Floats:
        return snapshot.delay_ms


class KmbByLoss(Kmb):
    def link_costs(self, snapshot: Snapshot) -> Floats:
        return snapshot.loss
