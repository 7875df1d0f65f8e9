"""A policy beside the paper's baselines, on snapshots that played no part in choosing it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from rllib_m4mr.envs import Group, Snapshot, measure
from rllib_m4mr.routing import make_router

COMPARED = ("policy", "kmb-bw", "kmb-delay", "kmb-loss")


@dataclass(frozen=True)
class MethodMeans:
    method: str
    score: float
    bw_mbps: float
    delay_ms: float
    loss: float
    links: float


def compare(
    policy: Path, requests: Sequence[tuple[Snapshot, Group]], weights: Sequence[float]
) -> list[MethodMeans]:
    """Means over the same requests for each method. The policy is read from its exported file."""
    means = []
    for method in COMPARED:
        router = make_router(method, policy=policy if method == "policy" else None, weights=weights)
        trees = [
            measure(snapshot, router.route(snapshot, group), weights)
            for snapshot, group in requests
        ]
        means.append(
            MethodMeans(
                method,
                score=fmean(tree.score for tree in trees),
                bw_mbps=fmean(tree.bw_mbps for tree in trees),
                delay_ms=fmean(tree.delay_ms for tree in trees),
                loss=fmean(tree.loss for tree in trees),
                links=fmean(tree.links for tree in trees),
            )
        )
    return means
