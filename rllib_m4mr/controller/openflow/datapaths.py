"""Maps the network's nodes to switches, which OpenFlow identifies by datapath id."""

import re
from collections.abc import Mapping, Sequence

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.envs.problem.topology import natural_key

NUMBERED_NAME = re.compile(r"s?(?P<number>[0-9]{1,19})")


def datapath_ids(nodes: Sequence[str], overrides: Mapping[str, int]) -> dict[str, int]:
    """Assign each node a datapath id.

    If all names are different numbers from 1 up, bare or after `s` as in Mininet, those are the
    ids. Otherwise the nodes count from 1 in natural order.

    Args:
        nodes: The nodes' names.
        overrides: Ids that replace those of single nodes.

    Returns:
        Each node's id.

    Raises:
        InputError: If an override names no node, or two nodes end up with the same id.
    """
    for node in overrides:
        if node not in nodes:
            raise InputError(f"{node!r} is not a node of the network. {suggest(node, nodes)}")
    ids = _default_ids(nodes) | dict(overrides)
    node_by_id: dict[int, str] = {}
    for node, datapath_id in ids.items():
        if datapath_id in node_by_id:
            raise InputError(
                f"Nodes {node_by_id[datapath_id]!r} and {node!r} both have datapath id "
                f"{datapath_id}. List both, with different ids."
            )
        node_by_id[datapath_id] = node
    return ids


def node_of_datapath(datapath_id: int, ids: Mapping[str, int], *, has_topology: bool) -> str | None:
    """Name the node for a switch that has connected.

    Args:
        datapath_id: The switch's id.
        ids: Each known node's id.
        has_topology: Whether the config describes the network. If it doesn't, an unknown switch is
            named by its id in decimal.

    Returns:
        The node's name, or None if the topology lacks the switch or another node has that name.
    """
    for node, known_id in ids.items():
        if known_id == datapath_id:
            return node
    if has_topology or str(datapath_id) in ids:
        return None
    return str(datapath_id)


def _default_ids(nodes: Sequence[str]) -> dict[str, int]:
    numbers = {}
    for node in nodes:
        match = NUMBERED_NAME.fullmatch(node)
        if match:
            numbers[node] = int(match["number"])
    usable_ids = set(numbers.values()) - {0}
    if len(usable_ids) == len(nodes):
        return numbers
    return {node: rank for rank, node in enumerate(sorted(nodes, key=natural_key), start=1)}
