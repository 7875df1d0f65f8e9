"""Made-up networks of many shapes, sizes and scales, under anything from light to crushing load."""

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from rllib_m4mr.collectors.simulation.demand_series import Style, log_uniform
from rllib_m4mr.collectors.simulation.simulator import simulate
from rllib_m4mr.collectors.simulation.traces import styled_trace
from rllib_m4mr.envs import Snapshot, Topology, Trace
from rllib_m4mr.envs.arrays import Floats

Rng = np.random.Generator


def generated_snapshots(
    networks: int, each: int, nodes: tuple[int, int], seed: int
) -> list[Snapshot]:
    """`each` snapshots of as many `networks`, whose sizes are log-uniform over `nodes`."""
    rng, snapshots = np.random.default_rng(seed), []
    for _ in range(networks):
        topology = generated_topology(round(log_uniform(rng, *nodes)), rng)
        load = log_uniform(rng, 0.15, 4)
        day = simulate(topology, 24, seed=int(rng.integers(2**31)), load=load)
        snapshots += [_roughened(day[hour], rng) for hour in rng.permutation(24)[:each]]
    return snapshots


def generated_traces(networks: int, steps: int, seed: int) -> list[Trace]:
    """Each on a network of its own, in a style of its own. A fifth are full meshes, as of pods."""
    rng, traces = np.random.default_rng(seed), []
    for _ in range(networks):
        if rng.random() < 0.2:
            shape = Topology.from_links(nx.complete_graph(rng.integers(4, 10)).edges)
        else:
            shape = generated_topology(round(log_uniform(rng, 8, 24)), rng)
        count = len(shape.links)
        capacity_mbps = 1000 * rng.choice([1, 1, 1, 0.25, 4], count) ** (rng.random() < 0.5)
        figures = {"capacity_mbps": capacity_mbps, "delay_ms": rng.uniform(1, 20, count)}
        topology = Topology(shape.nodes, shape.links, name="generated", **figures)
        load, failures = log_uniform(rng, 0.7, 1.4), rng.choice([0, 0.01])
        traces.append(styled_trace(topology, steps, Style.drawn(rng), load, failures, rng))
    return traces


def generated_topology(size: int, rng: Rng) -> Topology:
    places = rng.random((size, 2))
    if rng.random() < 0.4:  # In regions, with long links between them.
        places = rng.random((4, 2))[rng.integers(4, size=size)] + 0.15 * places
    distance = cdist(places, places)
    graph = _shape(distance, rng)
    shape = Topology(list(map(str, range(size))), list(graph.edges))
    count = len(shape.links)
    busiest = np.array([min(graph.degree[u], graph.degree[v]) for u, v in graph.edges], float)
    capacities = (
        np.ones(count),
        rng.uniform(1, 6, count),
        rng.lognormal(0, 1, count),
        4.0 ** rng.integers(3, size=count),
        busiest ** rng.uniform(0.5, 2),
    )
    by_distance = distance[shape.ends[:, 0], shape.ends[:, 1]]
    delays = (by_distance, by_distance, rng.uniform(1, 20, count), rng.lognormal(0, 1.2, count))
    return Topology(
        shape.nodes,
        shape.links,
        capacity_mbps=capacities[rng.integers(len(capacities))] * log_uniform(rng, 1, 1e5),
        delay_ms=delays[rng.integers(len(delays))] * log_uniform(rng, 0.01, 100),
        name="generated",
    )


def _shape(distance: Floats, rng: Rng) -> nx.Graph:
    size, kind, seed = len(distance), rng.random(), int(rng.integers(2**31))
    if kind < 0.1:
        return nx.barabasi_albert_graph(size, 2, seed)
    if kind < 0.2:
        return nx.connected_watts_strogatz_graph(size, 4, rng.random(), seed=seed)
    if kind < 0.35:
        graph = nx.cycle_graph(size)
    elif kind < 0.45:
        graph = nx.barabasi_albert_graph(size, 1, seed)
    else:
        graph = nx.from_scipy_sparse_array(minimum_spanning_tree(distance))
    # Further links, mostly short: from a few spares up to a mesh.
    u, v = np.triu_indices(size, 1)
    extra = round(size * log_uniform(rng, 0.1, 3 if size <= 30 else 1.2))
    nearest = np.argsort(distance[u, v] * rng.lognormal(0, rng.uniform(0.3, 1.5), len(u)))
    absent = (
        pair for pair in zip(u[nearest], v[nearest], strict=True) if not graph.has_edge(*pair)
    )
    graph.add_edges_from(
        [(int(a), int(b)) for _, (a, b) in zip(range(extra), absent, strict=False)]
    )
    return graph


def _roughened(snapshot: Snapshot, rng: Rng) -> Snapshot:
    """Now and then, what the simulator never does: failures, lossy links and unrelated readings."""
    count = len(snapshot.up)
    bw_mbps, delay_ms, loss, up = snapshot.bw_mbps, snapshot.delay_ms, snapshot.loss, snapshot.up
    if rng.random() < 0.25:
        up = rng.random(count) > rng.uniform(0, 0.15)
        up[rng.integers(count)] = True
    if rng.random() < 0.25:
        lossy = rng.random(count) < rng.random()
        loss = np.maximum(loss, lossy * rng.random(count) * log_uniform(rng, 0.002, 0.4))
    if rng.random() < 0.15 and snapshot.topology.capacity_mbps is not None:
        bw_mbps = snapshot.topology.capacity_mbps * rng.random(count)
    return Snapshot(snapshot.topology, bw_mbps, delay_ms, loss, up=up, label=snapshot.label)
