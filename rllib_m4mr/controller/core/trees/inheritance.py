"""Reads a stream's tree back from the flows that an earlier controller left in the switches.

It is a breadth-first search from the ingress flow, along each flow's output ports, in time linear
in the number of flows that it finds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.flows import Flow, FlowKind
from rllib_m4mr.controller.core.messages import StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import Cable, Wiring
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.detours import Detour
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, orient_from
from rllib_m4mr.controller.core.trees.layout import Layout

# How long an inherited tree may wait for its switches. Open vSwitch retries every 8 s at most.
MAX_INHERIT_WAIT_S = 12.0


class InheritedTree(NamedTuple):
    """As much of a leftover tree as can be followed so far.

    Attributes:
        layout: Its links, its flows other than those of detours, and the detours that could be
            followed to their ends.
        complete: False while the tree may go on through a port whose far end is unknown.
        dead_ends: The links that packets cross only to find no flow.
    """

    layout: Layout
    complete: bool
    dead_ends: TreeLinks


def meter_rate_kbps(terms: StreamTerms | None) -> int:
    """Return the rate that a meter holds a stream on these terms to, or 0 if it needs none."""
    return math.ceil(1000 * terms.rate_mbps) if terms and terms.reserved else 0


def inherited_terms(
    asked: StreamTerms | None, stored: StreamTerms | None, ingress: Flow, has_meters: bool
) -> StreamTerms | None:
    """Return the terms that an earlier controller was carrying a stream on.

    What is asked now may never have been granted. The meter is the best witness, since the stored
    grant may be a moment ahead of the switches or behind them, and older releases stored none.

    Args:
        asked: The terms that the stream asks for now.
        stored: The terms that were stored as granted.
        ingress: The stream's leftover ingress flow.
        has_meters: Whether its switch has meters.
    """
    if ingress.limit_kbps:
        for terms in (stored, asked):
            if meter_rate_kbps(terms) == ingress.limit_kbps:
                return terms
        known = stored or asked or StreamTerms()
        return known._replace(rate_mbps=ingress.limit_kbps / 1000, reserved=True)
    if stored or asked is None or not (ingress.link_ports or ingress.host_ports):
        return stored
    return asked._replace(reserved=False, priority=0) if has_meters else asked


def trace_leftover_tree(
    origin: StreamOrigin, in_ports: Sequence[int], tables: FlowTables, wiring: Wiring
) -> InheritedTree | None:
    """Follow a stream's leftover flows from switch to switch.

    Args:
        origin: The stream.
        in_ports: The ports that it may enter by.
        tables: Holds the leftovers.
        wiring: Says where each port leads.

    Returns:
        The tree, or None if the source's switch has no flow for the stream.
    """
    wanted = (Flow(FlowKind.INGRESS, origin.flow_match(port)) for port in in_ports)
    leftovers = (tables.find_leftover(origin.node, flow) for flow in wanted)
    ingress_flows = [(origin.node, flow) for flow in leftovers if flow]
    if not ingress_flows:
        return None
    _, ingress = ingress_flows[0]
    tag = ingress.tag
    queue = [(origin.node, ingress)]
    reached = {origin.node}
    links = []
    cables = {}
    dead_ends = []
    branches = []
    detours = {}
    complete = True
    for node, flow in queue:
        if node in wiring.settling or (flow.failovers and wiring.settling):
            complete = False
        for port in flow.link_ports:
            detour = _trace_detour(origin, (node, port), flow, tables, wiring)
            hop = wiring.follow((node, port))
            if (node, port) in wiring.edge_ports:
                complete = False
            elif hop is None and detour:
                hop = _failed_hop(origin, tag, port, detour.path[-1], tables)
            if hop is None:
                continue
            child, cable = hop
            if child in reached:
                continue
            cables[node, child] = cable
            match = origin.flow_match(cable.far_port, tag)
            branch = tables.find_leftover(child, Flow(FlowKind.BRANCH, match))
            if branch is None:
                dead_ends.append((node, child))
                continue
            reached.add(child)
            queue.append((child, branch))
            branches.append((child, branch))
            links.append((node, child))
            if detour and detour.path[-1] == child:
                detours[node, child] = detour
    tree = orient_from(origin.node, links)
    layout = Layout(
        tag, tree, detours=detours, ingress=ingress_flows, branches=branches, cables=cables
    )
    return InheritedTree(layout, complete, tuple(dead_ends))


def _failed_hop(
    origin: StreamOrigin, tag: int, port: int, child: str, tables: FlowTables
) -> tuple[str, Cable] | None:
    """Return the far end of a port that is down, going by the branch at the end of its detour.

    The detour is carrying the stream. So the link stays in the tree until a repair is in place.
    """
    for flow in tables.leftovers_of(child):
        far_port = flow.match.in_port or 0
        if flow.kind is FlowKind.BRANCH and flow.match == origin.flow_match(far_port, tag):
            return child, Cable(port, far_port)
    return None


def _trace_detour(
    origin: StreamOrigin, place: SwitchPort, flow: Flow, tables: FlowTables, wiring: Wiring
) -> Detour | None:
    """Follow the leftover detour round one of a flow's ports, if it has one that is whole."""
    parent, protected_port = place
    failover = next((each for each in flow.failovers if each.port == protected_port), None)
    if failover is None:
        return None
    path = [parent]
    cables = []
    port = failover.detour_port
    while hop := wiring.follow((path[-1], port)):
        node, cable = hop
        match = origin.flow_match(cable.far_port, failover.tag)
        step = tables.find_leftover(node, Flow(FlowKind.DETOUR, match))
        if step is None or node in path:
            return None
        path.append(node)
        cables.append(cable)
        # The last flow does the work of a branch, where the others only pass packets on.
        if step.tag or not step.link_ports or step.host_ports:
            return Detour(failover.tag, tuple(path), tuple(cables))
        port = step.link_ports[0]
    return None
