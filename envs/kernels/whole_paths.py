"""The `paths` observation: what a graph model sees of a tree and its candidate paths.

Every figure is a share of the score, a flag or the inverse of a count, so none depends on units or
names. `NodeFeature`, `LinkFeature` and `PathFeature` name the columns. Policy files depend on
their order and meaning, so neither may change.

`search_request` defines gain, width, cost and value. A *completion* is an estimate from
`lookahead`, by the widest or the balanced rule, and a tree's *estimate* is the value of the better
of the two. The *top width* is the most that any receiver could have. Figures marked (log) have
passed through `_log_scale`.

Observing a tree takes two completions for each candidate: O(candidates · links · log links).
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.bank import LinkArrays
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.kernels.lookahead import (
    MAX_CANDIDATES,
    CandidatePaths,
    CompletionEstimate,
    PartialTree,
    PathRule,
    estimate_completion,
    find_candidates,
    price_of_adding,
    with_path,
)
from rllib_m4mr.envs.kernels.path_actions import unpack_state
from rllib_m4mr.envs.kernels.path_table import NO_LINK, PathTable
from rllib_m4mr.envs.kernels.search_request import BW, DELAY, LOSS, SearchRequest
from rllib_m4mr.envs.problem.tree import OUTSIDE


class NodeFeature(IntEnum):
    """The columns of `PathObservations.nodes`.

    | Column | Meaning |
    |---|---|
    | `IN_TREE` | 1 if the node is in the tree |
    | `IS_MISSING_RECEIVER` | 1 if it is a receiver that the tree does not reach |
    | `ON_WIDEST` | 1 if the widest completion adds it |
    | `BELOW_TOP_WIDTH` | The top width less the most that the node could have (log) |
    | `WIDTH_LOST` | That most, less its width in the widest completion; 0 if not in it (log) |
    | `PRICE_FROM_TREE` | The price of its path, if the widest completion adds it; else 0 (log) |
    | `INVERSE_DEGREE` | 1 ÷ the number of its working links |
    """

    IN_TREE = 0
    IS_MISSING_RECEIVER = 1
    ON_WIDEST = 2
    BELOW_TOP_WIDTH = 3
    WIDTH_LOST = 4
    PRICE_FROM_TREE = 5
    INVERSE_DEGREE = 6


class LinkFeature(IntEnum):
    """The columns of `PathObservations.links`.

    | Column | Meaning |
    |---|---|
    | `BELOW_TOP_WIDTH` | The top width less the link's gain (log) |
    | `NARROWING` | The most width that either end could have, less the link's gain (log) |
    | `COST` | Its cost (log) |
    | `LOSS_PRICE` | What its loss would take off the tree's value (log) |
    | `ON_WIDEST` | 1 if the widest completion adds it |
    | `ON_BALANCED` | 1 if the balanced completion adds it |
    | `TOUCHES_TREE` | 1 if either end is in the tree |
    """

    BELOW_TOP_WIDTH = 0
    NARROWING = 1
    COST = 2
    LOSS_PRICE = 3
    ON_WIDEST = 4
    ON_BALANCED = 5
    TOUCHES_TREE = 6


class PathFeature(IntEnum):
    """The columns of `PathObservations.paths`. "After" means with the candidate added to the tree.

    | Column | Meaning |
    |---|---|
    | `ESTIMATE_CHANGE` | The estimate after less the estimate before, in units of reward |
    | `LOG_ESTIMATE_CHANGE` | The same change (log) |
    | `WIDEST_GAP` | After: the widest completion's value less the estimate, 0 or less (log) |
    | `BALANCED_GAP` | The same for the balanced completion (log) |
    | `RECEIVER_WIDTH_LOST` | The receiver's width in the widest completion less this path's (log) |
    | `TOTAL_GAIN_LOST` | All receivers' gain in the widest completion, before less after (log) |
    | `WIDEST_EXTRA_GAIN` | After: the widest completion's gain less the balanced one's (log) |
    | `COST` | The path's cost (log) |
    | `LOSS_PRICE` | What its loss takes off the tree's value (log) |
    | `WIDEST_COST_LEFT` | After: the cost of the links that the widest completion adds (log) |
    | `BALANCED_COST_LEFT` | The same for the balanced completion (log) |
    | `BALANCED_COST_CHANGE` | The whole balanced completion's cost, after less before (log) |
    | `WIDEST_COST_CHANGE` | The same for the widest completion (log) |
    | `BELOW_TOP_WIDTH` | The top width less the path's width (log) |
    | `INVERSE_HOPS` | 1 ÷ the number of its links |
    | `INVERSE_MISSING` | 1 ÷ the number of receivers missing before |
    | `FINISHES_TREE` | 1 if it reaches the last missing receiver |
    | `IS_WIDEST` | 1 for the widest candidate, which is the first |
    | `BEHIND_BEST` | 10 × (the best candidate's estimate after, less this one's) (log) |
    | `BW_WEIGHT`, `DELAY_WEIGHT`, `LOSS_WEIGHT` | The score's weights, scaled to a sum of 1 |
    """

    ESTIMATE_CHANGE = 0
    LOG_ESTIMATE_CHANGE = 1
    WIDEST_GAP = 2
    BALANCED_GAP = 3
    RECEIVER_WIDTH_LOST = 4
    TOTAL_GAIN_LOST = 5
    WIDEST_EXTRA_GAIN = 6
    COST = 7
    LOSS_PRICE = 8
    WIDEST_COST_LEFT = 9
    BALANCED_COST_LEFT = 10
    BALANCED_COST_CHANGE = 11
    WIDEST_COST_CHANGE = 12
    BELOW_TOP_WIDTH = 13
    INVERSE_HOPS = 14
    INVERSE_MISSING = 15
    FINISHES_TREE = 16
    IS_WIDEST = 17
    BEHIND_BEST = 18
    BW_WEIGHT = 19
    DELAY_WEIGHT = 20
    LOSS_WEIGHT = 21


NODE_FEATURES = len(NodeFeature)
LINK_FEATURES = len(LinkFeature)
PATH_FEATURES = len(PathFeature)

# The columns of `PathObservations.members`.
MEMBER_PATH = 0
MEMBER_LINK = 1

# Rewards and Q values are in these units, which put the Huber loss's bend at 0.02 of the score.
REWARD_UNITS_PER_SCORE = 50.0
NOT_SHOWN = -1  # In place of a row, for a node or link that the observation leaves out.


class PathObservations(NamedTuple):
    """A batch of observations, as one graph with separate pieces for each tree.

    It shows only the links on a tree's candidates or completions, and their ends. The field names
    are the model's input names.

    Attributes:
        nodes: A row of `NodeFeature`s for each node shown.
        links: A row of `LinkFeature`s for each link shown.
        ends: For each link shown, its two rows in `nodes`.
        members: A row for each link of each candidate. It holds the candidate's number, which is
            tree × `MAX_CANDIDATES` + action, and the link's row in `links`.
        paths: The `PathFeature`s, shape (trees, `MAX_CANDIDATES`, features).
        action_mask: 1 for each action that has a candidate, shape (trees, `MAX_CANDIDATES`).
    """

    nodes: Floats
    links: Floats
    ends: Ints
    members: Ints
    paths: Floats
    action_mask: Ints


class _Completions(NamedTuple):
    """A tree, and its completion by each rule."""

    tree: PartialTree
    widest: CompletionEstimate
    balanced: CompletionEstimate


@entry
def fill_observations(
    links: LinkArrays, states: GrowthStates, out: PathObservations, origins: Ints
) -> tuple[int, int, int]:
    """Writes the observations of a batch of trees.

    Args:
        links: The bank's arrays.
        states: The trees.
        out: Arrays with enough rows for every node and link. `paths` and `action_mask` must be 0.
        origins: Gets the snapshot and the link that each row of `out.links` shows.

    Returns:
        How many rows of `nodes`, of `links` and `ends`, and of `members` were written.
    """
    node_count = np.int64(0)
    link_count = np.int64(0)
    member_count = np.int64(0)
    for row in range(len(states.snapshot)):
        request, tree = unpack_state(links, states, row)
        widest = estimate_completion(request, tree, PathRule.WIDEST)
        balanced = estimate_completion(request, tree, PathRule.BALANCED)
        now = _Completions(tree, widest, balanced)
        candidates = find_candidates(request, tree)
        _describe_candidates(request, now, candidates, states.weights[row], out.paths[row])

        link_rows = np.full(len(request.gain), NOT_SHOWN)
        for node in range(len(tree.parent_link)):
            link_count = _show_link(widest.parent_link[node], link_rows, link_count)
            link_count = _show_link(balanced.parent_link[node], link_rows, link_count)
        for action, path_row in enumerate(candidates.rows):
            out.action_mask[row, action] = 1
            path = candidates.paths[path_row]
            while path["link"] != NO_LINK:
                link_count = _show_link(path["link"], link_rows, link_count)
                out.members[member_count, MEMBER_PATH] = row * MAX_CANDIDATES + action
                out.members[member_count, MEMBER_LINK] = link_rows[path["link"]]
                member_count += 1
                path = candidates.paths[path["previous"]]
        for link, link_row in enumerate(link_rows):
            if link_row != NOT_SHOWN:
                origins[link_row, 0] = states.snapshot[row]
                origins[link_row, 1] = link

        node_rows = np.full(len(tree.parent_link), NOT_SHOWN)
        node_count = _describe_graph(request, now, link_rows, node_rows, node_count, out)
    return int(node_count), int(link_count), int(member_count)


@leaf
def _show_link(link: int, link_rows: Ints, link_count: int) -> int:
    """Gives the next row to a link that has none, and returns the new number of rows."""
    if link == OUTSIDE or link_rows[link] != NOT_SHOWN:
        return link_count
    link_rows[link] = link_count
    return link_count + 1


@leaf
def _log_scale(difference: float) -> float:
    """Spreads differences from a ten-thousandth of the score to all of it over about 0 to 2."""
    return math.copysign(math.log1p(1000 * abs(difference)), difference) / 4


@inner
def _describe_candidates(
    request: SearchRequest,
    before: _Completions,
    candidates: CandidatePaths,
    weights: Floats,
    out: Floats,
) -> None:
    """Writes a row of `PathFeature`s for each of one tree's candidates."""
    estimates = np.empty(len(candidates.rows))
    best_estimate = -np.inf
    for action, row in enumerate(candidates.rows):
        tree = with_path(request, before.tree, candidates.paths, row)
        widest = estimate_completion(request, tree, PathRule.WIDEST)
        balanced = estimate_completion(request, tree, PathRule.BALANCED)
        after = _Completions(tree, widest, balanced)
        _describe_path(request, before, after, candidates.paths, row, out[action])
        estimates[action] = max(widest.value, balanced.value)
        best_estimate = max(best_estimate, estimates[action])

    weight_sum = weights[BW] + weights[DELAY] + weights[LOSS]
    for action in range(len(estimates)):
        features = out[action]
        features[PathFeature.IS_WIDEST] = action == 0
        features[PathFeature.BEHIND_BEST] = _log_scale(10 * (best_estimate - estimates[action]))
        features[PathFeature.BW_WEIGHT] = weights[BW] / weight_sum
        features[PathFeature.DELAY_WEIGHT] = weights[DELAY] / weight_sum
        features[PathFeature.LOSS_WEIGHT] = weights[LOSS] / weight_sum


