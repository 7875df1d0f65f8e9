"""The paths that background traffic takes, and the load that it puts on each link.

Dijkstra's algorithm finds each source's shortest-path tree once. A traffic matrix is then added up
along each tree from the leaves to the root, which takes O(n²) time for n nodes.
"""

import numpy as np

from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry


def capacities_and_delays(topology: Topology) -> tuple[Floats, Floats]:
    """Returns each link's capacity in Mbit/s, and its delay in ms when idle.

    Raises:
        InputError: If the topology has only nodes and links, without these values.
    """
    if topology.capacity_mbps is None or topology.delay_ms is None:
        raise InputError(
            f"Topology {topology.name!r} has no capacities or delays to simulate traffic on. "
            "Load it from a link list with the columns u,v,capacity_mbps,delay_ms."
        )
    return topology.capacity_mbps, topology.delay_ms


class BackgroundPaths:
    """A path for each pair of nodes: the one with the fewest links, and then the least delay.

    Args:
        topology: The network. Links with no capacity are not used.
        up: Whether each link works. By default they all do.

    Attributes:
        connected: Whether there is a path, indexed [source, target]. False from a node to itself.
    """

    def __init__(self, topology: Topology, up: Bools | bool = True) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        capacity_mbps, delay_ms = capacities_and_delays(topology)
        usable = np.flatnonzero((capacity_mbps > 0) & up)
        u, v = topology.ends[usable].T
        nodes = len(topology.nodes)
        # All the delays together cost less than one link, so they only break ties.
        cost = 1 + delay_ms[usable] / (2 * delay_ms.sum() or 1)
        graph = csr_array((cost, (u, v)), shape=(nodes, nodes))
        distance, parent = dijkstra(graph, directed=False, return_predecessors=True)
        arc_between = np.zeros((nodes, nodes), dtype=np.int32)
        arc_between[u, v] = 2 * usable
        arc_between[v, u] = 2 * usable + 1
        self.connected = parent >= 0
        self._link_count = len(topology.links)
        # Each of these has a row for each source, which describes its shortest-path tree.
        self._parent = parent
        self._parent_arc = arc_between[np.maximum(parent, 0), np.arange(nodes)]
        self._parent_link = self._parent_arc // 2
        self._farthest_first = np.argsort(-distance, axis=1).astype(np.int32)

    def link_loads(self, matrix: Floats) -> Floats:
        """Returns the traffic offered to each link, with its two directions added together.

        Args:
            matrix: The demands, indexed [source, target]. The result is in the same unit.
        """
        return _sum_along_paths(
            matrix, self._farthest_first, self._parent, self._parent_link, self._link_count
        )

    def arc_loads(self, matrix: Floats) -> Floats:
        """Returns the traffic offered to each arc, or direction of a link.

        Args:
            matrix: The demands, indexed [source, target]. The result is in the same unit.
        """
        return _sum_along_paths(
            matrix, self._farthest_first, self._parent, self._parent_arc, 2 * self._link_count
        )


@entry
def _sum_along_paths(
    matrix: Floats, farthest_first: Ints, parent: Ints, parent_edge: Ints, edge_count: int
) -> Floats:
    """Returns the load on each edge. Edges are links or arcs, as `parent_edge` numbers them."""
    loads = np.zeros(edge_count)
    for source in range(len(matrix)):
        # The demand of each node, to which that of the nodes beyond it is added.
        subtree_demand = matrix[source].copy()
        for node in farthest_first[source]:
            if parent[source, node] >= 0:
                loads[parent_edge[source, node]] += subtree_demand[node]
                subtree_demand[parent[source, node]] += subtree_demand[node]
    return loads
