"""Reads a stream's tree back from the flows that an earlier controller left in the switches.

It is a breadth-first search from the ingress flow, along each flow's output ports, in time linear
in the number of flows that it finds.
"""

from typing import NamedTuple

from rllib_m4mr.controller.core.flows import Failover, Flow, FlowKind
from rllib_m4mr.controller.core.messages import StreamOrigin
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.tables import FlowTables, PlacedFlow
from rllib_m4mr.controller.core.trees.detours import Detour
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, orient_from
from rllib_m4mr.envs.problem.topology import Link


class InheritedTree(NamedTuple):
    """As much of a leftover tree as can be followed so far.

    Attributes:
        links: Its links.
        branches: Its flows beyond the source's switch, without those of detours.
        detours: The detour of each link whose detour could be followed to its end.
        complete: False while the tree may go on through a port whose far end is unknown.
    """

    links: TreeLinks
    branches: list[PlacedFlow]
    detours: dict[Link, Detour]
    complete: bool


def trace_leftover_tree(
    origin: StreamOrigin, ingress: Flow, tag: int, tables: FlowTables, wiring: Wiring
) -> InheritedTree:
    """Follow a stream's leftover flows from switch to switch.

    Args:
        origin: The stream.
        ingress: Its leftover flow in the source's switch.
        tag: The tag that the tree's branches match.
        tables: Holds the leftovers.
        wiring: Says where each port leads.
    """
    queue = [(origin.node, ingress)]
    reached = {origin.node}
    links = []
    branches = []
    detours = {}
    complete = True
    for node, flow in queue:
        if node in wiring.settling:
            complete = False
        for port in flow.link_ports:
            child = wiring.neighbours.get((node, port))
            if child is None and (node, port) in wiring.edge_ports:
                complete = False
            if child is None or child in reached:
                continue
            match = origin.flow_match(wiring.link_ports[child, node], tag)
            branch = tables.find_leftover(child, Flow(FlowKind.BRANCH, match))
            if branch is None:
                continue
            reached.add(child)
            queue.append((child, branch))
            branches.append((child, branch))
            links.append((node, child))
            for failover in flow.failovers:
                if failover.port == port:
                    detour = _trace_detour(origin, (node, child), failover, tables, wiring)
                    if detour:
                        detours[node, child] = detour
    return InheritedTree(orient_from(origin.node, links), branches, detours, complete)


def _trace_detour(
    origin: StreamOrigin, link: Link, failover: Failover, tables: FlowTables, wiring: Wiring
) -> Detour | None:
    """Follow the leftover detour round a link. Return None unless it gets to the link's child."""
    parent, child = link
    path = [parent]
    port = failover.detour_port
    while True:
        previous = path[-1]
        node = wiring.neighbours.get((previous, port))
        if not node or node in path:
            return None
        path.append(node)
        match = origin.flow_match(wiring.link_ports[node, previous], failover.tag)
        flow = tables.find_leftover(node, Flow(FlowKind.DETOUR, match))
        if flow and node == child:
            return Detour(failover.tag, tuple(path))
        if flow is None or not flow.link_ports:
            return None
        port = flow.link_ports[0]
