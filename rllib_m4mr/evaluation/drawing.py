"""A topology as a picture, with or without a tree on it."""

from collections.abc import Collection
from functools import lru_cache

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from rllib_m4mr.envs import Snapshot, Topology, Tree
from rllib_m4mr.envs.arrays import Floats

TREE, SOURCE, RECEIVER, IDLE = "#0072b2", "#e69f00", "#009e73", "#b8b8b8"
MAX_NAMES = 40  # With more, only the group is named, or only its source.
LONGEST_NAME = 18
LAYOUT_ROUNDS = 80


def draw(
    network: Topology | Snapshot, tree: Tree | None = None, *, title: str = "", inches: float = 7
) -> Figure:
    """The source is an orange square, receivers are green, and links that are down are dashed."""
    topology = network.topology if isinstance(network, Snapshot) else network
    up = network.up if isinstance(network, Snapshot) else np.ones(len(topology.links), dtype=bool)
    places, index = _places(topology), topology.node_index
    scale = float(np.clip(inches / np.sqrt(len(places)), 0.3, 1.2))
    figure = Figure(figsize=(inches, inches * 0.8), layout="constrained")
    axes = figure.subplots()

    def lines(ends: np.ndarray, colour: str, width: float, style: str = "solid") -> None:
        segments = list(places[ends])
        axes.add_collection(
            LineCollection(segments, colors=colour, linewidths=width, linestyles=style, zorder=1)
        )

    def dots(nodes: Collection[str], colour: str, size: float, marker: str = "o") -> None:
        x, y = places[[index[node] for node in nodes]].T
        axes.scatter(x, y, s=size, c=colour, marker=marker, linewidths=0, zorder=2)

    lines(topology.ends[up], IDLE, max(scale, 0.5))
    lines(topology.ends[~up], IDLE, max(scale, 0.5), "dashed")
    dots(topology.nodes, "#909090", 50 * scale**2)
    members: tuple[str, ...] = ()
    if tree is not None:
        members = (tree.group.source, *tree.group.receivers)
        lines(np.array([(index[u], index[v]) for u, v in tree.links]), TREE, 1 + 1.5 * scale)
        dots([child for _, child in tree.links], TREE, 60 * scale**2)
        dots(members[1:], RECEIVER, 110 * scale)
        dots(members[:1], SOURCE, 130 * scale, "s")
    named = next(n for n in (topology.nodes, members, members[:1]) if len(n) <= MAX_NAMES)
    for node in named:
        axes.annotate(
            shortened(node, LONGEST_NAME),
            tuple(places[index[node]]),
            xytext=(0, 4 + 3 * scale),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=9,
            fontweight="bold" if node in members else "normal",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            parse_math=False,
        )
    if title:
        axes.set_title(title, fontsize=10, parse_math=False)
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    return figure


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _places(topology: Topology) -> Floats:
    if all(node in topology.positions for node in topology.nodes):
        given = np.array([topology.positions[node] for node in topology.nodes], dtype=float)
        if np.isfinite(given).all() and np.ptp(given, axis=0).any():
            return given
    return _layout(topology)


@lru_cache(maxsize=4)
def _layout(topology: Topology) -> Floats:
    """Places whose distances follow hop counts: classical scaling, then stress majorisation.

    NetworkX's Kamada-Kawai has the same aim, but crushes a network that is in pieces.
    """
    count = len(topology.nodes)
    if count < 3:
        return np.eye(count, 2)
    adjacent = np.zeros((count, count))
    adjacent[tuple(topology.ends.T)] = 1
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh((squares.mean(axis=1, keepdims=True) - squares) / 2)
    places = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]]))
    places += np.random.default_rng(0).normal(0, 0.05, places.shape)  # Parts twins.
    pull = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    total = pull.sum(axis=1, keepdims=True)
    for _ in range(LAYOUT_ROUNDS):
        push = pull * hops / np.maximum(cdist(places, places), 1e-9)
        wanted = ((pull - push) @ places + push.sum(axis=1, keepdims=True) * places) / total
        places += 0.9 * (wanted - places)  # A whole step can swing to and fro.
    return places
