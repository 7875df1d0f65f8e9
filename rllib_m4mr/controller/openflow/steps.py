"""OpenFlow's actions as plain values, which can be compared and hashed."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

VLAN_PRESENT = 0x1000
IN_PORT, CONTROLLER, ANY = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFF


class FlowAction(NamedTuple):
    verb: Literal["output", "group", "push", "set", "pop", "unknown"]
    value: int = 0


Steps = tuple[FlowAction, ...]


def encode_steps(datapath: Any, steps: Steps) -> list[Any]:
    parser, actions = datapath.ofproto_parser, []
    for verb, value in steps:
        match verb:
            case "output" if value == CONTROLLER:
                actions.append(parser.OFPActionOutput(value, datapath.ofproto.OFPCML_NO_BUFFER))
            case "output":
                actions.append(parser.OFPActionOutput(value))
            case "group":
                actions.append(parser.OFPActionGroup(value))
            case "push":
                actions += [
                    parser.OFPActionPushVlan(),
                    *encode_steps(datapath, (FlowAction("set", value),)),
                ]
            case "set":
                actions.append(parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | value))
            case "pop":
                actions.append(parser.OFPActionPopVlan())
    return actions


def decode_steps(datapath: Any, actions: Iterable[Any]) -> Steps:
    ofp, steps = datapath.ofproto, list[FlowAction]()
    for action in actions:
        if action.type == ofp.OFPAT_OUTPUT:
            steps.append(FlowAction("output", action.port))
        elif action.type == ofp.OFPAT_GROUP:
            steps.append(FlowAction("group", action.group_id))
        elif action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
            tag = action.value & ~VLAN_PRESENT
            if steps[-1:] == [FlowAction("push")]:
                steps[-1] = FlowAction("push", tag)
            else:
                steps.append(FlowAction("set", tag))
        elif action.type == ofp.OFPAT_PUSH_VLAN:
            steps.append(FlowAction("push"))
        else:
            steps.append(FlowAction("pop" if action.type == ofp.OFPAT_POP_VLAN else "unknown"))
    return tuple(steps)
