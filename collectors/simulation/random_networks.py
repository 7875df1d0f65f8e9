"""Generated networks of many shapes, sizes and scales, under light to crushing load.

A policy that is to work on any network trains on these.
"""

from itertools import islice

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from rllib_m4mr.collectors.simulation.demand_series import TrafficStyle, log_uniform
from rllib_m4mr.collectors.simulation.simulator import simulate
from rllib_m4mr.collectors.simulation.traces import trace_in_style
from rllib_m4mr.collectors.simulation.traffic import HOURS_PER_DAY
from rllib_m4mr.envs import Snapshot, Topology, Trace
from rllib_m4mr.envs.arrays import Floats

REGIONS = 4


def generate_snapshots(
    networks: int, per_network: int, nodes: tuple[int, int], seed: int
) -> list[Snapshot]:
    """Generates networks, and takes snapshots of each at random hours of a simulated day.

    Args:
        networks: How many networks to generate.
        per_network: How many snapshots to take of each network, up to 24.
        nodes: The fewest and the most nodes. Sizes are log-uniform between them.
        seed: Fixes the result.

    Returns:
        The snapshots, with those of one network next to each other.
    """
    rng = np.random.default_rng(seed)
    snapshots = []
    for _ in range(networks):
        node_count = round(log_uniform(rng, *nodes))
        topology = _random_topology(node_count, rng)
        load = log_uniform(rng, 0.15, 4)
        day = simulate(topology, HOURS_PER_DAY, seed=_draw_seed(rng), load=load)
        hours = rng.permutation(HOURS_PER_DAY)[:per_network]
        snapshots += [_add_faults(day[hour], rng) for hour in hours]
    return snapshots


def generate_traces(networks: int, steps: int, seed: int) -> list[Trace]:
    """Generates traces, each on a network of its own and in a traffic style of its own.

    Args:
        networks: How many traces to generate.
        steps: The length of each.
        seed: Fixes the result.

    Returns:
        The traces. About a fifth are on full meshes, such as join the pods of a data centre.
    """
    rng = np.random.default_rng(seed)
    traces = []
    for _ in range(networks):
        topology = _random_trace_topology(rng)
        load = log_uniform(rng, 0.7, 1.4)
        failures = rng.choice([0, 0.01])
        style = TrafficStyle.random(rng)
        traces.append(trace_in_style(topology, steps, style, load, failures, rng))
    return traces


def _random_trace_topology(rng: np.random.Generator) -> Topology:
    """Draws a small network whose links carry 1 Gbit/s, or a mix of rates around that."""
    if rng.random() < 0.2:
        full_mesh = nx.complete_graph(rng.integers(4, 10))
        shape = Topology.from_links(full_mesh.edges)
    else:
        node_count = round(log_uniform(rng, 8, 24))
        shape = _random_topology(node_count, rng)
    link_count = len(shape.links)
    mixed_gbps = rng.choice([1, 1, 1, 0.25, 4], link_count)
    capacity_gbps = mixed_gbps if rng.random() < 0.5 else np.ones(link_count)
    return Topology(
        shape.nodes,
        shape.links,
        capacity_mbps=1000 * capacity_gbps,
        delay_ms=rng.uniform(1, 20, link_count),
        name="generated",
    )


