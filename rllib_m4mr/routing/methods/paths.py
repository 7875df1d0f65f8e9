"""The `spt` and `mph` methods: trees made of shortest paths."""

import networkx as nx

from rllib_m4mr.envs import Group, Snapshot, Tree
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.problem.topology import natural_key
from rllib_m4mr.routing.router import Router


class ShortestPathRouter(Router):
    """Fewest hops to each receiver, whatever the load: what PIM builds with equal link metrics."""

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        graph = nx.Graph(reading[:2] for reading in snapshot.readings())
        links = nx.bfs_edges(
            graph, group.source, sort_neighbors=lambda nodes: sorted(nodes, key=natural_key)
        )
        return Tree(group, links)


class MinimumPathRouter(Router):
    """Takahashi and Matsuyama's heuristic: join the nearest receiver, until none is left.

    A link's length is the weighted sum of the bandwidth it lacks and its delay, both min-max
    normalised, and its loss.
    """

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        bw, delay, _ = SnapshotBank([snapshot]).links.normalised[0].T
        weights = self.weights
        lengths = weights.bw * (1 - bw) + weights.delay * delay + weights.loss * snapshot.loss
        rows = zip(snapshot.topology.links, lengths.tolist(), snapshot.up, strict=True)
        graph = nx.Graph((*link, {"weight": length}) for link, length, up in rows if up)
        reached, links = [group.source], []
        while missing := [node for node in group.receivers if node not in reached]:
            distance, paths = nx.multi_source_dijkstra(graph, reached)
            path = paths[min(missing, key=distance.__getitem__)]
            links += nx.utils.pairwise(path)
            reached += path[1:]
        return Tree(group, links)
