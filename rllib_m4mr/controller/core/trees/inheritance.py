"""Reads a stream's tree back from the flows that an earlier controller left in the switches.

It is a breadth-first search from the ingress flow, along each flow's output ports, in time linear
in the number of flows that it finds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rllib_m4mr.controller.core.flows import Failover, Flow, FlowKind
from rllib_m4mr.controller.core.messages import StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.detours import Detour
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, orient_from
from rllib_m4mr.controller.core.trees.layout import Layout
from rllib_m4mr.envs.problem.topology import Link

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
            hop = wiring.follow((node, port))
            if hop is None:
                if (node, port) in wiring.edge_ports:
                    complete = False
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
            for failover in flow.failovers:
                if failover.port == port:
                    detour = _trace_detour(origin, (node, child), failover, tables, wiring)
                    if detour:
                        detours[node, child] = detour
    tree = orient_from(origin.node, links)
    layout = Layout(
        tag, tree, detours=detours, ingress=ingress_flows, branches=branches, cables=cables
    )
    return InheritedTree(layout, complete, tuple(dead_ends))


def _trace_detour(
    origin: StreamOrigin, link: Link, failover: Failover, tables: FlowTables, wiring: Wiring
) -> Detour | None:
    """Follow the leftover detour round a link. Return None unless it gets to the link's child."""
    parent, child = link
    path = [parent]
    cables = []
    port = failover.detour_port
    while True:
        hop = wiring.follow((path[-1], port))
        if hop is None:
            return None
        node, cable = hop
        if node in path:
            return None
        path.append(node)
        cables.append(cable)
        match = origin.flow_match(cable.far_port, failover.tag)
        flow = tables.find_leftover(node, Flow(FlowKind.DETOUR, match))
        if flow and node == child:
            return Detour(failover.tag, tuple(path), tuple(cables))
        if flow is None or not flow.link_ports:
            return None
        port = flow.link_ports[0]