@leaf
def _describe_path(
    request: SearchRequest,
    before: _Completions,
    after: _Completions,
    paths: PathTable,
    row: int,
    out: Floats,
) -> None:
    """Writes the `PathFeature`s that compare a tree before and after it takes a path."""
    old_tree, old_widest, old_balanced = before
    tree, widest, balanced = after
    receiver = paths[row]["node"]
    hops = 0
    while paths[row]["link"] != NO_LINK:
        hops += 1
        row = paths[row]["previous"]

    estimate = max(widest.value, balanced.value)
    change = estimate - max(old_widest.value, old_balanced.value)
    width = tree.width[receiver]
    gain_lost = old_tree.gain + old_widest.gain - tree.gain - widest.gain
    loss_price = request.loss_weight * (old_tree.delivery - tree.delivery)
    balanced_cost_change = tree.cost + balanced.cost - old_tree.cost - old_balanced.cost
    widest_cost_change = tree.cost + widest.cost - old_tree.cost - old_widest.cost

    # The first is linear, so that a linear layer can pass it on exactly.
    out[PathFeature.ESTIMATE_CHANGE] = change * REWARD_UNITS_PER_SCORE
    out[PathFeature.LOG_ESTIMATE_CHANGE] = _log_scale(change)
    out[PathFeature.WIDEST_GAP] = _log_scale(widest.value - estimate)
    out[PathFeature.BALANCED_GAP] = _log_scale(balanced.value - estimate)
    out[PathFeature.RECEIVER_WIDTH_LOST] = _log_scale(old_widest.width[receiver] - width)
    out[PathFeature.TOTAL_GAIN_LOST] = _log_scale(gain_lost)
    out[PathFeature.WIDEST_EXTRA_GAIN] = _log_scale(widest.gain - balanced.gain)
    out[PathFeature.COST] = _log_scale(tree.cost - old_tree.cost)
    out[PathFeature.LOSS_PRICE] = _log_scale(loss_price)
    out[PathFeature.WIDEST_COST_LEFT] = _log_scale(widest.cost)
    out[PathFeature.BALANCED_COST_LEFT] = _log_scale(balanced.cost)
    out[PathFeature.BALANCED_COST_CHANGE] = _log_scale(balanced_cost_change)
    out[PathFeature.WIDEST_COST_CHANGE] = _log_scale(widest_cost_change)
    out[PathFeature.BELOW_TOP_WIDTH] = _log_scale(request.max_width[request.source] - width)
    out[PathFeature.INVERSE_HOPS] = 1 / hops
    out[PathFeature.INVERSE_MISSING] = 1 / old_tree.missing_count
    out[PathFeature.FINISHES_TREE] = old_tree.missing_count == 1


