"""Growing trees a whole path at a time, and estimating their final scores, for a batch."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner
from rllib_m4mr.envs.kernels.bank import LinkArrays
from rllib_m4mr.envs.kernels.growth import GrowthStates, LinkOutcome
from rllib_m4mr.envs.kernels.lookahead import (
    PartialTree,
    PathRule,
    estimate_completion,
    find_candidates,
    summarise_tree,
)
from rllib_m4mr.envs.kernels.path_table import graft_path
from rllib_m4mr.envs.kernels.search_request import (
    BW,
    DELAY,
    LOSS,
    METRIC_COUNT,
    SearchRequest,
    build_search_request,
)
from rllib_m4mr.envs.problem.tree import ROOT


@inner
def unpack_state(
    links: LinkArrays, states: GrowthStates, row: int
) -> tuple[SearchRequest, PartialTree]:
    """Restates one row of a batch for the searches, without the bank's padding.

    Args:
        links: The bank's arrays.
        states: The batch.
        row: The row to restate.

    Returns:
        The request, with its weights scaled to a sum of 3, and a copy of the tree.
    """
    snapshot = states.snapshot[row]
    node_count = links.node_count[snapshot]
    link_count = links.link_count[snapshot]

    source = np.int64(0)
    parent_link = np.empty(node_count, dtype=np.int64)
    for node in range(node_count):
        parent_link[node] = states.parent_link[row, node]
        if parent_link[node] == ROOT:
            source = np.int64(node)

    weights = states.weights[row].copy()
    weight_sum = weights[BW] + weights[DELAY] + weights[LOSS]
    for metric in range(METRIC_COUNT):
        weights[metric] *= METRIC_COUNT / weight_sum

    request = build_search_request(
        links.ends[snapshot, :link_count],
        links.bw_mbps[snapshot, :link_count],
        links.delay_ms[snapshot, :link_count],
        links.loss[snapshot, :link_count],
        links.up[snapshot, :link_count],
        source,
        states.is_receiver[row, :node_count],
        weights,
    )
    return request, summarise_tree(request, parent_link)


@entry
def estimated_scores(links: LinkArrays, states: GrowthStates) -> Floats:
    """Estimates each tree's final score, as the better of its two quick completions.

    Args:
        links: The bank's arrays.
        states: The trees.

    Returns:
        A value for each tree. For a finished tree it is the score, less a constant.
    """
    values = np.empty(len(states.snapshot))
    for row in range(len(values)):
        request, tree = unpack_state(links, states, row)
        widest = estimate_completion(request, tree, PathRule.WIDEST)
        balanced = estimate_completion(request, tree, PathRule.BALANCED)
        values[row] = max(widest.value, balanced.value)
    return values


@entry
def add_paths(links: LinkArrays, states: GrowthStates, chosen: Ints) -> Ints:
    """Tries to add one candidate path to each tree.

    Args:
        links: The bank's arrays.
        states: The trees, which are changed in place.
        chosen: For each tree, a position among its candidates.

    Returns:
        Each tree's `LinkOutcome`: `ADDED`, or `NOT_ADJACENT` if it has no such candidate.
    """
    outcomes = np.full(len(chosen), LinkOutcome.NOT_ADJACENT.value, dtype=np.int8)
    for row, action in enumerate(chosen):
        request, tree = unpack_state(links, states, row)
        candidates = find_candidates(request, tree)
        if action < len(candidates.rows):
            graft_path(candidates.paths, candidates.rows[action], states.parent_link[row])
            outcomes[row] = LinkOutcome.ADDED.value
    return outcomes
