"""How the network falls short of what the config file and the static groups describe."""

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.core.groups.directory import Groups
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring


def problems(links: LinkMonitor, wiring: Wiring, groups: Groups) -> list[str]:
    connected = wiring.connected
    found = [
        f"Switch {node} is not connected." for node in links.topology.nodes if node not in connected
    ]
    found += [
        f"Link {u}-{v} is down or was not found."
        for u, v in links.topology.links
        if links.allows((u, v)) and (u, v) not in wiring.usable and {u, v} <= connected
    ]
    for stream in groups:
        if cut_off := stream.receivers - wiring.reach.get(stream.origin.node, set()):
            found.append(
                f"Group {stream.origin.address} has no path to {', '.join(sorted(cut_off))}."
            )
        if stream.refusal:
            found.append(f"Group {stream.origin.address}: {stream.refusal}")
    for address, group in groups.static.items():
        found += [f"Group {address}: {text}" for text in waiting_for(group, wiring)]
    return list(dict.fromkeys(found))


def waiting_for(group: StaticGroup, wiring: Wiring) -> list[str]:
    """What a static group names and the network lacks."""
    return list(
        dict.fromkeys(
            f"node {each.node} has no working host port{f' {each.port}' if each.port else ''}."
            if each.node in wiring.connected
            else f"switch {each.node} is not connected."
            for each in group.endpoints
            if not wiring.places([each]) or each.node not in wiring.connected
        )
    )
