"""Drains: which links one covers, and whether they can be unplugged yet."""

from collections.abc import Iterable
from typing import NamedTuple

from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.network.links import Drain, LinkMonitor
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.problem.topology import Link


class DrainState(NamedTuple):
    """The groups that still use a drained link or switch. With none, it is safe to unplug.

    Attributes:
        moving: The addresses of those that will be off it by themselves.
        blocked: The reason why each of the others won't, by address.
    """

    moving: list[str]
    blocked: dict[str, str]


def covered_arcs(drain: Drain, arcs: Iterable[Link]) -> list[Link]:
    """Return those of the arcs that belong to the drain's link, or end at its switch."""
    nodes = set(drain)
    return [arc for arc in arcs if nodes.issubset(arc)]


def check_drain(drain: Drain, links: LinkMonitor) -> None:
    """Check that a drain names something in the network.

    Raises:
        InputError: Unless it is a switch that has links, or the two ends of a link.
    """
    repeats_a_node = len(set(drain)) < len(drain)
    if covered_arcs(drain, links.figures) and not repeats_a_node:
        return
    for node in drain:
        if node not in links.nodes:
            raise InputError(f"{node!r} is not a node of the network. {suggest(node, links.nodes)}")
    raise InputError(f"There is no link {'-'.join(drain)}.")


def drain_state(drain: Drain, groups: GroupDirectory, planner: TreePlanner) -> DrainState:
    """Return the groups that still use a drained link or switch."""
    moving = []
    blocked = {}
    drained_switch = drain[0] if len(drain) == 1 else None
    for stream in groups:
        address = stream.origin.address
        if stream.exit_ports and drained_switch in {stream.origin.node, *stream.exit_ports}:
            blocked[address] = f"Its source or a receiver is on {drained_switch}."
        elif covered_arcs(drain, stream.tree_links):
            awaits_router = stream.terms and stream.reroute_reason
            if awaits_router:
                moving.append(address)
            else:
                blocked[address] = _why_blocked(stream, planner)
        elif covered_arcs(drain, stream.retired_links):
            moving.append(address)
    return DrainState(moving, blocked)


def _why_blocked(stream: RoutedStream, planner: TreePlanner) -> str:
    if planner.pinned_tree_of(stream):
        return "Its tree is pinned."
    return "No other path meets its terms." if stream.terms else "There is no other path."
