"""Regret and time of the classical routers, with seven receivers on 14, 50 and 100 nodes."""

import numpy as np
from _shared import (
    SCORE_TOLERANCE,
    make_parser,
    make_topology,
    print_results,
    random_requests,
    time_router,
)

from rllib_m4mr import make_router

RECEIVERS = 7


def main() -> None:
    """Runs the benchmark and prints its results."""
    argument_parser = make_parser(__doc__)
    argument_parser.add_argument("--requests", type=int, default=200, help="for each network")
    options = argument_parser.parse_args()
    results = {}
    for node_count in (14, 50, 100):
        requests = random_requests(
            make_topology(node_count), options.requests, RECEIVERS, RECEIVERS
        )
        exact = time_router(make_router("exact"), requests)
        kmb = time_router(make_router("kmb-bw"), requests)
        local_search = time_router(make_router("local-search"), requests)
        local_search_regrets = exact.scores - local_search.scores
        results[f"{node_count} nodes"] = {
            "local_search_regret": np.mean(local_search_regrets),
            "local_search_optimal": np.mean(local_search_regrets < SCORE_TOLERANCE),
            "kmb_regret": np.mean(exact.scores - kmb.scores),
            "local_search_vs_kmb_time": local_search.times_ms.sum() / kmb.times_ms.sum(),
            "local_search_ms": np.median(local_search.times_ms),
            "exact_ms": np.median(exact.times_ms),
            "exact_slowest_ms": exact.times_ms.max(),
        }
    print_results(results, options.json)


if __name__ == "__main__":
    main()
