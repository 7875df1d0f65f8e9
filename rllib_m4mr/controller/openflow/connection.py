"""One switch's OpenFlow connection: its messages become events, and commands become messages."""

import socket
import struct
from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rllib_m4mr.collectors.recording.measurement import UNCOUNTED, PortCounters
from rllib_m4mr.controller.config import MAX_SWITCH_PORT
from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.openflow import flow_encoding
from rllib_m4mr.controller.openflow.election import RoleRefusal, RoleReply, RoleRequest

# Our echo requests carry a marker, which tells them from the framework's, and the time of sending.
ECHO_PAYLOAD = struct.Struct("!4sd")
ECHO_MARKER = b"m4mr"
# What a switch reports for a duration or a speed that it doesn't know.
UNKNOWN = 0xFFFFFFFF
# Beyond this many unanswered requests, the oldest is forgotten.
MAX_PENDING_REQUESTS = 4096

ConnectionEvent = messages.SwitchEvent | RoleReply | RoleRefusal
# Why a reply is awaited: the command that asked, or the handler for a request of our own.
PendingRequest = (
    messages.SwitchRequest
    | messages.SetMeter
    | RoleRequest
    | Callable[[list[Any]], ConnectionEvent | None]
)


class SwitchConnection:
    """Translates between one switch and the core.

    A new connection only takes part in the election. Once this controller leads, `read_tables` asks
    what the switch already holds, and the last reply becomes the `SwitchConnected` event.

    Args:
        datapath: The framework's object for the switch.
        node: The switch's name in the network.
        replicate_by_groups: Whether a flow with several outputs copies packets in an ALL group.

    Attributes:
        is_announced: Whether `SwitchConnected` has been returned. Until then, what the switch
            sends unasked is dropped.
    """

    def __init__(self, datapath: Any, node: str, replicate_by_groups: bool = False) -> None:
        self.datapath = datapath
        self.node = node
        self.is_announced = False
        self._codec = flow_encoding.FlowCodec(datapath, replicate_by_groups)
        self._has_subsecond_clock = False
        # Other apps ask the same switch, so a reply counts only if its transaction id is here.
        # With each request are the parts of its reply that have come so far.
        self._pending: OrderedDict[int, tuple[PendingRequest, list[Any]]] = OrderedDict()

    def read_tables(self) -> None:
        """Ask the switch for its groups and meters, and then for our flows, which refer to them."""
        datapath = self.datapath
        parser = datapath.ofproto_parser
        self._send_batch(
            [
                (parser.OFPGroupDescStatsRequest(datapath), self._codec.groups.on_descriptions),
                (parser.OFPMeterFeaturesStatsRequest(datapath), self._codec.meters.on_features),
                (parser.OFPMeterConfigStatsRequest(datapath), self._codec.meters.on_configs),
                (parser.OFPBarrierRequest(datapath), None),
                (parser.OFPMeterStatsRequest(datapath), self._codec.meters.on_statistics),
                (parser.OFPBarrierRequest(datapath), None),
                (flow_encoding.list_flows_request(datapath), self._on_initial_flows),
            ]
        )

    def send(self, commands: Iterable[messages.SwitchCommand | RoleRequest]) -> None:
        """Encode commands, and send them to the switch in order, in one write."""
        self._send_batch(
            (message, self._awaited_by(command, message))
            for command in commands
            for message in self._encode(command)
        )

    def on_message(self, message: Any, now: float) -> ConnectionEvent | None:
        """Translate a message from the switch.

        Args:
            message: The framework's parsed message.
            now: When it arrived, in seconds on a clock that never goes back.

        Returns:
            An event for the core or the election, or None if the message gives rise to none.
        """
        ofp = self.datapath.ofproto
        message_type = message.msg_type
        if message_type == ofp.OFPT_BARRIER_REPLY:
            self._codec.on_barrier_reply(message.xid)
        if message_type in (ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_ROLE_REPLY):
            return self._on_reply(message, now)
        if message_type == ofp.OFPT_ERROR:
            return self._on_error(message)
        if not self.is_announced:
            return None
        if message_type == ofp.OFPT_PACKET_IN:
            return self._on_packet_in(message)
        if message_type == ofp.OFPT_PORT_STATUS:
            return self._on_port_status(message)
        if message_type == ofp.OFPT_ECHO_REPLY:
            return self._on_echo_reply(message)
        return None

    def _awaited_by(
        self, command: messages.SwitchCommand | RoleRequest, message: Any
    ) -> PendingRequest | None:
        """The command, if it is answered by the reply to this message of its own."""
        if isinstance(command, messages.SetMeter):
            is_barrier = isinstance(message, self.datapath.ofproto_parser.OFPBarrierRequest)
            return command if is_barrier else None
        return command if isinstance(command, messages.SwitchRequest | RoleRequest) else None

    def _on_packet_in(self, message: Any) -> messages.PacketIn | None:
        in_port = message.match["in_port"]
        if in_port > MAX_SWITCH_PORT:
            return None
        return messages.PacketIn(self.node, in_port, bytes(message.data))

    def _on_port_status(self, message: Any) -> messages.PortChanged | None:
        port = message.desc
        if port.port_no > MAX_SWITCH_PORT:
            return None
        is_up = message.reason != self.datapath.ofproto.OFPPR_DELETE and self._is_up(port)
        return messages.PortChanged(self.node, port.port_no, is_up, _speed_mbps(port))

    def _on_echo_reply(self, message: Any) -> messages.EchoAnswered | None:
        if len(message.data) != ECHO_PAYLOAD.size:
            return None
        marker, sent_at = ECHO_PAYLOAD.unpack(message.data)
        return messages.EchoAnswered(self.node, sent_at) if marker == ECHO_MARKER else None

    def _on_error(self, error: Any) -> RoleRefusal | messages.FlowRefused | None:
        ofp = self.datapath.ofproto
        request, _ = self._pending.pop(error.xid, (None, None))
        if isinstance(request, RoleRequest):
            stale = error.type == ofp.OFPET_ROLE_REQUEST_FAILED and error.code == ofp.OFPRRFC_STALE
            return RoleRefusal(request, stale)
        refusal = self._codec.on_error(error)
        if refusal is None:
            return None
        flow, reason = refusal
        is_bad_action = error.type == ofp.OFPET_BAD_ACTION and error.code not in (
            ofp.OFPBAC_BAD_OUT_GROUP,
            ofp.OFPBAC_BAD_OUT_PORT,
        )
        return messages.FlowRefused(self.node, flow.key, reason, is_bad_action)

    def _on_reply(self, message: Any, now: float) -> ConnectionEvent | None:
        """Collect the parts of a reply to one of our requests, and translate it when complete."""
        if message.xid not in self._pending:
            return None
        ofp = self.datapath.ofproto
        request, body = self._pending[message.xid]
        if message.msg_type == ofp.OFPT_MULTIPART_REPLY:
            body.extend(message.body if isinstance(message.body, list) else [message.body])
            if message.flags & ofp.OFPMPF_REPLY_MORE:
                return None
        del self._pending[message.xid]

        match request:
            case RoleRequest():
                return RoleReply(message.role, message.generation_id)
            case messages.Barrier(number=number):
                return messages.BarrierPassed(self.node, number)
            case messages.SetMeter(meter=meter):
                return messages.MeterSet(request, self._codec.meters.holds(meter))
            case messages.CountPorts(round_number=round_number):
                counters = {stats.port_no: self._port_counters(stats, now) for stats in body}
                return messages.PortsCounted(self.node, round_number, counters)
            case messages.CountStreams():
                return messages.StreamsCounted(self.node, _byte_counts(body))
            case messages.CountPackets():
                return messages.PacketsCounted(request, _packet_counts(body))
            case messages.CountFlows():
                self._send_unanswered(self._codec.sweep())
                return messages.FlowsCounted(request, body[0].flow_count)
            case messages.ListFlows():
                our_flows, repairs = self._codec.decode_entries(body, adopt=False)
                self._send_unanswered([*repairs, *self._codec.sweep()])
                return messages.FlowsListed(request, our_flows)
        return request(body)

    def _on_initial_flows(self, entries: list[Any]) -> messages.SwitchConnected:
        """Take over what an earlier controller left, and announce the switch to the core."""
        our_flows, repairs = self._codec.decode_entries(entries, adopt=True)
        self._send_unanswered(repairs)
        self.is_announced = True
        all_ports = dict(self.datapath.ports)
        ports = {number: port for number, port in all_ports.items() if number <= MAX_SWITCH_PORT}
        local_port = all_ports.get(self.datapath.ofproto.OFPP_LOCAL)
        return messages.SwitchConnected(
            self.node,
            ports_up={number: self._is_up(port) for number, port in ports.items()},
            flows=our_flows,
            speeds_mbps={number: _speed_mbps(port) for number, port in ports.items()},
            name=local_port.name.decode(errors="replace") if local_port else "",
            has_meters=self._codec.meters.is_supported,
        )

    def _is_up(self, port: Any) -> bool:
        # Open vSwitch reports a port that was switched off before it reports the link as down.
        ofp = self.datapath.ofproto
        is_switched_off = port.config & ofp.OFPPC_PORT_DOWN
        is_link_down = port.state & ofp.OFPPS_LINK_DOWN
        return not (is_switched_off or is_link_down)

    def _port_counters(self, stats: Any, now: float) -> PortCounters:
        """A port's counters, timed by its own age if that has fractions of a second.

        The time of arrival is second best, because a reply may have been kept waiting.
        """
        has_age = UNKNOWN not in (stats.duration_sec, stats.duration_nsec)
        if has_age and stats.duration_nsec > 0:
            self._has_subsecond_clock = True
        if has_age and self._has_subsecond_clock:
            counted_at_s = stats.duration_sec + stats.duration_nsec / 1e9
        else:
            counted_at_s = now
        return PortCounters(counted_at_s, stats.tx_bytes, stats.tx_packets, stats.rx_packets)

    def _send_unanswered(self, openflow_messages: Iterable[Any]) -> None:
        """Send messages to which no reply is awaited."""
        self._send_batch((message, None) for message in openflow_messages)

    def _send_batch(self, batch: Iterable[tuple[Any, PendingRequest | None]]) -> None:
        """Send messages in one write, and remember those that await a reply."""
        buffers = []
        for message, request in batch:
            if message.xid is None:
                self.datapath.set_xid(message)
            if request:
                self._pending[message.xid] = (request, [])
                if len(self._pending) > MAX_PENDING_REQUESTS:
                    self._pending.popitem(last=False)
            message.serialize()
            buffers.append(message.buf)
        if buffers:
            self.datapath.send(b"".join(buffers))

    def _encode(self, command: messages.SwitchCommand | RoleRequest) -> list[Any]:
        """The messages for a command. `DropSwitch` has none, and shuts the socket instead."""
        datapath = self.datapath
        ofp = datapath.ofproto
        parser = datapath.ofproto_parser
        match command:
            case messages.SendFrame(ports=ports, frame=frame):
                outputs = [parser.OFPActionOutput(port) for port in ports]
                packet_out = parser.OFPPacketOut(
                    datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, outputs, frame
                )
                return [packet_out]
            case messages.AddFlow(flow=flow):
                return self._codec.encode_add(flow)
            case messages.DeleteFlow(flow=flow):
                return [self._codec.encode_delete(flow)]
            case messages.SetMeter(meter=meter, rate_kbps=0):
                self._codec.meters.ids.release(meter)
                return []
            case messages.SetMeter(meter=meter, rate_kbps=rate_kbps):
                return [*self._codec.encode_meter(meter, rate_kbps), self._codec.encode_barrier()]
            case messages.Barrier():
                return [self._codec.encode_barrier()]
            case messages.SendEcho(sent_at=sent_at):
                return [parser.OFPEchoRequest(datapath, ECHO_PAYLOAD.pack(ECHO_MARKER, sent_at))]
            case messages.CountPorts():
                return [parser.OFPPortStatsRequest(datapath, flags=0, port_no=ofp.OFPP_ANY)]
            case messages.CountStreams():
                return [flow_encoding.list_flows_request(datapath, flows.FlowKind.INGRESS)]
            case messages.CountPackets(cookie=cookie):
                return [flow_encoding.list_cookie_request(datapath, cookie)]
            case messages.CountFlows():
                return [flow_encoding.count_flows_request(datapath)]
            case messages.ListFlows():
                return [flow_encoding.list_flows_request(datapath)]
            case RoleRequest(role=role, generation=generation):
                return [parser.OFPRoleRequest(datapath, role, generation)]
            case messages.DropSwitch():
                with suppress(OSError):
                    datapath.socket.shutdown(socket.SHUT_RDWR)
                return []


def _byte_counts(entries: list[Any]) -> dict[flows.FlowMatch, int | None]:
    """The bytes that each flow entry has matched, or None where the switch doesn't count them."""
    counts = {}
    for entry in entries:
        match = flow_encoding.decode_match(entry.match)
        if match:
            counts[match] = None if entry.byte_count == UNCOUNTED else entry.byte_count
    return counts


def _packet_counts(entries: list[Any]) -> dict[flows.FlowMatch, int]:
    """The packets that each flow entry has matched, where the switch counts them."""
    counts = {}
    for entry in entries:
        match = flow_encoding.decode_match(entry.match)
        if match and entry.packet_count != UNCOUNTED:
            counts[match] = entry.packet_count
    return counts


def _speed_mbps(port: Any) -> float:
    """A port's speed, which OpenFlow gives in kbit/s, or 0 if it is unknown."""
    return 0.0 if port.curr_speed == UNKNOWN else port.curr_speed / 1000
