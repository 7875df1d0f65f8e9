"""Small traces, and the rules of delivery written out plainly."""

from collections import Counter

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from rllib_m4mr import Stream, Topology, Trace
from rllib_m4mr.envs.delivery.search.arcs import arc_names

SQUARE = Topology.from_links(["ab", "bc", "ad", "dc"])


def trace_of(topology, loads, capacity_mbps=100, delay_ms=1, up=None):
    """`loads` has, for each step, the load by (u, v) of the directions that have any."""
    rows = [[step.get(arc, 0) for arc in arc_names(topology)] for step in loads]
    return Trace(topology, capacity_mbps, delay_ms, rows, up=up)


def rows_of(trace, step):
    """Capacity, delay and load by (u, v), for the links that are up."""
    columns = trace.capacity_mbps[step], trace.delay_ms[step], trace.load_mbps[step]
    arcs = [arc for u, v in trace.topology.links for arc in ((u, v), (v, u))]
    return {
        arc: row
        for at, (arc, *row) in enumerate(zip(arcs, *columns, strict=True))
        if trace.up[step, at // 2]
    }


def path_to(node, links):
    parents, path = {child: parent for parent, child in links}, []
    while node in parents:
        path.append((parents[node], node))
        node = parents[node]
    return path


def plain_loss(trace, streams, trees_by_step):
    got = wanted = 0
    for step, trees in enumerate(trees_by_step):
        rows, sent = rows_of(trace, step), Counter()
        for stream in streams:
            sent.update(dict.fromkeys(map(tuple, trees.get(stream.name, ())), stream.rate_mbps))
        share = {arc: min(1, rows[arc][0] / (rows[arc][2] + sent[arc])) for arc in sent}
        for stream in (each for each in streams if each.start <= step < each.end):
            for node in stream.receivers:
                path = path_to(node, trees.get(stream.name, ()))
                got += stream.rate_mbps * bool(path) * np.prod([share[arc] for arc in path])
                wanted += stream.rate_mbps
    return 1 - got / wanted


@st.composite
def cases(draw, guarantees=False):
    """A trace with failures and overload, and streams over it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, steps = rng.integers(3, 8), rng.integers(4, 14)
    graph = nx.gnm_random_graph(size, rng.integers(size, 2 * size), seed=int(rng.integers(999)))
    topology = Topology.from_links([*graph.edges, *nx.path_graph(size).edges])
    arcs = 2 * len(topology.links)
    up = rng.random((steps, arcs // 2)) > rng.choice([0, 0.05, 0.3])
    up[:, 0] = True
    figures = (
        rng.choice([50, 100], arcs),
        rng.integers(1, 9, arcs),
        rng.uniform(0, 110, (steps, arcs)),
    )
    streams = []
    for number in range(rng.integers(1, 25 if guarantees else 8)):
        source, *receivers = rng.permutation(topology.nodes)[: rng.integers(2, 5)].tolist()
        start, rate_mbps = int(rng.integers(steps)) * bool(number), int(rng.integers(5, 45))
        promised = {}
        if guarantees:
            promised = {"reserved": rng.random() < 0.85, "priority": int(rng.integers(3))}
            promised["max_delay_ms"] = rng.choice([None, None, 8, 14])
        end = start + int(rng.integers(1, 9))
        streams.append(Stream(f"s{number}", source, receivers, rate_mbps, start, end, **promised))
    return Trace(topology, *figures, up=up), streams
