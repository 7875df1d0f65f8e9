"""Recovers static groups, sources and joins from the flows that an earlier controller left."""

from collections.abc import Sequence

from rllib_m4mr.controller.core.flows import Flow, FlowKind
from rllib_m4mr.controller.core.frames.vlans import LanPort, vlan_of
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.groups.notes import decode_notes
from rllib_m4mr.controller.core.messages import StreamOrigin


def recover_groups(groups: GroupDirectory, node: str, flows: Sequence[Flow], now: float) -> None:
    """Take in all that a switch's flows say of the groups.

    Args:
        groups: Where to put it.
        node: The switch that holds the flows.
        flows: Its flows, as it reported them on connecting.
        now: The time, in seconds.
    """
    groups.leftovers.add(node, flows)
    groups.routers.inherit(node, flows, now)
    if groups.uses_notes:
        _recover_records(groups, node, flows, now)
    for flow in flows:
        if flow.kind in (FlowKind.INGRESS, FlowKind.BRANCH):
            _recover_source_and_members(groups, node, flow, now)


def _recover_records(groups: GroupDirectory, node: str, flows: Sequence[Flow], now: float) -> None:
    for record in decode_notes(flows):
        address = str(record.address)
        groups.catalog.merge(record)
        groups.notes.adopt(node, groups.catalog.records[address])
        groups.mark_stale(address)
        for place in list(groups.membership.filters_of(address)):
            _doubt_if_static_receiver(groups, place, address, now)


def _recover_source_and_members(groups: GroupDirectory, node: str, flow: Flow, now: float) -> None:
    address = flow.match.address or ""
    sender = flow.match.sender
    groups.mark_stale(address)
    if flow.kind is FlowKind.INGRESS and sender:
        groups.demand.learn(StreamOrigin.of_ingress(node, flow.match))
    tag = flow.match.tag if flow.kind is FlowKind.INGRESS else flow.exit_tag
    for port in flow.host_ports:
        place = LanPort(node, port, vlan_of(tag or 0))
        if place.place not in groups.routers.places(address, place.vlan):
            groups.membership.presume_joined(place, address, sender, now)
            _doubt_if_static_receiver(groups, place, address, now)


def _doubt_if_static_receiver(
    groups: GroupDirectory, place: LanPort, address: str, now: float
) -> None:
    """Such a port got the stream without joining, so its flow is a poor sign of a member."""
    node, port, vlan = place
    receivers = groups.catalog.earlier_receivers(address, vlan)
    if any(end.node == node and end.port in (None, port) for end in receivers):
        groups.membership.doubt_presumption(place, address, now)
