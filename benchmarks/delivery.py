"""Streams over time. Parts: `loss` on measured and generated traces, `speed`, and `reserved`.

The measured traces are read from the folder that M4MR_REFERENCE_DATA names, and are left out
without it. `--policy NAME=FILE` adds a policy of your own on the trace NAME.
"""

import os
import time
from pathlib import Path
from statistics import fmean, geometric_mean, median

import networkx as nx
from _shared import network_of, parser, show

from rllib_m4mr import Stream, Trace, read_trace, replay, simulate_streams, simulate_trace
from rllib_m4mr.collectors.simulation.random_networks import generated_traces
from rllib_m4mr.delivery.report import loss_over_time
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


def main() -> None:
    parts = {"loss": loss, "speed": speed}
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
