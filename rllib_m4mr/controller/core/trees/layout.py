"""Turns a tree into flows.

An *ingress* flow, at the source's switch, gives each packet the tree's VLAN tag. A *branch*, at
each other switch of the tree, copies packets with that tag onward.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.flows import UNTAGGED, Failover, Flow, FlowKind
from rllib_m4mr.controller.core.messages import StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import Cable
from rllib_m4mr.controller.core.tables import PlacedFlow
from rllib_m4mr.controller.core.trees.detours import Detour
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.envs.problem.topology import Link

ExitPorts = Mapping[str, tuple[int, ...]]


@dataclass(frozen=True)
class Layout:
    """One tree under one tag, and its flows.

    Attributes:
        tag: The tree's VLAN tag. A stream that has never crossed a link has none.
        links: The tree.
        terms: The terms that the tree was granted on, if any.
        detours: The path round each link that has one.
        ingress: The flows in the source's switch.
        branches: The tree's other flows, with children before their parents.
        detour_flows: The flows of each link's detour.
        cables: The cable that the tree takes on each of its links.
    """

    tag: int = UNTAGGED
    links: TreeLinks = ()
    terms: StreamTerms | None = None
    detours: Mapping[Link, Detour] = field(default_factory=dict)
    ingress: Sequence[PlacedFlow] = ()
    branches: Sequence[PlacedFlow] = ()
    detour_flows: Mapping[Link, Sequence[PlacedFlow]] = field(default_factory=dict)
    cables: Mapping[Link, Cable] = field(default_factory=dict)

    @property
    def tags(self) -> set[int]:
        """The tags of the tree and its detours."""
        return {self.tag, *(detour.tag for detour in self.detours.values())} - {UNTAGGED}

    @property
    def tagged_flows(self) -> list[PlacedFlow]:
        """All but the ingress flows. Detours come last, in case a table fills up."""
        return [*self.branches, *(flow for flows in self.detour_flows.values() for flow in flows)]

    @property
    def reserved_mbps(self) -> dict[Link, float]:
        """The rate that is reserved on each arc."""
        if self.terms is None or not self.terms.reserved:
            return {}
        return dict.fromkeys(self.links, self.terms.rate_mbps)

    @property
    def reserved_by_port(self) -> dict[SwitchPort, float]:
        """The rate that is reserved on each cable, by its sending port."""
        reserved_mbps = self.reserved_mbps
        return {(u, self.cables[u, v].port): mbps for (u, v), mbps in reserved_mbps.items()}


def lay_out(
    origin: StreamOrigin,
    tree: Layout,
    in_ports: Sequence[int],
    exit_ports: ExitPorts,
    limit_kbps: int,
) -> Layout:
    """Work out a tree's flows, in time linear in their number.

    Args:
        origin: The stream.
        tree: The tag, links, cables, terms and detours. Its flows are ignored.
        in_ports: The ports that the stream may enter by.
        exit_ports: The host ports to deliver it to, by node.
        limit_kbps: The rate to hold the stream to, or 0 for no limit.

    Returns:
        The tree with its flows.
    """
    ports = _ports_by_arc(tree.cables.items())
    onward_ports: dict[str, tuple[int, ...]] = defaultdict(tuple)
    for parent, child in tree.links:
        onward_ports[parent] += (ports[parent, child],)

    exit_tags = dict.fromkeys(exit_ports, origin.tag)

    detour_flows = {}
    failovers: dict[str, tuple[Failover, ...]] = defaultdict(tuple)
    for (parent, child), detour in tree.detours.items():
        detour_ports = _ports_by_arc(zip(detour.links, detour.cables, strict=True))
        failovers[parent] += (Failover(ports[parent, child], detour.cables[0].port, detour.tag),)
        flows = []
        next_node = None
        for previous, node in reversed(detour.links):
            match = origin.flow_match(detour_ports[node, previous], detour.tag)
            if next_node is None:
                # It does the work of the child's branch. It has no detours, so nothing can loop.
                tag = tree.tag if onward_ports[node] else UNTAGGED
                host_ports = exit_ports.get(node, ())
                flow = Flow(FlowKind.DETOUR, match, onward_ports[node], host_ports, tag)
                flow = flow._replace(exit_tag=exit_tags.get(node, UNTAGGED))
            else:
                flow = Flow(FlowKind.DETOUR, match, link_ports=(detour_ports[node, next_node],))
            flows.append((node, flow))
            next_node = node
        detour_flows[parent, child] = flows

    branches = []
    for parent, child in reversed(tree.links):
        branch = Flow(
            FlowKind.BRANCH,
            origin.flow_match(ports[child, parent], tree.tag),
            link_ports=onward_ports[child],
            host_ports=exit_ports.get(child, ()),
            failovers=failovers[child],
            exit_tag=exit_tags.get(child, UNTAGGED),
        )
        branches.append((child, branch))

    root = origin.node
    ingress = []
    for in_port in in_ports:
        flow = Flow(
            FlowKind.INGRESS,
            origin.flow_match(in_port),
            link_ports=onward_ports[root],
            host_ports=tuple(port for port in exit_ports.get(root, ()) if port != in_port),
            tag=tree.tag if tree.links else UNTAGGED,
            failovers=failovers[root],
            limit_kbps=limit_kbps,
        )
        ingress.append((root, flow))
    return replace(tree, ingress=ingress, branches=branches, detour_flows=detour_flows)


def _ports_by_arc(cables: Iterable[tuple[Link, Cable]]) -> dict[Link, int]:
    """Return u's port for the arc (u, v), in both directions of each cable."""
    ports = {}
    for (u, v), cable in cables:
        ports[u, v] = cable.port
        ports[v, u] = cable.far_port
    return ports
