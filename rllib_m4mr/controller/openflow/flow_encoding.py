"""Converts the core's flows to OpenFlow 1.3 messages, and a switch's flow entries back to flows."""

from ipaddress import IPv6Address
from typing import Any, NamedTuple

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.core.frames.packets import IPV6_ETH_TYPE
from rllib_m4mr.controller.openflow.actions import (
    VLAN_PRESENT,
    FlowActions,
    decode_actions,
    decode_tag,
    encode_actions,
)
from rllib_m4mr.controller.openflow.group_table import GroupTable
from rllib_m4mr.controller.openflow.marks import encode_marks, split_marks
from rllib_m4mr.controller.openflow.meter_table import MeterTable
from rllib_m4mr.controller.openflow.shared_ids import NO_ID
from rllib_m4mr.controller.openflow.unconfirmed import (
    EntryAddition,
    FlowChange,
    TableChange,
    UnconfirmedChanges,
)

# The lifetime of a flow that mutes a port. The core removes it sooner, unless the controller dies.
MUTE_TIMEOUT_S = 10
# The bits of a cookie that hold the flow's kind.
KIND_MASK = 0x7FFF << flows.KIND_SHIFT


class _DecodedEntry(NamedTuple):
    """One of our flows, with the actions and the meter that it has in the switch."""

    flow: flows.Flow
    actions: FlowActions
    meter_id: int


