"""The `info` of one episode in a batch, which the environments and training's callbacks get."""

from typing import Any

from rllib_m4mr.envs.kernels.growth import GrowthStates, LinkOutcome
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.tree import Tree
from rllib_m4mr.envs.tree_env.episode_starts import group_of
from rllib_m4mr.envs.tree_env.episodes import BatchStep, Episodes


def reset_info(episodes: Episodes, row: int, group: Group | None = None) -> dict[str, Any]:
    """Describes an episode that has just begun.

    Args:
        episodes: The batch.
        row: The episode's place in it.
        group: Its group, if that was chosen, so that the receivers keep their order.

    Returns:
        The `snapshot`'s label and the `group`.
    """
    snapshot = episodes.bank.snapshots[episodes.states.snapshot[row]]
    return {"snapshot": snapshot.label, "group": group or _group(episodes, episodes.states, row)}


def step_info(
    episodes: Episodes, step: BatchStep, row: int, group: Group | None = None
) -> dict[str, Any]:
    """Describes one episode's step.

    Args:
        episodes: The batch.
        step: The step that the batch took.
        row: The episode's place in it.
        group: Its group, if that was chosen.

    Returns:
        The action's `outcome`, and if it finished the tree, the pruned `tree` and its `score`.
    """
    info: dict[str, Any] = {"outcome": LinkOutcome(step.outcome[row]).name.lower()}
    if step.terminated[row]:
        snapshot = episodes.bank.snapshots[step.before.snapshot[row]]
        group = group or _group(episodes, step.before, row)
        grown = Tree.from_link_indices(snapshot.topology, group, step.parent_link_after[row])
        info["tree"] = grown.pruned()
        info["score"] = episodes.score(snapshot, info["tree"], step.before.weights[row])
    return info


def _group(episodes: Episodes, states: GrowthStates, row: int) -> Group:
    snapshot = episodes.bank.snapshots[states.snapshot[row]]
    group = group_of(states, row, snapshot.topology)
    fixed = episodes.rules.group
    if fixed and (fixed.source, set(fixed.receivers)) == (group.source, set(group.receivers)):
        return fixed  # It has the receivers in the user's order.
    return group
