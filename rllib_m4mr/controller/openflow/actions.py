"""OpenFlow's actions as plain values, which unlike the framework's can be compared and hashed."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

# Set in a VLAN id to say that the packet has a tag.
VLAN_PRESENT = 0x1000
# OpenFlow's reserved port numbers. `ANY` also stands for "no group".
IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
ANY = 0xFFFFFFFF


class FlowAction(NamedTuple):
    """One action of a flow, or of a group's bucket.

    Attributes:
        verb: `output` to a port, apply a `group`, or `push`, `set` or `pop` a VLAN tag. `unknown`
            is any action that we never write.
        value: The port, the group's id or the tag.
    """

    verb: Literal["output", "group", "push", "set", "pop", "unknown"]
    value: int = 0


FlowActions = tuple[FlowAction, ...]


def encode_actions(datapath: Any, actions: FlowActions) -> list[Any]:
    """Convert actions to the framework's objects.

    Args:
        datapath: The switch that they are for.
        actions: The actions, in order.

    Returns:
        The framework's actions. A `push` becomes two: one adds a tag and one sets its value.
    """
    parser = datapath.ofproto_parser
    encoded = []
    for verb, value in actions:
        match verb:
            case "output" if value == CONTROLLER:
                encoded.append(parser.OFPActionOutput(value, datapath.ofproto.OFPCML_NO_BUFFER))
            case "output":
                encoded.append(parser.OFPActionOutput(value))
            case "group":
                encoded.append(parser.OFPActionGroup(value))
            case "push":
                encoded.append(parser.OFPActionPushVlan())
                encoded.append(parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | value))
            case "set":
                encoded.append(parser.OFPActionSetField(vlan_vid=VLAN_PRESENT | value))
            case "pop":
                encoded.append(parser.OFPActionPopVlan())
    return encoded


def decode_tag(vlan_vid: int) -> int:
    """Convert OpenFlow's VLAN id to the core's tag. A priority tag is `VLAN_PRESENT` in both."""
    return vlan_vid if vlan_vid == VLAN_PRESENT else vlan_vid & ~VLAN_PRESENT


def decode_actions(datapath: Any, encoded: Iterable[Any]) -> FlowActions:
    """Convert the framework's objects to actions: the reverse of `encode_actions`.

    Args:
        datapath: The switch that they came from.
        encoded: The framework's actions, in order.

    Returns:
        The actions, with `unknown` in place of any that we never write.
    """
    ofp = datapath.ofproto
    actions: list[FlowAction] = []
    for action in encoded:
        if action.type == ofp.OFPAT_OUTPUT:
            actions.append(FlowAction("output", action.port))
        elif action.type == ofp.OFPAT_GROUP:
            actions.append(FlowAction("group", action.group_id))
        elif action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
            tag = decode_tag(action.value)
            completes_push = actions and actions[-1] == FlowAction("push")
            if completes_push:
                actions[-1] = FlowAction("push", tag)
            else:
                actions.append(FlowAction("set", tag))
        elif action.type == ofp.OFPAT_PUSH_VLAN:
            actions.append(FlowAction("push"))
        elif action.type == ofp.OFPAT_POP_VLAN:
            actions.append(FlowAction("pop"))
        else:
            actions.append(FlowAction("unknown"))
    return tuple(actions)
