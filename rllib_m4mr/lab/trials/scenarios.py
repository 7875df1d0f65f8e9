"""What the lab can play. Each scenario returns a report; docs/lab.md describes its keys."""

import time
from collections.abc import Callable
from typing import Any

import networkx as nx

from rllib_m4mr.collectors.simulation.paths import idle_figures
from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.lab.emulation.programs import happens
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import MAX_CARRIED_MBPS, loaded
from rllib_m4mr.lab.traffic.stream import PacketStream
from rllib_m4mr.routing import make_router

Report = dict[str, Any]

OVERLOAD = 1.2
# A host's wire has fallen silent when so many packets have been sent since it saw one.
SILENCE_PACKETS = 250


def deliver(testbed: Testbed, packets: int = 500) -> Report:
    """Sends the stream over a network where nothing else happens."""
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin(packets)
        stream.run_for(packets)
        return report(testbed, stream)


def join(testbed: Testbed, packets: int = 500) -> Report:
    """The last receiver joins a running stream, takes `packets` of it, and leaves."""
    *others, guest = testbed.group.receivers
    with testbed.streaming(testbed.group.source, tuple(others)) as stream:
        stream.begin()
        stream.run_for(SILENCE_PACKETS)
        before, joined_at = len(stream.arrivals[guest]), time.monotonic()
        first, first_at = stream.next_number, None
        stream.join(guest)
        stream.run_for(packets)
        if testbed.settles(stream):
            first, first_at = min(stream.arrivals[guest][before:], key=lambda came: came[1])
        path_delay_ms = testbed.path_delay_ms(stream.address, guest)
        # Packets that are on their way when it leaves are not lost.
        last, _ = max(stream.arrivals[guest], default=(stream.next_number, 0))
        stream.run_for(SILENCE_PACKETS)
        left_at = time.monotonic()
        stream.leave(guest)

        def silent() -> bool:
            latest, _ = max(stream.arrivals[guest], default=(0, 0))
            return stream.next_number - latest > SILENCE_PACKETS

        pruned = happens(silent) and testbed.settles(stream)
        played = report(testbed, stream)
        played["receivers"][guest] = stream.counts(guest, range(first, last + 1))
        played["others"][guest] = before
        leave_s = max(stream.heard_at(guest) - left_at, 0)
        return played | {
            "joiner": guest,
            "join_ms": first_at and round(1000 * (first_at - joined_at), 1),
            "path_delay_ms": {guest: path_delay_ms},
            "leave_ms": round(1000 * leave_s, 1) if pruned else None,
        }


def congest(testbed: Testbed, packets: int = 5000) -> Report:
    """Overloads the idle network's shortest paths to the receivers, and counts from that moment."""
    capacity_mbps, _ = idle_figures(testbed.topology)
    shortest = make_router("spt").route(testbed.snapshot, testbed.group).links
    index = testbed.topology.link_index
    demands = {link: OVERLOAD * float(capacity_mbps[index[link]]) for link in shortest}
    if sum(demands.values()) > MAX_CARRIED_MBPS:
        raise InputError(
            f"Congesting the shortest paths takes {sum(demands.values()):.0f} Mbit/s, and the lab "
            f"can carry {MAX_CARRIED_MBPS:.0f}. Scale the topology's capacities down."
        )
    with (
        testbed.streaming(testbed.group.source, testbed.group.receivers) as stream,
        loaded(testbed.network, demands),
    ):
        stream.begin(packets)
        stream.run_for(packets)
        return report(testbed, stream) | {"congested": list(shortest)}


def failover(testbed: Testbed, packets: int = 500) -> Report:
    """Takes down the tree's link nearest the source that has a way round, or else its first."""
    graph = nx.Graph((u, v) for u, v, *_ in testbed.snapshot.readings())
    bridges = {frozenset(link) for link in nx.bridges(graph)}
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin()
        stream.run_for(packets // 2)
        if not (tree := testbed.tree(stream.address)):
            raise testbed.manager.failure("found no tree")
        nearest_first = nx.bfs_edges(nx.DiGraph(tree), stream.source)
        failed = min(nearest_first, key=lambda link: frozenset(link) in bridges)
        testbed.network.set_up(failed, False)
        try:
            stream.run_for(packets - packets // 2)
            if frozenset(failed) not in bridges:
                testbed.settles(stream)
            delays = {node: testbed.path_delay_ms(stream.address, node) for node in stream.members}
            return report(testbed, stream) | {"failed_link": failed, "path_delay_ms": delays}
        finally:
            testbed.network.set_up(failed, True)
            testbed.wait_until_ready()


def restart(testbed: Testbed, packets: int = 1500) -> Report:
    """`kill -9` of the controller. The stream runs on for `packets` after the new one is ready."""
    manager = testbed.manager

    def groups() -> list[tuple[str, str, list[str]]]:
        listed = (each for each in manager.api("groups") if each["receivers"])
        return [(each["address"], each["source"], sorted(each["receivers"])) for each in listed]

    def recorded() -> list[object]:
        snapshots = [] if manager.config.link_state else manager.recorded()
        return [(snapshot.label, snapshot.readings()) for snapshot in snapshots]

    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin()
        stream.run_for(SILENCE_PACKETS)
        groups_before, recorded_before = groups(), recorded()
        manager.kill()
        killed_at = time.monotonic()
        manager.start()
        testbed.wait_until_ready()
        restart_s = time.monotonic() - killed_at
        stream.run_for(packets)
        groups_after, recorded_after = groups(), recorded()
        return report(testbed, stream) | {
            "restart_s": round(restart_s, 1),
            "groups": _kept(groups_before, groups_after),
            "snapshots": _kept(recorded_before, recorded_after),
        }


SCENARIOS: dict[str, Callable[..., Report]] = {
    scenario.__name__: scenario for scenario in (deliver, join, congest, failover, restart)
}


def find_scenario(name: str) -> Callable[..., Report]:
    if name not in SCENARIOS:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, SCENARIOS)}")
    return SCENARIOS[name]


def report(testbed: Testbed, stream: PacketStream) -> Report:
    """Ends the stream, and tells what became of it."""
    stream.end()
    manager, nodes = testbed.manager, testbed.topology.nodes
    manager.check_running()
    happens(lambda: manager.group(stream.address).get("installed", True))
    counts = {node: stream.counts(node) for node in nodes}
    return {
        "switches": len(nodes),
        "snapshot": testbed.snapshot.label if manager.config.link_state else None,
        "method": manager.api("status")["method"],
        "address": stream.address,
        "source": stream.source,
        "sent": stream.sent,
        "receivers": {node: counts[node] for node in nodes if node in stream.members},
        "others": {
            node: counts[node]["received"] + counts[node]["duplicated"]
            for node in nodes
            if node not in stream.members
        },
        "links": testbed.network.forwarding(stream.address),
        "reroutes": [
            each["reason"]
            for each in sorted(manager.api("reroutes"), key=lambda each: each["time"])
            if each["address"] == stream.address and each["time"] >= stream.began_at
        ],
    }


def _kept(before: list[Any], after: list[Any]) -> dict[str, int]:
    return {"before": len(before), "intact": sum(each in after for each in before)}
