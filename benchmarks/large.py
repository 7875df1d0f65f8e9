"""Large requests: `refined` beside NetworkX's Mehlhorn heuristic, with 100 receivers.

`steiner` is delay alone on random graphs of 500 nodes, made as SteinLib's series C was.
"""

import itertools
import time
from statistics import median
from typing import NamedTuple

import networkx as nx
import numpy as np
from _shared import (
    PAPER_NODE_COUNT,
    Request,
    make_parser,
    make_topology,
    print_results,
    random_requests,
    time_router,
)

from rllib_m4mr import Group, Router, Snapshot, make_router, measure

RECEIVERS = 100
STEINER_NODE_COUNT = 500
STEINER_LINK_COUNTS = (625, 1000, 2500, 12500)
STEINER_TERMINAL_COUNTS = (10, 83, 125, 250)


class MehlhornResult(NamedTuple):
    """What Mehlhorn's heuristic achieved on one request.

    Attributes:
        delay_ms: The sum of the delays of its tree's links.
        time_ms: The processor time that it took.
    """

    delay_ms: float
    time_ms: float


def run_mehlhorn(snapshot: Snapshot, group: Group) -> MehlhornResult:
    """Times NetworkX's Steiner tree heuristic on one request, with delays as the weights."""
    graph = nx.Graph((u, v, {"weight": delay}) for u, v, _, delay, _ in snapshot.readings())
    start = time.process_time()
    tree = nx.approximation.steiner_tree(graph, [group.source, *group.receivers], method="mehlhorn")
    return MehlhornResult(tree.size("weight"), 1000 * (time.process_time() - start))


def make_steiner_request(link_count: int, terminal_count: int) -> Request:
    """Builds a Steiner tree problem: a random tree plus random links, with delays of 1 to 10 ms.

    Args:
        link_count: How many links the graph has in all.
        terminal_count: The size of the group, including its source.

    Returns:
        A snapshot in which every link has the same bandwidth and no loss, and a random group.
    """
    rng = np.random.default_rng(link_count + terminal_count)
    graph = nx.random_labeled_tree(STEINER_NODE_COUNT, seed=link_count)
    while graph.number_of_edges() < link_count:
        u, v = rng.choice(STEINER_NODE_COUNT, 2, replace=False).tolist()
        graph.add_edge(u, v)
    bw_mbps = 1
    loss = 0
    readings = [(u, v, bw_mbps, rng.integers(1, 11), loss) for u, v in graph.edges]
    source, *receivers = rng.permutation(STEINER_NODE_COUNT)[:terminal_count].tolist()
    return Snapshot.from_readings(readings), Group(source, receivers)


def measure_small_world(router: Router, node_count: int, request_count: int) -> dict[str, object]:
    """Measures a router on one size of network.

    Args:
        router: A router that has already been warmed up.
        node_count: The size of the network.
        request_count: How many requests to route.

    Returns:
        Its median time, that time as a multiple of Mehlhorn's, and its gain in score over `widest`.
    """
    requests = random_requests(make_topology(node_count), request_count, RECEIVERS, RECEIVERS)
    scores, times_ms = time_router(router, requests, warm_up=False)
    mehlhorn_ms = median(run_mehlhorn(snapshot, group).time_ms for snapshot, group in requests)
    widest_scores = time_router(make_router("widest"), requests).scores
    return {
        "ms": median(times_ms),
        "vs_mehlhorn": median(times_ms) / mehlhorn_ms,
        "gain_over_widest": np.mean(scores - widest_scores),
    }


def measure_steiner(router: Router) -> dict[str, object]:
    """Returns the delay of the router's trees as a multiple of Mehlhorn's: the mean, and each."""
    ratios = []
    for sizes in itertools.product(STEINER_LINK_COUNTS, STEINER_TERMINAL_COUNTS):
        snapshot, group = make_steiner_request(*sizes)
        delay_ms = measure(snapshot, router.route(snapshot, group)).delay_ms
        ratios.append(delay_ms / run_mehlhorn(snapshot, group).delay_ms)
    return {"delay_vs_mehlhorn": np.mean(ratios), "each": ratios}


def main() -> None:
    """Runs the benchmark and prints its results."""
    argument_parser = make_parser(__doc__)
    argument_parser.add_argument("--nodes", type=int, nargs="*", default=[500, 2000, 5000])
    argument_parser.add_argument("--requests", type=int, default=6, help="for each network")
    argument_parser.add_argument("--effort", type=float, help="multiplies the search budget")
    options = argument_parser.parse_args()
    router_options = {"effort": options.effort} if options.effort else {}

    router = make_router("refined", **router_options)
    (warm_up_request,) = random_requests(
        make_topology(PAPER_NODE_COUNT), count=1, min_receivers=5, max_receivers=5
    )
    router.route(*warm_up_request)
    results = {}
    for node_count in options.nodes:
        results[f"{node_count} nodes"] = measure_small_world(router, node_count, options.requests)
    delay_only_router = make_router("refined", weights=(0, 1, 0), **router_options)
    results["steiner"] = measure_steiner(delay_only_router)
    print_results(results, options.json)


if __name__ == "__main__":
    main()
