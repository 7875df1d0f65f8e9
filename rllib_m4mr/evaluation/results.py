"""The results of an evaluation: a record of each tree, and the means for each method."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any, Literal

from rllib_m4mr.envs import Snapshot, Tree, TreeMetrics, Weights

FORMAT_VERSION = 1
# The paper reports these metrics, here with their headings, as percentages of this method's.
PAPER_BASELINE = "kmb-bw"
PAPER_METRICS = {
    "bw_mbps": "Bandwidth (Mbit/s)",
    "delay_per_link_ms": "Delay per link (ms)",
    "loss": "Loss",
    "links": "Links",
}
# The attributes of `TreeMetrics` that are reported for each tree, and averaged for each method.
REPORTED_METRICS = ("score", "delay_ms", "worst_delay_ms", *PAPER_METRICS)

# What regret is measured against.
RegretReference = Literal["optimum", "best tree found"]


@dataclass(frozen=True)
class RequestResult:
    """One method's answer to one request.

    Attributes:
        snapshot: The link state that was routed on.
        method: The router's name.
        tree: The pruned tree. Its `group` is the request's.
        metrics: The tree's score, bandwidth, delay and loss.
        spare_branches: How many branches pruning cut off, whatever their lengths.
        ms: The wall time to grow and prune the tree.
        regret: The best score for the request, less this tree's.
        regret_against: Whether that best score is the optimum, or only the best found.
    """

    snapshot: Snapshot
    method: str
    tree: Tree
    metrics: TreeMetrics
    spare_branches: int
    ms: float
    regret: float
    regret_against: RegretReference

    def as_dict(self) -> dict[str, Any]:
        """Returns this result as an entry of `trees` in evaluation.json."""
        return {
            "snapshot": self.snapshot.label,
            "source": self.tree.group.source,
            "receivers": list(self.tree.group.receivers),
            "method": self.method,
            "regret": self.regret,
            "regret_against": self.regret_against,
            **{name: getattr(self.metrics, name) for name in REPORTED_METRICS},
            "spare_branches": self.spare_branches,
            "ms": self.ms,
            "tree": [list(link) for link in self.tree.links],
        }


@dataclass(frozen=True)
class Summary:
    """One method's means over all requests.

    Attributes:
        method: The router's name.
        score: The tree's score. Higher is better.
        regret: The best score, less the tree's.
        regret_low: The lower end of the 95% interval of mean regret, cut off at 0. None if there
            is only one snapshot.
        regret_high: The upper end of that interval, or None likewise.
        share_optimal: The share of trees with no regret.
        bw_mbps: The bottleneck of the path to a receiver, averaged over the receivers.
        delay_ms: The sum of the delays of the tree's links.
        delay_per_link_ms: That sum divided by the number of links.
        worst_delay_ms: The delay to the slowest receiver.
        loss: The chance that some link of the tree drops a packet.
        links: The number of links in the tree.
        spare_branches: The number of branches that pruning cut off.
        ms: The wall time to grow and prune a tree.
    """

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
    """A comparison of routers on the same requests, as `evaluate` returns it.

    Attributes:
        description: A sentence that says what was evaluated.
        weights: The weights of the score.
        regret_against: "optimum" if the exact method answered every request. Otherwise it is
            "best tree found", and regret is a lower bound.
        summary: Each method's means, such as `regret`, `score` and `ms`, by the method's name.
        outcomes: Each method's result for every request, by the method's name. All methods have
            the same requests, in the same order.
        notes: What a reader must know to judge the results.
        objective: The name of the objective that every `score` is the value of, or None.
    """

    description: str
    weights: Weights
    regret_against: RegretReference
    summary: dict[str, Summary]
    outcomes: dict[str, list[RequestResult]]
    notes: list[str]
    objective: str | None = None

    def percent_against_kmb_bw(self) -> dict[str, dict[str, float | None]]:
        """Compares each other method with `kmb-bw`, as the paper does.

        Returns:
            By method, the percentage by which its mean `bw_mbps`, `delay_per_link_ms`, `loss` and
                `links` are above those of `kmb-bw`. A value is None where the mean of `kmb-bw` is
                0. The result is empty if `kmb-bw` did not run.
        """
        baseline = self.summary.get(PAPER_BASELINE)
        if baseline is None:
            return {}
        return {
            method: _percent_above(means, baseline)
            for method, means in self.summary.items()
            if method != PAPER_BASELINE
        }

    def as_dict(self) -> dict[str, Any]:
        """Returns the content of evaluation.json, as plain lists and dictionaries."""
        first_outcomes = next(iter(self.outcomes.values()))
        outcomes_by_request = zip(*self.outcomes.values(), strict=True)
        return {
            "format_version": FORMAT_VERSION,
            "description": self.description,
            "snapshots": len(group_by_snapshot(first_outcomes)),
            "requests": len(first_outcomes),
            "weights": list(self.weights),
            **({"objective": self.objective} if self.objective else {}),
            "regret_against": self.regret_against,
            "notes": self.notes,
            "summary": {method: asdict(means) for method, means in self.summary.items()},
            "percent_against_kmb_bw": self.percent_against_kmb_bw(),
            "trees": [
                outcome.as_dict() for outcomes in outcomes_by_request for outcome in outcomes
            ],
        }


def group_by_snapshot(outcomes: Sequence[RequestResult]) -> list[list[RequestResult]]:
    """Returns a list of the outcomes on each snapshot, in order of first appearance."""
    by_snapshot = defaultdict(list)
    for outcome in outcomes:
        by_snapshot[outcome.snapshot].append(outcome)
    return list(by_snapshot.values())


def summarise(outcomes: Sequence[RequestResult]) -> Summary:
    """Returns the means of one method's outcomes, with a 95% interval for regret."""
    regret = fmean(outcome.regret for outcome in outcomes)
    regrets_by_snapshot = [
        [outcome.regret for outcome in cluster] for cluster in group_by_snapshot(outcomes)
    ]
    margin = margin_of_error(regrets_by_snapshot)
    optimal = [outcome for outcome in outcomes if outcome.regret == 0]
    metric_means = {
        name: fmean(getattr(outcome.metrics, name) for outcome in outcomes)
        for name in REPORTED_METRICS
    }
    return Summary(
        method=outcomes[0].method,
        regret=regret,
        regret_low=None if margin is None else max(0.0, regret - margin),
        regret_high=None if margin is None else regret + margin,
        share_optimal=len(optimal) / len(outcomes),
        spare_branches=fmean(outcome.spare_branches for outcome in outcomes),
        ms=fmean(outcome.ms for outcome in outcomes),
        **metric_means,
    )


def margin_of_error(clusters: Sequence[Sequence[float]]) -> float | None:
    """Computes Student's 95% interval for a mean, with a clustered standard error.

    Args:
        clusters: The values, in groups. Groups are taken to be independent of each other, but the
            values within a group are not.

    Returns:
        Half the interval's width, or None if there are fewer than two clusters.
    """
    from scipy.special import stdtrit

    cluster_count = len(clusters)
    if cluster_count < 2:
        return None
    value_count = sum(len(cluster) for cluster in clusters)
    mean = sum(sum(cluster) for cluster in clusters) / value_count
    squared_residuals = sum((sum(cluster) - mean * len(cluster)) ** 2 for cluster in clusters)
    variance_of_total = squared_residuals * cluster_count / (cluster_count - 1)
    t_quantile = float(stdtrit(cluster_count - 1, 0.975))
    return t_quantile * math.sqrt(variance_of_total) / value_count


def _percent_above(means: Summary, baseline: Summary) -> dict[str, float | None]:
    percentages = {}
    for name in PAPER_METRICS:
        base = getattr(baseline, name)
        percentages[name] = 100 * (getattr(means, name) / base - 1) if base else None
    return percentages
