"""Makes the files of the benchmark's packaged tasks, in rllib_m4mr/benchmark/tasks/data.

A released file must never change, and this script leaves any that exists as it is. Other versions
of the libraries may draw other numbers, so it is a record of how the data was made, and the
starting point for a new task. `abilene-v1` and `pod-v1` take their networks from the traces in
the folder that M4MR_REFERENCE_DATA names.

A file is a list of networks, each with these keys:

| Key | Holds |
|---|---|
| `name` | The network's name |
| `nodes`, `links` | Its shape. Or `topohub` names it, and its links are in natural order |
| `snapshots` | For each: the label, bandwidths, delays, losses, and the links that are down |
| `requests` | For each: the snapshot's index, the source, the receivers, and the best score known |
| `capacity_mbps`, `delay_ms` | For a trace, a value for each link |
| `load_mbps`, `down` | For each step: each arc's load, and the links that are down |
| `stream_sets` | Sets of streams, each as the arguments of `Stream` |
"""

import gzip
import itertools
import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np

import rllib_m4mr as m4mr
from rllib_m4mr.benchmark.tasks.packaged import DATA_FOLDER, StoredNetwork, trace_on
from rllib_m4mr.collectors.simulation.random_networks import generate_snapshots
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs import random_group
from rllib_m4mr.evaluation.baselines import LongSearchRouter

ZOO = "Abilene Agis Arnes Bellcanada Bics Dfn Garr201201 Geant2012 Iij Renater2010 Surfnet Ulaknet"
SNDLIB = "atlanta cost266 france geant germany50 giul39 india35 janos-us nobel-eu norway ta2 zib54"
PAPER_TRAINING_SNAPSHOTS = 1200
PAPER_TEST_SNAPSHOTS = 500
HISTORY_STEPS = 1440
STRETCH_STEPS = 200
STRETCHES = 12
# The measured traces, and how many streams run on each at a time.
STREAMS_AT_ONCE = {"abilene": 6, "pod": 20}


def rounded(values: np.ndarray, digits: int) -> list[float]:
    """Rounds to some significant digits. Whole numbers become ints, which are shorter as JSON."""
    numbers = (float(f"{value:.{digits}g}") for value in values)
    return [int(number) if number.is_integer() else number for number in numbers]


def store_shape(topology: m4mr.Topology, name: str) -> StoredNetwork:
    """Returns a network's name, nodes and links."""
    return {"name": name, "nodes": topology.nodes, "links": topology.links}


def store_snapshots(snapshots: Sequence[m4mr.Snapshot], prefix: str, digits: int = 4) -> list:
    """Returns snapshots as they are stored. Loss, which is mostly tiny, keeps two digits."""
    return [
        [
            prefix + snapshot.label,
            rounded(snapshot.bw_mbps, digits),
            rounded(snapshot.delay_ms, digits),
            rounded(snapshot.loss.round(7), 2),
            np.flatnonzero(~snapshot.up).tolist(),
        ]
        for snapshot in snapshots
    ]


def store_trace(trace: m4mr.Trace, topology: m4mr.Topology, name: str) -> StoredNetwork:
    """Returns a trace as it is stored, with the topology's capacities and delays."""
    return store_shape(topology, name) | {
        "capacity_mbps": topology.capacity_mbps.tolist(),
        "delay_ms": topology.delay_ms.tolist(),
        "load_mbps": [rounded(step.round(2), 3) for step in trace.load_mbps],
        "down": [np.flatnonzero(~step).tolist() for step in trace.up],
    }


def store_streams(*sets: Sequence[m4mr.Stream]) -> StoredNetwork:
    """Returns sets of streams as they are stored."""
    return {"stream_sets": [[astuple(stream) for stream in streams] for streams in sets]}


def paper(is_test: bool) -> Iterator[StoredNetwork]:
    """Yields the earlier or the later snapshots of one simulation of the paper's network."""
    snapshots = m4mr.simulate("paper", PAPER_TRAINING_SNAPSHOTS + PAPER_TEST_SNAPSHOTS)
    network = store_shape(snapshots[0].topology, "paper")
    if not is_test:
        yield network | {"snapshots": store_snapshots(snapshots[:PAPER_TRAINING_SNAPSHOTS], "")}
        return
    group = [PAPER_GROUP.source, PAPER_GROUP.receivers]
    yield network | {
        "snapshots": store_snapshots(snapshots[PAPER_TRAINING_SNAPSHOTS:], ""),
        "requests": [[index, *group, None] for index in range(PAPER_TEST_SNAPSHOTS)],
    }


