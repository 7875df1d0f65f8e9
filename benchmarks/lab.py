"""The controller on the paper's network in the lab: accuracy, times and long runs. Needs root."""

import os
import tempfile
from collections.abc import Callable
from statistics import fmean, median
from typing import Any

from _shared import make_parser, print_results

from rllib_m4mr import replay
from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import Lab, missing_requirements

# A trial's report, or the results of a part of the benchmark.
Results = dict[str, Any]

REPETITIONS = 10
TRACE_STEPS = 20
TRACE_STEP_S = 1.5


def median_and_worst(values: list[float]) -> Results:
    """Returns the median and the highest of the values."""
    return {"median": median(values), "worst": max(values)}


def sum_over_receivers(reports: list[Results], key: str) -> int:
    """Adds up one count, such as "lost", over every receiver of every report."""
    return sum(counts[key] for report in reports for counts in report["receivers"].values())


def packet_totals(reports: list[Results]) -> Results:
    """Returns the packets sent, lost and duplicated in all the reports together."""
    return {
        "sent": sum(report["sent"] for report in reports),
        "lost": sum_over_receivers(reports, "lost"),
        "duplicated": sum_over_receivers(reports, "duplicated"),
    }


def measure_accuracy(lab: Lab) -> Results:
    """Measures the errors in 30 readings of every link."""
    return lab.run(experiments.accuracy, 30)


def measure_join(lab: Lab) -> Results:
    """Measures how long a join and a leave take to have effect."""
    reports = [lab.run(scenarios.join) for _ in range(REPETITIONS)]
    join_less_path_ms = [
        report["join_ms"] - report["path_delay_ms"][report["joiner"]] for report in reports
    ]
    return {
        "join_ms": median_and_worst([report["join_ms"] for report in reports]),
        "leave_ms": median_and_worst([report["leave_ms"] for report in reports]),
        "join_less_path_ms": median_and_worst(join_less_path_ms),
        **packet_totals(reports),
    }


def measure_reroutes(lab: Lab) -> Results:
    """Counts the packets that are lost or duplicated over 20 changes of tree."""
    report = lab.run(experiments.reroutes, 20)
    return {"changes": report["changes"], **packet_totals([report])}


def measure_steady(lab: Lab) -> Results:
    """Counts the re-routes of a large stream in 120 s of constant traffic."""
    report = lab.run(experiments.steady, 120)
    return {
        "bottleneck_mbps": report["bottleneck_mbps"],
        "rate_mbps": report["rate_mbps"],
        "reroutes": len(report["reroutes"]),
        **packet_totals([report]),
    }


def measure_failover(lab: Lab) -> Results:
    """Measures the outage when a link fails. Each repetition counts with its worst receiver."""
    reports = [lab.run(scenarios.failover) for _ in range(REPETITIONS)]
    outages_ms = []
    gaps_ms = []
    gaps_less_path_ms = []
    for report in reports:
        receivers = report["receivers"]
        path_delay_ms = report["path_delay_ms"]
        gap_ms = {node: counts["longest_gap_ms"] for node, counts in receivers.items()}
        outages_ms.append(max(counts["outage_ms"] for counts in receivers.values()))
        gaps_ms.append(max(gap_ms.values()))
        gaps_less_path_ms.append(max(gap_ms[node] - path_delay_ms[node] for node in receivers))
    return {
        "outage_ms": median_and_worst(outages_ms),
        "longest_gap_ms": median_and_worst(gaps_ms),
        "gap_less_new_path_ms": median_and_worst(gaps_less_path_ms),
        "duplicated": sum_over_receivers(reports, "duplicated"),
    }


def measure_restart(lab: Lab) -> Results:
    """Measures the time to restart after `kill -9`, and what survives it."""
    report = lab.run(scenarios.restart, 10_000)
    results = {key: report[key] for key in ("restart_s", "groups", "snapshots")}
    return results | packet_totals([report])


