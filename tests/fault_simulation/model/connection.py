"""A control connection: it carries messages in order, late or never, and the switch obeys them."""

import struct
from types import SimpleNamespace

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from fault_simulation.model import replies, wire
from fault_simulation.model.forwarding import Journey
from fault_simulation.model.tables import RefusalError
from support import frames

# Messages of one write arrive this far apart, so that a fault can fall between any two.
MESSAGE_GAP_S = 0.0002
TABLE_CHANGES = (ofp.OFPT_FLOW_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_METER_MOD)
NO_GENERATION = 2**64 - 1


class Connection:
    """One connection between a switch and a controller. To the controller, it is the datapath.

    Attributes:
        role: The controller's OpenFlow role at the switch.
        is_open: Whether it still carries messages.
        has_listed_flows: Whether a list of the switch's flows has reached the controller by it.
    """

    ofproto = ofp
    ofproto_parser = parser

    def __init__(self, world, switch, process):
        self.switch = switch
        self.process = process
        self.role = ofp.OFPCR_ROLE_EQUAL
        self.is_open = True
        self.has_listed_flows = False
        self.id = int(switch.node)
        self.ports = {port.number: replies.port_description(port) for port in switch.ports.values()}
        self.socket = SimpleNamespace(shutdown=lambda _: self.close())
        self._world = world
        self._scheduler = world.scheduler
        self._xid = 0
        self._last_request_at = 0.0
        self._last_reply_at = 0.0
        switch.connections.append(self)
        process.connections[switch] = self
        process.call("on_connect", self)

    def close(self, noticed=True):
        """End it, and lose what is on its way. Unless `noticed`, the controller isn't told."""
        if self.is_open:
            self.is_open = False
            self.switch.connections.remove(self)
            del self.process.connections[self.switch]
            self._world.control.reassess()
            if noticed:
                self._scheduler.after(0, self.process.call, "on_disconnect", self)

    # The controller's end.

    def set_xid(self, message):
        self._xid += 1
        message.set_xid(self._xid)

    def send(self, data):
        if not self.is_open:
            return
        switch = self.switch
        arrival = self._scheduler.now + switch.latency_s + switch.extra_delays_s[0]
        for message_type, xid, message in wire.split_messages(data):
            self._last_request_at = max(arrival, self._last_request_at + MESSAGE_GAP_S)
            self._scheduler.at(self._last_request_at, self._obey, message_type, xid, message)
            if message_type in TABLE_CHANGES:
                self._world.api_may_have_changed = True

    def _deliver(self, message, is_routine):
        if not self.is_open:
            return
        self._scheduler.events["messages to controllers"] += 1
        if message.msg_type == ofp.OFPT_PORT_STATUS:
            self.ports[message.desc.port_no] = message.desc
        elif message.msg_type == ofp.OFPT_MULTIPART_REPLY and message.type == ofp.OFPMP_FLOW:
            self.has_listed_flows = True
        if not is_routine:
            self._world.api_may_have_changed = True
        message.datapath = self
        self._scheduler.owner = self.process
        self.process.runtime.on_message(message)

    # The switch's end.

    def tell(self, message, is_routine=False):
        """Send the controller a message. Probes, echoes, roles and counters are routine."""
        switch = self.switch
        arrival = self._scheduler.now + switch.latency_s + switch.extra_delays_s[1]
        self._last_reply_at = max(arrival, self._last_reply_at)
        self._scheduler.at(self._last_reply_at, self._deliver, message, is_routine)

    def _obey(self, message_type, xid, data):
        if not self.is_open:
            return
        self._scheduler.events["messages to switches"] += 1
        try:
            if message_type == ofp.OFPT_PACKET_OUT:
                self._check_may_write()
                actions, frame = wire.read_packet_out(data)
                vlan_id, frame = frames.split_tag(frame)
                tags = () if vlan_id is None else (vlan_id,)
                self._world.hand_over(Journey(frame).apply(actions, self.switch, None, tags))
            elif message_type == ofp.OFPT_ECHO_REQUEST:
                self.tell(replies.message(ofp.OFPT_ECHO_REPLY, xid, data=data[8:]), True)
            elif message_type == ofp.OFPT_MULTIPART_REQUEST:
                self._world.traffic.count()
                body = replies.statistics(self.switch, data, self._scheduler.now)
                fields = {"type": int.from_bytes(data[8:10]), "flags": 0, "body": body}
                self.tell(replies.message(ofp.OFPT_MULTIPART_REPLY, xid, **fields), True)
            elif message_type == ofp.OFPT_BARRIER_REQUEST:
                self.tell(replies.message(ofp.OFPT_BARRIER_REPLY, xid))
            elif message_type == ofp.OFPT_ROLE_REQUEST:
                self._change_role(xid, *struct.unpack_from("!I4xQ", data, 8))
            else:
                self._check_may_write()
                self._change_table(message_type, data)
        except RefusalError as refusal:
            error_type, code = refusal.args
            if self._world.layout.vendor_errors and error_type == ofp.OFPET_FLOW_MOD_FAILED:
                error_type = ofp.OFPET_EXPERIMENTER
            self.tell(replies.error(self, xid, error_type, code, data))

    def _check_may_write(self):
        if self.role == ofp.OFPCR_ROLE_SLAVE:
            raise RefusalError(ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE)

    def _change_table(self, message_type, data):
        tables = self.switch.tables
        self._world.traffic.count()
        if message_type == ofp.OFPT_FLOW_MOD:
            entry = tables.apply_flow_mod(wire.read_flow_mod(data))
            if entry and entry.mod.hard_timeout_s:
                self._scheduler.after(entry.mod.hard_timeout_s, tables.remove_flow, entry)
        elif message_type == ofp.OFPT_GROUP_MOD:
            tables.apply_group_mod(*wire.read_group_mod(data))
        else:
            assert message_type == ofp.OFPT_METER_MOD, f"Message {message_type} is not simulated."
            tables.apply_meter_mod(*wire.read_meter_mod(data))
        self._world.table_changes += 1
        self._world.log_table_change(self, message_type, data)

    def _change_role(self, xid, role, generation):
        switch = self.switch
        if role in (ofp.OFPCR_ROLE_MASTER, ofp.OFPCR_ROLE_SLAVE):
            if switch.generation is not None and generation < switch.generation:
                raise RefusalError(ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE)
            switch.generation = generation
        if role not in (ofp.OFPCR_ROLE_NOCHANGE, self.role):
            for connection in switch.connections:
                if role == connection.role == ofp.OFPCR_ROLE_MASTER:
                    connection.role = ofp.OFPCR_ROLE_SLAVE
            self.role = role
            self._world.control.reassess()
        generation = NO_GENERATION if switch.generation is None else switch.generation
        reply = replies.message(ofp.OFPT_ROLE_REPLY, xid, role=self.role, generation_id=generation)
        self.tell(reply, True)
