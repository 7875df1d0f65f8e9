"""Trials of the controller that the tests run briefly and `benchmarks/lab.py` runs at length."""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import fmean, median
from typing import Any

import networkx as nx

from rllib_m4mr.collectors.simulation.paths import idle_figures
from rllib_m4mr.collectors.simulation.traffic import Traffic
from rllib_m4mr.envs import Tree
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.emulation.programs import happens, wait_for
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import loaded, playable, start_iperf
from rllib_m4mr.lab.traffic.stream import STREAM_MBPS
from rllib_m4mr.lab.trials.scenarios import Report, report

Readings = dict[Link, dict[str, Any]]

# The share of capacity taken, and the loss. They go to every third link in turn.
IMPOSED = ((0.2, 0.0), (0.5, 0.1), (0.8, 0.0), (0.6, 0.05))
SETTLING_READINGS = 4
STEADY_HOUR, STEADY_LOAD = 3, 1.0


def accuracy(testbed: Testbed, readings: int) -> Report:
    """The worst link's errors: in the middle of so many readings, and in any one of them."""
    links, network = testbed.topology.links, testbed.network
    capacities, delays = (
        dict(zip(links, figures.tolist(), strict=True))
        for figures in idle_figures(testbed.topology)
    )
    imposed = {link: IMPOSED[turn % len(IMPOSED)] for turn, link in enumerate(links[::3])}
    with ExitStack() as undo:
        for link, (_, loss) in imposed.items():
            network.set_loss(link, loss)
            undo.callback(network.set_loss, link, 0)
        demands = {link: share * capacities[link] for link, (share, _) in imposed.items()}
        undo.enter_context(loaded(network, demands))
        _readings(testbed, SETTLING_READINGS)
        taken = _readings(testbed, readings)
    errors: dict[str, list[list[float]]] = {"bw_share": [], "delay_ms": [], "loss": []}
    for link in links:
        share, loss = imposed.get(link, (0, 0))
        seen = [reading[link] for reading in taken]
        errors["bw_share"].append([x["bw_mbps"] / capacities[link] - (1 - share) for x in seen])
        errors["delay_ms"].append([x["delay_ms"] - delays[link] for x in seen])
        errors["loss"].append([x["loss"] - loss for x in seen])
    return {
        name: {
            "median": max(abs(median(row)) for row in rows),
            "worst": max(abs(error) for row in rows for error in row),
        }
        for name, rows in errors.items()
    }


def reroutes(testbed: Testbed, count: int) -> Report:
    """Pins one random tree after another under the stream, and finds each in the switches."""
    group, trees, changes = testbed.group, _random_trees(testbed), 0
    with testbed.streaming(group.source, group.receivers) as stream:
        stream.begin()
        for _ in range(count):
            before = set(testbed.tree(stream.address))
            links = next(tree for tree in trees if set(tree) != before)
            testbed.manager.api(f"trees/{stream.address}", "PUT", {"links": links})
            changes += _reaches_switches(testbed, stream.address, links)
            stream.run_for(25)
        played = report(testbed, stream)
        tidy = happens(lambda: not testbed.network.forwarding(stream.address, retired=True))
        testbed.manager.api(f"trees/{stream.address}", "DELETE")
        return played | {"changes": changes, "old_trees_removed": tidy}


def steady(testbed: Testbed, seconds: float) -> Report:
    """One traffic matrix throughout, and a stream that takes half of what its tree had left.

    It needs a new lab, since the controller remembers other trials' bursts and loss.
    """
    group, network = testbed.group, testbed.network
    traffic = Traffic(testbed.topology, load=STEADY_LOAD)
    with loaded(network, playable(traffic.hourly(STEADY_HOUR), traffic, testbed.topology.nodes)):
        free = _readings(testbed, SETTLING_READINGS)[-1]
        with testbed.streaming(group.source, group.receivers) as stream:
            tree = testbed.tree(stream.address)
            bottleneck_mbps = min(free[link]["bw_mbps"] for link in tree)
            top_up_mbps = bottleneck_mbps / 2 - STREAM_MBPS
            if top_up_mbps <= 0:
                raise testbed.manager.failure(
                    f"chose a tree with {bottleneck_mbps:.1f} Mbit/s left. "
                    f"The stream can't take less than {STREAM_MBPS:.1f}"
                )
            top_up = start_iperf(network, group.source, stream.address, top_up_mbps)
            stream.begin()
            time.sleep(seconds)
            rate_mbps = fmean(
                testbed.manager.group(stream.address)["rate_mbps"] for _ in _intervals(testbed, 2)
            )
            top_up.kill()
            top_up.wait()
            figures = {"bottleneck_mbps": bottleneck_mbps, "rate_mbps": rate_mbps}
            return report(testbed, stream) | figures | {"first_tree": tree}


def _reaches_switches(testbed: Testbed, address: str, links: tuple[Link, ...]) -> bool:
    def settled() -> bool:
        return testbed.manager.group(address)["installed"] and {*testbed.tree(address)} == {*links}

    wait_for("the pinned tree", settled)
    return happens(lambda: set(testbed.network.forwarding(address)) == set(links))


def _random_trees(testbed: Testbed) -> Iterator[tuple[Link, ...]]:
    """Over links with room for the stream twice, as the old tree and the new may share one."""
    capacity_mbps, _ = idle_figures(testbed.topology)
    rows = zip(testbed.topology.links, capacity_mbps, strict=True)
    wide, chance = [link for link, mbps in rows if mbps > 2 * STREAM_MBPS], random.Random(0)
    while True:
        graph = nx.Graph((*link, {"weight": chance.random()}) for link in wide)
        yield Tree(testbed.group, nx.minimum_spanning_tree(graph).edges).pruned().links


def _intervals(testbed: Testbed, count: int) -> Iterator[None]:
    for _ in range(count):
        time.sleep(testbed.manager.config.measure.interval_s)
        yield


def _readings(testbed: Testbed, count: int) -> list[Readings]:
    """The controller's links, under both orders of their ends, once in each interval."""
    return [
        {
            ends: link
            for link in testbed.manager.api("links")
            for ends in ((link["u"], link["v"]), (link["v"], link["u"]))
        }
        for _ in _intervals(testbed, count)
    ]
