"""What the benchmarks have in common: requests, timing and output."""

import argparse
import json
import time
from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np

from rllib_m4mr import Group, Router, Snapshot, Topology, load_topology, measure, simulate
from rllib_m4mr.envs import random_group

Request = tuple[Snapshot, Group]


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--json", action="store_true", help="print one JSON object")
    return arguments


def network_of(nodes: int) -> Topology:
    """The paper's network for 14 nodes, and else a small world with its range of link figures."""
    if nodes == 14:
        return load_topology("paper")
    shape = Topology.from_links(nx.connected_watts_strogatz_graph(nodes, 4, 0.3, seed=nodes).edges)
    rng, count = np.random.default_rng(nodes), len(shape.links)
    figures = {"capacity_mbps": rng.uniform(5, 30, count), "delay_ms": rng.uniform(1, 20, count)}
    return Topology(shape.nodes, shape.links, **figures)


def requests_on(topology: Topology, count: int, fewest: int, most: int) -> list[Request]:
    rng = np.random.default_rng(1)
    return [(s, random_group(s, fewest, most, rng)) for s in simulate(topology, count, seed=1)]


def run(
    router: Router, requests: Sequence[Request], warm: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each request's score, and its processor time in milliseconds once the router is warm."""
    if not warm:
        router.route(*requests[0])
    scores, times_ms = [], []
    for snapshot, group in requests:
        began = time.process_time()
        tree = router.route(snapshot, group)
        times_ms.append(1000 * (time.process_time() - began))
        scores.append(measure(snapshot, tree, router.weights).score)
    return np.array(scores), np.array(times_ms)


def show(figures: Mapping[str, object], as_json: bool) -> None:
    rounded = json.loads(json.dumps(figures), parse_float=lambda text: float(f"{float(text):.4g}"))
    if as_json:
        print(json.dumps(rounded))
    else:
        for name, value in rounded.items():
            print(f"{name}: {json.dumps(value)}")
