"""Passes each packet that a switch sends up to the part of the core that deals with it."""

from collections import Counter

from rllib_m4mr.collectors.recording.measurement import LinkEstimator, SwitchPort
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core.flows import (
    IPV6_PUNT_KINDS,
    MEMBERSHIP_KINDS,
    NEW_SOURCE_KINDS,
    FlowKind,
    punt_kind,
)
from rllib_m4mr.controller.core.frames import igmp, mld, packets, router_messages, vlans
from rllib_m4mr.controller.core.frames.vlans import LanPort
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.groups.joins import Reporter
from rllib_m4mr.controller.core.groups.routers import RouterPort
from rllib_m4mr.controller.core.messages import PacketIn, StreamOrigin
from rllib_m4mr.controller.core.network.discovery import Discovery
from rllib_m4mr.controller.core.network.host_addresses import HostAddresses
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.packet_in_limit import PacketInLimiter
from rllib_m4mr.controller.core.unicast import UnicastForwarder

# A new stream's packets keep coming until its flows are in. They are only passed on, and muting the
# port would lose the other new streams' first packets. So for a while they count for little.
STARTING_STREAM_S = 5.0
STARTING_STREAM_WEIGHT = 0.05


class PacketInHandler:
    """Sorts packet-ins into probes, membership reports, multicast data and unicast.

    Args:
        config: The controller's settings.
        limiter: Limits each port's packet-ins.
        discovery: Takes the probes.
        measurement: Takes the probes' travel times.
        groups: Takes the reports and the multicast data.
        unicast: Takes everything else.
        host_addresses: Learns where the senders are.
        notices: Where to warn of limits that are reached.
        counts: Where to count packet-ins, and those that are limited or malformed.
    """

    def __init__(
        self,
        config: ControllerConfig,
        *,
        limiter: PacketInLimiter,
        discovery: Discovery,
        measurement: LinkEstimator,
        groups: GroupDirectory,
        unicast: UnicastForwarder,
        host_addresses: HostAddresses,
        notices: Notices,
        counts: Counter[str],
    ) -> None:
        self._config = config
        self._limiter = limiter
        self._discovery = discovery
        self._measurement = measurement
        self._groups = groups
        self._unicast = unicast
        self._host_addresses = host_addresses
        self._notices = notices
        self._counts = counts

    def on_packet_in(self, packet: PacketIn, wiring: Wiring, now: float) -> None:
        """Deal with one packet. Anything that is for another app is ignored."""
        place = (packet.node, packet.port)
        frame = packet.frame
        kind = punt_kind(frame)
        self._counts["packet_ins"] += 1
        if kind is None or (not self._config.ipv6 and kind in IPV6_PUNT_KINDS):
            return
        origin = self._starting_stream(place, frame, now) if kind in NEW_SOURCE_KINDS else None
        weight = STARTING_STREAM_WEIGHT if origin else 1.0
        if not self._limiter.admit(place, kind, now, weight):
            self._counts["limited_packets"] += 1
            text = f"Port {packet.port} of switch {packet.node} exceeds `limits.packet_ins_per_s`."
            self._notices.warn_temporarily("packet-ins", text, now)
        elif origin:
            self._groups.on_data_packet(origin, frame, now)
        elif kind is FlowKind.PROBE:
            trip_s = self._discovery.on_probe(place, frame, now)
            if trip_s is not None:
                self._measurement.add_probe(place, trip_s)
        elif place in wiring.neighbours:
            # It has outrun the flows that are going in for a new host.
            if self._config.unicast and kind in (FlowKind.OTHER_IP, FlowKind.OTHER_IPV6):
                self._unicast.deliver(place, frame)
        elif wiring.is_host(place) and not self._was_sent_by_us(place, frame, now):
            self._on_host_frame(place, frame, kind, now)

    def _starting_stream(self, place: SwitchPort, frame: bytes, now: float) -> StreamOrigin | None:
        """Return a packet's origin, if that has lately been learned from an earlier packet."""
        datagram = packets.decode_ip(frame)
        if datagram is None:
            return None
        stream = self._groups.find_stream(
            StreamOrigin(datagram.destination, datagram.sender, *place, vlans.tag_of(frame))
        )
        if stream is None or now - stream.created_at > STARTING_STREAM_S:
            return None
        return stream.origin

    def _was_sent_by_us(self, place: SwitchPort, frame: bytes, now: float) -> bool:
        if packets.source_mac(frame) == packets.CONTROLLER_MAC:
            return True
        return self._unicast.is_flood_echo(place, frame, now)

    def _on_host_frame(self, place: SwitchPort, frame: bytes, kind: FlowKind, now: float) -> None:
        datagram = packets.decode_ip(frame)
        tag = vlans.tag_of(frame)
        port = LanPort(*place, vlans.vlan_of(tag))
        self._host_addresses.learn(port, frame, datagram, now)
        if tag == vlans.RESERVED_ID:
            self._counts["malformed_packets"] += 1
        elif (
            datagram and kind in NEW_SOURCE_KINDS and packets.is_routed_group(datagram.destination)
        ):
            # A tagged one may be on a tree, from a switch that we don't know to be there.
            if tag == vlans.UNTAGGED:
                self._learn_host(port, frame, now)
            origin = StreamOrigin(datagram.destination, datagram.sender, *place, tag)
            accepted = self._groups.on_data_packet(origin, frame, now)
            if not accepted:
                self._limiter.mute(place, kind, now)
        elif self._groups.querier.admit_vlan(port.vlan, now):
            self._on_other_frame(port, frame, datagram, kind, now)
        else:
            self._counts["limited_packets"] += 1
            text = f"Ignoring new VLANs, such as {port.vlan}: there are `limits.vlans` VLANs."
            self._notices.warn_temporarily("vlans", text, now)

    def _on_other_frame(
        self,
        port: LanPort,
        frame: bytes,
        datagram: packets.Datagram | None,
        kind: FlowKind,
        now: float,
    ) -> None:
        is_chatter = packets.is_ipv6_chatter(datagram)
        mac = packets.source_mac(frame).hex(":")
        if is_chatter:
            self._groups.membership.on_host_seen(port, mac, now)
        else:
            self._learn_host(port, frame, now)
        is_from_router = datagram is not None and self._learn_router(port, datagram, now)
        if is_from_router and kind in MEMBERSHIP_KINDS:
            return
        if datagram is None and kind is not FlowKind.ARP:
            self._counts["malformed_packets"] += 1
        elif datagram and kind in MEMBERSHIP_KINDS:
            self._on_report(port, Reporter(mac, datagram.sender), datagram, kind, now)
        elif self._config.unicast:
            forwarded = self._unicast.forward(port.place, frame, now)
            if not forwarded:
                self._counts["limited_packets"] += 1
                if not is_chatter:
                    self._notices.warn_temporarily(
                        "floods", "Broadcasts exceed `limits.flooded_per_s`.", now
                    )

    def _learn_host(self, port: LanPort, frame: bytes, now: float) -> None:
        self._discovery.on_host_traffic(port.place)
        self._groups.membership.on_host_seen(port, packets.source_mac(frame).hex(":"), now)
        if self._config.unicast:
            self._unicast.learn_sender(port.place, frame)

    def _learn_router(self, port: LanPort, datagram: packets.Datagram, now: float) -> bool:
        """Return whether a packet is a query, a PIM hello or a router's advertisement."""
        router = RouterPort(port, packets.is_ipv6(datagram.destination))
        if query := router_messages.decode_query(datagram):
            self._groups.routers.on_query(router, query, now)
            self._groups.reporter.on_query(router, query.address)
            return True
        lifetime_s = router_messages.decode_announcement(datagram)
        if lifetime_s is not None:
            self._groups.routers.on_announcement(router, lifetime_s, now)
        return lifetime_s is not None

    def _on_report(
        self, port: LanPort, host: Reporter, datagram: packets.Datagram, kind: FlowKind, now: float
    ) -> None:
        if datagram.is_fragment:
            records = None
        elif kind is FlowKind.IGMP:
            records = igmp.decode_report(datagram.payload)
        else:
            records = mld.decode_report(datagram)
        if records is None:
            self._counts["malformed_packets"] += 1
            return
        for record in records:
            self._groups.membership.on_record(port, host, record, now)
