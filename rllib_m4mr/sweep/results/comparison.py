"""A policy beside the baselines, on snapshots that played no part in choosing it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rllib_m4mr.delivery import Delivery, replay
from rllib_m4mr.envs import Group, Snapshot, Trace, Weights
from rllib_m4mr.evaluation.contest import EXACT, compare_routers
from rllib_m4mr.evaluation.results import Reference
from rllib_m4mr.routing import load_policy
from rllib_m4mr.routing.methods.exact import MAX_WORK, work_for

COMPARED = ("policy", "exact", "local-search", "widest", "kmb-bw", "kmb-delay", "kmb-loss")

COMPARED_ON_TRACES = ("learned", "priced", "local-search", "spt")


@dataclass(frozen=True)
class MethodMeans:
    method: str
    score: float
    bw_mbps: float
    delay_ms: float
    loss: float
    links: float
    regret: float
    regret_against: Reference


def compare(
    policy: Path, requests: Sequence[tuple[Snapshot, Group]], weights: Sequence[float]
) -> list[MethodMeans]:
    """Means over the same requests for each method, less `exact` if it would take minutes."""
    exact = sum(work_for(snapshot, group) for snapshot, group in requests) <= MAX_WORK
    methods = [method for method in COMPARED if exact or method != EXACT]
    result = compare_routers(
        requests, methods, load_policy(policy), Weights.parse(weights), exact=exact
    )
    against = result.regret_against
    return [
        MethodMeans(m.method, m.score, m.bw_mbps, m.delay_ms, m.loss, m.links, m.regret, against)
        for m in result.summary.values()
    ]


def compare_on_traces(policy: Path, traces: Sequence[Trace]) -> list[Delivery]:
    """Each method's replays of random streams, as if the traces followed one another."""
    replays = [replay(trace, methods=COMPARED_ON_TRACES, policy=policy) for trace in traces]
    joined = []
    for method in COMPARED_ON_TRACES:
        parts = [each.methods[method] for each in replays]
        steps = [step for part in parts for step in part.steps]
        joined.append(replace(parts[0], steps=steps, seconds=sum(part.seconds for part in parts)))
    return joined
