"""How the network falls short of what the config file and the static groups describe."""

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring


def find_problems(links: LinkMonitor, wiring: Wiring, groups: GroupDirectory) -> list[str]:
    """Return a sentence for each missing switch or link, and each group that isn't fully served."""
    problems = []
    for node in links.topology.nodes:
        if node not in wiring.connected:
            problems.append(f"Switch {node} is not connected.")
    for u, v in links.topology.links:
        if links.allows((u, v)) and (u, v) not in wiring.usable_arcs and {u, v} <= wiring.connected:
            problems.append(f"Link {u}-{v} is down or was not found.")
    for stream in groups:
        address = stream.origin.address
        unreachable = stream.receivers - wiring.reachable_from(stream.origin.node)
        if unreachable:
            problems.append(f"Group {address} has no path to {', '.join(sorted(unreachable))}.")
        if stream.refusal:
            problems.append(f"Group {address}: {stream.refusal}")
    for address, group in groups.static_groups.items():
        problems += [f"Group {address}: {text}" for text in missing_endpoints(group, wiring)]
    return _without_repeats(problems)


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
