"""Episodes that run as a batch. Both Gymnasium environments are shells around this."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.errors import InputError
from rllib_m4mr.envs.kernels.bank import SnapshotBank
from rllib_m4mr.envs.kernels.growth import GrowthStates, LinkOutcome
from rllib_m4mr.envs.objectives.fitting import SAMPLED_REQUESTS, ObjectiveFit, fit_objective
from rllib_m4mr.envs.problem.group import Group
from rllib_m4mr.envs.problem.objective import Objective
from rllib_m4mr.envs.problem.score import Weights, measure
from rllib_m4mr.envs.problem.snapshot import Snapshot
from rllib_m4mr.envs.problem.tree import Tree
from rllib_m4mr.envs.tree_env.episode_starts import (
    FixedGroup,
    RandomGroups,
    group_of,
    random_weights,
)
from rllib_m4mr.envs.tree_env.objective_rewards import ObjectiveRewards
from rllib_m4mr.envs.tree_env.observations import ACTION_MASK
from rllib_m4mr.envs.tree_env.reset_options import ResetOptions
from rllib_m4mr.envs.tree_env.rewards import (
    WASTED_STEP_REWARD,
    outlook_rewards,
    paper_rewards,
    plugin_rewards,
    receiver_rewards,
)
from rllib_m4mr.envs.tree_env.rules import Rules

DEFAULT_STEPS_PER_LINK = 10


class BatchStep(NamedTuple):
    """One step of every episode in a batch. Each field has a row for each episode.

    Attributes:
        before: The states before the step.
        action: The actions taken.
        outcome: What each action did, as a `LinkOutcome`.
        reward: The rewards.
        parent_link_after: The trees after the step, shape (episodes, nodes).
        terminated: Whether the tree now reaches every receiver.
        truncated: Whether the episode ran out of steps first.
    """

    before: GrowthStates
    action: Ints
    outcome: Ints
    reward: Floats
    parent_link_after: Ints
    terminated: Bools
    truncated: Bools


class Episodes:
    """A batch of episodes that step together. The caller starts them, and restarts those that end.

    Args:
        snapshots: The link states that episodes are played on.
        rules: The environment's options.
        count: The number of episodes in the batch.

    Attributes:
        bank: The snapshots, as arrays.
        objective: The user's objective, or None for the score.
        observer: Makes the observations and applies the actions.
        states: Each episode's snapshot, weights, receivers and tree so far.
        steps_taken: The number of steps in each episode so far.
    """

    def __init__(
        self, snapshots: Sequence[Snapshot] | SnapshotBank, rules: Rules, count: int
    ) -> None:
        self.bank = snapshots if isinstance(snapshots, SnapshotBank) else SnapshotBank(snapshots)
        self.rules = rules
        self._starts = self._starts_on(self.bank, rules.group)
        self.objective = None if rules.objective is None else Objective(rules.objective)
        if self.objective:
            fit = rules.objective_fit or self._fit(self.objective)
            self.rules = replace(rules, objective_fit=fit)
            self._objective_rewards = ObjectiveRewards(self.bank, self.objective, fit)
        self.observer = self.rules.observer(self.bank)
        self.states = GrowthStates.empty(count, self.bank.node_count)
        self.steps_taken = np.zeros(count, dtype=np.int64)
        self._max_steps = rules.max_steps or DEFAULT_STEPS_PER_LINK * self.bank.link_count

    def restart(
        self, rng: np.random.Generator, rows: Any = slice(None), chosen: ResetOptions | None = None
    ) -> None:
        """Starts new episodes, whose trees hold only the source.

        Args:
            rng: The source of randomness.
            rows: Which episodes to replace, as any NumPy index. By default all.
            chosen: The snapshot and group of these episodes, where they are not to be drawn.

        Raises:
            InputError: If the chosen group has no tree on the chosen snapshot, or on any.
        """
        count = len(self.steps_taken[rows])
        if count == 0:
            return
        starts = self._draw_starts(count, rng, chosen or ResetOptions())
        self.steps_taken[rows] = 0
        if self.rules.random_weights:
            starts.weights[:] = random_weights(count, rng)
        self.states.put(rows, starts)

    def step(self, actions: ArrayLike) -> BatchStep:
        """Takes one action in every episode.

        Args:
            actions: An integer for each episode.

        Returns:
            What happened in each.

        Raises:
            InputError: If there is not exactly one valid action for each episode.
        """
        chosen = self._checked_actions(actions)
        before = self.states.copy()
        outcome = self.observer.act(self.states, chosen)
        after = self.states
        reward = self._rewards(before, after, chosen)
        reward[outcome != LinkOutcome.ADDED] = WASTED_STEP_REWARD
        self.steps_taken += 1
        terminated = after.finished()
        truncated = ~terminated & (self.steps_taken >= self._max_steps)
        return BatchStep(
            before, chosen, outcome, reward, after.parent_link.copy(), terminated, truncated
        )

    def action_masks(self) -> Bools:
        """Returns which actions each episode may take, shape (episodes, actions)."""
        return self.observer.observe(self.states)[ACTION_MASK].astype(bool)

    def score(self, snapshot: Snapshot, tree: Tree, weights: Sequence[float]) -> float:
        """Returns a pruned tree's value by the objective, or else its score with `weights`."""
        if self.objective:
            return self.objective(snapshot, tree)
        return measure(snapshot, tree, weights).score

    def _fit(self, objective: Objective) -> ObjectiveFit:
        starts = self._starts.draw(SAMPLED_REQUESTS, np.random.default_rng(0))
        snapshots = [self.bank.snapshots[number] for number in starts.snapshot]
        requests = [
            (snapshot, group_of(starts, row, snapshot.topology))
            for row, snapshot in enumerate(snapshots)
        ]
        names = [
            name
            for name in snapshots[0].attributes
            if all(snapshot.has_attribute(name) for snapshot in self.bank.snapshots)
        ]
        return fit_objective(objective, requests, names)

    def _starts_on(self, bank: SnapshotBank, group: Group | None) -> FixedGroup | RandomGroups:
        weights = Weights.parse(self.rules.weights)
        if group:
            return FixedGroup(bank, group, weights)
        return RandomGroups(bank, self.rules.receivers, weights)

    def _draw_starts(
        self, count: int, rng: np.random.Generator, chosen: ResetOptions
    ) -> GrowthStates:
        if chosen.snapshot is None:
            starts = self._starts_on(self.bank, chosen.group) if chosen.group else self._starts
            return starts.draw(count, rng)
        alone = SnapshotBank([self.bank.snapshots[chosen.snapshot]])
        drawn = self._starts_on(alone, chosen.group or self.rules.group).draw(count, rng)
        # The whole bank may have larger topologies, and so longer rows.
        states = GrowthStates.empty(count, self.bank.node_count)
        states.snapshot[:] = chosen.snapshot
        states.weights[:] = drawn.weights
        states.is_receiver[:, : alone.node_count] = drawn.is_receiver
        states.parent_link[:, : alone.node_count] = drawn.parent_link
        return states

    def _rewards(self, before: GrowthStates, after: GrowthStates, chosen: Ints) -> Floats:
        links = self.bank.links
        if self.rules.reward == "paper":
            return paper_rewards(links, after, chosen, self.rules.step_reward_ratio)
        if self.rules.reward == "receiver":
            return receiver_rewards(links, before, after)
        if self.rules.reward == "outlook":
            return self.observer.outlook_reward_scale * outlook_rewards(links, before, after)
        if self.rules.reward == "objective":
            return self.observer.outlook_reward_scale * self._objective_rewards(before, after)
        return plugin_rewards(self.rules.reward, self.bank, before, after)

    def _checked_actions(self, actions: ArrayLike) -> Ints:
        """Returns the actions as an array, after the check of bounds that compiled code lacks."""
        chosen = np.asarray(actions)
        count = len(self.steps_taken)
        if (
            chosen.shape != (count,)
            or chosen.dtype.kind not in "iu"
            or not 0 <= chosen.min() <= chosen.max() < self.observer.action_count
        ):
            raise InputError(
                f"{chosen} is not valid. Give each of the {count} episodes one action, "
                f"from 0 to {self.observer.action_count - 1}."
            )
        return chosen.astype(np.int64)
