"""Passes a static source's packets between its group's stream and the streams of single senders.

A flow that names a sender *outranks* the static stream's, which matches any. So whichever stream
has the packets must go on serving its receivers until the other is ready for them.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

from rllib_m4mr.controller.core.groups.demand import Demand
from rllib_m4mr.controller.core.groups.leftovers import LeftoverStreams
from rllib_m4mr.controller.core.groups.upkeep import StreamUpkeep
from rllib_m4mr.controller.core.messages import StreamOrigin
from rllib_m4mr.controller.core.network.wiring import ports_by_node
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.streams import RoutedStream


class Handover:
    """Keeps receivers served while their packets change streams.

    Args:
        demand: Says which streams come from a static source, and who wants each.
        leftovers: An earlier controller's flows, which may name senders too.
        upkeep: Has the streams that are ending or closing.
        tables: Says whether a switch has confirmed its deletions.

    Attributes:
        addresses: Those whose packets are changing streams. The caller removes an address when it
            looks at it again.
    """

    def __init__(
        self, demand: Demand, leftovers: LeftoverStreams, upkeep: StreamUpkeep, tables: FlowTables
    ) -> None:
        self.addresses: set[str] = set()
        self._demand = demand
        self._leftovers = leftovers
        self._upkeep = upkeep
        self._tables = tables

    def is_outranked(self, stream: RoutedStream) -> bool:
        """Return whether an older flow for one sender may still take a static source's packets."""
        address, sender, node, _, tag = stream.origin
        if sender is not None:
            return False
        if address in self.addresses:
            return True
        leaving = list(self._upkeep.ending)
        if not self._tables.has_confirmed_deletions(node):
            leaving += self._upkeep.closing
        origins = [old.origin for old in leaving] + self._leftovers.sender_origins(address)
        return any((old.address, old.node, old.tag) == (address, node, tag) for old in origins)

    def keep_exits_for_named_senders(self, streams: Sequence[RoutedStream]) -> None:
        """Have a static stream serve a port until the streams of the senders that it names do.

        Args:
            streams: All the streams that one address should have.
        """
        static = _static_among(streams)
        if static is None:
            return
        laid_out = static.installation.latest
        served = {
            (node, port)
            for node, flow in (*laid_out.ingress, *laid_out.branches)
            for port in flow.host_ports
        }
        awaited = {
            place
            for stream in streams
            if stream is not static and self._demand.is_static_source(stream.origin)
            if not stream.installation.is_carrying
            for place in self._demand.exits(stream.origin)
        }
        exits = self._demand.exits(static.origin)
        if kept := (served & awaited) - exits:
            static.asked = replace(static.asked, exit_ports=ports_by_node(exits | kept))
            self.addresses.add(static.origin.address)

    def replace_leftover_senders(self, streams: Sequence[RoutedStream]) -> None:
        """Delete the leftover flows that outrank a static source's stream, once that is ready.

        Args:
            streams: All the streams that one address should have.
        """
        static = _static_among(streams)
        if static is None:
            return
        address = static.origin.address
        wanted = {stream.origin for stream in streams}
        for old in self._leftovers.sender_origins(address):
            if not self._demand.is_static_source(old) or _is_among(old, wanted):
                continue
            if static.is_ready:
                self._leftovers.stop(old)
            else:
                self.addresses.add(address)

    def prolongs(self, stream: RoutedStream, successors: Sequence[RoutedStream]) -> bool:
        """Return whether a sender's stream must go on, since the static one lacks its receivers.

        A switch that is away or full may keep the static stream from them for long.
        """
        if not (stream.origin.sender and self._demand.is_static_source(stream.origin)):
            return False
        static = _static_among(successors)
        if static is None or static.asked.terms:
            return False
        if static.unserved_receivers.isdisjoint(stream.served_receivers):
            return False
        self.addresses.add(stream.origin.address)
        return True


def _static_among(streams: Sequence[RoutedStream]) -> RoutedStream | None:
    return next((stream for stream in streams if stream.origin.sender is None), None)


def _is_among(origin: StreamOrigin, origins: Collection[StreamOrigin]) -> bool:
    """One with no port stands for all its switch's."""
    return origin in origins or origin._replace(port=None) in origins
