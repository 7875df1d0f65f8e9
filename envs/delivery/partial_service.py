"""Serves what it can of a stream whose whole request was refused.

A receiver that doesn't fit should take nothing from those that do. So the stream first tries its
new terms for the receivers that it has, and then takes on the others one at a time. Each try is an
admission, and at most `MAX_FAILED_RECEIVERS` of them fail.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rllib_m4mr.envs.delivery.dispatch import Dispatcher
from rllib_m4mr.envs.delivery.ledger import StreamState
from rllib_m4mr.envs.delivery.search.tree_costs import quickest_tree
from rllib_m4mr.envs.delivery.stream import Stream

# A failed admission is a long search. Receivers that spare capacity reaches are tried first.
MAX_FAILED_RECEIVERS = 3


def serve_in_part(
    dispatcher: Dispatcher,
    state: StreamState,
    requested: Stream,
    fallback: Stream,
    required: Sequence[str],
) -> bool:
    """Books as much of a refused request as fits. The stream keeps its refusal.

    Args:
        dispatcher: The dispatcher, at the end of a step.
        state: The stream, with the tree that it kept, if any.
        requested: The terms and receivers that it asks for.
        fallback: The same receivers on the terms that it already holds, if it holds any.
        required: The receivers that it must reach together, or else not be carried.

    Returns:
        Whether it is now carried on the terms that it asks for.
    """
    refusal = (state.refusal, state.blocking_arcs)
    has_tree = state.tree is not None
    served = list(state.stream.receivers if has_tree else required)
    # The bound of a stream that is running late has been relaxed, but not for new receivers.
    terms = replace(state.stream, max_delay_ms=fallback.max_delay_ms) if has_tree else fallback
    has_terms = requested == fallback
    if served and not (has_tree and has_terms):
        is_less = len(served) < len(requested.receivers)
        if is_less and dispatcher.try_request(state, replace(requested, receivers=served)):
            terms = requested
            has_terms = True
    if state.tree is not None or not required:
        _add_receivers(dispatcher, state, terms, served, requested.receivers)
    state.refusal, state.blocking_arcs = refusal
    return has_terms and state.tree is not None


def _add_receivers(
    dispatcher: Dispatcher,
    state: StreamState,
    terms: Stream,
    served: list[str],
    wanted: Sequence[str],
) -> None:
    ledger = dispatcher.ledger
    costs = ledger.costs(state)
    if state.tree is not None:
        costs.fixed_cost[ledger.booked_arcs[state]] = 0
    _, arrival_ms = quickest_tree(ledger.arcs, costs, state.source)
    index = dispatcher.topology.node_index
    missing = sorted(
        (node for node in wanted if node not in served), key=lambda node: arrival_ms[index[node]]
    )
    failures = 0
    for node in missing:
        is_in_reach = arrival_ms[index[node]] < np.inf
        if failures >= MAX_FAILED_RECEIVERS and not is_in_reach:
            break
        if dispatcher.try_request(state, replace(terms, receivers=[*served, node])):
            served.append(node)
        else:
            failures += 1
