"""Puts a change to a switch's tables into words, for the log of a replay."""

from ipaddress import IPv4Address

from os_ken.ofproto import ofproto_v1_3 as ofp

from fault_simulation.model import wire

FIELD_NAMES = {wire.IN_PORT: "in", wire.VLAN_VID: "tag", wire.IPV4_SRC: "from", wire.IPV4_DST: "to"}


def describe_table_change(switch, message_type, data):
    if message_type == ofp.OFPT_METER_MOD:
        command, meter_id, meter = wire.read_meter_mod(data)
        return f"{('add', 'change', 'delete')[command]} meter {meter_id} {meter.rate_kbps}"
    if message_type == ofp.OFPT_GROUP_MOD:
        command, group_id, group = wire.read_group_mod(data)
        buckets = " | ".join(_actions(switch, bucket.actions) for bucket in group.buckets)
        return f"{'delete' if command else 'add'} group {group_id & 0xFFFF} {buckets}"
    mod = wire.read_flow_mod(data)
    fields = [_field(switch, field, value) for field, value, _ in mod.match if field in FIELD_NAMES]
    flow = f"priority {mod.priority} {' '.join(fields)}"
    if mod.command:
        return f"delete {flow}"
    meter = f" meter {mod.meter_id}" if mod.meter_id else ""
    return f"add {flow}:{meter} {_actions(switch, mod.actions)}"


def _field(switch, field, value):
    if field == wire.IN_PORT:
        value = switch.ports[value].peer.device
    elif field == wire.VLAN_VID:
        value &= ~wire.VLAN_PRESENT
    else:
        value = IPv4Address(value)
    return f"{FIELD_NAMES[field]}={value}"


def _actions(switch, actions):
    words = []
    for kind, value in actions:
        if kind == wire.OUTPUT and value in switch.ports:
            words.append(f">{switch.ports[value].peer.device}")
        elif kind == wire.OUTPUT:
            words.append(">controller" if value == ofp.OFPP_CONTROLLER else ">back")
        elif kind == wire.GROUP:
            words.append(f"group={value & 0xFFFF}")
        elif kind == wire.SET_FIELD:
            words.append(f"tag={value}")
    return " ".join(words)