@leaf
def _describe_graph(
    request: SearchRequest,
    now: _Completions,
    link_rows: Ints,
    node_rows: Ints,
    node_count: int,
    out: PathObservations,
) -> int:
    """Writes the links that have rows, and their ends. Returns the new number of node rows."""
    for link, link_row in enumerate(link_rows):
        if link_row == NOT_SHOWN:
            continue
        _describe_link(request, now, link, out.links[link_row])
        for side in range(2):
            node = request.graph.tail[link] if side == 0 else request.graph.head[link]
            if node_rows[node] == NOT_SHOWN:
                node_rows[node] = node_count
                _describe_node(request, now, node, out.nodes[node_count])
                node_count += 1
            out.ends[link_row, side] = node_rows[node]
    return node_count


@leaf
def _describe_link(request: SearchRequest, now: _Completions, link: int, out: Floats) -> None:
    tree, widest, balanced = now
    u = request.graph.tail[link]
    v = request.graph.head[link]
    gain = request.gain[link]
    cost = request.cost[link]
    max_width = request.max_width
    out[LinkFeature.BELOW_TOP_WIDTH] = _log_scale(max_width[request.source] - gain)
    out[LinkFeature.NARROWING] = _log_scale(max(max_width[u], max_width[v]) - gain)
    out[LinkFeature.COST] = _log_scale(cost)
    out[LinkFeature.LOSS_PRICE] = _log_scale(price_of_adding(request, tree, link) - cost)
    on_widest = widest.parent_link[u] == link or widest.parent_link[v] == link
    on_balanced = balanced.parent_link[u] == link or balanced.parent_link[v] == link
    out[LinkFeature.ON_WIDEST] = on_widest
    out[LinkFeature.ON_BALANCED] = on_balanced
    out[LinkFeature.TOUCHES_TREE] = tree.parent_link[u] != OUTSIDE or tree.parent_link[v] != OUTSIDE


@leaf
def _describe_node(request: SearchRequest, now: _Completions, node: int, out: Floats) -> None:
    in_tree = now.tree.parent_link[node] != OUTSIDE
    on_widest = now.widest.parent_link[node] != OUTSIDE
    max_width = request.max_width[node]
    # Elsewhere the completion's search may have stopped short of the node.
    width_lost = max_width - now.widest.width[node] if in_tree or on_widest else 0.0
    price = now.widest.price[node] if on_widest else 0.0
    degree = request.graph.first[node + 1] - request.graph.first[node]
    out[NodeFeature.IN_TREE] = in_tree
    out[NodeFeature.IS_MISSING_RECEIVER] = request.is_receiver[node] and not in_tree
    out[NodeFeature.ON_WIDEST] = on_widest
    out[NodeFeature.BELOW_TOP_WIDTH] = _log_scale(request.max_width[request.source] - max_width)
    out[NodeFeature.WIDTH_LOST] = _log_scale(width_lost)
    out[NodeFeature.PRICE_FROM_TREE] = _log_scale(price)
    out[NodeFeature.INVERSE_DEGREE] = 1 / degree