class FlowCodec:
    """Encodes and decodes one switch's flows, and tracks the groups and meters that they use.

    The messages that it builds must be sent, in the order in which they were built.

    Args:
        datapath: The switch.
        replicate_by_groups: Whether a flow with several outputs copies packets in an ALL group.

    Attributes:
        groups: Our groups in the switch.
        meters: Our meters in the switch.
    """

    def __init__(self, datapath: Any, replicate_by_groups: bool) -> None:
        self._datapath = datapath
        self.groups = GroupTable(datapath, replicate_by_groups)
        self.meters = MeterTable(datapath)
        self._unconfirmed = UnconfirmedChanges()

    def encode_add(self, flow: flows.Flow) -> list[Any]:
        """Build the messages that add a flow.

        Args:
            flow: The flow. It replaces any that has the same priority and match.

        Returns:
            The messages for the meter and groups that it needs, and last its own.
        """
        datapath = self._datapath
        ofp = datapath.ofproto
        parser = datapath.ofproto_parser
        actions, group_additions = self.groups.acquire(flow)
        meter_id, meter_additions = self.meters.acquire(flow)

        instructions = []
        if meter_id != NO_ID:
            instructions.append(parser.OFPInstructionMeter(meter_id))
        if actions:
            encoded = encode_marks(datapath, flow.treatment) + encode_actions(datapath, actions)
            instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, encoded))
        flow_addition = parser.OFPFlowMod(
            datapath,
            cookie=flow.cookie,
            table_id=flows.TABLE_ID,
            hard_timeout=MUTE_TIMEOUT_S if flow.mutes_port else 0,
            priority=flow.priority,
            match=encode_match(datapath, flow.match),
            instructions=instructions,
        )

        # Between barriers, a switch may take messages in any order.
        messages = []
        for table, additions in ((self.meters, meter_additions), (self.groups, group_additions)):
            for entry_id, addition in additions.items():
                messages.append(self._tracked(addition, EntryAddition(table.ids, entry_id)))
                messages.append(self.encode_barrier())
        group_ids = self.groups.ids.ids_of(flow.key)
        meter_ids = self.meters.ids.ids_of(flow.key)
        change = FlowChange(flow, is_addition=True, group_ids=group_ids, meter_ids=meter_ids)
        return [*messages, self._tracked(flow_addition, change)]

    def encode_delete(self, flow: flows.Flow) -> Any:
        """Build the message that deletes a flow. Its groups and meter are left for `sweep`."""
        self.groups.ids.release(flow.key)
        self.meters.ids.release(flow.key)
        deletion = self._delete_message(flow.priority, encode_match(self._datapath, flow.match))
        return self._tracked(deletion, FlowChange(flow, is_addition=False))

    def encode_meter(self, meter: flows.SharedMeter, rate_kbps: int) -> list[Any]:
        """Build the message that adds or changes a shared meter, if there is an id for it."""
        meter_id, message = self.meters.set_shared(meter, rate_kbps)
        if meter_id == NO_ID:
            return []
        return [self._tracked(message, EntryAddition(self.meters.ids, meter_id))]

    def encode_barrier(self) -> Any:
        """Build a barrier, whose reply confirms the changes before it."""
        barrier = self._datapath.ofproto_parser.OFPBarrierRequest(self._datapath)
        self._datapath.set_xid(barrier)
        self._unconfirmed.add_barrier(barrier.xid)
        return barrier

    def on_barrier_reply(self, xid: int) -> None:
        """Record that the switch has made the changes that it was sent before a barrier."""
        for change in self._unconfirmed.take_confirmed(xid):
            if isinstance(change, FlowChange):
                self.groups.ids.confirm(change.flow.key, change.group_ids)
                self.meters.ids.confirm(change.flow.key, change.meter_ids)
            else:
                change.pool.refusals.pop(change.entry_id, None)

    def on_error(self, error: Any) -> tuple[flows.Flow, str] | None:
        """Record that the switch has refused a message.

        Args:
            error: The framework's error message.

        Returns:
            The flow and the cause, if the message was to add one of our flows. Where the switch
            first refused a group or a meter that the flow needs, the cause is that refusal's.
        """
        ofp = self._datapath.ofproto
        change = self._unconfirmed.take_refused(error.xid)
        if isinstance(change, EntryAddition):
            was_there_already = (error.type, error.code) in (
                (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_GROUP_EXISTS),
                (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_METER_EXISTS),
            )
            if was_there_already:
                change.pool.refusals.pop(change.entry_id, None)
            else:
                change.pool.refusals[change.entry_id] = _describe_error(ofp, error)
            return None
        if change is None or not change.is_addition:
            return None
        causes = [
            *map(self.groups.ids.refusals.get, change.group_ids),
            *map(self.meters.ids.refusals.get, change.meter_ids),
        ]
        return change.flow, next(filter(None, causes), _describe_error(ofp, error))

    def decode_entries(
        self, entries: list[Any], *, adopt: bool
    ) -> tuple[list[flows.Flow], list[Any]]:
        """Read the flow entries that a switch lists under our cookie.

        Args:
            entries: The body of a flow-statistics reply.
            adopt: Whether they are an earlier controller's, whose groups and meters we take over.

        Returns:
            The flows, and the messages that delete or rewrite entries that we would not write so.
        """
        our_flows = []
        repairs = []
        for entry in entries:
            decoded = self._decode_entry(entry)
            if decoded is None:
                repairs.append(self._delete_message(entry.priority, entry.match))
                continue
            our_flows.append(decoded.flow)
            if adopt:
                self.meters.adopt(decoded.flow, decoded.meter_id)
                replicates_as_configured = self.groups.adopt(decoded.flow, decoded.actions)
                if not replicates_as_configured:
                    repairs += self.encode_add(decoded.flow)
        return our_flows, repairs

    def sweep(self) -> list[Any]:
        """Build the messages that delete the groups and meters unused since the last sweep."""
        changes = list(self._unconfirmed.flow_changes())
        group_ids = [group_id for change in changes for group_id in change.group_ids]
        meter_ids = [meter_id for change in changes for meter_id in change.meter_ids]
        deletions = [*self.groups.sweep(group_ids), *self.meters.sweep(meter_ids)]
        # The barrier confirms the latest deletions of flows, and keeps a freed id's next use apart.
        return [*deletions, self.encode_barrier()] if deletions or changes else []

    def _tracked(self, message: Any, change: TableChange) -> Any:
        """Give a message its transaction id, and remember what it changes."""
        self._datapath.set_xid(message)
        self._unconfirmed.add(message.xid, change)
        return message

    def _decode_entry(self, entry: Any) -> _DecodedEntry | None:
        """Decode one flow entry, or return None if we would never write it."""
        ofp = self._datapath.ofproto
        encoded_actions = []
        meter_id = NO_ID
        for instruction in entry.instructions:
            if instruction.type == ofp.OFPIT_APPLY_ACTIONS:
                encoded_actions += instruction.actions
            elif instruction.type == ofp.OFPIT_METER:
                meter_id = instruction.meter_id
            else:
                return None

        match = decode_match(entry.match)
        kind = (entry.cookie & KIND_MASK) >> flows.KIND_SHIFT
        if match is None or kind not in list(flows.FlowKind):
            return None
        marks, encoded_actions = split_marks(self._datapath, encoded_actions)
        actions = decode_actions(self._datapath, encoded_actions)
        core_actions = self.groups.to_core_actions(actions, match.in_port)
        if core_actions is None:
            return None
        has_exit_tag = bool(entry.cookie & flows.EXIT_TAG_FLAG)
        flow = flows.flow_from_actions(flows.FlowKind(kind), match, core_actions, has_exit_tag)
        if flow is None or flow.priority != entry.priority or flow.cookie != entry.cookie:
            return None
        treatment = marks._replace(meter=self.meters.shared_meter(meter_id))
        flow = flow._replace(limit_kbps=self.meters.rate_kbps(meter_id), treatment=treatment)
        return _DecodedEntry(flow, actions, meter_id)

    def _delete_message(self, priority: int, match: Any) -> Any:
        """A message that deletes exactly that flow, and only if it has our cookie."""
        ofp = self._datapath.ofproto
        return self._datapath.ofproto_parser.OFPFlowMod(
            self._datapath,
            cookie=flows.COOKIE,
            cookie_mask=flows.COOKIE_MASK,
            table_id=flows.TABLE_ID,
            command=ofp.OFPFC_DELETE_STRICT,
            priority=priority,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
            match=match,
        )


