"""The names of a switch: its node, that with Mininet's `s`, and what it calls itself."""

import re
from collections.abc import Collection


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
