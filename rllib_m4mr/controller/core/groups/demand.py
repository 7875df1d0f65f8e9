"""Who sends to each address and who wants it, by the static groups, the joins and the packets."""

from collections.abc import Collection

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.groups.catalog import GroupCatalog
from rllib_m4mr.controller.core.groups.membership import Membership
from rllib_m4mr.controller.core.messages import StreamOrigin, StreamTerms
from rllib_m4mr.controller.core.network.wiring import ports_by_node
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.streams import StreamRequest


class Demand:
    """Says which streams an address should have, and what each asks for.

    Args:
        catalog: The static groups.
        membership: The joins.
        access: Has the present wiring.
    """

    def __init__(self, catalog: GroupCatalog, membership: Membership, access: LinkAccess) -> None:
        self._catalog = catalog
        self._membership = membership
        self._access = access
        self._learned: dict[str, set[StreamOrigin]] = {}

    def is_static_source(self, origin: StreamOrigin) -> bool:
        """Return whether a stream enters where its static group says that it does."""
        group = self._catalog.groups.get(origin.address)
        if group is None or group.source is None:
            return False
        return group.source.node == origin.node and group.source.port in (None, origin.port)

    def is_intruder(self, origin: StreamOrigin) -> bool:
        """Return whether a stream is sent to a static group that names another source."""
        group = self._catalog.groups.get(origin.address)
        return bool(group and group.source) and not self.is_static_source(origin)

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
        any_sender = StreamOrigin(address, None, group.source.node, group.source.port)
        if group.has_terms:
            return [any_sender, *learned]
        # Ports differ on whether they want a sender that a filter names, so it gets its own stream.
        filters = self._membership.filters_of(address).values()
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
        group = self._catalog.groups.get(origin.address)
        carries_every_sender = self.terms(origin) is not None
        joined = {
            place
            for place, source_filter in self._membership.filters_of(origin.address).items()
            if carries_every_sender or source_filter.wants(origin.sender)
        }
        declared = wiring.places_of(group.receivers if group else ())
        return declared | set(filter(wiring.is_host, joined))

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
