"""Commands as OpenFlow 1.3 messages. The datapath brings the parser, so Ryu isn't imported."""

from typing import Any

from rllib_m4mr.controller import flows
from rllib_m4mr.controller.messages import (
    AddFlow,
    ClearFlows,
    DeleteFlow,
    SendFrame,
    SwitchCommand,
)


def port_is_up(datapath: Any, port: Any) -> bool:
    # Open vSwitch reports a port that was switched off before it reports the link as down.
    ofp = datapath.ofproto
    return not (port.config & ofp.OFPPC_PORT_DOWN or port.state & ofp.OFPPS_LINK_DOWN)


def encode(datapath: Any, command: SwitchCommand) -> list[Any]:
    ofp, parser = datapath.ofproto, datapath.ofproto_parser

    def flow_mod(**fields: Any) -> Any:
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        return parser.OFPFlowMod(datapath, table_id=flows.TABLE, **anywhere, **fields)

    def identity(flow: flows.Flow) -> dict[str, Any]:
        match = _match(datapath, flow.match)
        return {"cookie": flow.cookie, "priority": flow.priority, "match": match}

    match command:
        case ClearFlows():
            ours = {"cookie": flows.COOKIE, "cookie_mask": flows.COOKIE_MASK}
            # Without the barrier, a switch may apply this after the additions that follow it.
            return [flow_mod(command=ofp.OFPFC_DELETE, **ours), parser.OFPBarrierRequest(datapath)]
        case AddFlow(flow=flow):
            actions = [each for action in flow.actions for each in _actions(datapath, action)]
            apply = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)
            return [flow_mod(command=ofp.OFPFC_ADD, instructions=[apply], **identity(flow))]
        case DeleteFlow(flow=flow):
            strictly = {"command": ofp.OFPFC_DELETE_STRICT, "cookie_mask": flows.COOKIE_MASK}
            return [flow_mod(**strictly, **identity(flow))]
        case SendFrame(port=port, frame=frame):
            out = [parser.OFPActionOutput(port)]
            return [
                parser.OFPPacketOut(datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, frame)
            ]


def _match(datapath: Any, match: flows.Match) -> Any:
    fields: dict[str, int | str] = {"eth_type": match.eth_type}
    if match.in_port is not None:
        fields["in_port"] = match.in_port
    if match.tag == flows.UNTAGGED:
        fields["vlan_vid"] = datapath.ofproto.OFPVID_NONE
    elif match.tag is not None:
        fields["vlan_vid"] = datapath.ofproto.OFPVID_PRESENT | match.tag
    if match.address is not None:
        fields["ipv4_dst"] = str(match.address)
    return datapath.ofproto_parser.OFPMatch(**fields)


def _actions(datapath: Any, action: flows.Action) -> list[Any]:
    ofp, parser = datapath.ofproto, datapath.ofproto_parser
    match action:
        case flows.Output(port):
            return [parser.OFPActionOutput(port)]
        case flows.PushTag(tag):
            set_tag = parser.OFPActionSetField(vlan_vid=ofp.OFPVID_PRESENT | tag)
            return [parser.OFPActionPushVlan(), set_tag]
        case flows.PopTag():
            return [parser.OFPActionPopVlan()]
        case flows.ToController():
            return [parser.OFPActionOutput(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)]
