"""Large requests: `refined` beside NetworkX's Mehlhorn heuristic, with 100 receivers.

`steiner` is delay alone on random graphs of 500 nodes, made as SteinLib's series C was.
"""

import time
from statistics import median

import networkx as nx
import numpy as np
from _shared import Request, network_of, parser, requests_on, run, show

from rllib_m4mr import Group, Snapshot, make_router, measure

STEINER_CASES = [(links, ends) for links in (625, 1000, 2500, 12500) for ends in (10, 83, 125, 250)]


def mehlhorn(snapshot: Snapshot, group: Group) -> tuple[float, float]:
    """Its tree's delay, and its time in milliseconds."""
    graph = nx.Graph((u, v, {"weight": delay}) for u, v, _, delay, _ in snapshot.readings())
    began = time.process_time()
    tree = nx.approximation.steiner_tree(graph, [group.source, *group.receivers], method="mehlhorn")
    return tree.size("weight"), 1000 * (time.process_time() - began)


def steiner_request(links: int, terminals: int) -> Request:
    rng, graph = np.random.default_rng(links + terminals), nx.random_labeled_tree(500, seed=links)
    while graph.number_of_edges() < links:
        graph.add_edge(*rng.choice(500, 2, replace=False).tolist())
    readings = [(u, v, 1, rng.integers(1, 11), 0) for u, v in graph.edges]
    source, *receivers = rng.permutation(500)[:terminals].tolist()
    return Snapshot.from_readings(readings), Group(source, receivers)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--nodes", type=int, nargs="*", default=[500, 2000, 5000])
    arguments.add_argument("--requests", type=int, default=6)
    arguments.add_argument("--effort", type=float)
    options, figures = arguments.parse_args(), {}
    effort = {"effort": options.effort} if options.effort else {}
    router = make_router("refined", **effort)
    router.route(*requests_on(network_of(14), 1, 5, 5)[0])
    for nodes in options.nodes:
        requests = requests_on(network_of(nodes), options.requests, 100, 100)
        scores, times_ms = run(router, requests, warm=True)
        figures[f"{nodes} nodes"] = {
            "ms": median(times_ms),
            "vs_mehlhorn": median(times_ms) / median(mehlhorn(*each)[1] for each in requests),
            "gain_over_widest": np.mean(scores - run(make_router("widest"), requests)[0]),
        }
    router, ratios = make_router("refined", weights=(0, 1, 0), **effort), []
    for request in (steiner_request(*case) for case in STEINER_CASES):
        ratios.append(measure(request[0], router.route(*request)).delay_ms / mehlhorn(*request)[0])
    figures["steiner"] = {"delay_vs_mehlhorn": np.mean(ratios), "each": ratios}
    show(figures, options.json)


if __name__ == "__main__":
    main()
