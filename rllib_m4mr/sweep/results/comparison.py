"""Comparing a sweep's best policy with the baselines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from rllib_m4mr.delivery import Delivery, replay
from rllib_m4mr.envs import Group, Snapshot, Trace, Weights
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.evaluation.comparison import compare_routers
from rllib_m4mr.evaluation.entries import EXACT_METHOD
from rllib_m4mr.evaluation.results import Evaluation, RegretReference
from rllib_m4mr.routing import Policy, Router, load_policy
from rllib_m4mr.routing.methods.exact import MAX_WORK, work_for
from rllib_m4mr.routing.methods.objective_search import OBJECTIVE_SEARCH

COMPARED_ON_REQUESTS = (
    "policy",
    "exact",
    "local-search",
    "widest",
    "kmb-bw",
    "kmb-delay",
    "kmb-loss",
)
COMPARED_ON_TRACES = ("learned", "priced", "local-search", "spt")


@dataclass(frozen=True)
class MethodMeans:
    """One router's results, as means over the trees that it found.

    Attributes:
        method: The router's name.
        score: The mean score. Higher is better.
        bw_mbps: The mean of the trees' bandwidths, in Mbit/s.
        delay_ms: The mean of the trees' delays, in milliseconds.
        loss: The mean of the trees' losses, as a fraction.
        links: The mean number of links in a tree.
        regret: How far the score falls short of the reference, on average.
        regret_against: The reference: "optimum", or "best tree found" if `exact` was left out.
    """

    method: str
    score: float
    bw_mbps: float
    delay_ms: float
    loss: float
    links: float
    regret: float
    regret_against: RegretReference


def compare_on_requests(
    policy: Path,
    requests: Sequence[tuple[Snapshot, Group]],
    weights: Sequence[float],
    objective: str | None = None,
) -> list[MethodMeans]:
    """Routes the same requests with a policy and with each baseline.

    Args:
        policy: A policy file for trees.
        requests: The snapshots and groups to route.
        weights: The score's weights for bandwidth, delay and loss.
        objective: The `module:name` of the function that measures trees in place of the score.

    Returns:
        The means of each method. `exact` is left out if it would take minutes in all. With an
        objective, `objective-search` takes its place.
    """
    evaluation = evaluate_beside_baselines([load_policy(policy)], requests, weights, objective)
    return [
        MethodMeans(
            method=summary.method,
            score=summary.score,
            bw_mbps=summary.bw_mbps,
            delay_ms=summary.delay_ms,
            loss=summary.loss,
            links=summary.links,
            regret=summary.regret,
            regret_against=evaluation.regret_against,
        )
        for summary in evaluation.summary.values()
    ]


def evaluate_beside_baselines(
    policies: Sequence[Policy],
    requests: Sequence[tuple[Snapshot, Group]],
    weights: Sequence[float],
    objective: str | None,
    further_routers: Sequence[Router] = (),
) -> Evaluation:
    """Does the work of `compare_on_requests`, for any number of policies.

    Returns:
        The evaluation. Its methods are the policies, the baselines and then `further_routers`.
    """
    exact_work = sum(work_for(snapshot, group) for snapshot, group in requests)
    include_exact = exact_work <= MAX_WORK and objective is None
    methods = [method for method in COMPARED_ON_REQUESTS if include_exact or method != EXACT_METHOD]
    if objective:
        methods.insert(1, OBJECTIVE_SEARCH)
    return compare_routers(
        requests,
        [*methods, *further_routers],
        policies,
        Weights.parse(weights),
        exact=include_exact,
        objective=Objective(objective) if objective else None,
    )


def compare_on_traces(policy: Path, traces: Sequence[Trace]) -> list[Delivery]:
    """Replays the same random streams with a policy and with each baseline.

    Args:
        policy: A policy file for streams.
        traces: The traces to replay.

    Returns:
        One result for each method, as if the traces followed one another.
    """
    replays = [replay(trace, methods=COMPARED_ON_TRACES, policy=policy) for trace in traces]
    joined = []
    for method in COMPARED_ON_TRACES:
        deliveries = [result.methods[method] for result in replays]
        steps = [step for delivery in deliveries for step in delivery.steps]
        seconds = sum(delivery.seconds for delivery in deliveries)
        joined.append(replace(deliveries[0], steps=steps, seconds=seconds))
    return joined
