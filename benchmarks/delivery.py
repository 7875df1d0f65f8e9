"""Streams over time. Parts: `loss` on measured and generated traces, `speed`, and `reserved`.

The measured traces are read from the folder that M4MR_REFERENCE_DATA names, and are left out
without it. `--policy NAME=FILE` adds a policy of your own on the trace NAME.
"""

import os
import time
from pathlib import Path
from statistics import fmean, geometric_mean, median

import networkx as nx
import numpy as np
from _shared import network_of, parser, show
from scipy.optimize import milp
from scipy.sparse import coo_array

from rllib_m4mr import Stream, Topology, Trace, read_trace, replay, simulate_streams, simulate_trace
from rllib_m4mr.collectors.simulation.random_networks import generated_traces
from rllib_m4mr.delivery.report import loss_over_time
from rllib_m4mr.envs.delivery.arcs import arc_names
from rllib_m4mr.evaluation.pages import save_figure

TRACES = Path(os.environ.get("M4MR_REFERENCE_DATA") or os.devnull) / "traces"
METHODS = ("learned", "priced", "refined", "local-search", "spt")
AT_ONCE = {"abilene": 6, "pod": 20}


def over_draws(trace: Trace, name: str, draws: int, method: str, policy: str | None) -> float:
    """One set of streams is a noisy judge, so this is the mean loss of others like it."""
    sets = (simulate_streams(trace, seed=seed, at_once=AT_ONCE[name]) for seed in range(draws))
    return fmean(replay(trace, s, methods=method, policy=policy).methods[method].loss for s in sets)


def loss(options) -> dict[str, object]:
    figures: dict[str, object] = {}
    for name in AT_ONCE if TRACES.is_dir() else ():
        trace, streams = read_trace(TRACES / f"{name}.csv"), TRACES / f"{name}-streams.jsonl"
        own = [file for each in options.policy for of, file in [each.split("=", 1)] if of == name]
        runs = [*((method, None) for method in METHODS), *(("learned", file) for file in own)]
        found = []
        for method, policy in runs:
            found.append(
                result := replay(trace, streams, methods=method, policy=policy).methods[method]
            )
            row = {key: getattr(result, key) for key in ("loss", "moves", "delay_ms", "links")}
            if method in METHODS[:2]:
                row["loss_over_draws"] = over_draws(trace, name, options.draws, method, policy)
            figures[f"{name} {policy or method}"] = row
        if options.picture and name == "abilene":
            save_figure(loss_over_time(found[at] for at in (0, 1, 2, 4)), options.picture)
    results = [replay(t, methods=METHODS[:2]).methods for t in generated_traces(24, 300, seed=3)]
    for method in METHODS[:2]:
        figures[f"generated {method}"] = {
            "loss": fmean(each[method].loss for each in results),
            "geometric_mean": geometric_mean(each[method].loss + 1e-5 for each in results),
            "most_moves": max(each[method].moves for each in results),
        }
    return figures


def speed(_) -> dict[str, object]:
    topology = network_of(100)
    trace = simulate_trace(topology, 200)
    groups = simulate_streams(trace[:1], at_once=200, start=0)
    streams = [Stream(each.name, each.source, each.receivers, each.rate_mbps) for each in groups]
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        (*link, d) for link, d in zip(topology.links, topology.delay_ms, strict=True)
    )

    def mehlhorn_s() -> float:
        began = time.process_time()
        for each in streams:
            nx.approximation.steiner_tree(graph, [each.source, *each.receivers], method="mehlhorn")
        return time.process_time() - began

    figures: dict[str, object] = {}
    for method in METHODS[:2]:
        _, short_s, long_s = (
            replay(trace[:steps], streams, methods=method).methods[method].seconds
            for steps in (2, 20, 200)
        )
        against = long_s / 200 / median(mehlhorn_s() for _ in range(3))
        figures[method] = {
            "step_ms": 5 * long_s,
            "vs_mehlhorn": against,
            "ten_times_the_steps": long_s / short_s,
        }
    return figures


