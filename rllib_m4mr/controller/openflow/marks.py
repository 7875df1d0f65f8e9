"""The actions that set a packet's queue and DSCP. They come before all of a flow's others."""

from typing import Any

from rllib_m4mr.controller.core.flows import Treatment


def encode_marks(datapath: Any, treatment: Treatment) -> list[Any]:
    """Return the framework's actions for a treatment's queue and DSCP."""
    parser = datapath.ofproto_parser
    encoded = []
    if treatment.queue is not None:
        encoded.append(parser.OFPActionSetQueue(treatment.queue))
    if treatment.dscp is not None:
        encoded.append(parser.OFPActionSetField(ip_dscp=treatment.dscp))
    return encoded


def split_marks(datapath: Any, encoded: list[Any]) -> tuple[Treatment, list[Any]]:
    """Return the queue and DSCP that a flow's first actions set, and its remaining actions."""
    ofp = datapath.ofproto
    treatment = Treatment()
    for position, action in enumerate(encoded):
        if action.type == ofp.OFPAT_SET_QUEUE:
            treatment = treatment._replace(queue=action.queue_id)
        elif action.type == ofp.OFPAT_SET_FIELD and action.key == "ip_dscp":
            treatment = treatment._replace(dscp=action.value)
        else:
            return treatment, encoded[position:]
    return treatment, []
