"""The scenarios of `m4mr lab --scenario`.

Each streams to the testbed's group while something happens. It returns the report of
`finish_and_report` with keys of its own added, which docs/lab.md describes.
"""

import time
from collections.abc import Callable
from typing import Any

import networkx as nx

from rllib_m4mr.collectors.simulation.paths import capacities_and_delays
from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.lab.controller_process import LabController
from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import MAX_CARRIED_MBPS, constant_load
from rllib_m4mr.lab.trials.reports import LabReport, finish_and_report
from rllib_m4mr.routing import make_router

# `congest` offers each link this many times its capacity.
OVERLOAD = 1.2
# A host's interface has fallen silent when so many packets have been sent since it saw one.
SILENCE_PACKETS = 250


def deliver(testbed: Testbed, packets: int = 500) -> LabReport:
    """Sends `packets` packets over a network where nothing else happens, and reports on them."""
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin_counting(packets)
        stream.run_for(packets)
        return finish_and_report(testbed, stream)


def join(testbed: Testbed, packets: int = 500) -> LabReport:
    """Has the last receiver join a running stream, and then leave it.

    Args:
        testbed: The running lab.
        packets: For how many packets it stays a member.

    Returns:
        The report, with `joiner`, `join_ms`, `path_delay_ms` and `leave_ms`. A time is None if
        the join or the leave never took effect.
    """
    *other_receivers, joiner = testbed.group.receivers
    with testbed.streaming(testbed.group.source, tuple(other_receivers)) as stream:
        stream.begin_counting()
        stream.run_for(SILENCE_PACKETS)

        arrivals_before_join = len(stream.arrivals[joiner])
        joined_at = time.monotonic()
        first_number = stream.next_number
        stream.join(joiner)
        stream.run_for(packets)
        join_ms = None
        if testbed.wait_until_served(stream):
            arrivals_since_join = stream.arrivals[joiner][arrivals_before_join:]
            first_arrival = min(arrivals_since_join, key=lambda arrival: arrival.at_s)
            first_number = first_arrival.number
            join_ms = round(1000 * (first_arrival.at_s - joined_at), 1)
        path_delay_ms = testbed.path_delay_ms(stream.address, joiner)
        # Its counts end here, so that packets in flight when it leaves don't count as lost.
        last_number = stream.highest_received(joiner, default=stream.next_number)
        stream.run_for(SILENCE_PACKETS)

        left_at = time.monotonic()
        stream.leave(joiner)

        def is_silent() -> bool:
            latest_number = stream.highest_received(joiner, default=0)
            return stream.next_number - latest_number > SILENCE_PACKETS

        pruned = wait_until(is_silent) and testbed.wait_until_served(stream)
        report = finish_and_report(testbed, stream)
        report["receivers"][joiner] = stream.counts(joiner, range(first_number, last_number + 1))
        report["others"][joiner] = arrivals_before_join
        leave_s = max(stream.last_arrival_at(joiner) - left_at, 0)
        return report | {
            "joiner": joiner,
            "join_ms": join_ms,
            "path_delay_ms": {joiner: path_delay_ms},
            "leave_ms": round(1000 * leave_s, 1) if pruned else None,
        }


def congest(testbed: Testbed, packets: int = 5000) -> LabReport:
    """Overloads the idle network's shortest paths to the receivers.

    Args:
        testbed: The running lab.
        packets: How many packets to send and count, from the moment that the overload starts.

    Returns:
        The report, with the `congested` links.

    Raises:
        InputError: If the overload would be more than the emulation can carry.
    """
    capacity_mbps, _ = capacities_and_delays(testbed.topology)
    link_index = testbed.topology.link_index
    congested = make_router("spt").route(testbed.snapshot, testbed.group).links
    demands = {link: OVERLOAD * float(capacity_mbps[link_index[link]]) for link in congested}
    total_mbps = sum(demands.values())
    if total_mbps > MAX_CARRIED_MBPS:
        raise InputError(
            f"Congesting the shortest paths takes {total_mbps:.0f} Mbit/s, and the lab "
            f"can carry {MAX_CARRIED_MBPS:.0f}. Scale the topology's capacities down."
        )
    with (
        testbed.streaming(testbed.group.source, testbed.group.receivers) as stream,
        constant_load(testbed.network, demands),
    ):
        stream.begin_counting(packets)
        stream.run_for(packets)
        return finish_and_report(testbed, stream) | {"congested": list(congested)}


