"""Actions that add a whole path, and what a graph network sees of them.

Every figure is a share of the score, so none depends on units, names or the size of the network.
"""

import math
from typing import NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry, inner, leaf
from rllib_m4mr.envs.kernels.bank import LinkArrays
from rllib_m4mr.envs.kernels.growth import GrowthStates, LinkOutcome
from rllib_m4mr.envs.kernels.lookahead import (
    BALANCED,
    CHOICES,
    WIDEST,
    Choices,
    CompletionEstimate,
    Grown,
    extended,
    find_choices,
    outlook,
    price_of,
    survey,
)
from rllib_m4mr.envs.kernels.search_request import SearchRequest, build_search_request, other_end
from rllib_m4mr.envs.problem.tree import OUTSIDE, ROOT

NODE_FEATURES, LINK_FEATURES, PATH_FEATURES = 7, 7, 22
# Rewards and Q values are in these units, which put Huber's bend at 0.02 of the score.
UNITS_FOR_EACH_SCORE = 50.0


class Graphs(NamedTuple):
    """The links that matter to each tree, all joined in one graph of several pieces.

    A row of `members` says that a link lies on a path, counting CHOICES paths for each tree.
    """

    nodes: Floats
    links: Floats
    ends: Ints
    members: Ints
    paths: Floats
    action_mask: Ints


@inner
def _situation(links: LinkArrays, states: GrowthStates, row: int) -> tuple[SearchRequest, Grown]:
    snapshot, source = states.snapshot[row], np.int64(0)
    count = links.node_count[snapshot]
    parent_link, weights = np.empty(count, dtype=np.int64), states.weights[row].copy()
    for node in range(count):
        parent_link[node] = states.parent_link[row, node]
        if parent_link[node] == ROOT:
            source = np.int64(node)
    total = weights[0] + weights[1] + weights[2]
    for index in range(3):
        weights[index] *= 3 / total
    used = links.link_count[snapshot]
    problem = build_search_request(
        links.ends[snapshot, :used],
        links.bw_mbps[snapshot, :used],
        links.delay_ms[snapshot, :used],
        links.loss[snapshot, :used],
        links.up[snapshot, :used],
        source,
        states.is_receiver[row, :count],
        weights,
    )
    return problem, survey(problem, parent_link)


@entry
def estimated_scores(links: LinkArrays, states: GrowthStates) -> Floats:
    """Each tree's better outlook. For a finished tree it is the score, less a constant."""
    worths = np.empty(len(states.snapshot))
    for row in range(len(worths)):
        problem, tree = _situation(links, states, row)
        wide, balanced = outlook(problem, tree, WIDEST), outlook(problem, tree, BALANCED)
        worths[row] = max(wide.worth, balanced.worth)
    return worths


@entry
def add_paths(links: LinkArrays, states: GrowthStates, chosen: Ints) -> Ints:
    """Tries one path on each tree, in place, and returns the outcomes. It may not be on offer."""
    outcomes = np.full(len(chosen), LinkOutcome.NOT_ADJACENT.value, dtype=np.int8)
    for row, choice in enumerate(chosen):
        problem, tree = _situation(links, states, row)
        choices = find_choices(problem, tree)
        if choice < len(choices.last):
            after = extended(problem, tree, choices, choice)
            outcomes[row] = LinkOutcome.ADDED.value
            for node in range(len(after.parent_link)):
                states.parent_link[row, node] = after.parent_link[node]
    return outcomes


@entry
def describe(links: LinkArrays, states: GrowthStates, graphs: Graphs) -> tuple[int, int, int]:
    """Fills `graphs`, and returns how many nodes, links and members it used."""
    nodes = used = members = 0
    for row in range(len(states.snapshot)):
        problem, tree = _situation(links, states, row)
        wide, balanced = outlook(problem, tree, WIDEST), outlook(problem, tree, BALANCED)
        choices = find_choices(problem, tree)
        _describe_paths(problem, tree, choices, wide, balanced, graphs.paths[row])

        # Links on an outlook or a choice get a place in the graph. The rest are left out.
        place, first = np.full(len(problem.gain), -1), used
        for node in range(len(tree.reach)):
            for link in (wide.parent_link[node], balanced.parent_link[node]):
                if link >= 0 and place[link] < 0:
                    place[link] = used
                    used += 1
        for choice, last in enumerate(choices.last):
            graphs.action_mask[row, choice] = 1
            for column in range(3):
                share = states.weights[row, column]
                total = states.weights[row, 0] + states.weights[row, 1] + states.weights[row, 2]
                graphs.paths[row, choice, PATH_FEATURES - 3 + column] = share / total
            step = last
            while choices.steps[step, 1] >= 0:
                link, step = choices.steps[step, 1], choices.steps[step, 2]
                if place[link] < 0:
                    place[link] = used
                    used += 1
                graphs.members[members, 0] = row * CHOICES + choice
                graphs.members[members, 1] = place[link]
                members += 1

        node_place = np.full(len(tree.reach), -1)
        for link in range(len(place)):
            if place[link] >= first:
                _describe_link(problem, tree, wide, balanced, link, graphs.links[place[link]])
                for side in range(2):
                    node = problem.ends[link, side]
                    if node_place[node] < 0:
                        node_place[node] = nodes
                        _describe_node(problem, tree, wide, node, graphs.nodes[nodes])
                        nodes += 1
                    graphs.ends[place[link], side] = node_place[node]
    return nodes, used, members


