"""A switch's flow, group and meter tables, as OpenFlow 1.3 specifies them."""

import math
import socket
from dataclasses import dataclass

from os_ken.ofproto import ofproto_v1_3 as ofp

from fault_simulation.model import wire

IPV4_ETH_TYPE = b"\x08\x00"


class RefusalError(Exception):
    """A switch's refusal of a message. Its arguments are OpenFlow's type and code of error."""


@dataclass(eq=False)
class FlowEntry:
    mod: wire.FlowMod
    byte_count: float = 0.0


class Tables:
    """The tables of one switch.

    Args:
        on_change: Is called after each change, with the one IPv4 address whose packets it can
            affect, or with None.

    Attributes:
        limits: How many entries `flows`, `groups` and `meters` may each hold, by that name.
        has_queues: Whether a flow may name a queue.
    """

    def __init__(self, on_change):
        self.flows = {}
        self.groups = {}
        self.meters = {}
        self.limits = dict.fromkeys(["flows", "groups", "meters"], math.inf)
        self.has_queues = True
        self._on_change = on_change
        self._lookups = {}

    def lookup(self, in_port, tags, frame):
        """Return the entry that matches an untagged frame under a stack of tags, or None."""
        headers = frame[:34] if frame[12:14] == IPV4_ETH_TYPE else frame[:14]
        key = (in_port, tags, headers)
        if key not in self._lookups:
            self._lookups[key] = self._search(_fields(in_port, tags, headers))
        return self._lookups[key]

    def apply_flow_mod(self, mod):
        """Add or delete a flow, and return its entry if it was added."""
        key = (mod.priority, mod.match)
        old = self.flows.get(key)
        if mod.command == ofp.OFPFC_DELETE_STRICT:
            if old and not (old.mod.cookie ^ mod.cookie) & mod.cookie_mask:
                self.remove_flow(old)
            return None
        assert mod.command == ofp.OFPFC_ADD, f"Flow command {mod.command} is not simulated."
        self._check_groups_exist(mod.actions)
        if not self.has_queues and any(kind == wire.SET_QUEUE for kind, _ in mod.actions):
            raise RefusalError(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_QUEUE)
        if mod.meter_id is not None and mod.meter_id not in self.meters:
            raise RefusalError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_UNKNOWN_METER)
        if old is None and len(self.flows) >= self.limits["flows"]:
            raise RefusalError(ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL)
        entry = FlowEntry(mod, old.byte_count if old else 0.0)
        self.flows[key] = entry
        self._flow_changed(mod)
        return entry

    def remove_flow(self, entry):
        key = (entry.mod.priority, entry.mod.match)
        if self.flows.get(key) is entry:
            del self.flows[key]
            self._flow_changed(entry.mod)

    def apply_group_mod(self, command, group_id, group):
        if command == ofp.OFPGC_DELETE:
            if self.groups.pop(group_id, None):
                self._remove_flows(lambda mod: (wire.GROUP, group_id) in mod.actions)
            return
        assert command == ofp.OFPGC_ADD, f"Group command {command} is not simulated."
        if group_id in self.groups:
            raise RefusalError(ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS)
        if len(self.groups) >= self.limits["groups"]:
            raise RefusalError(ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS)
        for bucket in group.buckets:
            self._check_groups_exist(bucket.actions)
        self.groups[group_id] = group

    def apply_meter_mod(self, command, meter_id, meter):
        if command == ofp.OFPMC_DELETE:
            if self.meters.pop(meter_id, None):
                self._remove_flows(lambda mod: mod.meter_id == meter_id)
            return
        if command == ofp.OFPMC_MODIFY:
            if meter_id not in self.meters:
                raise RefusalError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_UNKNOWN_METER)
            self.meters[meter_id] = meter
            return
        assert command == ofp.OFPMC_ADD, f"Meter command {command} is not simulated."
        if meter_id in self.meters:
            raise RefusalError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_METER_EXISTS)
        if len(self.meters) >= self.limits["meters"]:
            raise RefusalError(ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS)
        self.meters[meter_id] = meter

    def unused_entries(self):
        """Return the ids of the groups and of the meters that no flow leads to."""
        mods = [entry.mod for entry in self.flows.values()]
        actions = [action for mod in mods for action in mod.actions]
        for kind, value in actions:
            if kind == wire.GROUP and value in self.groups:
                for bucket in self.groups[value].buckets:
                    actions += bucket.actions
        used_groups = {value for kind, value in actions if kind == wire.GROUP}
        return self.groups.keys() - used_groups, self.meters.keys() - {mod.meter_id for mod in mods}

    def _check_groups_exist(self, actions):
        if any(kind == wire.GROUP and value not in self.groups for kind, value in actions):
            raise RefusalError(ofp.OFPET_BAD_ACTION, ofp.OFPBAC_BAD_OUT_GROUP)

    def _remove_flows(self, is_affected):
        """Deleting a group or a meter takes the flows that use it with it."""
        for entry in list(self.flows.values()):
            if is_affected(entry.mod):
                self.remove_flow(entry)
        self._on_change(None)

    def _flow_changed(self, mod):
        self._lookups.clear()
        address = None
        for field, value, mask in mod.match:
            if field == wire.IPV4_DST and mask == -1:
                address = socket.inet_ntoa(value.to_bytes(4))
        self._on_change(address)

    def _search(self, fields):
        matching = [
            entry
            for (_, match), entry in self.flows.items()
            if all(
                field in fields and fields[field] & mask == value for field, value, mask in match
            )
        ]
        matching.sort(key=lambda entry: -entry.mod.priority)
        is_tie = len(matching) > 1 and matching[0].mod.priority == matching[1].mod.priority
        assert not is_tie, "Two flows of one priority match a packet."
        return matching[0] if matching else None


def _fields(in_port, tags, headers):
    fields = {
        wire.IN_PORT: in_port,
        wire.ETH_DST: int.from_bytes(headers[:6]),
        wire.ETH_SRC: int.from_bytes(headers[6:12]),
        wire.ETH_TYPE: int.from_bytes(headers[12:14]),
        wire.VLAN_VID: wire.VLAN_PRESENT | tags[-1] if tags else 0,
    }
    if headers[12:14] == IPV4_ETH_TYPE:
        fields[wire.IP_PROTO] = headers[23]
        fields[wire.IPV4_SRC] = int.from_bytes(headers[26:30])
        fields[wire.IPV4_DST] = int.from_bytes(headers[30:34])
    return fields
