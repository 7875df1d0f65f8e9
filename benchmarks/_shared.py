"""What the benchmarks have in common: topologies, requests, timing and output."""

import argparse
import json
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from rllib_m4mr import Group, Router, Snapshot, Topology, load_topology, measure, simulate
from rllib_m4mr.envs import random_group

PAPER_NODE_COUNT = 14
# Scores closer than this count as equal.
SCORE_TOLERANCE = 1e-9

Request = tuple[Snapshot, Group]


class TimedScores(NamedTuple):
    """One router's results, with an entry for each request.

    Attributes:
        scores: The trees' scores.
        times_ms: The processor time taken to find each tree, in milliseconds.
    """

    scores: np.ndarray
    times_ms: np.ndarray


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """Returns an argument parser with this description, and the option --json."""
    argument_parser = argparse.ArgumentParser(description=description)
    argument_parser.add_argument("--json", action="store_true", help="print one JSON object")
    return argument_parser


def make_topology(node_count: int) -> Topology:
    """Builds a topology of a given size, the same one every time.

    Args:
        node_count: How many nodes it has.

    Returns:
        The paper's network for 14 nodes. Otherwise a Watts–Strogatz small world, with capacities
        and delays in the same ranges as the paper's.
    """
    if node_count == PAPER_NODE_COUNT:
        return load_topology("paper")
    graph = nx.connected_watts_strogatz_graph(node_count, k=4, p=0.3, seed=node_count)
    shape = Topology.from_links(graph.edges)
    rng = np.random.default_rng(node_count)
    capacity_mbps = rng.uniform(5, 30, len(shape.links))
    delay_ms = rng.uniform(1, 20, len(shape.links))
    return Topology(shape.nodes, shape.links, capacity_mbps=capacity_mbps, delay_ms=delay_ms)


def random_requests(
    topology: Topology, count: int, min_receivers: int, max_receivers: int
) -> list[Request]:
    """Draws requests, the same ones every time.

    Args:
        topology: The network to simulate traffic on.
        count: How many requests to draw.
        min_receivers: The fewest receivers in a group.
        max_receivers: The most receivers in a group.

    Returns:
        Simulated snapshots, each with a random group.
    """
    rng = np.random.default_rng(1)
    return [
        (snapshot, random_group(snapshot, min_receivers, max_receivers, rng))
        for snapshot in simulate(topology, count, seed=1)
    ]


def time_router(router: Router, requests: Sequence[Request], warm_up: bool = True) -> TimedScores:
    """Routes each request, and times and scores its tree.

    Args:
        router: The router to measure.
        requests: The snapshots and groups to route.
        warm_up: Whether to route one request untimed first, to pay for loading and compiling.

    Returns:
        Each request's score and time.
    """
    if warm_up:
        router.route(*requests[0])
    scores = []
    times_ms = []
    for snapshot, group in requests:
        start = time.process_time()
        tree = router.route(snapshot, group)
        times_ms.append(1000 * (time.process_time() - start))
        scores.append(measure(snapshot, tree, router.weights).score)
    return TimedScores(np.array(scores), np.array(times_ms))


def print_results(results: Mapping[str, object], as_json: bool) -> None:
    """Prints a benchmark's results, to four significant digits.

    Args:
        results: Values by name, nested to any depth.
        as_json: Whether to print one JSON object, rather than a line for each name.
    """
    # Going through JSON reaches every float, however deeply it is nested.
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.4g}"))
    if as_json:
        print(json.dumps(rounded))
    else:
        for name, value in rounded.items():
            print(f"{name}: {json.dumps(value)}")
