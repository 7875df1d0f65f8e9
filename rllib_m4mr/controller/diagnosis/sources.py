"""Finds the stream that a receiver should get, or says why there is none."""

import math

from rllib_m4mr.controller.core.controller import Controller
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.controller.diagnosis.findings import Cause, Finding
from rllib_m4mr.controller.diagnosis.paths import trace_path
from rllib_m4mr.controller.diagnosis.receivers import Receiver
from rllib_m4mr.controller.diagnosis.wording import describe_place, describe_source, describe_vlan

# A source counts as silent after this long, or this many rounds if that is longer.
MIN_SILENCE_S = 5.0
MIN_SILENT_ROUNDS = 3


def follow_sources(core: Controller, address: str, receiver: Receiver, now: float) -> Finding:
    """Say whether any source's packets reach a receiver whose join is in order.

    Args:
        core: The controller's core.
        address: The group's address.
        receiver: The receiver, with its `host`.
        now: The time on the core's clock.
    """
    heard_at = {stream: _last_packet_at(core, stream) for stream in core.groups.streams_of(address)}
    streams = sorted(heard_at, key=lambda stream: -heard_at[stream])
    obstacles = {stream: _find_obstacle(core, stream, receiver) for stream in streams}
    wanted = [stream for stream in streams if obstacles[stream] is None]
    silent_since = now - max(MIN_SILENCE_S, MIN_SILENT_ROUNDS * core.links.interval_s)

    sending = [
        trace_path(core, stream, receiver) for stream in wanted if heard_at[stream] > silent_since
    ]
    if sending:
        return next((finding for finding in sending if finding.cause is None), sending[0])

    # A learned source is remembered for a while, which still shows the mistake after a short test.
    wanted_at = heard_at[wanted[0]] if wanted else -math.inf
    for stream, obstacle in obstacles.items():
        is_news = core.groups.demand.is_learned(stream.origin) or heard_at[stream] > silent_since
        if obstacle and is_news and heard_at[stream] > wanted_at:
            return obstacle
    if finding := _check_static_source(core, address, receiver):
        return finding
    if not wanted:
        return Finding(
            Cause.NO_SOURCE,
            f"Nobody is sending to {address}. Check the sender's address, and its route for "
            "multicast.",
        )
    finding = trace_path(core, wanted[0], receiver)
    if finding.cause:
        return finding
    source = describe_source(core, wanted[0].origin)
    lately = "" if wanted_at == -math.inf else f" for {now - wanted_at:.0f} s"
    explanation = f"The path is in place, but nothing has come from {source}{lately}."
    return Finding(Cause.SOURCE_SILENT, explanation, finding.path)


def _last_packet_at(core: Controller, stream: RoutedStream) -> float:
    """A static source's stream is made before any packet, and so starts out as active."""
    has_sent = core.groups.demand.is_learned(stream.origin) or stream.active_at > stream.created_at
    return stream.active_at if has_sent else -math.inf


def _find_obstacle(core: Controller, stream: RoutedStream, receiver: Receiver) -> Finding | None:
    """Say why a stream is not for a receiver, or return None if it is."""
    origin = stream.origin
    source = describe_source(core, origin)
    if origin.vlan != receiver.vlan:
        return _wrong_vlan(receiver, f"{source} sends", origin.vlan)
    group = core.groups.static_groups.get(origin.address)
    if group and group.source and core.groups.demand.is_intruder(origin):
        return Finding(
            Cause.NOT_STATIC_SOURCE,
            f"The packets of {source} are dropped, because the group's static source is "
            f"{describe_place(core, group.source.node, group.source.port)}. Send from there, or "
            "change the group.",
        )
    if not _wants_stream(core, receiver, stream):
        senders = ", ".join(receiver.senders)
        wish = f"excludes {senders}" if receiver.excluding else f"asks only for {senders}"
        if origin.sender is None:
            source = f"another, on {describe_place(core, origin.node, origin.port)}"
        return Finding(
            Cause.WRONG_SOURCE,
            f"The join of {receiver.host} {wish}, but the sender is {source}. Correct the "
            "source in the join.",
        )
    if (origin.node, origin.port) == (receiver.node, receiver.port):
        return Finding(
            Cause.SAME_PORT,
            f"{receiver.host} shares its port with {source}, and a switch sends nothing back out "
            "of the port that it came in by.",
        )
    return None


def _wants_stream(core: Controller, receiver: Receiver, stream: RoutedStream) -> bool:
    """A stream with terms carries every sender, and the host itself drops those it doesn't want."""
    if stream.asked.terms is None or receiver.excluding:
        return receiver.wants(stream.origin.sender)
    origin = stream.origin
    sightings = [seen for ip in receiver.senders for seen in core.host_addresses.sightings_of(ip)]
    places = {seen.port.place for seen in sightings}
    if not sightings:
        if not core.config.unicast:
            return True  # Without ARP, there is no telling where a sender is.
        places = core.groups.routers.places(origin.address, origin.vlan)  # It may be beyond one.
    return any(node == origin.node and origin.port in (None, port) for node, port in places)


def _check_static_source(core: Controller, address: str, receiver: Receiver) -> Finding | None:
    group = core.groups.static_groups.get(address)
    if not (group and group.source):
        return None
    if (group.vlan or 0) != receiver.vlan:
        return _wrong_vlan(receiver, "the static group is", group.vlan or 0)
    source = group.source
    is_connected = source.node in core.wiring.connected
    if is_connected and core.wiring.places_of([source]):
        return None
    fault = "leads to no host" if is_connected else "is not connected to the controller"
    place = describe_place(core, source.node, source.port)
    if is_connected and source.port:
        fault = f"is down or {fault}"
    return Finding(Cause.SOURCE_DOWN, f"The group's static source is {place}, which {fault}.")


def _wrong_vlan(receiver: Receiver, other_party: str, its_vlan: int) -> Finding:
    return Finding(
        Cause.WRONG_VLAN,
        f"{receiver.host} is on {describe_vlan(receiver.vlan)}, but {other_party} on "
        f"{describe_vlan(its_vlan)}. A stream stays within its VLAN.",
    )
