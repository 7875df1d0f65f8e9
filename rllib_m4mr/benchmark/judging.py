"""Running one method, with one seed, on all the cases of one task. Nothing here needs Ray."""

import hashlib
import os
import random
import sys
import time
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from rllib_m4mr.benchmark.methods import make_tree_router
from rllib_m4mr.benchmark.tasks.cases import StreamCase, TreeCase
from rllib_m4mr.benchmark.tasks.catalogue import TASKS
from rllib_m4mr.delivery import Delivery, replay
from rllib_m4mr.envs import EQUAL_WEIGHTS, InputError, measure
from rllib_m4mr.envs.plugins import describe_error, is_plugin, plugin_source
from rllib_m4mr.evaluation.baselines import BASELINES
from rllib_m4mr.routing import Policy, make_router

TREE_METRICS = ("bw_mbps", "delay_ms", "loss", "links")
STREAM_METRICS = ("refused", "moves", "delay_ms", "links", "fallbacks")
WARM_UP_STEPS = 2


class JudgingJob(NamedTuple):
    """One run of a method over a task's cases.

    Attributes:
        task: The task's name.
        name: The method's name, or the recipe's.
        seed: The seed of the training, or of a user's router. None for a built-in method.
        policy: What the recipe trained. None for a method.
    """

    task: str
    name: str
    seed: int | None = None
    policy: Policy | None = None

    @property
    def key(self) -> str:
        """A digest of what runs. It changes with the policy, and with a user's router's file."""
        digest = hashlib.sha256(f"{self.name} {self.seed}".encode(errors="replace"))
        if self.policy:
            digest.update(self.policy.network)
        elif is_plugin(self.name):
            digest.update(plugin_source(self.name))
        return digest.hexdigest()[:16]


class Verdict(BaseModel):
    """What a job measured.

    Attributes:
        values: For each case, the tree's score or cost, or the share of traffic lost.
        ms_per_tree: The mean processor time to find a tree, or to play a stream for one step.
        further: Means of further figures, by name.
    """

    values: list[float]
    ms_per_tree: float
    further: dict[str, float]


def judge(job: JudgingJob, cases: Sequence[TreeCase] | Sequence[StreamCase]) -> Verdict | str:
    """Runs a job.

    Args:
        job: What to run. A user's router finds `random`, NumPy and PyTorch seeded.
        cases: The task's cases, or some of them.

    Returns:
        The verdict, or the reason why the method gave none.
    """
    if is_plugin(job.name):
        random.seed(job.seed)
        np.random.seed(job.seed)
        if torch := sys.modules.get("torch"):
            torch.manual_seed(job.seed)
    try:
        if TASKS[job.task].for_streams:
            return _judge_streams(job, cases)  # type: ignore[arg-type]
        return _judge_trees(job, cases)  # type: ignore[arg-type]
    except InputError as error:
        return str(error)
    except (Exception, SystemExit) as error:
        if not is_plugin(job.name):
            raise
        return f"It raised {describe_error(error)}"


def _judge_trees(job: JudgingJob, cases: Sequence[TreeCase]) -> Verdict:
    task = TASKS[job.task]
    if job.policy:
        router = make_router("policy", policy=job.policy, weights=task.weights)
    else:
        router = make_tree_router(job.name, task.weights)
    # The first tree pays for imports and compilation.
    smallest = min(cases, key=lambda case: len(case.snapshot.up) * len(case.group.receivers))
    router.route(smallest.snapshot, smallest.group)

    metrics = []
    seconds = 0.0
    for snapshot, group, _ in cases:
        started_s = _processor_seconds()
        tree = router.route(snapshot, group)
        seconds += _processor_seconds() - started_s
        metrics.append(measure(snapshot, tree, task.weights))
    return Verdict(
        values=[each.delay_ms if task.figure == "excess" else each.score for each in metrics],
        ms_per_tree=1000 * seconds / len(cases),
        further=_means(metrics, TREE_METRICS),
    )


def _judge_streams(job: JudgingJob, cases: Sequence[StreamCase]) -> Verdict:
    trace, streams = cases[0]
    first_start = min(stream.start for stream in streams)
    _play(job, StreamCase(trace[: first_start + WARM_UP_STEPS], streams))

    deliveries = [_play(job, case) for case in cases]
    return Verdict(
        values=[delivery.loss for delivery in deliveries],
        ms_per_tree=fmean(delivery.ms_per_review for delivery in deliveries),
        further=_means(deliveries, STREAM_METRICS),
    )


def _play(job: JudgingJob, case: StreamCase) -> Delivery:
    if job.policy:
        result = replay(*case, methods=["learned"], policy=job.policy)
    elif job.name in BASELINES:
        result = replay(*case, methods=[make_tree_router(job.name, EQUAL_WEIGHTS)])
    else:
        result = replay(*case, methods=[job.name])
    (delivery,) = result.methods.values()
    return delivery


def _processor_seconds() -> float:
    """Counts child processes too, since a router may call a solver."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _means(results: Sequence[object], names: Sequence[str]) -> dict[str, float]:
    return {name: fmean(getattr(result, name) for result in results) for name in names}
