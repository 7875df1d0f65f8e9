"""Matches the two spellings of a switch's name: Mininet's `s1` is node `1`, and the reverse."""

import re
from collections.abc import Collection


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
