"""One switch's OpenFlow connection: its messages become events, and commands become messages."""

import struct
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

from rllib_m4mr.collectors.recording.measurement import PortCounters
from rllib_m4mr.controller.config import LAST_PORT
from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.openflow import flow_encoding

ECHO = struct.Struct("!4sd")
ECHO_MARK = b"m4mr"
UNKNOWN_AGE_S = 0xFFFFFFFF
MOST_QUESTIONS = 4096
REFUSED_FLOW = struct.Struct("!xB6xQ")  # The type and cookie of the message that an error quotes.


class Connection:
    """The core hears of the switch once its flows have been read: then it is `introduced`."""

    def __init__(self, datapath: Any, node: str) -> None:
        self.datapath, self.node = datapath, node
        self.introduced = False
        # Other apps ask the same switch, so a reply counts only if we put its question.
        self._questions: OrderedDict[int, tuple[messages.SwitchCommand | None, list[Any]]]
        self._questions = OrderedDict()
        datapath.send(self._serialised(flow_encoding.list_flows(datapath), asks=True))

    def send(self, commands: Iterable[messages.SwitchCommand]) -> None:
        asking = messages.Barrier | messages.CountPorts | messages.CountStreams
        parts = [self._serialised(self._encode(c), c, asks=isinstance(c, asking)) for c in commands]
        self.datapath.send(b"".join(parts))

    def hear(self, message: Any, now: float) -> messages.SwitchEvent | None:
        ofp, kind = self.datapath.ofproto, message.msg_type
        if kind in (ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY):
            return self._answer(message, now)
        if not self.introduced:
            return None
        if kind == ofp.OFPT_PACKET_IN and (port := message.match["in_port"]) <= LAST_PORT:
            return messages.PacketIn(self.node, port, bytes(message.data))
        if kind == ofp.OFPT_PORT_STATUS and message.desc.port_no <= LAST_PORT:
            up = message.reason != ofp.OFPPR_DELETE and self._is_up(message.desc)
            return messages.PortChanged(self.node, message.desc.port_no, up)
        if kind == ofp.OFPT_ECHO_REPLY and len(message.data) == ECHO.size:
            mark, sent_at = ECHO.unpack(message.data)
            return messages.EchoHeard(self.node, sent_at) if mark == ECHO_MARK else None
        if kind == ofp.OFPT_ERROR and len(message.data) >= REFUSED_FLOW.size:
            refused, cookie = REFUSED_FLOW.unpack_from(message.data)
            if refused == ofp.OFPT_FLOW_MOD and cookie & flows.COOKIE_MASK == flows.COOKIE:
                reason = ofp.ofp_error_code_to_str(message.type, message.code)
                return messages.FlowRefused(self.node, cookie, reason)
        return None

    def _answer(self, message: Any, now: float) -> messages.SwitchEvent | None:
        if message.xid not in self._questions:
            return None
        question, body = self._questions[message.xid]
        if message.msg_type == self.datapath.ofproto.OFPT_MULTIPART_REPLY:
            body += message.body
            if message.flags & self.datapath.ofproto.OFPMPF_REPLY_MORE:
                return None
        del self._questions[message.xid]
        match question:
            case messages.Barrier(number=number):
                return messages.BarrierPassed(self.node, number)
            case messages.CountPorts(round_number=number):
                ports = {each.port_no: _counters(each, now) for each in body}
                return messages.PortsCounted(self.node, number, ports)
            case messages.CountStreams():
                counts = (
                    (flow_encoding.decode_match(each.match), each.byte_count) for each in body
                )
                return messages.StreamsCounted(self.node, {m: count for m, count in counts if m})
        return self._introduce(body)

    def _introduce(self, entries: list[Any]) -> messages.SwitchConnected:
        datapath, found = self.datapath, []
        for entry in entries:
            if flow := flow_encoding.decode_flow(datapath, entry):
                found.append(flow)
            else:
                datapath.send_msg(flow_encoding.delete(datapath, entry.priority, entry.match))
        self.introduced = True
        ports = {n: self._is_up(port) for n, port in dict(datapath.ports).items() if n <= LAST_PORT}
        return messages.SwitchConnected(self.node, ports, found)

    def _is_up(self, port: Any) -> bool:
        # Open vSwitch reports a port that was switched off before it reports the link as down.
        ofp = self.datapath.ofproto
        return not (port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)

    def _serialised(
        self, message: Any, command: messages.SwitchCommand | None = None, *, asks: bool
    ) -> bytes:
        self.datapath.set_xid(message)
        if asks:
            self._questions[message.xid] = command, []
            if len(self._questions) > MOST_QUESTIONS:
                self._questions.popitem(last=False)
        message.serialize()
        return bytes(message.buf)

    def _encode(self, command: messages.SwitchCommand) -> Any:
        datapath = self.datapath
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        match command:
            case messages.SendFrame(ports=ports, frame=frame):
                out = [parser.OFPActionOutput(port) for port in ports]
                return parser.OFPPacketOut(
                    datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, frame
                )
            case messages.AddFlow(flow=flow):
                return flow_encoding.add(datapath, flow)
            case messages.DeleteFlow(flow=flow):
                match = flow_encoding.encode_match(datapath, flow.match)
                return flow_encoding.delete(datapath, flow.priority, match)
            case messages.Barrier():
                return parser.OFPBarrierRequest(datapath)
            case messages.SendEcho(sent_at=sent_at):
                return parser.OFPEchoRequest(datapath, ECHO.pack(ECHO_MARK, sent_at))
            case messages.CountPorts():
                return parser.OFPPortStatsRequest(datapath, 0, ofp.OFPP_ANY)
            case messages.CountStreams():
                return flow_encoding.list_flows(datapath, flows.Kind.INGRESS)


def _counters(port: Any, now: float) -> PortCounters:
    """Timed by the port's age if the switch gives it: a reply may have been kept waiting."""
    has_age = port.duration_sec != UNKNOWN_AGE_S and (port.duration_sec or port.duration_nsec)
    at_s = port.duration_sec + port.duration_nsec / 1e9 if has_age else now
    return PortCounters(at_s, port.tx_bytes, port.tx_packets, port.rx_packets)
