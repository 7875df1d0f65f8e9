"""Flows as OpenFlow 1.3 has them. The datapath brings the parser, so Ryu isn't imported."""

from typing import Any

from rllib_m4mr.controller.core import flows

FIELDS = ("eth_type", "in_port", "vlan_vid", "ipv4_dst", "ipv4_src", "ip_proto", "eth_dst")
VLAN_PRESENT = 0x1000
# The core lifts a mute sooner. This lifts it if the controller has died.
MUTE_TIMEOUT_S = 10


def add(datapath: Any, flow: flows.Flow) -> Any:
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    actions = [each for action in flow.actions for each in _actions(datapath, action)]
    return parser.OFPFlowMod(
        datapath,
        cookie=flow.cookie,
        table_id=flows.TABLE,
        hard_timeout=MUTE_TIMEOUT_S if flow.mutes else 0,
        priority=flow.priority,
        match=encode_match(datapath, flow.match),
        instructions=[parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        if actions
        else [],
    )


def delete(datapath: Any, priority: int, match: Any) -> Any:
    """Removes that one flow, and only if it is ours."""
    ofp = datapath.ofproto
    return datapath.ofproto_parser.OFPFlowMod(
        datapath,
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


def encode_match(datapath: Any, match: flows.Match) -> Any:
    fields: dict[str, Any] = {n: v for n, v in zip(FIELDS, match, strict=True) if v is not None}
    if match.tag:
        fields["vlan_vid"] |= VLAN_PRESENT
    if match.address == flows.ANY_GROUP:
        fields["ipv4_dst"] = tuple(flows.ANY_GROUP.split("/"))
    return datapath.ofproto_parser.OFPMatch(**fields)


def decode_match(match: Any) -> flows.Match | None:
    fields = dict(match.items())
    if fields.get("ipv4_dst") == tuple(flows.ANY_GROUP.split("/")):
        fields["ipv4_dst"] = flows.ANY_GROUP
    if fields.keys() - set(FIELDS) or any(isinstance(value, tuple) for value in fields.values()):
        return None
    if "vlan_vid" in fields:
        fields["vlan_vid"] &= ~VLAN_PRESENT
    return flows.Match._make(map(fields.get, FIELDS))


def decode_flow(datapath: Any, entry: Any) -> flows.Flow | None:
    """None for a flow that has our cookie but not our layout."""
    ofp, match = datapath.ofproto, decode_match(entry.match)
    kind = entry.cookie >> flows.KIND_SHIFT & 0xFFFF
    if match is None or kind not in list(flows.Kind):
        return None
    if any(each.type != ofp.OFPIT_APPLY_ACTIONS for each in entry.instructions):
        return None
    actions: list[flows.Action] = []
    for action in (each for instruction in entry.instructions for each in instruction.actions):
        if action.type == ofp.OFPAT_OUTPUT:
            to_us = action.port == ofp.OFPP_CONTROLLER
            actions.append(flows.ToController() if to_us else flows.Output(action.port))
        elif action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
            actions.append(flows.PushTag(action.value & ~VLAN_PRESENT))
        elif action.type == ofp.OFPAT_POP_VLAN:
            actions.append(flows.PopTag())
        elif action.type != ofp.OFPAT_PUSH_VLAN:
            return None
    flow = flows.flow_from_actions(flows.Kind(kind), match, actions)
    return flow if flow and (flow.priority, flow.cookie) == (entry.priority, entry.cookie) else None


def _actions(datapath: Any, action: flows.Action) -> list[Any]:
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    match action:
        case flows.Output(port):
            return [parser.OFPActionOutput(port)]
        case flows.PushTag(tag):
            return [
                parser.OFPActionPushVlan(),
                parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | tag),
            ]
        case flows.PopTag():
            return [parser.OFPActionPopVlan()]
        case flows.ToController():
            return [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
