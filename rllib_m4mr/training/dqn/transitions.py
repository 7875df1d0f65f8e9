"""Makes n-step transitions from a batch of episodes as they run.

Each step waits in a window, and adds up the discounted rewards that follow it. It leaves as a
transition once it has n of them, or earlier if its episode ends. A step of the whole batch takes
O(n) operations on arrays.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.tree_env.episodes import BatchStep
from rllib_m4mr.training.dqn.replay import concatenate


class Transitions(NamedTuple):
    """Transitions of growing trees, a row each: a state, an action, and the state n steps later.

    States are stored in their compact form, and observations are rebuilt when they are replayed.

    Attributes:
        snapshot: The index of the episode's snapshot.
        weights: The score's three weights in that episode.
        is_receiver: Whether each node is a receiver.
        parent_link: The tree before the action, as each node's link towards the source.
        action: The action taken.
        reward: The discounted sum of the rewards of `n_step` steps.
        n_step: How many steps that is. Near the end of an episode it is fewer than the recipe's.
        parent_link_after: The tree after those steps. Its value counts γ ** `n_step`.
        terminated: Whether that tree is finished, so that it has no further value.
        guidance: Each action's outlook, for the supervised loss. Without one it has no columns.
    """

    snapshot: Ints
    weights: Floats
    is_receiver: Bools
    parent_link: Ints
    action: Ints
    reward: Floats
    n_step: Ints
    parent_link_after: Ints
    terminated: Bools
    guidance: Floats

    @property
    def before(self) -> GrowthStates:
        """The states in which the actions were taken."""
        return GrowthStates(self.snapshot, self.weights, self.is_receiver, self.parent_link)

    @property
    def after(self) -> GrowthStates:
        """The states `n_step` steps later."""
        return GrowthStates(self.snapshot, self.weights, self.is_receiver, self.parent_link_after)

    def take(self, rows: Any) -> "Transitions":
        """Returns the transitions at `rows`, which is any NumPy index."""
        return Transitions(*(column[rows] for column in self))


@dataclass
class _PendingStep:
    """An earlier step of the batch. Its rows that are `waiting` have yet to become transitions."""

    step: BatchStep
    guidance: Floats
    discounted_reward: Floats
    waiting: Bools


class NStepWindow:
    """Holds each step until n rewards are in or its episode ends, so that no step is left out.

    Args:
        n_step: The steps in a return.
        gamma: The discount factor.
    """

    def __init__(self, n_step: int, gamma: float) -> None:
        self._n_step = n_step
        self._gamma = gamma
        self._pending: deque[_PendingStep] = deque(maxlen=n_step)  # The newest is first.

    def push(self, step: BatchStep, guidance: Floats | None = None) -> Transitions:
        """Adds the latest step of every episode.

        Args:
            step: That step.
            guidance: Each action's outlook before it, of shape (episodes, actions).

        Returns:
            The transitions that this step completes.
        """
        count = len(step.action)
        if guidance is None:
            guidance = np.zeros((count, 0), np.float32)
        newest = _PendingStep(
            step, guidance, discounted_reward=np.zeros(count), waiting=np.ones(count, bool)
        )
        self._pending.appendleft(newest)

        episode_ended = step.terminated | step.truncated
        completed = []
        for age, pending in enumerate(self._pending):
            pending.discounted_reward += self._gamma**age * step.reward
            steps_seen = age + 1
            has_n_steps = steps_seen == self._n_step
            rows = np.flatnonzero(pending.waiting & (episode_ended | has_n_steps))
            pending.waiting[rows] = False
            before = pending.step.before
            candidates = Transitions(
                snapshot=before.snapshot,
                weights=before.weights,
                is_receiver=before.is_receiver,
                parent_link=before.parent_link,
                action=pending.step.action.astype(np.int16),
                reward=pending.discounted_reward.astype(np.float32),
                n_step=np.full(count, steps_seen, dtype=np.int8),
                parent_link_after=step.parent_link_after,
                terminated=step.terminated,
                guidance=pending.guidance,
            )
            completed.append(candidates.take(rows))
        return concatenate(completed)
