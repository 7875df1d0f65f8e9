"""The packaged policy and `refined` on networks that they never trained on.

Parts: `regret` (10 to 100 nodes, against the optimum, under four sets of weights), `large` (100 to
754 nodes, against the best tree found) and `speed`. The paper's capture and the 754-node topology
Kdl are read from the folder that M4MR_REFERENCE_DATA names, and are left out without it.

Each part is a function of the number of requests for each network and of a policy file, which is
None for the packaged policy.
"""

import os
import resource
import time
from pathlib import Path

import numpy as np
from _shared import (
    PAPER_NODE_COUNT,
    SCORE_TOLERANCE,
    Request,
    make_parser,
    make_topology,
    print_results,
    random_requests,
    time_router,
)

from rllib_m4mr import (
    Group,
    Router,
    Snapshot,
    Topology,
    Tree,
    load_topology,
    make_router,
    read_snapshots,
)
from rllib_m4mr.envs import random_group
from rllib_m4mr.envs.kernels.search_request import link_prices, search_request_of
from rllib_m4mr.routing.methods.greedy import PolicyRouter
from rllib_m4mr.routing.methods.local_search import local_search, polish
from rllib_m4mr.routing.searches.spanning import spanning_tree, worth

ZOO = "Abilene Agis Arnes Bellcanada Bics Dfn Garr201201 Geant2012 Iij Renater2010 Surfnet Ulaknet"
SNDLIB = "atlanta cost266 france geant germany50 giul39 india35 janos-us nobel-eu norway ta2 zib54"
SMALL_TOPOLOGIES = [
    *(f"topohub:topozoo/{name}" for name in ZOO.split()),
    *(f"topohub:sndlib/{name}" for name in SNDLIB.split()),
]
LARGE_TOPOLOGIES = ["topohub:topozoo/TataNld", "topohub:sndlib/brain", "topohub:gabriel/300/0"]
REFERENCE_DATA = Path(os.environ.get("M4MR_REFERENCE_DATA") or os.devnull)
GROUPS_PER_CAPTURED_SNAPSHOT = 4

METHODS = (
    "exact",
    "policy",
    "refined",
    "local-search",
    "widest",
    "kmb-bw",
    "kmb-delay",
    "kmb-loss",
)
# The score's weights for bandwidth, delay and loss.
EQUAL_WEIGHTS = (1, 1, 1)
WEIGHT_SETS = (EQUAL_WEIGHTS, (1, 0, 0), (0, 1, 0), (1, 5, 1))
# The column of the "paths" observation that holds a path's look-ahead score.
LOOK_AHEAD_COLUMN = 0

# Each method's score on each request.
ScoresByMethod = dict[str, np.ndarray]


class RandomRestartRouter(Router):
    """A baseline: `local-search`, restarted from noisy widest trees until its time runs out.

    Attributes:
        budget_ms: The processor time for one request.
    """

    budget_ms = 0.0

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        """Returns the best tree of all the restarts."""
        deadline = time.process_time() + self.budget_ms / 1000
        rng = np.random.default_rng(0)
        problem = search_request_of(snapshot, group, self.weights)
        trees = [local_search(problem)]
        prices = link_prices(problem)
        while time.process_time() < deadline:
            sigma = rng.uniform(0.1, 1)
            gain_noise, price_noise = rng.lognormal(0, sigma, (2, len(prices)))
            merit = problem.gain * gain_noise - prices * price_noise
            tree = spanning_tree(problem, merit, prices)
            polish(problem, [tree])  # In place.
            trees.append(tree)
        best = max(trees, key=lambda tree: worth(problem, tree))
        return Tree.from_link_indices(snapshot.topology, group, best)


class NoModelRouter(PolicyRouter):
    """An ablation: it has the policy's candidate paths, and picks by look-ahead score alone."""

    def q_values(self, observations: dict[str, np.ndarray]) -> np.ndarray:
        """Returns each path's look-ahead score in place of the model's Q value."""
        return observations["paths"][..., LOOK_AHEAD_COLUMN]


def score_refined_and_restarts(requests: list[Request], policy: str | None) -> ScoresByMethod:
    """Scores `refined`, and random restarts with the time that `refined` took on each request."""
    refined = time_router(make_router("refined", policy=policy), requests)
    router = RandomRestartRouter()
    restart_scores = []
    for request, time_ms in zip(requests, refined.times_ms, strict=True):
        router.budget_ms = time_ms
        restart_scores.extend(time_router(router, [request], warm_up=False).scores)
    return {"refined": refined.scores, "restarts": np.array(restart_scores)}


