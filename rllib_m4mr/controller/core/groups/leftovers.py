"""Streams that an earlier controller left running, and that this one has yet to take over.

Their packets flow whether or not their switches have all connected. So their bandwidth counts, and
a link that they cross is not safe to unplug.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.flows import STREAM_KINDS, Flow, FlowKind
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.messages import StreamOrigin
from rllib_m4mr.controller.core.tables import FlowTables, PlacedFlow
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.inheritance import MAX_INHERIT_WAIT_S
from rllib_m4mr.controller.core.trees.tags import TagPool

_StreamKey = tuple[str, str | None]  # An address, and a sender or None for any.


class LeftoverStreams:
    """The leftover flows of streams, by address and sender.

    Args:
        tables: Says which flows are still leftovers.
        tags: Where to hold their tags, so that no new tree takes one.
        catalog: The static groups, and what they were granted.
        access: Has the present wiring.
        is_taken_over: Says whether a stream of this controller has an address and sender in hand.

    Attributes:
        read_nodes: The switches whose flows have been read.
        awaits_switches: Whether a switch that has yet to connect may only be late.
    """

    def __init__(
        self,
        tables: FlowTables,
        tags: TagPool,
        catalog: GroupCatalog,
        access: LinkAccess,
        is_taken_over: Callable[[str, str | None], bool],
    ) -> None:
        self.read_nodes: set[str] = set()
        self.awaits_switches = True
        self._waits_until = math.inf
        self._tables = tables
        self._tags = tags
        self._catalog = catalog
        self._access = access
        self._is_taken_over = is_taken_over
        self._flows: dict[_StreamKey, list[PlacedFlow]] = {}
        self._senders: dict[str, set[str]] = {}  # The named senders among those keys, by address.

    def add(self, node: str, flows: Iterable[Flow]) -> None:
        """Take in the flows that a switch held when it connected."""
        self.read_nodes.add(node)
        keys = set()
        for flow in flows:
            if flow.kind in STREAM_KINDS and flow.match.address:
                key = (flow.match.address, flow.match.sender)
                self._flows.setdefault(key, []).append((node, flow))
                keys.add(key)
        for key in keys:
            found = [flow for _, flow in self._flows[key]]
            tags = {tag for flow in found for tag in (flow.tag, flow.match.tag) if tag}
            self._tags.hold(*key, self, tags)
        self._index_senders()

    def expire(self, now: float) -> None:
        """Forget the streams whose flows have all been taken over or deleted."""
        if self.read_nodes:
            self._waits_until = min(self._waits_until, now + MAX_INHERIT_WAIT_S)
        self.awaits_switches = now < self._waits_until
        for key, flows in list(self._flows.items()):
            if not self._remaining(flows):
                del self._flows[key]
                self._tags.hold(*key, self, ())
        self._index_senders()

    def stop_former_source(self, address: str, is_source: Callable[[StreamOrigin], bool]) -> None:
        """Delete the ingress flows of a static source that its group is known to have no more."""
        if self._catalog.knows(address):
            for node, flow in _ingress(self._flows.get((address, None), ())):
                if not is_source(StreamOrigin.of_ingress(node, flow.match)):
                    self._tables.discard_leftover(node, flow)

    def stop_unplugged_sources(self, address: str) -> None:
        """Delete the ingress flows of ports that are down, as is done for this controller's own.

        No stream takes them over, so they would carry packets unseen once the port is back.
        """
        wiring = self._access.wiring
        for sender in (None, *self._senders.get(address, ())):
            for node, flow in _ingress(self._flows.get((address, sender), ())):
                if node in wiring.connected and (node, flow.match.in_port) not in wiring.edge_ports:
                    self._tables.discard_leftover(node, flow)

    def delete_strays(self, origin: StreamOrigin, tag: int) -> None:
        """Delete the branches that have the tag of an inherited tree, and are not part of it.

        They lie beyond a break. If the tree grew back there, they would carry packets unseen.
        """
        for node, flow in self._flows.get((origin.address, origin.sender), ()):
            if flow.kind is FlowKind.BRANCH and flow.match.tag == tag:
                self._tables.discard_leftover(node, flow)

    def sender_origins(self, address: str) -> list[StreamOrigin]:
        """Return where leftover ingress flows for single senders may take an address's packets."""
        return [
            StreamOrigin.of_ingress(node, flow.match)
            for sender in self._senders.get(address, ())
            for node, flow in self._remaining(_ingress(self._flows[address, sender]))
        ]

    def stop(self, origin: StreamOrigin) -> None:
        """Delete the leftover ingress flow of an origin."""
        for node, flow in _ingress(self._flows[origin.address, origin.sender]):
            if StreamOrigin.of_ingress(node, flow.match) == origin:
                self._tables.discard_leftover(node, flow)

    def running(self) -> Iterator[tuple[str, str, int]]:
        """Yield an address, a switch and a port for each link port that such a stream may use."""
        for (address, sender), flows in self._flows.items():
            may_be_running = self._may_be_running(address, sender)
            running = flows if may_be_running else self._still_fed(flows)
            for node, port in self._link_places(running):
                yield address, node, port

    def booked_by_port(self) -> dict[SwitchPort, float]:
        """Return what they have reserved on each cable. An unknown rate counts as infinite."""
        booked: dict[SwitchPort, float] = defaultdict(float)
        neighbours = self._access.wiring.neighbours
        for (address, sender), flows in self._flows.items():
            if sender is None and self._may_be_running(address, sender):
                places = {(node, port) for node, flow in _trees(flows) for port in flow.link_ports}
                rate_mbps = self._reserved_mbps(address, flows)
                for place in places & neighbours.keys():
                    booked[place] += rate_mbps
        return booked

    def _index_senders(self) -> None:
        self._senders = {}
        for address, sender in self._flows:
            if sender:
                self._senders.setdefault(address, set()).add(sender)

    def _may_be_running(self, address: str, sender: str | None) -> bool:
        ingress = _ingress(self._flows[address, sender])
        if not all(self._tables.has_confirmed_deletions(node) for node, _ in ingress):
            return True
        if self._is_taken_over(address, sender):
            return False
        if ingress:
            return any(self._tables.find_leftover(node, flow) for node, flow in ingress)
        # Its source's switch may have yet to connect. The ports that lead there are still settling.
        wiring = self._access.wiring
        group = self._catalog.groups.get(address)
        if sender is None and group and group.source:
            return group.source.node not in self.read_nodes
        places = self._link_places(self._flows[address, sender])
        return not places.isdisjoint(wiring.edge_ports)

    def _still_fed(self, flows: list[PlacedFlow]) -> list[PlacedFlow]:
        """Return those that remain, if one takes packets from a host or an unknown switch.

        The host's port may be another than that of the stream which has the same sender. The
        switch may have a source which the group has lost since, and which is yet to be stopped.
        """
        edge_ports = self._access.wiring.edge_ports
        remaining = self._remaining(flows)
        is_fed = any(
            flow.kind is FlowKind.INGRESS or (node, flow.match.in_port) in edge_ports
            for node, flow in remaining
        )
        return remaining if is_fed else []

    def _remaining(self, flows: list[PlacedFlow]) -> list[PlacedFlow]:
        """Return those that are still leftovers, or whose deletion may be on its way."""
        tables = self._tables
        return [
            (node, flow)
            for node, flow in flows
            if tables.find_leftover(node, flow) or not tables.has_confirmed_deletions(node)
        ]

    def _link_places(self, flows: list[PlacedFlow]) -> set[tuple[str, int]]:
        places: set[tuple[str, int]] = set()
        for node, flow in _trees(flows):
            places.update((node, port) for port in flow.link_ports)
            if flow.kind is FlowKind.BRANCH and flow.match.in_port:
                places.add((node, flow.match.in_port))
        return places

    def _reserved_mbps(self, address: str, flows: list[PlacedFlow]) -> float:
        ingress = _ingress(flows)
        if limit_kbps := max((flow.limit_kbps for _, flow in ingress), default=0):
            return limit_kbps / 1000
        terms = self._catalog.granted_terms(address) or self._catalog.groups.get(address)
        if terms:
            return (terms.rate_mbps or 0.0) if terms.reserved else 0.0
        # Its note, like its meter, is in the switch that has yet to connect.
        return 0.0 if ingress or self._catalog.knows(address) else math.inf


def _ingress(flows: Iterable[PlacedFlow]) -> list[PlacedFlow]:
    return [(node, flow) for node, flow in flows if flow.kind is FlowKind.INGRESS]


def _trees(flows: Iterable[PlacedFlow]) -> list[PlacedFlow]:
    return [(node, flow) for node, flow in flows if flow.kind is not FlowKind.DETOUR]
