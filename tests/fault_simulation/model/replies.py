"""A switch's messages to the controller, as the framework hands them to an app.

Flows, groups, meters and errors go through os-ken's own parsers. The plain messages that make up
most of the traffic are built directly, for speed.
"""

import struct
from collections import Counter
from functools import lru_cache
from types import SimpleNamespace

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from fault_simulation.model import wire

PACKET_BYTES = 1000
MAX_METERS = 64
QUOTED_BYTES = 64
FLOW_FILTER = struct.Struct("!32xQQ")  # The cookie and its mask, in a request for flows.


def message(message_type, xid=0, **fields):
    return SimpleNamespace(msg_type=message_type, xid=xid, **fields)


def error(datapath, xid, error_type, code, refused):
    body = struct.pack("!HH", error_type, code)
    if error_type == ofp.OFPET_EXPERIMENTER:
        body += struct.pack("!I", 0x2320)
    body += refused[:QUOTED_BYTES]
    header = (ofp.OFP_VERSION, ofp.OFPT_ERROR, wire.HEADER.size + len(body), xid)
    return parser.OFPErrorMsg.parser(datapath, *header, wire.HEADER.pack(*header) + body)


def port_description(port):
    return SimpleNamespace(
        port_no=port.number,
        config=0,
        state=0 if port.cable.is_up else ofp.OFPPS_LINK_DOWN,
        curr_speed=round(1000 * port.cable.capacity_mbps),
    )


def statistics(switch, request, now):
    """Return the body of the reply to a multipart request."""
    kind = int.from_bytes(request[8:10])
    tables = switch.tables
    if kind == ofp.OFPMP_PORT_STATS:
        return [_port_counters(port, now) for port in switch.ports.values()]
    if kind == ofp.OFPMP_AGGREGATE:
        return SimpleNamespace(flow_count=len(_flows_asked_for(tables, request)))
    if kind == ofp.OFPMP_FLOW:
        return [
            SimpleNamespace(
                **_parse_flow(entry.mod),
                byte_count=int(entry.byte_count),
                packet_count=int(entry.byte_count / PACKET_BYTES),
            )
            for entry in _flows_asked_for(tables, request)
        ]
    if kind == ofp.OFPMP_GROUP_DESC:
        return [_parse_group(*item) for item in tables.groups.items()]
    if kind == ofp.OFPMP_METER_CONFIG:
        return [_parse_meter(*item) for item in tables.meters.items()]
    if kind == ofp.OFPMP_METER:
        users = Counter(entry.mod.meter_id for entry in tables.flows.values())
        return [parser.OFPMeterStats(meter_id, users[meter_id]) for meter_id in tables.meters]
    assert kind == ofp.OFPMP_METER_FEATURES, f"Multipart request {kind} is not simulated."
    max_meter = MAX_METERS if switch.has_meters else 0
    capabilities = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
    return [parser.OFPMeterFeaturesStats(max_meter, 1 << ofp.OFPMBT_DROP, capabilities, 1, 0)]


def _port_counters(port, now):
    return SimpleNamespace(
        port_no=port.number,
        duration_sec=int(now),
        duration_nsec=int(now % 1 * 1e9),
        tx_bytes=int(port.sent_bytes),
        tx_packets=int(port.sent_bytes / PACKET_BYTES),
        rx_bytes=int(port.received_bytes),
        rx_packets=int(port.received_bytes / PACKET_BYTES),
    )


def _flows_asked_for(tables, request):
    cookie, mask = FLOW_FILTER.unpack_from(request)
    return [entry for entry in tables.flows.values() if not (entry.mod.cookie ^ cookie) & mask]


@lru_cache(maxsize=4096)
def _parse_flow(mod):
    head = struct.pack("!H10xH10xQ16x", 48 + len(mod.body), mod.priority, mod.cookie)
    parsed = parser.OFPFlowStats.parser(head + mod.body, 0)
    return {name: getattr(parsed, name) for name in ("priority", "cookie", "match", "instructions")}


def _parse_group(group_id, group):
    head = struct.pack("!HBxI", 8 + len(group.body), group.group_type, group_id)
    return parser.OFPGroupDescStats.parser(head + group.body, 0)


def _parse_meter(meter_id, meter):
    head = struct.pack("!HHI", 8 + len(meter.body), meter.flags, meter_id)
    return parser.OFPMeterConfigStats.parser(head + meter.body, 0)
