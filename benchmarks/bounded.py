"""Regret under tight delay bounds: only requests whose best tree would be late are counted.

`exact` gives the optimum. The tests check it against every tree of small networks.
"""

import networkx as nx
import numpy as np
from _shared import network_of, parser, requests_on, show

from rllib_m4mr import make_router, measure


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--requests", type=int, default=300)
    options, figures, rng = arguments.parse_args(), {}, np.random.default_rng(0)
    routers = {method: make_router(method) for method in ("exact", "refined", "local-search")}
    for nodes in (10, 14, 20):
        scores, late = [], 0
        for snapshot, group in requests_on(network_of(nodes), options.requests, 2, 6):
            graph = snapshot.to_networkx()
            least_ms = nx.single_source_dijkstra_path_length(graph, group.source, weight="delay_ms")
            bound_ms = max(least_ms[node] for node in group.receivers) * rng.uniform(1, 1.3)
            if measure(snapshot, routers["exact"].route(snapshot, group)).worst_delay_ms > bound_ms:
                trees = (r.route(snapshot, group, max_delay_ms=bound_ms) for r in routers.values())
                found = [measure(snapshot, tree) for tree in trees]
                late += sum(each.worst_delay_ms > bound_ms for each in found)
                scores.append([each.score for each in found])
        means = np.mean(scores, axis=0)
        regrets = dict(zip(list(routers)[1:], (means[0] - means[1:]).tolist(), strict=True))
        figures[f"{nodes} nodes"] = {"requests": len(scores), "late": late, **regrets}
    show(figures, options.json)


if __name__ == "__main__":
    main()