def generated_training() -> Iterator[StoredNetwork]:
    """Yields 256 networks of the kind that the packaged policy trained on, but not the same."""
    snapshots = generate_snapshots(256, 6, (6, 100), seed=10)
    by_network = itertools.groupby(snapshots, key=lambda snapshot: id(snapshot.topology))
    for number, (_, of_network) in enumerate(by_network, start=1):
        own = list(of_network)
        name = f"generated-{number}"
        stored = store_snapshots(own, f"{name}-", digits=3)
        yield store_shape(own[0].topology, name) | {"snapshots": stored}


def fat_tree(pods: int) -> nx.Graph:
    """Returns the switches of a fat tree."""
    half = pods // 2
    graph = nx.Graph()
    for pod, upper, other in itertools.product(range(pods), range(half), range(half)):
        graph.add_edge(("aggregation", pod, upper), ("edge", pod, other))
        graph.add_edge(("aggregation", pod, upper), ("core", upper, other))
    return graph


def ring_of_rings(rings: int, size: int) -> nx.Graph:
    """Returns a core ring, with an access ring between each pair of neighbours on it."""
    graph = nx.cycle_graph(rings)
    for ring in range(rings):
        nx.add_path(graph, [ring, *((ring, node) for node in range(size)), (ring + 1) % rings])
    return graph


def with_link_values(graph: nx.Graph, rng: np.random.Generator) -> m4mr.Topology:
    """Numbers a graph's nodes, and draws its capacities and delays in the paper's ranges."""
    shape = m4mr.Topology.from_links(nx.convert_node_labels_to_integers(graph).edges)
    return m4mr.Topology(
        shape.nodes,
        shape.links,
        capacity_mbps=rng.integers(5, 31, len(shape.links)),
        delay_ms=rng.integers(1, 21, len(shape.links)),
    )


def random_requests(
    topology: m4mr.Topology, name: str, count: int, receivers: tuple[int, int], seed: int
) -> StoredNetwork:
    """Returns simulated snapshots, each with a random group."""
    rng = np.random.default_rng(seed)
    snapshots = m4mr.simulate(topology, count, seed=seed)
    groups = [random_group(snapshot, *receivers, rng) for snapshot in snapshots]
    in_order = [snapshot.on(m4mr.Topology.from_links(topology.links)) for snapshot in snapshots]
    return {
        "snapshots": store_snapshots(in_order, f"{name}-"),
        "requests": [[i, group.source, group.receivers, None] for i, group in enumerate(groups)],
    }


def unseen() -> Iterator[StoredNetwork]:
    """Yields three networks from each of eight families that `generate_snapshots` never draws."""
    families = {
        "grid": [nx.grid_2d_graph(rows, rows + 1) for rows in (3, 5, 7)],
        "torus": [nx.grid_2d_graph(rows, rows, periodic=True) for rows in (4, 5, 6)],
        "hexagons": [nx.hexagonal_lattice_graph(rows, 3) for rows in (2, 4, 6)],
        "hypercube": [nx.hypercube_graph(dimensions) for dimensions in (3, 4, 5)],
        "leaf-spine": [nx.complete_bipartite_graph(spines, 4 * spines) for spines in (2, 3, 4)],
        "rings": [ring_of_rings(rings, 4) for rings in (4, 7, 10)],
        "cliques": [nx.ring_of_cliques(cliques, 4) for cliques in (4, 7, 10)],
        "regular": [nx.random_regular_graph(3, nodes, seed=1) for nodes in (20, 40, 70)],
    }
    seeds = itertools.count(100)
    for family, graphs in families.items():
        for graph in graphs:
            seed = next(seeds)
            topology = with_link_values(graph, np.random.default_rng(seed))
            name = f"{family}-{len(graph)}"
            yield store_shape(topology, name) | random_requests(topology, name, 20, (2, 8), seed)


def zoo() -> Iterator[StoredNetwork]:
    """Yields our traffic and groups on topohub's networks. The networks are not stored."""
    for collection, names in (("topozoo", ZOO), ("sndlib", SNDLIB)):
        for name in names.split():
            topology = m4mr.load_topology(f"topohub:{collection}/{name}")
            requests = random_requests(topology, name, 20, (2, 8), seed=1)
            yield {"name": name, "topohub": f"{collection}/{name}"} | requests


