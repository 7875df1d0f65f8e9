"""The packaged policy and `refined` on networks that they never trained on.

Parts: `regret` (10 to 100 nodes, against the optimum, under four sets of weights), `large` (100 to
754 nodes, against the best tree found) and `speed`. The capture and Kdl are read from the folder
that M4MR_REFERENCE_DATA names, and are left out without it.
"""

import os
import resource
import time
from pathlib import Path

import numpy as np
from _shared import Request, network_of, parser, requests_on, run, show

from rllib_m4mr import Group, Router, Snapshot, Tree, load_topology, make_router, read_snapshots
from rllib_m4mr.envs import random_group
from rllib_m4mr.envs.kernels.search_request import link_prices, search_request_of
from rllib_m4mr.routing.methods.greedy import PolicyRouter
from rllib_m4mr.routing.methods.local_search import local_search, polish
from rllib_m4mr.routing.searches.spanning import spanning_tree, worth

ZOO = "Abilene Agis Arnes Bellcanada Bics Dfn Garr201201 Geant2012 Iij Renater2010 Surfnet Ulaknet"
SNDLIB = "atlanta cost266 france geant germany50 giul39 india35 janos-us nobel-eu norway ta2 zib54"
NETWORKS = [f"topohub:topozoo/{name}" for name in ZOO.split()]
NETWORKS += [f"topohub:sndlib/{name}" for name in SNDLIB.split()]
LARGE = ["topohub:topozoo/TataNld", "topohub:sndlib/brain", "topohub:gabriel/300/0"]
REFERENCE = Path(os.environ.get("M4MR_REFERENCE_DATA") or os.devnull)
KMBS = ("kmb-bw", "kmb-delay", "kmb-loss")


class Restarts(Router):
    """`local-search`, then the same from noisy widest trees until `budget_ms` has run out."""

    budget_ms = 0.0

    def grow(self, snapshot: Snapshot, group: Group) -> Tree:
        deadline, rng = time.process_time() + self.budget_ms / 1000, np.random.default_rng(0)
        problem = search_request_of(snapshot, group, self.weights)
        trees, prices = [local_search(problem)], link_prices(problem)
        while time.process_time() < deadline:
            noise = rng.lognormal(0, rng.uniform(0.1, 1), (2, len(prices)))
            merit = problem.gain * noise[0] - prices * noise[1]
            trees.append(spanning_tree(problem, merit, prices))
            polish(problem, trees[-1:])
        best = max(trees, key=lambda tree: worth(problem, tree))
        return Tree.from_link_indices(snapshot.topology, group, best)


class NoNetwork(PolicyRouter):
    """The policy's choices, taken by their look-ahead figure alone."""

    def q_values(self, observations: dict[str, np.ndarray]) -> np.ndarray:
        return observations["paths"][..., 0]


def against_restarts(requests: list[Request], policy: str | None) -> dict[str, np.ndarray]:
    """Each request gives the restarts the time that `refined` took on it."""
    refined, times_ms = run(make_router("refined", policy=policy), requests)
    restarts, scores = Restarts(), []
    for request, restarts.budget_ms in zip(requests, times_ms, strict=True):
        scores.append(run(restarts, [request], warm=True)[0][0])
    return {"refined": refined, "restarts": np.array(scores)}


def regrets(scores: dict[str, np.ndarray], best: np.ndarray) -> dict[str, dict[str, float]]:
    gaps = {method: np.where(best - each < 1e-9, 0, best - each) for method, each in scores.items()}
    return {name: {"regret": gap.mean(), "best": np.mean(gap == 0)} for name, gap in gaps.items()}


def regret(count: int, policy: str | None) -> dict[str, object]:
    suites = {"networks": [r for n in NETWORKS for r in requests_on(load_topology(n), count, 2, 8)]}
    if (REFERENCE / "paper-capture").is_dir():
        rng, capture = np.random.default_rng(1), read_snapshots(REFERENCE / "paper-capture")
        suites["capture"] = [(s, random_group(s, 2, 8, rng)) for s in capture for _ in range(4)]
    figures: dict[str, object] = {}
    for name, every in suites.items():
        for weights in ((1, 1, 1), (1, 0, 0), (0, 1, 0), (1, 5, 1)):
            requests = every if weights == (1, 1, 1) else every[::2]
            methods = ("exact", "policy", "refined", "local-search", "widest", *KMBS)
            routers = {each: make_router(each, policy=policy, weights=weights) for each in methods}
            routers["no network"] = NoNetwork(routers["policy"].weights)
            scores = {method: run(router, requests)[0] for method, router in routers.items()}
            if weights == (1, 1, 1):
                scores |= against_restarts(requests, policy)
            optimum = scores.pop("exact")
            figures[f"{name} {weights}"] = {"requests": len(requests), **regrets(scores, optimum)}
    return figures


def kdl() -> list[str]:
    return [str(path) for path in [REFERENCE / "topologies" / "Kdl.graphml"] if path.exists()]


def large(count: int, policy: str | None) -> dict[str, object]:
    figures: dict[str, object] = {}
    for topology in (network_of(100), *map(load_topology, LARGE + kdl())):
        requests = requests_on(topology, count, 20, 50)
        scores = against_restarts(requests, policy)
        for method in ("policy", "local-search"):
            scores[method] = run(make_router(method, policy=policy), requests)[0]
        best = np.max(list(scores.values()), axis=0)
        figures[f"{len(topology.nodes)} nodes"] = regrets(scores, best)
    return figures


def speed(count: int, policy: str | None) -> dict[str, object]:
    cases = [(network_of(14), 2, 8), (network_of(100), 8, 8)]
    cases += [(load_topology(path), 50, 50) for path in kdl()]
    refined, figures = make_router("refined", policy=policy), {}
    for topology, *receivers in cases:
        times_ms = run(refined, requests_on(topology, count, *receivers))[1]
        figures[f"refined_ms on {len(topology.nodes)} nodes"] = np.median(times_ms)
    figures["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    ten = requests_on(network_of(100), min(count, 9), 10, 10)
    exact_ms, refined_ms = (
        np.median(run(each, ten)[1]) for each in (make_router("exact"), refined)
    )
    return figures | {"times faster than exact": exact_ms / refined_ms}


def main() -> None:
    parts = {"speed": speed, "regret": regret, "large": large}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--requests", type=int, default=20, help="for each network")
    arguments.add_argument("--policy", help="default: the packaged one")
    options, figures = arguments.parse_args(), {}
    for part in options.parts:
        figures |= parts[part](options.requests, options.policy)
    show(figures, options.json)


if __name__ == "__main__":
    main()
