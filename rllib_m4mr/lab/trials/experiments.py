"""Trials of the controller that the tests run briefly and `benchmarks/lab.py` runs at length."""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import fmean, median
from typing import Any, NamedTuple

import networkx as nx

from rllib_m4mr.collectors.simulation.paths import capacities_and_delays
from rllib_m4mr.collectors.simulation.traffic import HourlyTraffic
from rllib_m4mr.envs import Tree
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.emulation.programs import wait_or_raise, wait_until
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import constant_load, playable_demands, start_iperf
from rllib_m4mr.lab.traffic.stream import STREAM_MBPS
from rllib_m4mr.lab.trials.reports import LabReport, finish_and_report

# One answer of /api/links. Each link is under both orders of its ends.
LinkReadings = dict[Link, dict[str, Any]]


class _ImposedState(NamedTuple):
    """What the lab does to a link: the share of its capacity that it takes, and its loss."""

    utilisation: float
    loss: float


IDLE = _ImposedState(utilisation=0, loss=0)
# `accuracy` gives these in turn to every third link.
IMPOSED_STATES = (
    _ImposedState(utilisation=0.2, loss=0.0),
    _ImposedState(utilisation=0.5, loss=0.1),
    _ImposedState(utilisation=0.8, loss=0.0),
    _ImposedState(utilisation=0.6, loss=0.05),
)
# How many measuring intervals the controller is given to notice a new load.
SETTLING_READINGS = 4
# `reroutes` leaves each tree in place for this many packets.
PACKETS_PER_TREE = 25
# `steady` plays the mean matrix of this hour of the day, at this load.
STEADY_HOUR = 3
STEADY_LOAD = 1.0


def accuracy(testbed: Testbed, readings: int) -> LabReport:
    """Imposes known load and loss on links, and finds the errors in the controller's readings.

    Args:
        testbed: The running lab.
        readings: How many times to read every link, a measuring interval apart.

    Returns:
        Absolute errors of `bw_share` (bandwidth as a share of capacity), `delay_ms` and `loss`.
        Each has `median`, the worst link's median error, and `worst`, that of any one reading.
    """
    links = testbed.topology.links
    capacities, delays = capacities_and_delays(testbed.topology)
    capacity_mbps = dict(zip(links, capacities.tolist(), strict=True))
    delay_ms = dict(zip(links, delays.tolist(), strict=True))
    imposed = {
        link: IMPOSED_STATES[turn % len(IMPOSED_STATES)] for turn, link in enumerate(links[::3])
    }
    demands = {link: state.utilisation * capacity_mbps[link] for link, state in imposed.items()}
    with ExitStack() as cleanup:
        for link, state in imposed.items():
            testbed.network.set_loss(link, state.loss)
            cleanup.callback(testbed.network.set_loss, link, 0)
        cleanup.enter_context(constant_load(testbed.network, demands))
        _read_links(testbed, SETTLING_READINGS)
        polls = _read_links(testbed, readings)

    # Each has a list for every link, with the error of every reading.
    bw_errors = []
    delay_errors = []
    loss_errors = []
    for link in links:
        state = imposed.get(link, IDLE)
        measured = [poll[link] for poll in polls]
        free_shares = [reading["bw_mbps"] / capacity_mbps[link] for reading in measured]
        bw_errors.append([share - (1 - state.utilisation) for share in free_shares])
        delay_errors.append([reading["delay_ms"] - delay_ms[link] for reading in measured])
        loss_errors.append([reading["loss"] - state.loss for reading in measured])
    return {
        "bw_share": _summarise_errors(bw_errors),
        "delay_ms": _summarise_errors(delay_errors),
        "loss": _summarise_errors(loss_errors),
    }


def reroutes(testbed: Testbed, count: int) -> LabReport:
    """Pins one random tree after another under a stream, and looks for each in the switches.

    Args:
        testbed: The running lab.
        count: How many trees to pin.

    Returns:
        The stream's report, with `changes`, the number of trees that reached the switches, and
        `old_trees_removed`, whether the flows of the replaced trees were gone at the end.
    """
    group = testbed.group
    trees = _random_trees(testbed)
    changes = 0
    with testbed.streaming(group.source, group.receivers) as stream:
        address = stream.address
        stream.begin_counting()
        for _ in range(count):
            current_links = set(testbed.tree(address))
            links = next(tree for tree in trees if set(tree) != current_links)
            testbed.controller.api(f"trees/{address}", "PUT", {"links": links})
            if _reaches_switches(testbed, address, set(links)):
                changes += 1
            stream.run_for(PACKETS_PER_TREE)
        report = finish_and_report(testbed, stream)
        removed = wait_until(lambda: not testbed.network.forwarding_arcs(address, retired=True))
        testbed.controller.api(f"trees/{address}", "DELETE")
        return report | {"changes": changes, "old_trees_removed": removed}


