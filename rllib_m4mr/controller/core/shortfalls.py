"""How the network falls short of what the config file and the static groups describe."""

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.grafting import children
from rllib_m4mr.controller.core.trees.streams import RoutedStream


def find_problems(links: LinkMonitor, access: LinkAccess, groups: GroupDirectory) -> list[str]:
    """Return a sentence for each missing switch or link, and each group that isn't fully served."""
    wiring = access.wiring
    problems = []
    for node in links.topology.nodes:
        if node not in wiring.connected:
            problems.append(f"Switch {node} is not connected.")
    for u, v in links.topology.links:
        if links.allows((u, v)) and (u, v) not in wiring.usable_arcs and {u, v} <= wiring.connected:
            problems.append(f"Link {u}-{v} is down or was not found.")
        elif 0 < len(links.cables((u, v))) < links.expected_cables((u, v)):
            problems.append(f"A cable of link {u}-{v} is down or was not found.")
    for stream in groups:
        address = stream.origin.address
        unreachable = stream.receivers - wiring.reachable_from(stream.origin.node)
        if unreachable:
            problems.append(f"Group {address} has no path to {', '.join(sorted(unreachable))}.")
        if refusal := explain_shortfall(stream, access):
            problems.append(f"Group {address}: {refusal}")
    for address, group in groups.static_groups.items():
        problems += [f"Group {address}: {text}" for text in missing_endpoints(group, wiring)]
    for node, port, _ in groups.routers.configured:
        if not wiring.is_host((node, port)):
            problems.append(f"`igmp.router_ports`: node {node} has no working host port {port}.")
    return _without_repeats(problems)


def explain_shortfall(stream: RoutedStream, access: LinkAccess) -> str | None:
    """Return why the router or a switch gives a stream less than it asks for, if one does."""
    installation = stream.installation
    if refusing_nodes := installation.refusing_nodes() | installation.retrying_nodes():
        return f"There is no room for its flows in switch {', '.join(sorted(refusing_nodes))}."
    if stream.granted.refusal:
        return stream.granted.refusal
    if not (access.closed and stream.started):
        return None
    missing = stream.receivers - children(stream.tree_links)
    if missing:
        missing &= access.reachable(stream.origin.node, access.works)
    if missing and not (stream.asked.terms and stream.reroute_reason):
        nodes = ", ".join(sorted(missing))
        return f"Reaching {nodes} needs a switch that is away or has a full table."
    return None


def missing_endpoints(group: StaticGroup, wiring: Wiring) -> list[str]:
    """Return a clause for each switch or port that a static group names and the network lacks."""
    missing = []
    for endpoint in group.endpoints:
        if endpoint.node not in wiring.connected:
            missing.append(f"switch {endpoint.node} is not connected.")
        elif not wiring.places_of([endpoint]):
            port = f"host port {endpoint.port}" if endpoint.port else "host port"
            missing.append(f"node {endpoint.node} has no working {port}.")
    return _without_repeats(missing)


def _without_repeats(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(texts))