def measure_congestion(lab: Lab) -> Results:
    """Measures the share of a 30 s stream that arrives while the shortest paths are congested."""
    report = lab.run(scenarios.congest, 15_000)
    shares = {
        node: counts["received"] / report["sent"] for node, counts in report["receivers"].items()
    }
    return {"received": shares, "reroutes": len(report["reroutes"])}


def measure_soak(lab: Lab) -> Results:
    """Runs 200 groups through ten minutes of joins and leaves, and follows the memory used."""
    report = lab.run(churn.churn, 200, 600)
    memory_mb = report.pop("memory_mb")
    by_minute = [fmean(memory_mb[start : start + 60]) for start in range(0, len(memory_mb), 60)]
    return report | {"memory_mb_by_minute": by_minute}


def measure_trace_delivery(method: str | None) -> Results:
    """Plays six streams for 30 s, first as the controller routes them and then on replay's trees.

    Args:
        method: The controller's router. None means its default.

    Returns:
        The report of the first run, with the loss that replay predicts and that of the second run.
    """
    trace, streams = congested_example(TRACE_STEPS)
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as topology_file:
        rows = (f"{u},{v},4,1" for u, v in trace.topology.links)
        print("u,v,capacity_mbps,delay_ms", *rows, sep="\n", file=topology_file, flush=True)
        with Lab(LabPlan(topology=topology_file.name, method=method)) as lab:
            routed = lab.run(play_trace, trace, streams, TRACE_STEP_S)
            (replayed,) = replay(trace, streams, methods=routed["method"]).methods.values()
            pins = [step.trees for step in replayed.steps]
            pinned = lab.run(play_trace, trace, streams, TRACE_STEP_S, pins)
    return routed | {"replay_loss": replayed.loss, "replays_trees_loss": pinned["loss"]}


# The parts on the paper's network: what each measures, and its router. None is the default router.
PAPER_PARTS: dict[str, tuple[Callable[[Lab], Results], str | None]] = {
    "accuracy": (measure_accuracy, None),
    "join": (measure_join, None),
    "reroutes": (measure_reroutes, None),
    "steady": (measure_steady, None),
    "failover": (measure_failover, None),
    "restart": (measure_restart, None),
    "congest": (measure_congestion, None),
    "congest-refined": (measure_congestion, "refined"),
    "congest-local-search": (measure_congestion, "local-search"),
    "congest-spt": (measure_congestion, "spt"),
    "soak": (measure_soak, None),
}
# The parts that play a trace, each with its router.
TRACE_PARTS = {"trace": None, "trace-refined": "refined", "trace-spt": "spt"}


def run_part(name: str) -> Results:
    """Runs one part in a lab of its own, and returns its results."""
    if name in TRACE_PARTS:
        return measure_trace_delivery(TRACE_PARTS[name])
    measure, method = PAPER_PARTS[name]
    with Lab(LabPlan(method=method)) as lab:
        results = measure(lab)
        # The controller falls back to another router if it must, so say which one it was.
        method_used = lab.run(queries.routing_method)
        one_minute_load, _, _ = os.getloadavg()
    return results | {"method": method_used, "load_average": one_minute_load}


def main() -> None:
    """Runs the parts that the command line asks for, and prints their results."""
    arguments = make_parser(__doc__)
    names = [*PAPER_PARTS, *TRACE_PARTS]
    arguments.add_argument("--only", nargs="+", choices=names, default=names, metavar="PART")
    options = arguments.parse_args()
    results = {name: run_part(name) for name in options.only}
    print_results(results, options.json)


if __name__ == "__main__":
    if missing := missing_requirements():
        print("The lab's benchmarks are skipped.", *missing)
    else:
        # These import Mininet, which may be one of the missing requirements.
        from rllib_m4mr.lab.trials import churn, experiments, queries, scenarios
        from rllib_m4mr.lab.trials.trace_playback import congested_example, play_trace

        main()
