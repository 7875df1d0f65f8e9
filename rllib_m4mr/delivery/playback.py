"""Plays streams over a trace for one method, by the rules in docs/delivery.md."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rllib_m4mr.delivery.methods import StreamRouter, passed_shares
from rllib_m4mr.delivery.results import Delivery, ReplayStep
from rllib_m4mr.envs import Stream, Trace
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.arcs import as_links
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.tree_search import path_sums
from rllib_m4mr.envs.problem.topology import Link


def play(trace: Trace, streams: Sequence[Stream], router: StreamRouter, method: str) -> Delivery:
    began, topology = time.process_time(), trace.topology
    starting = defaultdict(list)
    for stream in streams:
        starting[stream.start].append(stream)
    jobs: list[StreamState] = []
    steps: list[ReplayStep] = []
    uses = np.zeros(trace.load_mbps.shape, np.float32)
    for number, label in enumerate(trace.times):
        jobs = [job for job in jobs if job.stream.runs_at(number)]
        before = {job: job.tree for job in jobs}
        jobs += [StreamState.of(stream, topology) for stream in starting[number]]
        conditions = trace.conditions(number)
        # A reservation that was refused at its start stays refused.
        asking = [j for j in jobs if j.admitted or not j.stream.reserved or j not in before]
        router.route(asking, conditions)
        moved = {job for job, tree in before.items() if _differ(tree, job.tree)}
        router.count_moves(len(moved), len(asking))
        trees = {
            job.stream.name: steps[-1].trees[job.stream.name]
            if job in before and job not in moved
            else as_links(topology, job.tree)
            for job in jobs
            if job.tree is not None
        }
        # Only now is the step's load looked at.
        load_mbps = trace.load_mbps[number]
        offered_mbps = load_mbps + (router.ledger.sent_mbps if asking else 0)
        shares = passed_shares(conditions.capacity_mbps, offered_mbps)
        steps.append(_outcome(router, jobs, shares, conditions.delay_ms, label, trees, len(moved)))
        np.divide(offered_mbps, conditions.capacity_mbps, uses[number], where=conditions[0] > 0)
        router.observe(load_mbps, conditions.capacity_mbps, conditions.up)
    return Delivery(method, steps, uses, router.fallbacks, time.process_time() - began)


def _differ(before: Ints | None, after: Ints | None) -> bool:
    return before is not after and (before is None or after is None or (before != after).any())


def _outcome(
    router: StreamRouter,
    jobs: list[StreamState],
    shares: Floats,
    delay_ms: Floats,
    label: str,
    trees: dict[str, tuple[Link, ...]],
    moves: int,
) -> ReplayStep:
    with np.errstate(divide="ignore"):
        logs = np.log(shares)
    lost = refused = total_ms = 0.0
    reached = 0
    for job in jobs:
        if job.tree is None:
            refused += job.wanted_mbps
            continue
        arriving = np.exp(path_sums(router.arcs, logs, job.served, job.tree)).sum()
        lost += job.stream.rate_mbps * (len(job.receivers) - float(arriving))
        total_ms += float(path_sums(router.arcs, delay_ms, job.served, job.tree).sum())
        reached += len(job.served)
    reasons = {job.stream.name: job.refusal or "" for job in jobs if job.tree is None}
    wanted = sum(job.wanted_mbps for job in jobs)
    return ReplayStep(
        label, trees, reasons, wanted, lost + refused, refused, moves, total_ms, reached
    )