def failover(testbed: Testbed, packets: int = 500) -> LabReport:
    """Takes down a link of the tree half-way through the stream, and restores it at the end.

    The link is the nearest to the source that has a detour. If none has, it is the tree's first.

    Args:
        testbed: The running lab.
        packets: The fewest packets to send. The stream runs on until it is served again.

    Returns:
        The report, with the `failed_link`, and `path_delay_ms` on the new tree.

    Raises:
        LabError: If the controller has no tree for the group.
    """
    graph = nx.Graph((u, v) for u, v, *_ in testbed.snapshot.readings())
    bridges = {frozenset(link) for link in nx.bridges(graph)}
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin_counting()
        stream.run_for(packets // 2)
        tree = testbed.tree(stream.address)
        if not tree:
            raise testbed.controller.make_error("found no tree")
        nearest_first = list(nx.bfs_edges(nx.DiGraph(tree), stream.source))
        with_detour = [link for link in nearest_first if frozenset(link) not in bridges]
        failed_link = with_detour[0] if with_detour else nearest_first[0]
        testbed.network.set_link_up(failed_link, False)
        try:
            stream.run_for(packets - packets // 2)
            if with_detour:
                testbed.wait_until_served(stream)
            delays = {node: testbed.path_delay_ms(stream.address, node) for node in stream.members}
            report = finish_and_report(testbed, stream)
            return report | {"failed_link": failed_link, "path_delay_ms": delays}
        finally:
            testbed.network.set_link_up(failed_link, True)
            testbed.wait_until_ready()


def restart(testbed: Testbed, packets: int = 1500) -> LabReport:
    """Kills the controller with `kill -9` in the middle of a stream, and starts it again.

    Args:
        testbed: The running lab.
        packets: How many more packets to send once the new controller is ready.

    Returns:
        The report, with `restart_s`, and how many `groups` and `snapshots` survived.
    """
    controller = testbed.controller
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin_counting()
        stream.run_for(SILENCE_PACKETS)
        groups_before = _groups_with_receivers(controller)
        snapshots_before = _recorded_readings(controller)
        controller.kill()
        killed_at = time.monotonic()
        controller.start()
        testbed.wait_until_ready()
        restart_s = time.monotonic() - killed_at
        stream.run_for(packets)
        groups_after = _groups_with_receivers(controller)
        snapshots_after = _recorded_readings(controller)
        return finish_and_report(testbed, stream) | {
            "restart_s": round(restart_s, 1),
            "groups": _count_survivors(groups_before, groups_after),
            "snapshots": _count_survivors(snapshots_before, snapshots_after),
        }


SCENARIOS: dict[str, Callable[..., LabReport]] = {
    "deliver": deliver,
    "join": join,
    "congest": congest,
    "failover": failover,
    "restart": restart,
}


def find_scenario(name: str) -> Callable[..., LabReport]:
    """Returns the scenario of this name.

    Raises:
        InputError: If there is none.
    """
    if name not in SCENARIOS:
        raise InputError(f"There is no scenario {name!r}. {suggest(name, SCENARIOS)}")
    return SCENARIOS[name]


def _groups_with_receivers(controller: LabController) -> list[tuple[str, str, list[str]]]:
    return [
        (group["address"], group["source"], sorted(group["receivers"]))
        for group in controller.api("groups")
        if group["receivers"]
    ]


def _recorded_readings(controller: LabController) -> list[object]:
    """Returns the recorded snapshots, in a form that compares by value."""
    if controller.config.link_state:  # It routes on a fixed snapshot, and records none.
        return []
    return [(snapshot.label, snapshot.readings()) for snapshot in controller.recorded_snapshots()]


def _count_survivors(before: list[Any], after: list[Any]) -> dict[str, int]:
    intact = [item for item in before if item in after]
    return {"before": len(before), "intact": len(intact)}
