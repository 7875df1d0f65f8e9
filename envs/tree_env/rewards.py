"""What a step earns, when it adds to the tree."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import LinkArrays, SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, add_links, addable, partial_scores
from rllib_m4mr.envs.kernels.whole_paths import estimated_scores
from rllib_m4mr.envs.plugins import described, load_plugin
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.envs.problem.tree import Tree

REWARDS = ("paper", "receiver", "outlook")

WASTED_STEP_REWARD = -1.0


def paper_rewards(
    links: LinkArrays, after: GrowthStates, chosen: Ints, step_ratio: float
) -> Floats:
    """A share of the link's own merit; on the last step, the score with spare branches included."""
    bw, delay, loss = links.normalised[after.snapshot, chosen].T
    merit = np.stack([bw, 1 - delay, 1 - loss], axis=1)
    # A negative ratio charges for what the link lacks.
    rewards = step_ratio * (after.weights * (merit if step_ratio >= 0 else 1 - merit)).sum(axis=1)
    return np.where(after.finished(), partial_scores(links, after, False), rewards)


def receiver_rewards(links: LinkArrays, before: GrowthStates, after: GrowthStates) -> Floats:
    """The change in the pruned tree's score, which only reaching a receiver brings about.

    An episode's rewards add up to the final score, less a constant that no action changes.
    """
    return partial_scores(links, after, True) - partial_scores(links, before, True)


def outlook_rewards(links: LinkArrays, before: GrowthStates, after: GrowthStates) -> Floats:
    """The change in a quick estimate of the final score, so a poor link costs at once.

    An episode's rewards add up to the score of the tree as grown, less a constant that no action
    changes, for weights scaled to a sum of 3. The best tree has no spare branch, so it stays best.
    """
    return estimated_scores(links, after) - estimated_scores(links, before)


def link_outlooks(links: LinkArrays, states: GrowthStates) -> Floats:
    """For each tree, how far each link's outlook is behind the best; −∞ if it can't be added."""
    mask = addable(links, states)
    rows, chosen = (each.copy() for each in np.nonzero(mask))
    add_links(links, after := states.take(rows), chosen)
    outlooks = np.full(mask.shape, -np.inf)
    outlooks[rows, chosen] = estimated_scores(links, after)
    return (outlooks - outlooks.max(axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True)
class GrowthStep:
    """What a reward of your own is given, for each step that adds to the tree.

    `links` is the tree so far as (parent, child) pairs, `added` included. `tree` is None until
    every receiver is reached, and then the pruned tree.
    """

    snapshot: Snapshot
    group: Group
    weights: Weights
    links: tuple[Link, ...]
    added: tuple[Link, ...]
    tree: Tree | None


def own_rewards(name: str, bank: SnapshotBank, before: GrowthStates, after: GrowthStates) -> Floats:
    function, rewards = load_plugin(name), np.zeros(len(after.snapshot))
    for row, finished in enumerate(after.finished()):
        snapshot, parent_link = bank.snapshots[after.snapshot[row]], after.parent_link[row]
        nodes, ends = snapshot.topology.nodes, snapshot.topology.ends
        into = {
            node: (nodes[ends[link].sum() - node], nodes[node])
            for node, link in enumerate(parent_link.tolist())
            if link >= 0
        }
        added = tuple(link for node, link in into.items() if before.parent_link[row, node] < 0)
        if not added:
            continue
        receivers = [nodes[node] for node in np.flatnonzero(after.is_receiver[row])]
        group, links = Group(nodes[parent_link.argmin()], receivers), tuple(into.values())
        tree = Tree(group, links).pruned() if finished else None
        step = GrowthStep(
            snapshot, group, Weights(*after.weights[row].tolist()), links, added, tree
        )
        try:
            reward = function(step)
        except Exception as error:
            raise InputError(f"The reward {name} raised {described(error)}") from error
        if not isinstance(reward, Real | np.bool_) or not math.isfinite(reward):
            raise InputError(f"The reward {name} gave {reward!r:.60}. Return one finite number.")
        rewards[row] = reward
    return rewards
