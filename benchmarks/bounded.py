"""Regret under tight delay bounds: only requests whose best tree would be late are counted.

`exact` gives the optimum. The tests check it against every tree of small networks.
"""

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
from _shared import Request, make_parser, make_topology, print_results, random_requests

from rllib_m4mr import Group, Router, Snapshot, make_router, measure

HEURISTICS = ("refined", "local-search")
# A request's bound is between 1 and this many times the tightest that any tree could meet.
MAX_BOUND_RATIO = 1.3


def tightest_bound_ms(snapshot: Snapshot, group: Group) -> float:
    """Returns the delay to the furthest receiver along its lowest-delay path."""
    graph = snapshot.to_networkx()
    delays_ms = nx.single_source_dijkstra_path_length(graph, group.source, weight="delay_ms")
    return max(delays_ms[receiver] for receiver in group.receivers)


def measure_regrets(
    routers: Mapping[str, Router], requests: Sequence[Request], rng: np.random.Generator
) -> dict[str, float]:
    """Routes each request under a random delay bound.

    Args:
        routers: `exact` and the heuristics, by name.
        requests: The snapshots and groups to route.
        rng: Draws the bounds.

    Returns:
        How many requests counted, how many trees broke their bound, and each heuristic's regret.
    """
    scores: dict[str, list[float]] = {method: [] for method in routers}
    late_trees = 0
    for snapshot, group in requests:
        bound_ms = tightest_bound_ms(snapshot, group) * rng.uniform(1, MAX_BOUND_RATIO)
        unbounded_optimum = routers["exact"].route(snapshot, group)
        if measure(snapshot, unbounded_optimum).worst_delay_ms <= bound_ms:
            continue
        for method, router in routers.items():
            metrics = measure(snapshot, router.route(snapshot, group, max_delay_ms=bound_ms))
            scores[method].append(metrics.score)
            if metrics.worst_delay_ms > bound_ms:
                late_trees += 1
    optimum = np.mean(scores["exact"])
    regrets = {method: float(optimum - np.mean(scores[method])) for method in HEURISTICS}
    return {"requests": len(scores["exact"]), "late": late_trees, **regrets}


def main() -> None:
    """Runs the benchmark and prints its results."""
    argument_parser = make_parser(__doc__)
    argument_parser.add_argument("--requests", type=int, default=300, help="for each network")
    options = argument_parser.parse_args()
    rng = np.random.default_rng(0)
    routers = {method: make_router(method) for method in ("exact", *HEURISTICS)}
    results = {}
    for node_count in (10, 14, 20):
        topology = make_topology(node_count)
        requests = random_requests(topology, options.requests, min_receivers=2, max_receivers=6)
        results[f"{node_count} nodes"] = measure_regrets(routers, requests, rng)
    print_results(results, options.json)


if __name__ == "__main__":
    main()
