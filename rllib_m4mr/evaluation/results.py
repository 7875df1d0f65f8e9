"""What an evaluation found: a record of each tree, and the means for each method."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any, Literal

from rllib_m4mr.envs import Snapshot, Tree, TreeMetrics, Weights

FORMAT_VERSION = 1
PAPER_BASELINE = "kmb-bw"
PAPER_FIGURES = {
    "bw_mbps": "Bandwidth (Mbit/s)",
    "delay_per_link_ms": "Delay per link (ms)",
    "loss": "Loss",
    "links": "Links",
}
AVERAGED = ("score", "delay_ms", "worst_delay_ms", *PAPER_FIGURES)

Reference = Literal["optimum", "best tree found"]


@dataclass(frozen=True)
class RequestResult:
    """One method's pruned tree for one request. `spare_branches` were cut off it."""

    snapshot: Snapshot
    method: str
    tree: Tree
    metrics: TreeMetrics
    spare_branches: int
    ms: float
    regret: float
    regret_against: Reference

    def as_dict(self) -> dict[str, Any]:
        return {
            "snapshot": self.snapshot.label,
            "source": self.tree.group.source,
            "receivers": list(self.tree.group.receivers),
            "method": self.method,
            "regret": self.regret,
            "regret_against": self.regret_against,
            **{name: getattr(self.metrics, name) for name in AVERAGED},
            "spare_branches": self.spare_branches,
            "ms": self.ms,
            "tree": [list(link) for link in self.tree.links],
        }


@dataclass(frozen=True)
class Summary:
    """Means over all requests. One snapshot alone gives no 95% interval for regret."""

    method: str
    score: float
    regret: float
    regret_low: float | None
    regret_high: float | None
    share_optimal: float
    bw_mbps: float
    delay_ms: float
    delay_per_link_ms: float
    worst_delay_ms: float
    loss: float
    links: float
    spare_branches: float
    ms: float


@dataclass(frozen=True)
class Evaluation:
    """`outcomes` and `summary` are by method. Every method has the same requests, in one order.

    `notes` say what a reader must know to judge the figures.
    """

    description: str
    weights: Weights
    regret_against: Reference
    summary: dict[str, Summary]
    outcomes: dict[str, list[RequestResult]]
    notes: list[str]

    def percent_against_kmb_bw(self) -> dict[str, dict[str, float | None]]:
        """How far each mean is above that of kmb-bw, if it ran. None where its mean is 0."""
        if (baseline := self.summary.get(PAPER_BASELINE)) is None:
            return {}
        bases = {name: getattr(baseline, name) for name in PAPER_FIGURES}
        return {
            method: {
                name: 100 * (getattr(means, name) / base - 1) if base else None
                for name, base in bases.items()
            }
            for method, means in self.summary.items()
            if method != PAPER_BASELINE
        }

    def as_dict(self) -> dict[str, Any]:
        """The content of evaluation.json."""
        requests = next(iter(self.outcomes.values()))
        return {
            "format_version": FORMAT_VERSION,
            "description": self.description,
            "snapshots": len(by_snapshot(requests)),
            "requests": len(requests),
            "weights": list(self.weights),
            "regret_against": self.regret_against,
            "notes": self.notes,
            "summary": {method: asdict(means) for method, means in self.summary.items()},
            "percent_against_kmb_bw": self.percent_against_kmb_bw(),
            "trees": [
                outcome.as_dict()
                for rivals in zip(*self.outcomes.values(), strict=True)
                for outcome in rivals
            ],
        }


def by_snapshot(outcomes: Sequence[RequestResult]) -> list[list[RequestResult]]:
    gathered = defaultdict(list)
    for outcome in outcomes:
        gathered[outcome.snapshot].append(outcome)
    return list(gathered.values())


def summarise(outcomes: Sequence[RequestResult]) -> Summary:
    regret = fmean(each.regret for each in outcomes)
    margin = margin_of_error([[each.regret for each in same] for same in by_snapshot(outcomes)])
    return Summary(
        method=outcomes[0].method,
        regret=regret,
        regret_low=None if margin is None else max(0.0, regret - margin),
        regret_high=None if margin is None else regret + margin,
        share_optimal=fmean(each.regret == 0 for each in outcomes),
        spare_branches=fmean(each.spare_branches for each in outcomes),
        ms=fmean(each.ms for each in outcomes),
        **{name: fmean(getattr(each.metrics, name) for each in outcomes) for name in AVERAGED},
    )


def margin_of_error(clusters: Sequence[Sequence[float]]) -> float | None:
    """Half of Student's 95% interval for the mean, where only whole clusters are independent."""
    from scipy.special import stdtrit

    if (count := len(clusters)) < 2:
        return None
    size = sum(map(len, clusters))
    mean = sum(map(sum, clusters)) / size
    squares = sum((sum(cluster) - mean * len(cluster)) ** 2 for cluster in clusters)
    return float(stdtrit(count - 1, 0.975)) * math.sqrt(squares * count / (count - 1)) / size
