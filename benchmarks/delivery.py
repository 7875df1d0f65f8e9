"""Streams over time: the `speed` of a step, and `reserved` traffic refused beside a lower bound."""

import time
from statistics import fmean, median
from typing import NamedTuple

import networkx as nx
import numpy as np
from _shared import make_parser, make_topology, print_results
from scipy.optimize import milp
from scipy.sparse import coo_array

from rllib_m4mr import Stream, Topology, Trace, replay, simulate_streams, simulate_trace
from rllib_m4mr.envs.delivery.search.arcs import arc_names

STREAM_METHODS = ("learned", "priced")


def benchmark_speed() -> dict[str, object]:
    """Times a step of 200 streams on 100 nodes, against as many of NetworkX's Mehlhorn trees."""
    steps = 200
    topology = make_topology(100)
    trace = simulate_trace(topology, steps)
    # The streams are drawn for the first step, and then run throughout.
    streams = [
        Stream(stream.name, stream.source, stream.receivers, stream.rate_mbps)
        for stream in simulate_streams(trace[:1], at_once=200, start=0)
    ]
    graph = nx.Graph()
    for (u, v), delay_ms in zip(topology.links, topology.delay_ms, strict=True):
        graph.add_edge(u, v, weight=delay_ms)

    def mehlhorn_seconds() -> float:
        started_s = time.process_time()
        for stream in streams:
            terminals = [stream.source, *stream.receivers]
            nx.approximation.steiner_tree(graph, terminals, method="mehlhorn")
        return time.process_time() - started_s

    def replay_seconds(method: str, step_count: int) -> float:
        return replay(trace[:step_count], streams, methods=method).methods[method].seconds

    figures: dict[str, object] = {}
    for method in STREAM_METHODS:
        replay_seconds(method, 2)  # To warm up.
        short_s = replay_seconds(method, steps // 10)
        long_s = replay_seconds(method, steps)
        step_s = long_s / steps
        figures[method] = {
            "step_ms": 1000 * step_s,
            "vs_mehlhorn": step_s / median(mehlhorn_seconds() for _ in range(3)),
            "ten_times_the_steps": long_s / short_s,
        }
    return figures


class AdmissionVariable(NamedTuple):
    """A variable of the integer programme, from 0 to 1.

    With only `stream`, it says whether the stream is admitted. With `step` and `arc`, it says
    whether the stream's tree then uses that arc. Both are integers. With `receiver` too, it is the
    flow to that receiver on the arc, which may be a fraction.
    """

    stream: Stream
    step: int | None = None
    arc: int | None = None
    receiver: str | None = None


class AdmissionConstraint(NamedTuple):
    """Says that a weighted sum of variables is from 0 to `upper`."""

    coefficients: dict[AdmissionVariable, float]
    upper: float


def admission_constraints(trace: Trace, streams: list[Stream]) -> list[AdmissionConstraint]:
    """States that each admitted stream has a tree within the capacities, whenever one starts."""
    nodes = trace.topology.nodes
    arcs = arc_names(trace.topology)
    # For each node and arc: −1 if the arc leaves the node, and 1 if it enters.
    incidence = nx.incidence_matrix(nx.DiGraph(arcs), nodes, arcs, oriented=True).toarray()

    def path_constraints(stream: Stream, step: int, receiver: str) -> list[AdmissionConstraint]:
        """If the stream is admitted, a unit flows within its tree from source to receiver."""
        flows = [AdmissionVariable(stream, step, arc, receiver) for arc in range(len(arcs))]
        path = []
        for arc, flow in enumerate(flows):
            in_tree = AdmissionVariable(stream, step, arc)
            path.append(AdmissionConstraint({in_tree: 1, flow: -1}, upper=1))
        supply = {stream.source: 1, receiver: -1}
        for node, signs in zip(nodes, incidence, strict=True):
            balance = {flows[arc]: signs[arc] for arc in np.flatnonzero(signs)}
            balance[AdmissionVariable(stream)] = supply.get(node, 0)
            path.append(AdmissionConstraint(balance, upper=0))
        return path

    constraints = []
    for step in sorted({stream.start for stream in streams}):
        running = [stream for stream in streams if stream.runs_at(step)]
        for arc, capacity_mbps in enumerate(trace.capacity_mbps[step]):
            load = {AdmissionVariable(stream, step, arc): stream.rate_mbps for stream in running}
            constraints.append(AdmissionConstraint(load, upper=capacity_mbps))
        for stream in running:
            for receiver in stream.receivers:
                constraints += path_constraints(stream, step, receiver)
    return constraints


def least_refused(trace: Trace, streams: list[Stream]) -> float:
    """Returns a lower bound on the share of traffic that any router must refuse.

    It comes from an integer programme that knows every arrival and end, and moves streams freely.

    Args:
        trace: The network and its capacities.
        streams: Reserved streams, each with an end.
    """
    constraints = admission_constraints(trace, streams)
    # The first columns say which streams are admitted. The others are numbered as they are met.
    column_of = {AdmissionVariable(stream): column for column, stream in enumerate(streams)}
    values = []
    rows = []
    columns = []
    for row, constraint in enumerate(constraints):
        for variable, coefficient in constraint.coefficients.items():
            values.append(coefficient)
            rows.append(row)
            columns.append(column_of.setdefault(variable, len(column_of)))
    matrix = coo_array((values, (rows, columns)))

    wanted = np.zeros(len(column_of))
    for column, stream in enumerate(streams):
        lifetime = min(stream.end, len(trace)) - stream.start
        wanted[column] = stream.rate_mbps * len(stream.receivers) * lifetime
    solution = milp(
        -wanted,
        integrality=[variable.receiver is None for variable in column_of],
        bounds=(0, 1),
        constraints=(matrix, 0, [constraint.upper for constraint in constraints]),
        options={"time_limit": 20},
    )
    most_carried = -solution.mip_dual_bound
    return 1 - most_carried / wanted.sum()


def overloaded_case(seed: int) -> tuple[Trace, list[Stream]]:
    """Returns an idle network of 6 nodes, and 16 random reserved streams that overload it."""
    rng = np.random.default_rng(seed)
    topology = Topology.from_links([*nx.cycle_graph(6).edges, (0, 3)])
    no_load = np.zeros((8, 2 * len(topology.links)))
    trace = Trace(topology, capacity_mbps=100, delay_ms=1, load_mbps=no_load)
    streams = []
    for number, start in enumerate(rng.integers(6, size=16).tolist()):
        source, *receivers = rng.permutation(topology.nodes)[: rng.integers(2, 5)].tolist()
        rate_mbps = float(rng.integers(20, 70))
        end = start + int(rng.integers(2, 7))
        streams.append(Stream(str(number), source, receivers, rate_mbps, start, end, reserved=True))
    return trace, streams


def benchmark_reserved() -> dict[str, object]:
    """Measures the share of reserved traffic refused in small cases, and the least possible."""
    refused: dict[str, list[float]] = {name: [] for name in ("bound", *STREAM_METHODS)}
    for seed in range(10):
        trace, streams = overloaded_case(seed)
        refused["bound"].append(least_refused(trace, streams))
        for method, delivery in replay(trace, streams, methods=STREAM_METHODS).methods.items():
            refused[method].append(delivery.refused)
    return {"refused in small cases": {name: fmean(shares) for name, shares in refused.items()}}


def main() -> None:
    """Runs the parts that the command line names, and prints their figures."""
    parts = {"speed": benchmark_speed, "reserved": benchmark_reserved}
    arguments = make_parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = arguments.parse_args()
    figures: dict[str, object] = {}
    for part in options.parts:
        figures |= parts[part]()
    print_results(figures, options.json)


if __name__ == "__main__":
    main()
