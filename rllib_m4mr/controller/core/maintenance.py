"""Drains: which links one covers, and whether they can be unplugged yet."""

from collections.abc import Iterable
from typing import NamedTuple

from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.network.links import Drain, LinkMonitor
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.problem.topology import Link


class DrainState(NamedTuple):
    """What still uses a drained link or switch, or may. With nothing, it is safe to unplug.

    Attributes:
        moving: The addresses of the groups that will be off it by themselves.
        blocked: The reason why each of the others won't, by address.
        unread: The switches that must connect before it is known what crosses it.
    """

    moving: list[str]
    blocked: dict[str, str]
    unread: list[str]

    @property
    def is_safe(self) -> bool:
        """Whether no stream's packets can be on it."""
        return not (self.moving or self.blocked or self.unread)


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


def drain_state(
    drain: Drain,
    groups: GroupDirectory,
    planner: TreePlanner,
    links: LinkMonitor,
    access: LinkAccess,
) -> DrainState:
    """Return what still uses a drained link or switch, going by what the switches may hold."""
    moving = []
    blocked = {}
    drained_switch = drain[0] if len(drain) == 1 else None
    for stream in (*groups, *groups.upkeep.closing):
        address = stream.origin.address
        exit_ports = stream.asked.exit_ports
        if exit_ports and drained_switch in {stream.origin.node, *exit_ports}:
            blocked[address] = f"Its source or a receiver is on {drained_switch}."
        elif covered_arcs(drain, stream.tree_links):
            awaits_router = stream.asked.terms and stream.reroute_reason
            if awaits_router or groups.upkeep.is_stale(stream):
                moving.append(address)
            else:
                blocked[address] = _why_blocked(stream, planner, access)
        elif covered_arcs(drain, stream.installation.occupied_links(access.works)):
            moving.append(address)

    arcs = covered_arcs(drain, links.figures)
    nearby = {*drain, *(node for arc in arcs for node in arc)}
    for address, node, port in groups.leftovers.running():
        neighbour = access.wiring.neighbours.get((node, port))
        if neighbour:
            may_cross = bool(covered_arcs(drain, [(node, neighbour)]))
        else:  # The port may lead anywhere.
            may_cross = node in nearby or (drained_switch is not None and not arcs)
        if may_cross and address not in blocked:
            moving.append(address)
    read_nodes = groups.leftovers.read_nodes
    parts: list[Drain] = [*arcs] or [drain]
    unread = {node for ends in parts if read_nodes.isdisjoint(ends) for node in ends}
    # One end's flows show most of what crosses a link, but not what it has no flow for.
    if groups.leftovers.awaits_switches:
        unread = nearby - read_nodes
    # Switches go on forwarding without a controller, even once it has forgotten their streams.
    connected = access.wiring.connected
    is_unplugged_switch = drained_switch is not None and not arcs and bool(connected)
    if not is_unplugged_switch:
        unread |= {node for ends in parts if connected.isdisjoint(ends) for node in ends}
    return DrainState(list(dict.fromkeys(moving)), blocked, sorted(unread))


def _why_blocked(stream: RoutedStream, planner: TreePlanner, access: LinkAccess) -> str:
    if planner.pinned_tree_of(stream):
        return "Its tree is pinned."
    if stream.origin.node not in access.wiring.connected or planner.permit(stream).anchored:
        return "A switch of its tree can't take new flows."
    return "No other path meets its terms." if stream.asked.terms else "There is no other path."