def summarise_regrets(scores: ScoresByMethod, best_scores: np.ndarray) -> dict[str, object]:
    """Returns each method's mean regret, and the share of requests on which it matched the best."""
    summary: dict[str, object] = {}
    for method, method_scores in scores.items():
        regrets = best_scores - method_scores
        regrets[regrets < SCORE_TOLERANCE] = 0
        summary[method] = {"regret": regrets.mean(), "best": np.mean(regrets == 0)}
    return summary


def load_regret_suites(request_count: int) -> dict[str, list[Request]]:
    """Returns requests on the small topologies and, if it is available, on the paper's capture."""
    suites: dict[str, list[Request]] = {"networks": []}
    for name in SMALL_TOPOLOGIES:
        suites["networks"] += random_requests(
            load_topology(name), request_count, min_receivers=2, max_receivers=8
        )
    capture = REFERENCE_DATA / "paper-capture"
    if capture.is_dir():
        rng = np.random.default_rng(1)
        suites["capture"] = [
            (snapshot, random_group(snapshot, 2, 8, rng))
            for snapshot in read_snapshots(capture)
            for _ in range(GROUPS_PER_CAPTURED_SNAPSHOT)
        ]
    return suites


def load_kdl() -> list[Topology]:
    """Returns a list that holds the topology Kdl, or nothing if it is not available."""
    path = REFERENCE_DATA / "topologies" / "Kdl.graphml"
    return [load_topology(str(path))] if path.exists() else []


def measure_regret(request_count: int, policy: str | None) -> dict[str, object]:
    """Measures every method's regret against the optimum, under each set of weights."""
    results: dict[str, object] = {}
    for suite, all_requests in load_regret_suites(request_count).items():
        for weights in WEIGHT_SETS:
            requests = all_requests if weights == EQUAL_WEIGHTS else all_requests[::2]
            routers = {name: make_router(name, policy=policy, weights=weights) for name in METHODS}
            routers["no network"] = NoModelRouter(routers["policy"].weights)
            scores = {
                name: time_router(router, requests).scores for name, router in routers.items()
            }
            if weights == EQUAL_WEIGHTS:
                scores |= score_refined_and_restarts(requests, policy)
            optimum = scores.pop("exact")
            regrets = summarise_regrets(scores, optimum)
            results[f"{suite} {weights}"] = {"requests": len(requests), **regrets}
    return results


def measure_large(request_count: int, policy: str | None) -> dict[str, object]:
    """Measures regret against the best tree found, on requests too large for `exact`."""
    results: dict[str, object] = {}
    for topology in (make_topology(100), *map(load_topology, LARGE_TOPOLOGIES), *load_kdl()):
        requests = random_requests(topology, request_count, min_receivers=20, max_receivers=50)
        scores = score_refined_and_restarts(requests, policy)
        for method in ("policy", "local-search"):
            scores[method] = time_router(make_router(method, policy=policy), requests).scores
        best_scores = np.max(list(scores.values()), axis=0)
        results[f"{len(topology.nodes)} nodes"] = summarise_regrets(scores, best_scores)
    return results


def measure_speed(request_count: int, policy: str | None) -> dict[str, object]:
    """Measures the time and memory of `refined`, and its speed beside `exact`."""
    cases = [(make_topology(PAPER_NODE_COUNT), 2, 8), (make_topology(100), 8, 8)]
    cases += [(kdl, 50, 50) for kdl in load_kdl()]
    refined = make_router("refined", policy=policy)
    results: dict[str, object] = {}
    for topology, min_receivers, max_receivers in cases:
        requests = random_requests(topology, request_count, min_receivers, max_receivers)
        times_ms = time_router(refined, requests).times_ms
        results[f"refined_ms on {len(topology.nodes)} nodes"] = np.median(times_ms)
    results["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    requests = random_requests(
        make_topology(100), min(request_count, 9), min_receivers=10, max_receivers=10
    )
    exact_ms = np.median(time_router(make_router("exact"), requests).times_ms)
    refined_ms = np.median(time_router(refined, requests).times_ms)
    results["times faster than exact"] = exact_ms / refined_ms
    return results


def main() -> None:
    """Runs the chosen parts and prints their results."""
    parts = {"speed": measure_speed, "regret": measure_regret, "large": measure_large}
    argument_parser = make_parser(__doc__)
    argument_parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    argument_parser.add_argument("--requests", type=int, default=20, help="for each network")
    argument_parser.add_argument("--policy", help="default: the packaged one")
    options = argument_parser.parse_args()
    results: dict[str, object] = {}
    for part in options.parts:
        results |= parts[part](options.requests, options.policy)
    print_results(results, options.json)


if __name__ == "__main__":
    main()
