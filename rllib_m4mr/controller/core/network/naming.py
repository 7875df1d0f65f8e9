"""The names of a switch: its node, that with Mininet's `s`, and what it calls itself."""

import re
from collections.abc import Callable, Collection

from rllib_m4mr.controller.core.network.links import LinkMonitor


class SwitchNames:
    """What the switches call themselves. A name that several share, such as br0, names none."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._nodes: dict[str, set[str]] = {}

    def record(self, node: str, name: str) -> None:
        """Record the name that a switch gave on connecting, which may be empty."""
        if old_name := self._names.pop(node, None):
            self._nodes[old_name].discard(node)
        if name:
            self._names[node] = name
            self._nodes.setdefault(name, set()).add(node)

    def name_of(self, node: str) -> str | None:
        """Return what a node's switch calls itself, if it has said."""
        return self._names.get(node)

    def node_called(self, name: str) -> str | None:
        """Return the node of the one switch that has a name, if exactly one does."""
        nodes = self._nodes.get(name, ())
        return next(iter(nodes)) if len(nodes) == 1 else None

    def label(self, node: str) -> str:
        """Return the name to show: the switch's own, unless an operator has named the node."""
        name = self._names.get(node, "")
        is_only_numbered = re.fullmatch(r"s?[0-9]+", node)
        return name if is_only_numbered and self.node_called(name) else node


class NodeNames:
    """Says which node a name refers to, and which name to show for a node.

    Args:
        configured_nodes: The nodes that the config's `switches` names.
        links: Has the topology.
        present_nodes: Returns the nodes whose switches are in the wiring.

    Attributes:
        switches: What the switches call themselves.
    """

    def __init__(
        self,
        configured_nodes: Collection[str],
        links: LinkMonitor,
        present_nodes: Callable[[], Collection[str]],
    ) -> None:
        self.switches = SwitchNames()
        self._configured_nodes = configured_nodes
        self._links = links
        self._present_nodes = present_nodes

    def resolve(self, name: str) -> str:
        """Return the node that a name refers to. What a switch calls itself serves too."""
        has_given_topology = self._links.has_given_topology
        nodes: Collection[str]
        if has_given_topology:
            nodes = self._links.nodes
        else:
            nodes = {*self._present_nodes(), *self._configured_nodes}
        if name not in nodes and (node := self.switches.node_called(name)):
            return node
        return resolve_node_name(name, nodes, has_given_topology=has_given_topology)

    def configured(self, name: str) -> str:
        """Return the node that the config file means by a name, whichever switches are there."""
        has_given_topology = self._links.has_given_topology
        nodes = self._links.nodes if has_given_topology else self._configured_nodes
        return resolve_node_name(name, nodes, has_given_topology=has_given_topology)

    def label(self, node: str) -> str:
        """Return the name to show for a node. Typed back, it refers to the same one."""
        label = self.switches.label(node)
        return label if self.resolve(label) == node else node


def resolve_node_name(name: str, nodes: Collection[str], *, has_given_topology: bool) -> str:
    """Return the node that a name refers to, with or without Mininet's `s`.

    Args:
        name: A switch's name, as someone wrote it.
        nodes: The nodes that are known so far.
        has_given_topology: Whether a topology lists the nodes. If not, a switch that has yet to
            connect goes by its number.

    Returns:
        The node's name, or `name` itself if it matches none.
    """
    numbered = re.fullmatch(r"s?(?P<number>[0-9]{1,19})", name)
    if name in nodes or numbered is None:
        return name
    number = numbered["number"]
    if f"s{number}" in nodes:
        return f"s{number}"
    return number if number in nodes or not has_given_topology else name
