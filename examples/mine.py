"""A router, a network and a reward of one's own. From this folder:

m4mr simulate paper --count 3 --out paper.csv
m4mr route paper.csv --source 12 --receivers 2,4,11 --method mine:MyRouter
m4mr train mine.yaml --out run
"""

import networkx as nx
from torch import nn

import rllib_m4mr as m4mr


class MyRouter(m4mr.Router):
    """The quickest path to every receiver."""

    def grow(self, snapshot, group):
        graph = nx.Graph()
        graph.add_weighted_edges_from(
            (u, v, delay_ms) for u, v, _, delay_ms, _ in snapshot.readings()
        )
        paths = nx.single_source_dijkstra_path(graph, group.source)
        return m4mr.Tree(group, [path[-2:] for path in paths.values() if len(path) > 1])


class MyNetwork(m4mr.QNetwork):
    """A plain dense network over the paper's four matrices."""

    def __init__(self, space, settings):
        super().__init__()
        matrices, nodes, _ = space["state"].shape
        (links,), width = space["action_mask"].shape, settings["hidden"][0]
        self.layers = nn.Sequential(
            nn.Flatten(), nn.Linear(matrices * nodes**2, width), nn.ReLU(), nn.Linear(width, links)
        )

    def forward(self, state):
        return self.layers(state)


def my_reward(step):
    """A small charge for each link, and the score at the end."""
    score = m4mr.measure(step.snapshot, step.tree, step.weights).score if step.tree else 0
    return score - 0.01 * len(step.added)
