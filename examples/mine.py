"""A custom router, model and reward.

To try them, run these commands from this folder:

    m4mr simulate paper --count 3 --out paper.csv
    m4mr route paper.csv --source 12 --receivers 2,4,11 --method mine:MyRouter
    m4mr train mine.yaml --out run
"""

import networkx as nx
from torch import nn

import rllib_m4mr as m4mr


class MyRouter(m4mr.Router):
    """A router that takes the lowest-delay path to every receiver."""

    def grow(self, snapshot, group):
        """Returns the shortest-path tree to all nodes, which `Router` then prunes."""
        graph = nx.Graph()
        graph.add_weighted_edges_from(
            (u, v, delay_ms) for u, v, _, delay_ms, _ in snapshot.readings()
        )
        paths = nx.single_source_dijkstra_path(graph, group.source)
        last_hops = [path[-2:] for path in paths.values() if len(path) > 1]
        return m4mr.Tree(group, last_hops)


class MyNetwork(m4mr.QNetwork):
    """A Q-network with one dense hidden layer, over the paper's four matrices.

    Args:
        space: The observation space.
        settings: The recipe's settings, by name.
    """

    def __init__(self, space, settings):
        super().__init__()
        matrix_count, node_count, _ = space["state"].shape
        (link_count,) = space["action_mask"].shape
        hidden_size = settings["hidden"][0]
        self.layers = nn.Sequential(
            nn.Flatten(),
            nn.Linear(matrix_count * node_count**2, hidden_size),
            nn.ReLU(),
            nn.Linear(hidden_size, link_count),
        )

    def forward(self, state):
        """Maps states of shape (batch, matrices, nodes, nodes) to Q values, (batch, links)."""
        return self.layers(state)


def my_reward(step):
    """Charges a little for each link added, and pays the tree's score at the end.

    Args:
        step: A `GrowthStep`. Its `tree` is None until the tree is complete.

    Returns:
        The step's reward.
    """
    score = m4mr.measure(step.snapshot, step.tree, step.weights).score if step.tree else 0
    return score - 0.01 * len(step.added)
