"""Plays streams over a trace for one method, by the rules in docs/delivery.md."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rllib_m4mr.delivery.methods import PricedDispatcher
from rllib_m4mr.delivery.results import Delivery, ReplayStep
from rllib_m4mr.envs import Stream, Topology, Trace
from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.losses import lost_traffic_mbps, passed_shares
from rllib_m4mr.envs.delivery.search.arcs import as_links
from rllib_m4mr.envs.delivery.search.tree_costs import path_sums
from rllib_m4mr.envs.kernels.adjacency import Adjacency
from rllib_m4mr.envs.problem.topology import Link

# The links of each carried stream's tree, by the stream's name.
TreesByStream = dict[str, tuple[Link, ...]]


def play(
    trace: Trace, streams: Sequence[Stream], router: PricedDispatcher, method: str
) -> Delivery:
    """Routes the streams at each step of a trace, and measures what arrives.

    Args:
        trace: The network and its background load.
        streams: The streams, each with a name of its own.
        router: A router that has seen no load yet. It sees each step's only after routing for it.
        method: The router's name, for the result.

    Returns:
        The trees, losses and delays of every step.
    """
    started_s = time.process_time()
    schedule = {stream.name: stream for stream in streams}
    starting_at = defaultdict(list)
    for stream in streams:
        # Nothing that the router is handed says when a stream will end.
        starting_at[stream.start].append(replace(stream, end=None))
    running: list[StreamState] = []
    trees: TreesByStream = {}
    steps: list[ReplayStep] = []
    uses = np.zeros(trace.load_mbps.shape, np.float32)

    for step, label in enumerate(trace.times):
        continuing = [state for state in running if schedule[state.stream.name].runs_at(step)]
        starting = [StreamState.from_stream(stream, trace.topology) for stream in starting_at[step]]
        running = continuing + starting
        old_trees = {state: state.tree for state in continuing}

        # A reservation that was refused at its start stays refused.
        to_route = [state for state in continuing if state.admitted or not state.stream.reserved]
        to_route += starting
        conditions = trace.conditions(step)
        router.route(to_route, conditions)
        moved = {state for state in continuing if _trees_differ(old_trees[state], state.tree)}
        router.count_moves(len(moved), len(to_route))
        trees = _trees_by_stream(trace.topology, running, moved, trees)

        # Only now is the step's load looked at.
        load_mbps = trace.load_mbps[step]
        capacity_mbps = conditions.capacity_mbps
        streams_mbps = router.ledger.sent_mbps if to_route else 0
        offered_mbps = load_mbps + streams_mbps
        shares = passed_shares(capacity_mbps, offered_mbps)
        steps.append(
            _measure_step(
                router.arcs, running, shares, conditions.delay_ms, label, trees, len(moved)
            )
        )
        np.divide(offered_mbps, capacity_mbps, out=uses[step], where=capacity_mbps > 0)
        router.observe(load_mbps, capacity_mbps, conditions.up)
    return Delivery(method, steps, uses, router.fallbacks, time.process_time() - started_s)


def _trees_differ(before: Ints | None, after: Ints | None) -> bool:
    if before is after:
        return False
    if before is None or after is None:
        return True
    return bool((before != after).any())


def _trees_by_stream(
    topology: Topology,
    running: list[StreamState],
    moved: set[StreamState],
    previous: Mapping[str, tuple[Link, ...]],
) -> TreesByStream:
    """Names each tree's links. A tree that has not moved shares the previous step's tuple."""
    trees = {}
    for state in running:
        if state.tree is None:
            continue
        name = state.stream.name
        if name in previous and state not in moved:
            trees[name] = previous[name]
        else:
            trees[name] = as_links(topology, state.tree)
    return trees


def _measure_step(
    arcs: Adjacency,
    running: list[StreamState],
    shares: Floats,
    delay_ms: Floats,
    label: str,
    trees: TreesByStream,
    moves: int,
) -> ReplayStep:
    """Adds up one step's losses and delays, given the share of traffic that each arc passes."""
    refusals = {}
    refused_mbps = 0.0
    total_delay_ms = 0.0
    reached = 0
    for state in running:
        if state.tree is None:
            refusals[state.stream.name] = state.refusal or ""
            refused_mbps += state.wanted_mbps
            continue
        total_delay_ms += float(path_sums(arcs, delay_ms, state.served, state.tree).sum())
        reached += len(state.served)
    return ReplayStep(
        time=label,
        trees=trees,
        refused=refusals,
        wanted_mbps=sum(state.wanted_mbps for state in running),
        lost_mbps=lost_traffic_mbps(arcs, running, shares),
        refused_mbps=refused_mbps,
        moves=moves,
        delay_ms=total_delay_ms,
        reached=reached,
    )
