"""Who sends to each address and who wants it, by the static groups, the joins and the packets."""

from collections.abc import Collection

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN, tag_for
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.groups.membership import Membership
from rllib_m4mr.controller.core.groups.routers import RouterPorts
from rllib_m4mr.controller.core.messages import StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import ports_by_node
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.streams import StreamRequest


class Demand:
    """Says which streams an address should have, and what each asks for.

    Args:
        catalog: The static groups.
        membership: The joins.
        routers: The router ports, which get every stream.
        access: Has the present wiring.
    """

    def __init__(
        self,
        catalog: GroupCatalog,
        membership: Membership,
        routers: RouterPorts,
        access: LinkAccess,
    ) -> None:
        self._catalog = catalog
        self._membership = membership
        self._routers = routers
        self._access = access
        self._learned: dict[str, set[StreamOrigin]] = {}

    def static_group_of(self, origin: StreamOrigin) -> StaticGroup | None:
        """Return the static group at a stream's address, unless that is on another VLAN."""
        group = self._catalog.groups.get(origin.address)
        return group if group and (group.vlan or NATIVE_VLAN) == origin.vlan else None

    def is_static_source(self, origin: StreamOrigin) -> bool:
        """Return whether a stream enters where, and with the tag that, its static group says."""
        group = self._catalog.groups.get(origin.address)
        if group is None or tag_for(group.vlan) != origin.tag:
            return False
        return _enters_at_source(origin, group)

    def is_intruder(self, origin: StreamOrigin) -> bool:
        """Return whether a stream is sent to a static group that names another source."""
        group = self.static_group_of(origin)
        return bool(group and group.source and not _enters_at_source(origin, group))

    def misses_terms(self, origin: StreamOrigin) -> bool:
        """Return whether a stream would have its static group's terms, but for its tag."""
        group = self._catalog.groups.get(origin.address)
        if group is None or not group.has_terms:
            return False
        return _enters_at_source(origin, group) and tag_for(group.vlan) != origin.tag

    def is_learned(self, origin: StreamOrigin) -> bool:
        """Return whether a source is known from its packets."""
        return origin in self._learned.get(origin.address, ())

    def learn(self, origin: StreamOrigin) -> None:
        """Record a source that is known from its packets."""
        self._learned.setdefault(origin.address, set()).add(origin)

    def forget(self, origin: StreamOrigin) -> None:
        """Forget a learned source."""
        self._learned[origin.address].remove(origin)

    def origins(
        self, address: str, existing: Collection[StreamOrigin], spare_streams: int
    ) -> list[StreamOrigin]:
        """Return the origins that should have streams: the static source's and the learned ones.

        Args:
            address: The group's address.
            existing: The origins that have streams.
            spare_streams: How many more `limits.streams` allows.
        """
        self._prune_learned(address)
        learned = sorted(self._learned.get(address, ()))
        group = self._catalog.groups.get(address)
        if not (group and group.source and group.source.node in self._access.wiring.host_ports):
            return learned
        source = group.source
        any_sender = StreamOrigin(address, None, source.node, source.port, tag_for(group.vlan))
        if group.has_terms:
            return [any_sender, *learned]
        # Ports differ on whether they want a sender that a filter names, so it gets its own stream.
        filters = self._membership.filters_on(address, any_sender.vlan).values()
        senders = {sender for source_filter in filters for sender in source_filter.sender_timers}
        named = [any_sender._replace(sender=sender) for sender in sorted(senders)]
        old = [origin for origin in named if origin in existing]
        new = [origin for origin in named if origin not in existing]
        return [any_sender, *learned, *old, *new[: max(0, spare_streams)]]

    def request(self, origin: StreamOrigin) -> StreamRequest:
        """Return what a stream asks for."""
        exit_ports = ports_by_node(self.exits(origin))
        terms = self.terms(origin)
        if terms is None:
            return StreamRequest(exit_ports)
        receivers = self._catalog.groups[origin.address].receivers
        return StreamRequest(exit_ports, terms, frozenset(end.node for end in receivers))

    def exits(self, origin: StreamOrigin) -> set[SwitchPort]:
        """Return the host ports that want a stream."""
        if self.is_intruder(origin):
            return set()
        wiring = self._access.wiring
        group = self.static_group_of(origin)
        filters = self._membership.filters_on(origin.address, origin.vlan)
        carries_every_sender = self.terms(origin) is not None
        joined = {
            place
            for place, source_filter in filters.items()
            if carries_every_sender or source_filter.wants(origin.sender)
        }
        joined |= self.router_exits(origin)
        declared = wiring.places_of(group.receivers if group else ())
        return declared | set(filter(wiring.is_host, joined))

    def router_exits(self, origin: StreamOrigin) -> set[SwitchPort]:
        """Return the router ports that get a stream.

        If two of them lead to one switch, a stream that leaves by one comes back by the other. So
        a sender that is heard in several places is not passed from one router port to another.
        """
        places = self._routers.places(origin.address, origin.vlan)
        entry = (origin.node, origin.port)
        if entry in places and any(
            (other.sender, other.vlan) == (origin.sender, origin.vlan)
            and (other.node, other.port) != entry
            for other in self._learned.get(origin.address, ())
        ):
            return set()
        return {place for place in places if place != entry and self._access.wiring.is_host(place)}

    def terms(self, origin: StreamOrigin) -> StreamTerms | None:
        """Return a stream's terms. Only the stream from a static group's own source has any."""
        group = self._catalog.groups.get(origin.address)
        if not (group and group.has_terms and self.is_static_source(origin)):
            return None
        return StreamTerms(
            group.rate_mbps or 0.0, group.reserved, group.priority, group.max_delay_ms
        )

    def _prune_learned(self, address: str) -> None:
        """Forget the sources whose port is gone, and those that a static group now covers."""
        remaining = {
            origin
            for origin in self._learned.pop(address, ())
            if (origin.node, origin.port) in self._access.wiring.edge_ports
            and not self.is_static_source(origin)
        }
        if remaining:
            self._learned[address] = remaining


def _enters_at_source(origin: StreamOrigin, group: StaticGroup) -> bool:
    source = group.source
    return source is not None and source.node == origin.node and source.port in (None, origin.port)
