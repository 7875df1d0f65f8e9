"""Flows as OpenFlow 1.3 has them. The datapath brings the parser, so Ryu isn't imported."""

from ipaddress import IPv6Address
from typing import Any

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.core.frames.packets import IPV6_ETH_TYPE
from rllib_m4mr.controller.openflow.group_table import GroupTable
from rllib_m4mr.controller.openflow.meter_table import MeterTable
from rllib_m4mr.controller.openflow.steps import VLAN_PRESENT, decode_steps, encode_steps

# The core lifts a mute sooner. This lifts it if the controller has died.
MUTE_TIMEOUT_S = 10


class FlowCoder:
    """One switch's flows, with the groups and meters that they use."""

    def __init__(self, datapath: Any, replicate_by_groups: bool) -> None:
        self._datapath = datapath
        self.groups = GroupTable(datapath, replicate_by_groups)
        self.meters = MeterTable(datapath)

    def add(self, flow: flows.Flow) -> list[Any]:
        datapath = self._datapath
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        (steps, groups), (meter, meters) = self.groups.take(flow), self.meters.take(flow)
        instructions = [parser.OFPInstructionMeter(meter)] if meter else []
        if steps:
            actions = encode_steps(datapath, steps)
            instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
        addition = parser.OFPFlowMod(
            datapath,
            cookie=flow.cookie,
            table_id=flows.TABLE,
            hard_timeout=MUTE_TIMEOUT_S if flow.mutes else 0,
            priority=flow.priority,
            match=encode_match(datapath, flow.match),
            instructions=instructions,
        )
        # Between barriers, a switch may take messages in any order.
        needed = [
            m for each in (*meters, *groups) for m in (each, parser.OFPBarrierRequest(datapath))
        ]
        return [*needed, addition]

    def delete(self, flow: flows.Flow) -> Any:
        self.groups.ids.release(flow.key)
        self.meters.ids.release(flow.key)
        return self._delete(flow.priority, encode_match(self._datapath, flow.match))

    def read(self, entries: list[Any], *, adopt: bool) -> tuple[list[flows.Flow], list[Any]]:
        """Our flows, and the messages that remove or rewrite those that we would not write so.

        With `adopt`, they are an earlier controller's, and so are their groups and meters.
        """
        found, mending = [], []
        for entry in entries:
            if decoded := self._decode(entry):
                flow, steps, meter = decoded
                found.append(flow)
                if adopt:
                    self.meters.adopt(flow, meter)
                    if not self.groups.adopt(flow, steps):
                        mending += self.add(flow)
            else:
                mending.append(self._delete(entry.priority, entry.match))
        return found, mending

    def sweep(self) -> list[Any]:
        return [*self.groups.sweep(), *self.meters.sweep()]

    def keep_unused(self) -> None:
        """After a refusal, the flow that was to be replaced may still need its groups."""
        self.groups.ids.reprieve()
        self.meters.ids.reprieve()

    def _decode(self, entry: Any) -> tuple[flows.Flow, Any, int] | None:
        ofp, match = self._datapath.ofproto, decode_match(entry.match)
        kind, listed, meter = entry.cookie >> flows.KIND_SHIFT & 0xFFFF, [], 0
        for instruction in entry.instructions:
            if instruction.type == ofp.OFPIT_APPLY_ACTIONS:
                listed += instruction.actions
            elif instruction.type == ofp.OFPIT_METER:
                meter = instruction.meter_id
            else:
                return None
        if match is None or kind not in list(flows.Kind):
            return None
        steps = decode_steps(self._datapath, listed)
        actions = self.groups.actions(steps, match.in_port)
        flow = (
            None if actions is None else flows.flow_from_actions(flows.Kind(kind), match, actions)
        )
        if flow is None or (flow.priority, flow.cookie) != (entry.priority, entry.cookie):
            return None
        return flow._replace(limit_kbps=self.meters.rate_kbps(meter)), steps, meter

    def _delete(self, priority: int, match: Any) -> Any:
        """Removes that one flow, and only if it is ours."""
        ofp = self._datapath.ofproto
        return self._datapath.ofproto_parser.OFPFlowMod(
            self._datapath,
            cookie=flows.COOKIE,
            cookie_mask=flows.COOKIE_MASK,
            table_id=flows.TABLE,
            command=ofp.OFPFC_DELETE_STRICT,
            priority=priority,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
            match=match,
        )


def list_flows(datapath: Any, kind: flows.Kind | None = None) -> Any:
    cookie, mask = flows.COOKIE, flows.COOKIE_MASK
    if kind:
        cookie, mask = cookie | kind << flows.KIND_SHIFT, mask | 0xFFFF << flows.KIND_SHIFT
    parser = datapath.ofproto_parser
    return parser.OFPFlowStatsRequest(
        datapath, table_id=flows.TABLE, cookie=cookie, cookie_mask=mask
    )


def count_flows(datapath: Any) -> Any:
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    anywhere = ofp.OFPP_ANY, ofp.OFPG_ANY
    return parser.OFPAggregateStatsRequest(
        datapath, 0, flows.TABLE, *anywhere, flows.COOKIE, flows.COOKIE_MASK, parser.OFPMatch()
    )


def encode_match(datapath: Any, match: flows.Match) -> Any:
    named = zip(_field_names(match.eth_type), match, strict=True)
    fields: dict[str, Any] = {name: value for name, value in named if value is not None}
    if match.tag:
        fields["vlan_vid"] |= VLAN_PRESENT
    if match.address and "/" in match.address:
        fields[_field_names(match.eth_type)[3]] = tuple(match.address.split("/"))
    return datapath.ofproto_parser.OFPMatch(**fields)


def decode_match(match: Any) -> flows.Match | None:
    fields = dict(match.items())
    names = _field_names(fields.get("eth_type"))
    for name, value in fields.items():
        if isinstance(value, tuple):
            fields[name] = "/".join(map(str, value))
            if fields[name] not in (flows.ANY_GROUP, flows.ANY_IPV6_GROUP) or name != names[3]:
                return None
        elif name in ("ipv6_dst", "ipv6_src"):
            fields[name] = str(IPv6Address(value))
    if fields.keys() - set(names):
        return None
    if "vlan_vid" in fields:
        fields["vlan_vid"] &= ~VLAN_PRESENT
    return flows.Match._make(map(fields.get, names))


def _field_names(eth_type: int | None) -> tuple[str, ...]:
    ip = "ipv6" if eth_type == IPV6_ETH_TYPE else "ipv4"
    return (
        "eth_type",
        "in_port",
        "vlan_vid",
        f"{ip}_dst",
        f"{ip}_src",
        "ip_proto",
        "eth_dst",
        "icmpv6_type",
    )
