"""The `spt` and `mph` methods: trees made of shortest paths."""

import networkx as nx

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.problem.topology import natural_key
from rllib_m4mr.routing.router import Router


class ShortestPathRouter(Router):
    """Takes the fewest hops to each receiver, whatever the load, by one breadth-first search.

    This is the tree that PIM builds when all link metrics are equal.
    """

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the breadth-first tree, which visits neighbours in the order of their names."""
        graph = nx.Graph((u, v) for u, v, *_ in snapshot.readings())
        links = nx.bfs_edges(
            graph, group.source, sort_neighbors=lambda nodes: sorted(nodes, key=natural_key)
        )
        return Tree(group, links)


class MinimumPathRouter(Router):
    """Takahashi and Matsuyama's heuristic: join the nearest receiver, until none is left.

    A link's length is the weighted sum of the bandwidth it lacks and its delay, both min-max
    normalised, and its loss. Each join is one run of Dijkstra's algorithm, so a tree takes
    O(receivers · links · log nodes).
    """

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the tree that the heuristic grows from the source."""
        graph = self._weighted_graph(snapshot)
        reached = [group.source]
        links: list[tuple[str, str]] = []
        while missing := [node for node in group.receivers if node not in reached]:
            distances, paths = nx.multi_source_dijkstra(graph, reached)
            nearest = min(missing, key=distances.__getitem__)
            links += nx.utils.pairwise(paths[nearest])
            reached += paths[nearest][1:]
        return Tree(group, links)

    def _weighted_graph(self, snapshot: Snapshot) -> nx.Graph:
        """Returns the working links, each with its length as `weight`."""
        (normalised,) = SnapshotBank([snapshot]).links.normalised
        bw, delay, _ = normalised.T
        weights = self.weights
        lengths = weights.bw * (1 - bw) + weights.delay * delay + weights.loss * snapshot.loss
        rows = zip(snapshot.topology.links, lengths.tolist(), snapshot.up, strict=True)
        return nx.Graph((*link, {"weight": length}) for link, length, up in rows if up)
