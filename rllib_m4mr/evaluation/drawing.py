"""Draws a topology, with or without a tree on it."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rllib_m4mr.envs import Snapshot, Topology, Tree
from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.evaluation.layout import node_positions

TREE_COLOUR = "#0072b2"
SOURCE_COLOUR = "#e69f00"
RECEIVER_COLOUR = "#009e73"
LINK_COLOUR = "#b8b8b8"
NODE_COLOUR = "#909090"
# With more nodes than this, only the group is labelled. With more members, only its source is.
MAX_LABELS = 40
MAX_LABEL_LENGTH = 18


def draw_network(
    network: Topology | Snapshot, tree: Tree | None = None, *, title: str = "", inches: float = 7
) -> Figure:
    """Draws a network, and a tree on it.

    The source is an orange square, receivers are green, and links that are down are dashed.

    Args:
        network: A topology, or a snapshot if the picture is to show which links are down.
        tree: A tree to highlight.
        title: Text above the picture.
        inches: The picture's width.

    Returns:
        A Matplotlib figure.
    """
    if isinstance(network, Snapshot):
        topology = network.topology
        up = network.up
    else:
        topology = network
        up = np.ones(len(topology.links), dtype=bool)
    figure = Figure(figsize=(inches, inches * 0.8), layout="constrained")
    axes = figure.subplots()
    canvas = _NetworkCanvas(axes, topology, inches)
    link_width = max(canvas.scale, 0.5)
    canvas.draw_links(topology.ends[up], LINK_COLOUR, link_width)
    canvas.draw_links(topology.ends[~up], LINK_COLOUR, link_width, style="dashed")
    canvas.draw_nodes(topology.nodes, NODE_COLOUR, area=50 * canvas.scale**2)
    members: tuple[str, ...] = ()
    if tree is not None:
        members = (tree.group.source, *tree.group.receivers)
        canvas.draw_tree(tree)
    for node in _nodes_to_label(topology.nodes, members):
        canvas.draw_label(node, bold=node in members)
    if title:
        axes.set_title(title, fontsize=10, parse_math=False)
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()
    return figure


def shorten(text: str, max_length: int) -> str:
    """Returns the text, cut to `max_length` characters with an ellipsis if it is longer."""
    if len(text) <= max_length:
        return text
    return f"{text[: max_length - 1]}…"


class _NetworkCanvas:
    """Draws on axes at the positions of a topology's nodes.

    Attributes:
        scale: A factor for the size of marks, which shrink as the picture gets crowded.
    """

    def __init__(self, axes: Axes, topology: Topology, inches: float) -> None:
        self._axes = axes
        self._positions = node_positions(topology)
        self._node_index = topology.node_index
        self.scale = float(np.clip(inches / np.sqrt(len(topology.nodes)), 0.3, 1.2))

    def draw_links(self, ends: Ints, colour: str, width: float, style: str = "solid") -> None:
        segments = list(self._positions[ends])
        self._axes.add_collection(
            LineCollection(segments, colors=colour, linewidths=width, linestyles=style, zorder=1)
        )

    def draw_nodes(
        self, nodes: Collection[str], colour: str, area: float, marker: str = "o"
    ) -> None:
        indexes = [self._node_index[node] for node in nodes]
        x, y = self._positions[indexes].T
        self._axes.scatter(x, y, s=area, c=colour, marker=marker, linewidths=0, zorder=2)

    def draw_tree(self, tree: Tree) -> None:
        ends = np.array([(self._node_index[u], self._node_index[v]) for u, v in tree.links])
        children = [child for _, child in tree.links]
        self.draw_links(ends, TREE_COLOUR, width=1 + 1.5 * self.scale)
        self.draw_nodes(children, TREE_COLOUR, area=60 * self.scale**2)
        self.draw_nodes(tree.group.receivers, RECEIVER_COLOUR, area=110 * self.scale)
        self.draw_nodes([tree.group.source], SOURCE_COLOUR, area=130 * self.scale, marker="s")

    def draw_label(self, node: str, bold: bool) -> None:
        self._axes.annotate(
            shorten(node, MAX_LABEL_LENGTH),
            tuple(self._positions[self._node_index[node]]),
            xytext=(0, 4 + 3 * self.scale),
            textcoords="offset points",
            ha="center",
            va="bottom",
            fontsize=9,
            fontweight="bold" if bold else "normal",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
            parse_math=False,
        )


def _nodes_to_label(nodes: Sequence[str], members: Sequence[str]) -> Sequence[str]:
    """Returns as many nodes as can be labelled legibly. `members` start with the source."""
    if len(nodes) <= MAX_LABELS:
        return nodes
    if len(members) <= MAX_LABELS:
        return members
    return members[:1]
