"""Follows one stream through the flows that the switches have confirmed, to one receiver."""

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.flows import Flow
from rllib_m4mr.controller.core.shortfalls import explain_shortfall
from rllib_m4mr.controller.core.trees.layout import Layout
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.diagnosis.findings import Cause, Finding, Hop
from rllib_m4mr.controller.diagnosis.receivers import Receiver
from rllib_m4mr.controller.diagnosis.wording import describe_place, describe_source

MAX_LINKS_NAMED = 5
MIN_MENTIONED_LOSS = 0.001


def trace_path(core: Controller, stream: RoutedStream, receiver: Receiver) -> Finding:
    """Return the way from a stream's source to a receiver that wants it, or what blocks it."""
    origin = stream.origin
    source = describe_source(core, origin)
    if origin.node not in core.wiring.connected:
        return Finding(Cause.SOURCE_DOWN, f"The switch of {source} is not connected.")
    installation = stream.installation
    # While a new tree goes in, the old one carries the stream.
    for layout in filter(None, (installation.fallback, installation.latest)):
        if path := _follow_flows(core, stream, layout, receiver):
            place = describe_place(core, receiver.node, receiver.port)
            explanation = f"{origin.address} goes from {source} to {receiver.host} on {place}."
            if (loss := core.losses.loss_of(stream)) and loss.share >= MIN_MENTIONED_LOSS:
                explanation += f" It loses {loss.share:.1%} on the way to its worst receiver."
            return Finding(None, explanation, path)

    switch = describe_place(core, receiver.node, None)
    if receiver.node not in core.wiring.reachable_from(origin.node):
        explanation = f"No working path leads from {source} to {switch}."
        return Finding(Cause.NO_PATH, explanation + _describe_cut(core, receiver.node))
    shortfall = explain_shortfall(stream, core.access)
    if shortfall and shortfall == stream.granted.refusal:
        return Finding(Cause.REFUSED, f"The stream is refused for {switch}: {shortfall}")
    if shortfall:
        return Finding(Cause.TABLE_FULL, shortfall)
    return Finding(
        Cause.INSTALLING,
        f"The path from {source} to {switch} is not yet in place: it awaits the router, or a "
        "switch has not confirmed its flows.",
    )


def _follow_flows(
    core: Controller, stream: RoutedStream, layout: Layout, receiver: Receiver
) -> tuple[Hop, ...]:
    """Walk from the receiver's port back to the source. If the way is broken, return no hops."""
    flows: dict[str, list[Flow]] = {}
    for holder, held in (*layout.ingress, *layout.branches):
        flows.setdefault(holder, []).append(held)
    node = receiver.node
    out_port = receiver.port
    hops: list[Hop] = []
    for _ in flows:
        candidates = flows.get(node, [])
        flow = next((f for f in candidates if out_port in (*f.host_ports, *f.link_ports)), None)
        if flow is None or not core.tables.are_confirmed([(node, flow)]):
            break
        if node == stream.origin.node:
            return Hop(node, stream.origin.port, out_port), *reversed(hops)
        hops.append(Hop(node, flow.match.in_port, out_port))
        upstream = core.wiring.follow((node, flow.match.in_port or 0))
        if upstream is None:
            break
        node, cable = upstream
        out_port = cable.far_port
    return ()


def _describe_cut(core: Controller, node: str) -> str:
    """Name the known links that would lead out of a node's part of the network."""
    island = core.wiring.reachable_from(node)
    label = core.names.switches.label
    links = [
        f"{label(u)}-{label(v)}"
        for u, v in core.links.topology.links
        if (u in island) != (v in island)
    ]
    if not links:
        return ""
    more = " and others" if len(links) > MAX_LINKS_NAMED else ""
    return (
        f" Down, or to a switch that is not connected: {', '.join(links[:MAX_LINKS_NAMED])}{more}."
    )
