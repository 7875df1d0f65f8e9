"""The packaged policy and `refined`: regret under other weights than the benchmark's, and speed.

The 754-node topology Kdl is read from the folder that M4MR_REFERENCE_DATA names, and is left out
without it.
"""

import os
import resource
from pathlib import Path

import numpy as np
from _shared import (
    PAPER_NODE_COUNT,
    make_parser,
    make_topology,
    print_results,
    random_requests,
    time_router,
)

from rllib_m4mr import Weights, load_topology, make_router
from rllib_m4mr.benchmark.methods import make_tree_router
from rllib_m4mr.benchmark.tasks.catalogue import load_data

KDL = Path(os.environ.get("M4MR_REFERENCE_DATA") or os.devnull) / "topologies" / "Kdl.graphml"
METHODS = ("policy", "outlook-paths", "refined", "local-search", "kmb-bw", "kmb-delay")
# The score's weights for bandwidth, delay and loss.
WEIGHT_SETS = ("1,0,0", "0,1,0", "1,5,1")
TIMED_REQUESTS = 20
TIMED_EXACT_REQUESTS = 9


def measure_weights() -> dict[str, object]:
    """Measures each method's mean regret on every other request of `zoo-v1`, under each weights."""
    requests = [(case.snapshot, case.group) for case in load_data("zoo-v1", None).cases[::2]]
    results: dict[str, object] = {}
    for text in WEIGHT_SETS:
        scores = {
            method: time_router(make_tree_router(method, Weights.parse(text)), requests).scores
            for method in ("exact", *METHODS)
        }
        results[text] = {method: np.mean(scores["exact"] - scores[method]) for method in METHODS}
    return results


def measure_speed() -> dict[str, object]:
    """Measures the time and memory of `refined`, and its speed beside `exact`."""
    cases = [(make_topology(PAPER_NODE_COUNT), 2, 8), (make_topology(100), 8, 8)]
    if KDL.exists():
        cases.append((load_topology(KDL), 50, 50))
    refined = make_router("refined")
    results: dict[str, object] = {}
    for topology, min_receivers, max_receivers in cases:
        requests = random_requests(topology, TIMED_REQUESTS, min_receivers, max_receivers)
        times_ms = time_router(refined, requests).times_ms
        results[f"refined_ms on {len(topology.nodes)} nodes"] = np.median(times_ms)
    results["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    requests = random_requests(
        make_topology(100), TIMED_EXACT_REQUESTS, min_receivers=10, max_receivers=10
    )
    exact_ms = np.median(time_router(make_router("exact"), requests).times_ms)
    refined_ms = np.median(time_router(refined, requests).times_ms)
    results["times faster than exact"] = exact_ms / refined_ms
    return results


def main() -> None:
    """Runs the chosen parts and prints their results."""
    parts = {"speed": measure_speed, "weights": measure_weights}
    argument_parser = make_parser(__doc__)
    argument_parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    options = argument_parser.parse_args()
    results: dict[str, object] = {}
    for part in options.parts:
        results |= parts[part]()
    print_results(results, options.json)


if __name__ == "__main__":
    main()
