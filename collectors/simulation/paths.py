"""The paths that background traffic takes."""

import numpy as np

from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.compiled import entry


def idle_figures(topology: Topology) -> tuple[Floats, Floats]:
    """Each link's capacity in Mbit/s and delay in ms. Raises if only the shape is known."""
    if topology.capacity_mbps is None or topology.delay_ms is None:
        raise InputError(
            f"Topology {topology.name!r} has no capacities or delays to simulate traffic on. "
            "Load it from a link list with the columns u,v,capacity_mbps,delay_ms."
        )
    return topology.capacity_mbps, topology.delay_ms


class Paths:
    """A path for each pair of nodes: the fewest links, then the least delay.

    Links that have no capacity, or are not `up`, are left out. `joined[source, target]` says
    whether a path exists.
    """

    def __init__(self, topology: Topology, up: Bools | bool = True) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import dijkstra

        capacity_mbps, delay_ms = idle_figures(topology)
        usable = np.flatnonzero((capacity_mbps > 0) & up)
        u, v = topology.ends[usable].T
        size = len(topology.nodes)
        # All the delays together weigh less than one link.
        cost = 1 + delay_ms[usable] / (2 * delay_ms.sum() or 1)
        graph = csr_array((cost, (u, v)), shape=(size, size))
        distance, parent = dijkstra(graph, directed=False, return_predecessors=True)
        arc_between = np.zeros((size, size), dtype=np.int32)
        arc_between[u, v], arc_between[v, u] = 2 * usable, 2 * usable + 1
        self.joined = parent >= 0
        self._links = len(topology.links)
        self._parent = parent
        self._parent_arc = arc_between[np.maximum(parent, 0), np.arange(size)]
        self._parent_link = self._parent_arc // 2
        self._farthest_first = np.argsort(-distance, axis=1).astype(np.int32)

    def offered_mbps(self, matrix: Floats) -> Floats:
        """The traffic on each link, both directions added, from `matrix[source, target]`."""
        return _add_up(matrix, self._farthest_first, self._parent, self._parent_link, self._links)

    def offered_by_arc(self, matrix: Floats) -> Floats:
        arcs = 2 * self._links
        return _add_up(matrix, self._farthest_first, self._parent, self._parent_arc, arcs)


@entry
def _add_up(matrix: Floats, order: Ints, parent: Ints, parent_link: Ints, links: int) -> Floats:
    offered = np.zeros(links)
    for source in range(len(matrix)):
        onward = matrix[source].copy()
        for node in order[source]:
            if parent[source, node] >= 0:
                offered[parent_link[source, node]] += onward[node]
                onward[parent[source, node]] += onward[node]
    return offered