@leaf
def _fine(difference: float) -> float:
    """Spreads differences from a ten-thousandth of the score to all of it over about 0 to 2."""
    return math.copysign(math.log1p(1000 * abs(difference)), difference) / 4


@inner
def _describe_paths(
    problem: SearchRequest,
    tree: Grown,
    choices: Choices,
    wide: CompletionEstimate,
    balanced: CompletionEstimate,
    out: Floats,
) -> None:
    before, best = max(wide.worth, balanced.worth), -np.inf
    estimated_scores = np.empty(len(choices.last))
    for choice, last in enumerate(choices.last):
        after, receiver = extended(problem, tree, choices, choice), choices.steps[last, 0]
        wider, evener = outlook(problem, after, WIDEST), outlook(problem, after, BALANCED)
        estimated_scores[choice] = max(wider.worth, evener.worth)
        best, hops, step = max(best, estimated_scores[choice]), 0, last
        while choices.steps[step, 1] >= 0:
            hops, step = hops + 1, choices.steps[step, 2]
        features = out[choice]
        # The first is linear, so that a linear layer can pass it on exactly.
        features[0] = (estimated_scores[choice] - before) * UNITS_FOR_EACH_SCORE
        features[1] = _fine(estimated_scores[choice] - before)
        features[2] = _fine(wider.worth - estimated_scores[choice])
        features[3] = _fine(evener.worth - estimated_scores[choice])
        features[4] = _fine(wide.width[receiver] - after.reach[receiver])
        features[5] = _fine(tree.gain + wide.gain - after.gain - wider.gain)
        features[6] = _fine(wider.gain - evener.gain)
        features[7] = _fine(after.cost - tree.cost)
        features[8] = _fine(problem.loss_weight * (tree.delivery - after.delivery))
        features[9] = _fine(wider.cost)
        features[10] = _fine(evener.cost)
        features[11] = _fine(after.cost + evener.cost - tree.cost - balanced.cost)
        features[12] = _fine(after.cost + wider.cost - tree.cost - wide.cost)
        features[13] = _fine(problem.widest[problem.source] - after.reach[receiver])
        features[14] = 1 / hops
        features[15] = 1 / tree.missing
        features[16] = tree.missing == 1
        features[17] = choice == 0
    for choice in range(len(choices.last)):
        out[choice, 18] = _fine(10 * (best - estimated_scores[choice]))


@leaf
def _describe_link(
    problem: SearchRequest,
    tree: Grown,
    wide: CompletionEstimate,
    balanced: CompletionEstimate,
    link: int,
    out: Floats,
) -> None:
    u = problem.ends[link, 0]
    v = other_end(problem, link, u)
    out[0] = _fine(problem.widest[problem.source] - problem.gain[link])
    out[1] = _fine(max(problem.widest[u], problem.widest[v]) - problem.gain[link])
    out[2] = _fine(problem.cost[link])
    out[3] = _fine(price_of(problem, tree, link) - problem.cost[link])
    out[4] = wide.parent_link[u] == link or wide.parent_link[v] == link
    out[5] = balanced.parent_link[u] == link or balanced.parent_link[v] == link
    out[6] = tree.parent_link[u] != OUTSIDE or tree.parent_link[v] != OUTSIDE


@leaf
def _describe_node(
    problem: SearchRequest, tree: Grown, wide: CompletionEstimate, node: int, out: Floats
) -> None:
    in_tree, on_outlook = tree.parent_link[node] != OUTSIDE, wide.parent_link[node] != OUTSIDE
    out[0] = in_tree
    out[1] = problem.is_receiver[node] and not in_tree
    out[2] = on_outlook
    out[3] = _fine(problem.widest[problem.source] - problem.widest[node])
    # Elsewhere the outlook's search may have stopped short of the node.
    out[4] = _fine(problem.widest[node] - wide.width[node]) if in_tree or on_outlook else 0.0
    out[5] = _fine(wide.distance[node]) if on_outlook else 0.0
    out[6] = 1 / (problem.first[node + 1] - problem.first[node])