def steady(testbed: Testbed, seconds: float) -> LabReport:
    """Runs a large stream under constant traffic, where nothing should cause a re-route.

    The stream takes half of what its tree had left. The trial needs a new lab, since the controller
    remembers the bursts and loss of other trials.

    Args:
        testbed: The running lab.
        seconds: How long to run the stream.

    Returns:
        The stream's report, with the `first_tree`, that tree's `bottleneck_mbps` before the stream
        began, and the stream's `rate_mbps` as the controller measured it.

    Raises:
        LabError: If the tree is too narrow for the numbered packets to take only half of it.
    """
    group = testbed.group
    network = testbed.network
    traffic = HourlyTraffic(testbed.topology, load=STEADY_LOAD)
    demands = playable_demands(traffic.mean_matrix(STEADY_HOUR), traffic, testbed.topology.nodes)
    with constant_load(network, demands):
        before_stream = _read_links(testbed, SETTLING_READINGS)[-1]
        with testbed.streaming(group.source, group.receivers) as stream:
            first_tree = testbed.tree(stream.address)
            bottleneck_mbps = min(before_stream[link]["bw_mbps"] for link in first_tree)
            # The numbered packets have a fixed rate, so iperf sends the rest to the same address.
            top_up_mbps = bottleneck_mbps / 2 - STREAM_MBPS
            if top_up_mbps <= 0:
                raise testbed.controller.make_error(
                    f"chose a tree with {bottleneck_mbps:.1f} Mbit/s left. "
                    f"The stream can't take less than {STREAM_MBPS:.1f}"
                )
            top_up = start_iperf(network, group.source, stream.address, top_up_mbps)
            stream.begin_counting()
            time.sleep(seconds)
            rate_mbps = _read_stream_rate(testbed, stream.address)
            top_up.kill()
            top_up.wait()
            return finish_and_report(testbed, stream) | {
                "bottleneck_mbps": bottleneck_mbps,
                "rate_mbps": rate_mbps,
                "first_tree": first_tree,
            }


def _summarise_errors(errors_by_link: list[list[float]]) -> dict[str, float]:
    return {
        "median": max(abs(median(errors)) for errors in errors_by_link),
        "worst": max(abs(error) for errors in errors_by_link for error in errors),
    }


def _reaches_switches(testbed: Testbed, address: str, links: set[Link]) -> bool:
    """Waits for the controller to install a tree, and returns whether the switches then hold it."""

    def is_installed() -> bool:
        group = testbed.controller.group(address)
        return group["installed"] and set(testbed.tree(address)) == links

    wait_or_raise("the pinned tree", is_installed)
    return wait_until(lambda: set(testbed.network.forwarding_arcs(address)) == links)


def _random_trees(testbed: Testbed) -> Iterator[tuple[Link, ...]]:
    """Yields random trees for the group, without end.

    They use only links that can carry the stream twice, as the old tree and the new may share one.
    """
    capacity_mbps, _ = capacities_and_delays(testbed.topology)
    wide_links = [
        link
        for link, mbps in zip(testbed.topology.links, capacity_mbps, strict=True)
        if mbps > 2 * STREAM_MBPS
    ]
    rng = random.Random(0)
    while True:
        graph = nx.Graph((u, v, {"weight": rng.random()}) for u, v in wide_links)
        spanning_tree = nx.minimum_spanning_tree(graph)
        yield Tree(testbed.group, spanning_tree.edges).pruned().links


def _read_links(testbed: Testbed, count: int) -> list[LinkReadings]:
    """Reads the controller's links after each of `count` measuring intervals."""
    polls = []
    for _ in range(count):
        _wait_one_interval(testbed)
        readings = {}
        for link in testbed.controller.api("links"):
            readings[link["u"], link["v"]] = link
            readings[link["v"], link["u"]] = link
        polls.append(readings)
    return polls


def _read_stream_rate(testbed: Testbed, address: str) -> float:
    """Returns the mean of the controller's next two readings of a stream's rate, in Mbit/s."""
    rates_mbps = []
    for _ in range(2):
        _wait_one_interval(testbed)
        rates_mbps.append(testbed.controller.group(address)["rate_mbps"])
    return fmean(rates_mbps)


def _wait_one_interval(testbed: Testbed) -> None:
    time.sleep(testbed.controller.config.measure.interval_s)
