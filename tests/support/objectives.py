"""Objectives, snapshots with a link attribute, and optima found by brute force."""

from itertools import combinations

import networkx as nx
import numpy as np

import rllib_m4mr as m4mr


def few_links(snapshot, tree):
    return -len(tree.links)


def low_energy(snapshot, tree):
    return -snapshot.link_values("energy", tree).sum()


def with_energy(count, seed=0):
    """Snapshots of the paper's network, in each of which every link draws its own energy."""
    rng = np.random.default_rng(seed)
    return [
        snapshot.with_attributes({"energy": rng.integers(1, 50, 23), "port": rng.random(23)})
        for snapshot in m4mr.simulate("paper", count, seed=seed)
    ]


def least_cost(snapshot, group, attribute=None):
    """The cheapest tree spans the group and some other nodes, so try every set of those."""
    graph = snapshot.to_networkx()
    members = [group.source, *group.receivers]
    others = [node for node in graph if node not in members]
    edges = sorted((data.get(attribute, 1), u, v) for u, v, data in graph.edges(data=True))
    best = np.inf
    for count in range(len(others) + 1):
        for extra in combinations(others, count):
            nodes = {*members, *extra}
            pieces = nx.utils.UnionFind()
            costs = []
            for cost, u, v in edges:
                if u in nodes and v in nodes and pieces[u] != pieces[v]:
                    pieces.union(u, v)
                    costs.append(cost)
            if len(costs) == len(nodes) - 1:
                best = min(best, sum(costs))
    return best
