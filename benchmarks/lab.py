"""The controller on the paper's network in the lab: accuracy, times and long runs. Needs root."""

import os
import tempfile
from collections.abc import Callable
from statistics import fmean, median
from typing import Any

from _shared import parser, show

from rllib_m4mr import replay
from rllib_m4mr.lab.plan import LabPlan
from rllib_m4mr.lab.sandbox import Lab, missing_requirements

Figures = dict[str, Any]
TRIALS = 10


def spread(values: list[float]) -> Figures:
    return {"median": median(values), "worst": max(values)}


def total(reports: list[Figures], key: str) -> int:
    return sum(counts[key] for report in reports for counts in report["receivers"].values())


def delivery(*reports: Figures) -> Figures:
    counts = {key: total(list(reports), key) for key in ("lost", "duplicated")}
    return {"sent": sum(report["sent"] for report in reports)} | counts


def accuracy(lab: Lab) -> Figures:
    return lab.run(experiments.accuracy, 30)


def join(lab: Lab) -> Figures:
    reports = [lab.run(scenarios.join) for _ in range(TRIALS)]
    figures = {key: spread([each[key] for each in reports]) for key in ("join_ms", "leave_ms")}
    beyond = [each["join_ms"] - each["path_delay_ms"][each["joiner"]] for each in reports]
    return figures | {"join_less_path_ms": spread(beyond)} | delivery(*reports)


def reroutes(lab: Lab) -> Figures:
    report = lab.run(experiments.reroutes, 20)
    return {"changes": report["changes"]} | delivery(report)


def steady(lab: Lab) -> Figures:
    report = lab.run(experiments.steady, 120)
    figures = {key: report[key] for key in ("bottleneck_mbps", "rate_mbps")}
    return figures | {"reroutes": len(report["reroutes"])} | delivery(report)


def failover(lab: Lab) -> Figures:
    """Each trial counts with its worst receiver."""
    outages, gaps, beyond = [], [], []
    reports = [lab.run(scenarios.failover) for _ in range(TRIALS)]
    for report in reports:
        counts, delays = report["receivers"], report["path_delay_ms"]
        outages.append(max(each["outage_ms"] for each in counts.values()))
        gaps.append(max(each["longest_gap_ms"] for each in counts.values()))
        beyond.append(max(counts[node]["longest_gap_ms"] - delays[node] for node in counts))
    return {
        "outage_ms": spread(outages),
        "longest_gap_ms": spread(gaps),
        "gap_less_new_path_ms": spread(beyond),
        "duplicated": total(reports, "duplicated"),
    }


def restart(lab: Lab) -> Figures:
    report = lab.run(scenarios.restart, 10_000)
    return {key: report[key] for key in ("restart_s", "groups", "snapshots")} | delivery(report)


def congest(lab: Lab) -> Figures:
    report = lab.run(scenarios.congest, 15_000)
    shares = {node: got["received"] / report["sent"] for node, got in report["receivers"].items()}
    return {"received": shares, "reroutes": len(report["reroutes"])}


def delivery_on_a_trace(method: str | None) -> Figures:
    """Six streams for 30 s. The controller routes, and then replay's trees are pinned."""
    trace, streams = congested_example(20)
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as network:
        rows = (f"{u},{v},4,1" for u, v in trace.topology.links)
        print("u,v,capacity_mbps,delay_ms", *rows, sep="\n", file=network, flush=True)
        with Lab(LabPlan(topology=network.name, method=method)) as lab:
            routed = lab.run(play_trace, trace, streams, 1.5)
            (replayed,) = replay(trace, streams, methods=routed["method"]).methods.values()
            pins = [step.trees for step in replayed.steps]
            pinned = lab.run(play_trace, trace, streams, 1.5, pins)
    return routed | {"replay_loss": replayed.loss, "replays_trees_loss": pinned["loss"]}


def soak(lab: Lab) -> Figures:
    report = lab.run(churn.churn, 200, 600)
    memory_mb = report.pop("memory_mb")
    by_minute = [fmean(memory_mb[start : start + 60]) for start in range(0, len(memory_mb), 60)]
    return report | {"memory_mb_by_minute": by_minute}


# Each has a lab of its own, with this router.
PARTS: dict[str, tuple[Callable[[Lab], Figures], str | None]] = {
    **{part.__name__: (part, None) for part in (accuracy, join, reroutes, steady, failover)},
    **{part.__name__: (part, None) for part in (restart, congest)},
    "congest-refined": (congest, "refined"),
    "congest-local-search": (congest, "local-search"),
    "congest-spt": (congest, "spt"),
    "soak": (soak, None),
}
ON_A_TRACE = {"trace": None, "trace-refined": "refined", "trace-spt": "spt"}


def main() -> None:
    arguments = parser(__doc__)
    names = [*PARTS, *ON_A_TRACE]
    arguments.add_argument("--only", nargs="+", choices=names, default=names, metavar="PART")
    options, figures = arguments.parse_args(), {}
    for name in options.only:
        if name in ON_A_TRACE:
            figures[name] = delivery_on_a_trace(ON_A_TRACE[name])
            continue
        part, method = PARTS[name]
        with Lab(LabPlan(method=method)) as lab:
            figures[name] = part(lab)
            # The controller falls back to another router if it must, so say which one it was.
            figures[name] |= {"method": lab.run(lasting.method), "load_average": os.getloadavg()[0]}
    show(figures, options.json)


if __name__ == "__main__":
    if missing := missing_requirements():
        print("The lab's benchmarks are skipped.", *missing)
    else:
        from rllib_m4mr.lab.trials import churn, experiments, lasting, scenarios
        from rllib_m4mr.lab.trials.trace_playback import congested_example, play_trace

        main()