def list_flows_request(datapath: Any, kind: flows.FlowKind | None = None) -> Any:
    """Build a request for our flow entries and their counters.

    Args:
        datapath: The switch to ask.
        kind: The only kind of flow to list. None lists all of ours.

    Returns:
        The framework's message.
    """
    cookie = flows.COOKIE
    cookie_mask = flows.COOKIE_MASK
    if kind:
        cookie |= kind << flows.KIND_SHIFT
        cookie_mask |= KIND_MASK
    return datapath.ofproto_parser.OFPFlowStatsRequest(
        datapath, table_id=flows.TABLE_ID, cookie=cookie, cookie_mask=cookie_mask
    )


def list_cookie_request(datapath: Any, cookie: int) -> Any:
    """Build a request for the flow entries that have exactly this cookie, and their counters."""
    return datapath.ofproto_parser.OFPFlowStatsRequest(
        datapath, table_id=flows.TABLE_ID, cookie=cookie, cookie_mask=2**64 - 1
    )


def count_flows_request(datapath: Any) -> Any:
    """Build a request for the number of our flows in a switch."""
    ofp = datapath.ofproto
    parser = datapath.ofproto_parser
    return parser.OFPAggregateStatsRequest(
        datapath,
        flags=0,
        table_id=flows.TABLE_ID,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        cookie=flows.COOKIE,
        cookie_mask=flows.COOKIE_MASK,
        match=parser.OFPMatch(),
    )


def encode_match(datapath: Any, match: flows.FlowMatch) -> Any:
    """Convert the core's match to the framework's.

    Args:
        datapath: The switch that it is for.
        match: The match. Its address may be written `ADDRESS/MASK`.

    Returns:
        The framework's `OFPMatch`.
    """
    named_values = zip(_field_names(match.eth_type), match, strict=True)
    fields: dict[str, Any] = {name: value for name, value in named_values if value is not None}
    if match.tag:
        fields["vlan_vid"] |= VLAN_PRESENT
    if match.address and "/" in match.address:
        destination_field, _ = _address_field_names(match.eth_type)
        fields[destination_field] = tuple(match.address.split("/"))
    return datapath.ofproto_parser.OFPMatch(**fields)


def decode_match(match: Any) -> flows.FlowMatch | None:
    """Convert the framework's match to the core's: the reverse of `encode_match`.

    Args:
        match: The framework's `OFPMatch`.

    Returns:
        The match, or None if it has a field or a mask that we never use.
    """
    fields = dict(match.items())
    eth_type = fields.get("eth_type")
    destination_field, _ = _address_field_names(eth_type)
    for name, value in fields.items():
        if isinstance(value, tuple):  # A value and its mask.
            masked = "/".join(map(str, value))
            if name != destination_field or masked not in (
                flows.ANY_IPV4_GROUP,
                flows.ANY_IPV6_GROUP,
            ):
                return None
            fields[name] = masked
        elif name in ("ipv6_dst", "ipv6_src"):
            fields[name] = str(IPv6Address(value))
    names = _field_names(eth_type)
    if fields.keys() - set(names):
        return None
    if "vlan_vid" in fields:
        fields["vlan_vid"] = decode_tag(fields["vlan_vid"])
    return flows.FlowMatch._make(map(fields.get, names))


def _describe_error(ofp: Any, error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:  # It has no code.
        return f"error {error.exp_type} of experimenter {error.experimenter:#x}"
    return ofp.ofp_error_code_to_str(error.type, error.code)


def _field_names(eth_type: int | None) -> tuple[str, ...]:
    """OpenFlow's name for each field of `flows.FlowMatch`, in order."""
    destination, source = _address_field_names(eth_type)
    return (
        "eth_type",
        "in_port",
        "vlan_vid",
        destination,
        source,
        "ip_proto",
        "eth_dst",
        "icmpv6_type",
    )


def _address_field_names(eth_type: int | None) -> tuple[str, str]:
    if eth_type == IPV6_ETH_TYPE:
        return "ipv6_dst", "ipv6_src"
    return "ipv4_dst", "ipv4_src"
