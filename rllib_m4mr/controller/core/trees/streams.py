"""One stream's flows, and how they pass from tree to tree without a packet lost or doubled.

A stream has two kinds of flow. An *ingress* flow, at the source's switch, gives each packet the
tree's VLAN tag. A *branch*, at each other switch of the tree, copies packets with that tag onward.

A change of tree is make-before-break:

1. The new tree's branches go in under a new tag, while the old tree carries the stream.
2. Once every switch has confirmed them, the ingress flow changes to the new tag.
3. The old branches stay for `RETIREMENT_S` after that is confirmed, for the packets still on them.

A change that only adds or removes branches moves no receiver, and is made under the same tag.
`install_state.py` has the states and their transitions.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rllib_m4mr.collectors.recording.measurement import StreamRate
from rllib_m4mr.controller.core.flows import UNTAGGED, Failover, Flow, FlowKind
from rllib_m4mr.controller.core.messages import StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.tables import FlowTables, PlacedFlow
from rllib_m4mr.controller.core.trees.detours import Detour
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, children
from rllib_m4mr.controller.core.trees.inheritance import trace_leftover_tree
from rllib_m4mr.controller.core.trees.install_state import (
    CARRYING_STATES,
    InstallEvent,
    InstallState,
    next_state,
)
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.envs import TreeMetrics
from rllib_m4mr.envs.problem.topology import Link, natural_key

RETIREMENT_S = 2.0
# How long an inherited tree may wait for its switches. Open vSwitch retries every 8 s at most.
MAX_INHERIT_WAIT_S = 12.0


@dataclass
class _RetiredTree:
    """An old tree whose branches stay in the switches for the packets still on them."""

    tags: set[int]
    branches: list[PlacedFlow]
    links: TreeLinks
    expires_at: float = math.inf  # Set once the ingress flows are known to have left it.


class RoutedStream:
    """One stream: its tree, its terms, and its flows in the switches.

    Args:
        origin: The stream's identity.
        tables: Where to put its flows.
        tag: The VLAN tag of its first tree.
        now: The time, in seconds.

    Attributes:
        tag: The VLAN tag of its latest tree.
        tree_links: Its latest tree.
        detours: The path round each link of the tree that has one.
        exit_ports: The host ports to deliver it to, by node.
        state: How far the tree has got into the switches.
        inherited: Whether its first tree was taken over from an earlier controller.
        terms: The rate and delay bound that it asks for, if any. With terms, it gets a tree only
            once the router admits it.
        granted_terms: The terms that its tree was admitted on.
        refusal: Why it has less than it asks for, if it does.
        blocking_arcs: The arcs that cause the refusal.
        accepted_drains: The drained links that the router knowingly put on its tree.
        reroute_reason: Why the router should look at the tree, however small the gain.
        metrics: The tree's latest score and figures, if it has been scored.
        rate: Its measured rate.
        active_at: When it was last seen to send.
        moved_at: When it was last re-routed.
        reviewed_at: When the router was last asked about its tree.
        gains_in_a_row: How many reviews in a row have found a tree that is worth a move.
    """

    def __init__(self, origin: StreamOrigin, tables: FlowTables, tag: int, now: float) -> None:
        self.origin = origin
        self.tag = tag
        self.tree_links: TreeLinks = ()
        self.detours: dict[Link, Detour] = {}
        self.exit_ports: Mapping[str, tuple[int, ...]] = {}
        self.state = InstallState.NEW
        self.inherited = False
        self.terms: StreamTerms | None = None
        self.granted_terms: StreamTerms | None = None
        self.refusal: str | None = None
        self.blocking_arcs: tuple[Link, ...] = ()
        self.accepted_drains: set[Link] = set()
        self.reroute_reason: RerouteReason | None = None
        self.metrics: TreeMetrics | None = None
        self.rate = StreamRate()
        self.active_at = now
        self.moved_at = now
        self.reviewed_at = -math.inf
        self.gains_in_a_row = 0
        self._created_at = now
        self._tables = tables
        self._ingress: list[PlacedFlow] = []
        self._next_ingress: list[PlacedFlow] = []  # Sent once the branches are confirmed.
        self._branches: list[PlacedFlow] = []  # Those of detours too.
        self._laid_out_links: TreeLinks = ()  # The tree that `_branches` make.
        self._retired: list[_RetiredTree] = []

    @property
    def started(self) -> bool:
        """Whether `start` has succeeded."""
        return self.state is not InstallState.NEW

    @property
    def carries_traffic(self) -> bool:
        """Whether the ingress flows lead into the latest tree."""
        return self.state in CARRYING_STATES

    @property
    def installed(self) -> bool:
        """Whether the switches have confirmed all the flows of `tree_links`."""
        # A change that only adds or removes branches keeps the state until it is laid out.
        return self.state is InstallState.INSTALLED and self._laid_out_links == self.tree_links

    @property
    def tags(self) -> set[int]:
        """Every tag that its flows use, on old trees too."""
        return self._latest_tags().union(*(tree.tags for tree in self._retired))

    @property
    def has_retired_trees(self) -> bool:
        """Whether the branches of an old tree are still in the switches."""
        return bool(self._retired)

    @property
    def retired_links(self) -> set[Link]:
        """The links of old trees, which may still hold packets."""
        return {link for tree in self._retired for link in tree.links}

    @property
    def receivers(self) -> set[str]:
        """The nodes other than the source's that have a port to deliver to."""
        return self.exit_ports.keys() - {self.origin.node}

    @property
    def served_receivers(self) -> tuple[str, ...]:
        """The receivers that the tree reaches, in order."""
        return tuple(sorted(self.receivers & children(self.tree_links), key=natural_key))

    @property
    def serves_all_receivers(self) -> bool:
        """Whether the tree reaches every receiver."""
        return self.receivers <= children(self.tree_links)

    @property
    def wants_reservation(self) -> bool:
        """Whether its terms ask for a reservation."""
        return self.terms is not None and self.terms.reserved

    @property
    def lacks_reservation(self) -> bool:
        """Whether it wants a reservation that it doesn't hold, or holds only in part."""
        holds_all = self.granted_terms == self.terms and self.serves_all_receivers
        return self.wants_reservation and not holds_all

    def request_reroute(self, reason: RerouteReason) -> None:
        """Have the router look at the tree. A reason that is already waiting stays."""
        if self.reroute_reason is None:
            self.reroute_reason = reason

    def start(self, in_ports: Sequence[int], wiring: Wiring, now: float) -> bool:
        """Leave the `NEW` state, and take over the tree that an earlier controller left, if any.

        Args:
            in_ports: The ports that the stream may enter by.
            wiring: The present wiring.
            now: The time, in seconds.

        Returns:
            Whether it has started. If not, parts of that tree may still turn up: try again later.
        """
        ingress = self._leftover_ingress(in_ports)
        if not ingress:
            self._transition(InstallEvent.STARTED)
            return True
        _, first_flow = ingress[0]
        tag = first_flow.tag or self.tag
        tree = trace_leftover_tree(self.origin, first_flow, tag, self._tables, wiring)
        self.detours.update(tree.detours)
        has_failovers = any(flow.failovers for _, flow in (*ingress, *tree.branches))
        may_find_more = not tree.complete or (has_failovers and bool(wiring.settling))
        if may_find_more and now - self._created_at < MAX_INHERIT_WAIT_S:
            return False
        self.tag = tag
        self.tree_links = tree.links
        self.granted_terms = self.terms if tree.links else None
        self.inherited = True
        self._ingress = ingress
        self._branches = tree.branches
        self._laid_out_links = tree.links
        self._transition(InstallEvent.INHERITED)
        return True

    def retag(self, tag: int) -> None:
        """Make the next `lay_out` a new tree under this tag, beside the present one."""
        if self.carries_traffic:
            old_tree = _RetiredTree(self._latest_tags(), self._branches, self._laid_out_links)
            self._retired.append(old_tree)
        self.tag = tag
        self.detours = {}
        self._branches = []
        self._transition(InstallEvent.RETAGGED)

    def lay_out(self, in_ports: Sequence[int], wiring: Wiring, metered: bool) -> None:
        """Turn `tree_links`, `detours` and `exit_ports` into flows, and send those that may go now.

        Args:
            in_ports: The ports that the stream may enter by.
            wiring: Gives the port of each link.
            metered: Whether the source's switch can hold the stream to its reserved rate.
        """
        ports = wiring.link_ports
        onward_ports: dict[str, tuple[int, ...]] = defaultdict(tuple)
        for parent, child in self.tree_links:
            onward_ports[parent] += (ports[parent, child],)

        self._branches = []
        failovers: dict[str, tuple[Failover, ...]] = defaultdict(tuple)
        for (parent, child), detour in self.detours.items():
            first_arc = detour.links[0]
            failovers[parent] += (Failover(ports[parent, child], ports[first_arc], detour.tag),)
            self._branches += self._detour_flows(detour, onward_ports[child], wiring)
        for parent, child in reversed(self.tree_links):
            branch = Flow(
                FlowKind.BRANCH,
                self.origin.flow_match(ports[child, parent], self.tag),
                link_ports=onward_ports[child],
                host_ports=self.exit_ports.get(child, ()),
                failovers=failovers[child],
            )
            self._branches.append((child, branch))

        root = self.origin.node
        self._next_ingress = [
            (root, self._ingress_flow(in_port, onward_ports[root], failovers[root], metered))
            for in_port in in_ports
        ]
        self._laid_out_links = self.tree_links
        self._transition(InstallEvent.LAID_OUT)
        self._send_flows()

    def close(self) -> None:
        """End the stream. Its ingress flows go at once, and `advance` then retires its branches."""
        self.retag(self.tag)
        self.tree_links = ()
        self._laid_out_links = ()
        self._next_ingress = []
        self._transition(InstallEvent.CLOSED)
        self._send_flows()

    def advance(self, now: float) -> None:
        """Move a change of tree on to its next step, as far as confirmations and time allow."""
        if self.state is InstallState.STAGING and self._tables.are_confirmed(self._branches):
            self._transition(InstallEvent.BRANCHES_CONFIRMED)
            self._send_flows()
        if self.state is InstallState.SWITCHING and self._tables.are_confirmed(self._ingress):
            if self._tables.are_confirmed(self._branches):
                self._transition(InstallEvent.ALL_CONFIRMED)
            for tree in self._retired:
                tree.expires_at = min(tree.expires_at, now + RETIREMENT_S)
        if any(tree.expires_at <= now for tree in self._retired):
            self._retired = [tree for tree in self._retired if tree.expires_at > now]
            self._send_flows()

    def _transition(self, event: InstallEvent) -> None:
        self.state = next_state(self.state, event)

    def _send_flows(self) -> None:
        """Give the tables all the flows that the stream should have now."""
        if self.carries_traffic:
            self._ingress = self._next_ingress
        old_branches = [branch for tree in self._retired for branch in tree.branches]
        self._tables.set_flows(self, [*old_branches, *self._branches, *self._ingress])

    def _latest_tags(self) -> set[int]:
        """Return the tags of the latest tree and its detours."""
        return {self.tag, *(detour.tag for detour in self.detours.values())}

    def _leftover_ingress(self, in_ports: Sequence[int]) -> list[PlacedFlow]:
        """Return this stream's ingress flows that an earlier controller left in its switch."""
        root = self.origin.node
        wanted = (Flow(FlowKind.INGRESS, self.origin.flow_match(port)) for port in in_ports)
        leftovers = (self._tables.find_leftover(root, flow) for flow in wanted)
        return [(root, flow) for flow in leftovers if flow]

    def _ingress_flow(
        self,
        in_port: int,
        onward_ports: tuple[int, ...],
        failovers: tuple[Failover, ...],
        metered: bool,
    ) -> Flow:
        """Return the flow that tags the packets from one port, and sends them into the tree."""
        # A refused reservation delivers nothing, even on the source's own switch.
        refused = self.wants_reservation and self.receivers and not self.granted_terms
        local_ports = () if refused else self.exit_ports.get(self.origin.node, ())
        limit_kbps = 0
        if metered and self.granted_terms and self.granted_terms.reserved:
            limit_kbps = math.ceil(1000 * self.granted_terms.rate_mbps)
        return Flow(
            FlowKind.INGRESS,
            self.origin.flow_match(in_port),
            link_ports=onward_ports,
            host_ports=tuple(port for port in local_ports if port != in_port),
            tag=self.tag if self.tree_links else UNTAGGED,
            failovers=failovers,
            limit_kbps=limit_kbps,
        )

    def _detour_flows(
        self, detour: Detour, onward_ports: tuple[int, ...], wiring: Wiring
    ) -> list[PlacedFlow]:
        """Return a detour's flows, from its end back to its start.

        The flow at the end does the work of the child's branch, whose links are `onward_ports`. It
        has no detours of its own, so nothing can loop.
        """
        flows = []
        next_node = None
        for previous, node in reversed(detour.links):
            match = self.origin.flow_match(wiring.link_ports[node, previous], detour.tag)
            if next_node is None:
                tag = self.tag if onward_ports else UNTAGGED
                host_ports = self.exit_ports.get(node, ())
                flow = Flow(
                    FlowKind.DETOUR, match, link_ports=onward_ports, host_ports=host_ports, tag=tag
                )
            else:
                flow = Flow(
                    FlowKind.DETOUR, match, link_ports=(wiring.link_ports[node, next_node],)
                )
            flows.append((node, flow))
            next_node = node
        return flows