def _random_topology(node_count: int, rng: np.random.Generator) -> Topology:
    """Draws a connected graph, and then a pattern and a scale for its capacities and delays."""
    positions = _random_positions(node_count, rng)
    distance = cdist(positions, positions)
    graph = _random_graph(distance, rng)
    shape = Topology([str(node) for node in range(node_count)], list(graph.edges))
    link_count = len(shape.links)
    lower_degree = np.array([min(graph.degree[u], graph.degree[v]) for u, v in graph.edges], float)
    capacity_patterns = (
        np.ones(link_count),
        rng.uniform(1, 6, link_count),
        rng.lognormal(0, 1, link_count),
        4.0 ** rng.integers(3, size=link_count),  # Three tiers.
        lower_degree ** rng.uniform(0.5, 2),  # Widest between hubs.
    )
    u, v = shape.ends.T
    link_length = distance[u, v]
    delay_patterns = (
        link_length,
        link_length,  # Listed twice, to be chosen half of the time.
        rng.uniform(1, 20, link_count),
        rng.lognormal(0, 1.2, link_count),
    )
    capacity_pattern = capacity_patterns[rng.integers(len(capacity_patterns))]
    capacity_mbps = capacity_pattern * log_uniform(rng, 1, 1e5)
    delay_pattern = delay_patterns[rng.integers(len(delay_patterns))]
    delay_ms = delay_pattern * log_uniform(rng, 0.01, 100)
    return Topology(
        shape.nodes, shape.links, capacity_mbps=capacity_mbps, delay_ms=delay_ms, name="generated"
    )


def _random_positions(node_count: int, rng: np.random.Generator) -> Floats:
    """Scatters nodes over a square: evenly, or in regions with long distances between them."""
    positions = rng.random((node_count, 2))
    if rng.random() < 0.4:
        region_positions = rng.random((REGIONS, 2))
        region_of_node = rng.integers(REGIONS, size=node_count)
        return region_positions[region_of_node] + 0.15 * positions
    return positions


def _random_graph(distance: Floats, rng: np.random.Generator) -> nx.Graph:
    """Draws a scale-free graph, a small world, or else a ring or a tree with further links."""
    node_count = len(distance)
    kind = rng.random()
    seed = _draw_seed(rng)
    if kind < 0.1:
        return nx.barabasi_albert_graph(node_count, 2, seed)
    if kind < 0.2:
        return nx.connected_watts_strogatz_graph(node_count, 4, rng.random(), seed=seed)
    if kind < 0.35:
        graph = nx.cycle_graph(node_count)
    elif kind < 0.45:
        graph = nx.barabasi_albert_graph(node_count, 1, seed)
    else:
        graph = nx.from_scipy_sparse_array(minimum_spanning_tree(distance))
    _add_short_links(graph, distance, rng)
    return graph


def _add_short_links(graph: nx.Graph, distance: Floats, rng: np.random.Generator) -> None:
    """Adds further links, mostly short ones: from a few spares up to a mesh."""
    node_count = len(distance)
    max_links_per_node = 3 if node_count <= 30 else 1.2
    link_count = round(node_count * log_uniform(rng, 0.1, max_links_per_node))
    u, v = np.triu_indices(node_count, 1)
    noise_spread = rng.uniform(0.3, 1.5)
    nearest_first = np.argsort(distance[u, v] * rng.lognormal(0, noise_spread, len(u)))
    pairs = zip(u[nearest_first], v[nearest_first], strict=True)
    unlinked = ((int(a), int(b)) for a, b in pairs if not graph.has_edge(a, b))
    graph.add_edges_from(list(islice(unlinked, link_count)))


def _add_faults(snapshot: Snapshot, rng: np.random.Generator) -> Snapshot:
    """Sometimes adds what the simulator never gives: failures, lossy links, unrelated readings."""
    topology = snapshot.topology
    link_count = len(topology.links)
    up = snapshot.up
    if rng.random() < 0.25:
        up = rng.random(link_count) > rng.uniform(0, 0.15)
        up[rng.integers(link_count)] = True  # At least one link works.
    loss = snapshot.loss
    if rng.random() < 0.25:
        is_lossy = rng.random(link_count) < rng.random()
        random_loss = rng.random(link_count) * log_uniform(rng, 0.002, 0.4)
        loss = np.maximum(loss, np.where(is_lossy, random_loss, 0.0))
    bw_mbps = snapshot.bw_mbps
    if rng.random() < 0.15 and topology.capacity_mbps is not None:
        bw_mbps = topology.capacity_mbps * rng.random(link_count)
    return Snapshot(topology, bw_mbps, snapshot.delay_ms, loss, up=up, label=snapshot.label)


def _draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))