def large() -> Iterator[StoredNetwork]:
    """Yields large requests, each with the best score that two long searches find."""
    sizes = (100, 300, 1000)
    families = {
        "small-world": [nx.connected_watts_strogatz_graph(n, 4, 0.3, seed=n) for n in sizes],
        "scale-free": [nx.barabasi_albert_graph(n, 2, seed=n) for n in (150, 400, 800)],
        "grid": [nx.grid_2d_graph(rows, rows) for rows in (12, 18, 25)],
        "fat-tree": [fat_tree(pods) for pods in (10, 12, 14)],
    }
    routers = [LongSearchRouter(), m4mr.make_router("refined", effort=3)]
    seeds = itertools.count(200)
    for family, graphs in families.items():
        for graph in graphs:
            seed = next(seeds)
            topology = with_link_values(graph, np.random.default_rng(seed))
            name = f"{family}-{len(graph)}"
            network = random_requests(topology, name, 3, (20, min(100, len(graph) // 2)), seed)
            for stored, request in zip(network["snapshots"], network["requests"], strict=True):
                snapshot = m4mr.Snapshot(topology, *stored[1:4])
                group = m4mr.Group(*request[1:3])
                trees = [router.route(snapshot, group) for router in routers]
                request[-1] = max(m4mr.measure(snapshot, tree).score for tree in trees)
            yield store_shape(topology, name) | network


def streams(is_test: bool) -> Iterator[StoredNetwork]:
    """Yields the history, or the later stretches, of one simulated trace of the paper's network."""
    topology = m4mr.load_topology("paper")
    trace = m4mr.simulate_trace(topology, HISTORY_STEPS + STRETCHES * STRETCH_STEPS, seed=1)
    if not is_test:
        yield store_trace(trace[:HISTORY_STEPS], topology, "paper")
        return
    for number in range(STRETCHES):
        start = HISTORY_STEPS + number * STRETCH_STEPS
        stretch = trace[start : start + STRETCH_STEPS]
        drawn = m4mr.simulate_streams(stretch, seed=number)
        yield store_trace(stretch, topology, "paper") | store_streams(drawn)


def reserved() -> Iterator[StoredNetwork]:
    """Yields idle networks of 100 Mbit/s links, with about three new reserved streams a step."""
    steps = 60
    for number, node_count in enumerate(range(10, 34, 2)):
        rng = np.random.default_rng(300 + number)
        graph = nx.connected_watts_strogatz_graph(node_count, 4, 0.3, seed=number)
        drawn = with_link_values(graph, rng)
        capacity_mbps = np.full(len(drawn.links), 100)
        topology = m4mr.Topology(
            drawn.nodes, drawn.links, capacity_mbps=capacity_mbps, delay_ms=drawn.delay_ms
        )
        trace = trace_on(topology, np.zeros((steps, 2 * len(topology.links))))
        requests = []
        for index, start in enumerate(sorted(rng.integers(steps, size=10 * node_count).tolist())):
            source, *receivers = rng.permutation(topology.nodes)[: rng.integers(3, 7)].tolist()
            rate_mbps = int(rng.choice([6, 12, 25, 50]))
            end = start + int(rng.integers(5, 30))
            requests.append(
                m4mr.Stream(f"s{index}", source, receivers, rate_mbps, start, end, True)
            )
        yield store_trace(trace, topology, f"small-world-{node_count}") | store_streams(requests)


def measured(name: str) -> Iterator[StoredNetwork]:
    """Yields a measured trace's links, with its generated delays and ten sets of streams."""
    trace = m4mr.read_trace(Path(os.environ["M4MR_REFERENCE_DATA"], "traces", f"{name}.csv"))
    at_once = STREAMS_AT_ONCE[name]
    sets = [m4mr.simulate_streams(trace, seed=seed, at_once=at_once) for seed in range(10)]
    link_values = {
        "capacity_mbps": trace.capacity_mbps[0, ::2].tolist(),
        "delay_ms": trace.delay_ms[0, ::2].tolist(),
    }
    yield store_shape(trace.topology, name) | link_values | store_streams(*sets)


FILES: dict[str, Callable[[], Iterator[StoredNetwork]]] = {
    "paper-training-v1": partial(paper, is_test=False),
    "paper-v1": partial(paper, is_test=True),
    "generated-training-v1": generated_training,
    "unseen-v1": unseen,
    "zoo-v1": zoo,
    "streams-training-v1": partial(streams, is_test=False),
    "streams-v1": partial(streams, is_test=True),
    "reserved-v1": reserved,
    "abilene-v1": partial(measured, "abilene"),
    "pod-v1": partial(measured, "pod"),
    "large-v1": large,
}


def main() -> None:
    """Writes each file that is missing."""
    for name, make_networks in FILES.items():
        path = DATA_FOLDER / f"{name}.json.gz"
        if not path.exists():
            text = json.dumps(list(make_networks()), separators=(",", ":"))
            path.write_bytes(gzip.compress(text.encode(), mtime=0))
            print(f"{path.name}: {path.stat().st_size:,} bytes", flush=True)


if __name__ == "__main__":
    main()