def least_refused(trace: Trace, streams: list[Stream]) -> float:
    """By an integer programme that knows every arrival and end, and moves streams freely."""
    arcs = arc_names(trace.topology)
    incidence = nx.incidence_matrix(nx.DiGraph(arcs), trace.topology.nodes, arcs, oriented=True)
    columns: dict[tuple, int] = {(stream,): at for at, stream in enumerate(streams)}
    rows: list[tuple[dict[tuple, float], float, float]] = []
    for step in sorted({stream.start for stream in streams}):
        running = [stream for stream in streams if stream.runs_at(step)]
        for arc, capacity_mbps in enumerate(trace.capacity_mbps[step]):
            rows.append(({(s, step, arc): s.rate_mbps for s in running}, 0, capacity_mbps))
        for stream, receiver in ((s, node) for s in running for node in s.receivers):
            for arc in range(len(arcs)):
                rows.append(({(stream, step, arc): 1, (stream, step, arc, receiver): -1}, 0, 1))
            for node, signs in zip(trace.topology.nodes, incidence.toarray(), strict=True):
                flow = {(stream, step, w, receiver): signs[w] for w in np.flatnonzero(signs)}
                rows.append(
                    (flow | {(stream,): (node == stream.source) - (node == receiver)}, 0, 0)
                )
    entries = [
        (value, row, columns.setdefault(key, len(columns)))
        for row, (terms, _, _) in enumerate(rows)
        for key, value in terms.items()
    ]
    values, *places = zip(*entries, strict=True)
    wanted = np.zeros(len(columns))
    for at, each in enumerate(streams):
        wanted[at] = each.rate_mbps * len(each.receivers) * (min(each.end, len(trace)) - each.start)
    solved = milp(
        -wanted,
        integrality=[len(key) < 4 for key in columns],
        bounds=(0, 1),
        constraints=(coo_array((values, places)), *list(zip(*rows, strict=True))[1:]),
        options={"time_limit": 20},
    )
    return 1 + solved.mip_dual_bound / wanted.sum()


def reserved(_) -> dict[str, object]:
    figures: dict[str, object] = {}
    if TRACES.is_dir():
        files = TRACES / "reserved.csv", TRACES / "reserved-streams.jsonl"
        for method, result in replay(*files, methods=METHODS[:2]).methods.items():
            figures[f"reserved {method}"] = {"refused": result.refused, "moves": result.moves}
    small = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        topology = Topology.from_links([*nx.cycle_graph(6).edges, (0, 3)])
        trace, streams = Trace(topology, 100, 1, np.zeros((8, 2 * len(topology.links)))), []
        for number, start in enumerate(rng.integers(6, size=16).tolist()):
            source, *receivers = rng.permutation(topology.nodes)[: rng.integers(2, 5)].tolist()
            rate_mbps, end = float(rng.integers(20, 70)), start + int(rng.integers(2, 7))
            streams.append(Stream(str(number), source, receivers, rate_mbps, start, end, True))
        found = replay(trace, streams, methods=METHODS[:2]).methods
        small.append([least_refused(trace, streams), *(each.refused for each in found.values())])
    means = np.mean(small, axis=0).tolist()
    return figures | {
        "refused in small cases": dict(zip(("bound", *METHODS[:2]), means, strict=True))
    }


def main() -> None:
    parts = {"loss": loss, "speed": speed, "reserved": reserved}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--policy", nargs="+", default=[], metavar="NAME=FILE")
    arguments.add_argument("--draws", type=int, default=10, help="further sets of streams")
    arguments.add_argument("--picture", help="draw the loss on Abilene to this file")
    options, figures = arguments.parse_args(), {}
    for part in options.parts:
        figures |= parts[part](options)
    show(figures, options.json)


if __name__ == "__main__":
    main()
