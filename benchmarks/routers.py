"""Regret and time of the classical routers, with seven receivers on 14, 50 and 100 nodes."""

import numpy as np
from _shared import network_of, parser, requests_on, run, show

from rllib_m4mr import make_router


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--requests", type=int, default=200)
    options, figures = arguments.parse_args(), {}
    for nodes in (14, 50, 100):
        requests = requests_on(network_of(nodes), options.requests, 7, 7)
        optimum, exact_ms = run(make_router("exact"), requests)
        kmb, kmb_ms = run(make_router("kmb-bw"), requests)
        local, local_ms = run(make_router("local-search"), requests)
        figures[f"{nodes} nodes"] = {
            "local_search_regret": np.mean(optimum - local),
            "local_search_optimal": np.mean(optimum - local < 1e-9),
            "kmb_regret": np.mean(optimum - kmb),
            "local_search_vs_kmb_time": local_ms.sum() / kmb_ms.sum(),
            "local_search_ms": np.median(local_ms),
            "exact_ms": np.median(exact_ms),
            "exact_slowest_ms": exact_ms.max(),
        }
    show(figures, options.json)


if __name__ == "__main__":
    main()
