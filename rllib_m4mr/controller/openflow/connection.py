"""One switch's OpenFlow connection: its messages become events, and commands become messages."""

import socket
import struct
from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from rllib_m4mr.collectors.recording.measurement import UNCOUNTED, PortCounters
from rllib_m4mr.controller.config import LAST_PORT
from rllib_m4mr.controller.core import flows, messages
from rllib_m4mr.controller.openflow import flow_encoding
from rllib_m4mr.controller.openflow.election import AskRole, RoleHeard, RoleRefused

ECHO = struct.Struct("!4sd")
ECHO_MARK = b"m4mr"
UNKNOWN = 0xFFFFFFFF  # A duration or a speed.
MAX_QUESTIONS = 4096
REFUSED_FLOW = struct.Struct("!xB6xQ")  # The type and cookie of the message that an error quotes.

Heard = messages.SwitchEvent | RoleHeard | RoleRefused | None
# A command, or what to do with the answer to a question of the connection's own.
Question = messages.Question | AskRole | Callable[[list[Any]], Heard]


class Connection:
    """After `begin` it reads the switch's tables. Then it tells the core, and is `introduced`."""

    def __init__(self, datapath: Any, node: str, replicate_by_groups: bool = False) -> None:
        self.datapath, self.node = datapath, node
        self.begun = self.introduced = False
        self._coder = flow_encoding.FlowCoder(datapath, replicate_by_groups)
        self._has_fine_clock = False
        # Other apps ask the same switch, so a reply counts only if we put its question.
        self._questions: OrderedDict[int, tuple[Question, list[Any]]] = OrderedDict()

    def begin(self) -> None:
        self.begun, datapath, coder = True, self.datapath, self._coder
        parser = datapath.ofproto_parser
        self._send(
            [
                (parser.OFPGroupDescStatsRequest(datapath), coder.groups.read),
                (parser.OFPMeterFeaturesStatsRequest(datapath), coder.meters.read_features),
                (parser.OFPMeterConfigStatsRequest(datapath), coder.meters.read),
                (parser.OFPBarrierRequest(datapath), None),
                (flow_encoding.list_flows(datapath), self._introduce),
            ]
        )

    def send(self, commands: Iterable[messages.SwitchCommand | AskRole]) -> None:
        self._send(
            (message, command if isinstance(command, messages.Question | AskRole) else None)
            for command in commands
            for message in self._encode(command)
        )

    def hear(self, message: Any, now: float) -> Heard:
        ofp, kind = self.datapath.ofproto, message.msg_type
        if kind in (ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_ROLE_REPLY):
            return self._answer(message, now)
        if kind == ofp.OFPT_ERROR:
            return self._refusal(message)
        if not self.introduced:
            return None
        if kind == ofp.OFPT_PACKET_IN and (port := message.match["in_port"]) <= LAST_PORT:
            return messages.PacketIn(self.node, port, bytes(message.data))
        if kind == ofp.OFPT_PORT_STATUS and (port := message.desc).port_no <= LAST_PORT:
            up = message.reason != ofp.OFPPR_DELETE and self._is_up(port)
            return messages.PortChanged(self.node, port.port_no, up, _speed_mbps(port))
        if kind == ofp.OFPT_ECHO_REPLY and len(message.data) == ECHO.size:
            mark, sent_at = ECHO.unpack(message.data)
            return messages.EchoHeard(self.node, sent_at) if mark == ECHO_MARK else None
        return None

    def _refusal(self, error: Any) -> Heard:
        ofp = self.datapath.ofproto
        question, _ = self._questions.pop(error.xid, (None, None))
        if isinstance(question, AskRole):
            stale = (error.type, error.code) == (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)
            return RoleRefused(question, stale)
        if self.introduced and len(error.data) >= REFUSED_FLOW.size:
            refused, cookie = REFUSED_FLOW.unpack_from(error.data)
            if refused == ofp.OFPT_FLOW_MOD and cookie & flows.COOKIE_MASK == flows.COOKIE:
                self._coder.keep_unused()
                reason = ofp.ofp_error_code_to_str(error.type, error.code)
                return messages.FlowRefused(self.node, cookie, reason)
        return None

    def _answer(self, message: Any, now: float) -> Heard:
        if message.xid not in self._questions:
            return None
        question, body = self._questions[message.xid]
        if message.msg_type == self.datapath.ofproto.OFPT_MULTIPART_REPLY:
            body += message.body if isinstance(message.body, list) else [message.body]
            if message.flags & self.datapath.ofproto.OFPMPF_REPLY_MORE:
                return None
        del self._questions[message.xid]
        match question:
            case AskRole():
                return RoleHeard(message.role, message.generation_id)
            case messages.Barrier(number=number):
                return messages.BarrierPassed(self.node, number)
            case messages.CountPorts(round_number=number):
                ports = {each.port_no: self._counters(each, now) for each in body}
                return messages.PortsCounted(self.node, number, ports)
            case messages.CountStreams():
                counts = ((flow_encoding.decode_match(f.match), f.byte_count) for f in body)
                known = {m: None if count == UNCOUNTED else count for m, count in counts if m}
                return messages.StreamsCounted(self.node, known)
            case messages.CountFlows():
                self._tell(self._coder.sweep())
                return messages.FlowsCounted(question, body[0].flow_count)
            case messages.ListFlows():
                found, mending = self._coder.read(body, adopt=False)
                self._tell([*mending, *self._coder.sweep()])
                return messages.FlowsListed(question, found)
        return question(body)

    def _introduce(self, entries: list[Any]) -> messages.SwitchConnected:
        found, mending = self._coder.read(entries, adopt=True)
        self._tell(mending)
        self.introduced = True
        ports = dict(self.datapath.ports)
        local = ports.get(self.datapath.ofproto.OFPP_LOCAL)
        ports = {number: port for number, port in ports.items() if number <= LAST_PORT}
        return messages.SwitchConnected(
            self.node,
            {number: self._is_up(port) for number, port in ports.items()},
            found,
            {number: _speed_mbps(port) for number, port in ports.items()},
            local.name.decode(errors="replace") if local else "",
            has_meters=bool(self._coder.meters.ids.span),
        )

    def _is_up(self, port: Any) -> bool:
        # Open vSwitch reports a port that was switched off before it reports the link as down.
        ofp = self.datapath.ofproto
        return not (port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)

    def _counters(self, port: Any, now: float) -> PortCounters:
        """Timed by the port's age if that has fractions: a reply may have been kept waiting."""
        has_age = UNKNOWN not in (port.duration_sec, port.duration_nsec)
        self._has_fine_clock |= has_age and port.duration_nsec > 0
        fine = has_age and self._has_fine_clock
        at_s = port.duration_sec + port.duration_nsec / 1e9 if fine else now
        return PortCounters(at_s, port.tx_bytes, port.tx_packets, port.rx_packets)

    def _tell(self, statements: Iterable[Any]) -> None:
        self._send((message, None) for message in statements)

    def _send(self, batch: Iterable[tuple[Any, Question | None]]) -> None:
        parts = []
        for message, question in batch:
            self.datapath.set_xid(message)
            if question:
                self._questions[message.xid] = question, []
                if len(self._questions) > MAX_QUESTIONS:
                    self._questions.popitem(last=False)
            message.serialize()
            parts.append(message.buf)
        if parts:
            self.datapath.send(b"".join(parts))

    def _encode(self, command: messages.SwitchCommand | AskRole) -> list[Any]:
        datapath = self.datapath
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        match command:
            case messages.SendFrame(ports=ports, frame=frame):
                out = [parser.OFPActionOutput(port) for port in ports]
                return [
                    parser.OFPPacketOut(
                        datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, frame
                    )
                ]
            case messages.AddFlow(flow=flow):
                return self._coder.add(flow)
            case messages.DeleteFlow(flow=flow):
                return [self._coder.delete(flow)]
            case messages.Barrier():
                return [parser.OFPBarrierRequest(datapath)]
            case messages.SendEcho(sent_at=sent_at):
                return [parser.OFPEchoRequest(datapath, ECHO.pack(ECHO_MARK, sent_at))]
            case messages.CountPorts():
                return [parser.OFPPortStatsRequest(datapath, 0, ofp.OFPP_ANY)]
            case messages.CountStreams():
                return [flow_encoding.list_flows(datapath, flows.Kind.INGRESS)]
            case messages.CountFlows():
                return [flow_encoding.count_flows(datapath)]
            case messages.ListFlows():
                return [flow_encoding.list_flows(datapath)]
            case AskRole(role=role, generation=generation):
                return [parser.OFPRoleRequest(datapath, role, generation)]
            case messages.DropSwitch():
                with suppress(OSError):
                    datapath.socket.shutdown(socket.SHUT_RDWR)
                return []


def _speed_mbps(port: Any) -> float:
    return 0.0 if port.curr_speed == UNKNOWN else port.curr_speed / 1000
