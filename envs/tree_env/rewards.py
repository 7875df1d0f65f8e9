"""The tree environment's rewards, computed for a batch of episodes at a time."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import LinkArrays, SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, add_links, addable_links, partial_scores
from rllib_m4mr.envs.kernels.path_actions import estimated_scores
from rllib_m4mr.envs.plugins import describe_error, load_plugin
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.score import Weights
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.envs.problem.tree import OUTSIDE, Tree
from rllib_m4mr.envs.tree_env.episode_starts import group_of

SCORE_REWARDS = ("paper", "receiver", "outlook")
REWARDS = (*SCORE_REWARDS, "objective")

# For an action that changes nothing, whichever reward is in use.
WASTED_STEP_REWARD = -1.0


def paper_rewards(
    links: LinkArrays, after: GrowthStates, chosen: Ints, step_ratio: float
) -> Floats:
    """Computes the `paper` reward: a share of the link's merit, or on the last step, the score.

    A link's merit is the weighted sum of its normalised bandwidth, 1 − delay and 1 − loss. The
    score is that of the tree as grown, spare branches included.

    Args:
        links: The state of every snapshot's links.
        after: The episodes after the step.
        chosen: The link that each one chose.
        step_ratio: The share. A negative one charges for the merit that the link lacks.

    Returns:
        A reward for each episode.
    """
    bw, delay, loss = links.normalised[after.snapshot, chosen].T
    merits = np.stack([bw, 1 - delay, 1 - loss], axis=1)
    terms = merits if step_ratio >= 0 else 1 - merits
    step_rewards = step_ratio * (after.weights * terms).sum(axis=1)
    return np.where(after.finished(), partial_scores(links, after, prune=False), step_rewards)


def receiver_rewards(links: LinkArrays, before: GrowthStates, after: GrowthStates) -> Floats:
    """Computes the `receiver` reward: the change in the pruned tree's score.

    Only reaching a receiver changes that. An episode's rewards add up to the final score, less a
    constant that no action changes.

    Args:
        links: The state of every snapshot's links.
        before: The episodes before the step.
        after: The episodes after the step.

    Returns:
        A reward for each episode.
    """
    return partial_scores(links, after, prune=True) - partial_scores(links, before, prune=True)


def outlook_rewards(links: LinkArrays, before: GrowthStates, after: GrowthStates) -> Floats:
    """Computes the `outlook` reward: the change in a quick estimate of the final score.

    So a poor link costs at once. An episode's rewards add up to the score of the tree as grown,
    less a constant that no action changes, for weights scaled to a sum of 3. The best tree has no
    spare branch, so it stays best.

    Args:
        links: The state of every snapshot's links.
        before: The episodes before the step.
        after: The episodes after the step.

    Returns:
        A reward for each episode.
    """
    return estimated_scores(links, after) - estimated_scores(links, before)


def link_outlooks(links: LinkArrays, states: GrowthStates) -> Floats:
    """Compares the links that could be added next, by the final score estimated after each.

    Args:
        links: The state of every snapshot's links.
        states: The trees so far.

    Returns:
        Shape (trees, links): each link's estimate less the best one for that tree. So the best
        link has 0. A link that can't be added has −∞.
    """
    mask = addable_links(links, states)
    rows, candidates = np.nonzero(mask)
    # These are strided views, for which Numba would compile the kernels a second time.
    rows = rows.copy()
    candidates = candidates.copy()
    extended = states.take(rows)
    add_links(links, extended, candidates)
    estimates = np.full(mask.shape, -np.inf)
    estimates[rows, candidates] = estimated_scores(links, extended)
    return (estimates - estimates.max(axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True)
class GrowthStep:
    """One step that added to a tree, as a reward function of your own receives it.

    The function returns one finite number. Name it in a recipe as `reward: mine:my_reward`.

    Attributes:
        snapshot: The state of the links in this episode.
        group: The source and receivers.
        weights: The score's weights in this episode.
        links: The tree so far, as (parent, child) pairs. It includes `added`.
        added: The links that this step added: one, or those of a whole path.
        tree: The pruned tree once every receiver is reached, and None until then.

    Example:
        >>> import rllib_m4mr as m4mr
        >>> def few_links(step: m4mr.GrowthStep) -> float:
        ...     return -len(step.added)
    """

    snapshot: Snapshot
    group: Group
    weights: Weights
    links: tuple[Link, ...]
    added: tuple[Link, ...]
    tree: Tree | None


def plugin_rewards(
    name: str, bank: SnapshotBank, before: GrowthStates, after: GrowthStates
) -> Floats:
    """Calls a user's reward function for each episode whose tree grew.

    Args:
        name: The function, as `module:name`.
        bank: The snapshots that the states refer to.
        before: The episodes before the step.
        after: The episodes after the step.

    Returns:
        A reward for each episode, which is 0 where nothing was added.

    Raises:
        InputError: If the function raises, or returns anything but a finite number.
    """
    reward_function = load_plugin(name)
    rewards = np.zeros(len(after.snapshot))
    for row, finished in enumerate(after.finished()):
        step = _growth_step(bank, before, after, row, finished)
        if step is None:
            continue
        try:
            reward = reward_function(step)
        except Exception as error:
            raise InputError(f"The reward {name} raised {describe_error(error)}") from error
        if not isinstance(reward, Real | np.bool_) or not math.isfinite(reward):
            raise InputError(f"The reward {name} gave {reward!r:.60}. Return one finite number.")
        rewards[row] = reward
    return rewards


def _growth_step(
    bank: SnapshotBank, before: GrowthStates, after: GrowthStates, row: int, finished: bool
) -> GrowthStep | None:
    """Describes one episode's step by node names, or returns None if it added nothing."""
    snapshot = bank.snapshots[after.snapshot[row]]
    topology = snapshot.topology
    links = []
    added = []
    for child, link in enumerate(after.parent_link[row].tolist()):
        if link >= 0:
            parent = topology.ends[link].sum() - child  # The link's other end.
            pair = (topology.nodes[parent], topology.nodes[child])
            links.append(pair)
            if before.parent_link[row, child] == OUTSIDE:
                added.append(pair)
    if not added:
        return None
    group = group_of(after, row, topology)
    weights = Weights(*after.weights[row].tolist())
    tree = Tree(group, links).pruned() if finished else None
    return GrowthStep(snapshot, group, weights, tuple(links), tuple(added), tree)
