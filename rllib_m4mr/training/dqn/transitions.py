"""n-step transitions, made from a batch of episodes as they run."""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Bools, Floats, Ints
from rllib_m4mr.envs.kernels.growth import GrowthStates
from rllib_m4mr.envs.tree_env.episodes import BatchStep
from rllib_m4mr.training.dqn.replay import joined


class Transitions(NamedTuple):
    """A row for each: a state, an action, and where the episode stood `n_step` steps later.

    `reward` is the discounted sum over those steps. What follows them counts γ ** `n_step`, or
    nothing if the episode `terminated`. `guidance` is each action's outlook, or has no columns.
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
        return GrowthStates(self.snapshot, self.weights, self.is_receiver, self.parent_link)

    @property
    def after(self) -> GrowthStates:
        return GrowthStates(self.snapshot, self.weights, self.is_receiver, self.parent_link_after)

    def take(self, rows: Any) -> "Transitions":
        return Transitions(*(column[rows] for column in self))


@dataclass
class _Waiting:
    step: BatchStep
    reward: Floats
    open: Bools
    guidance: Floats


class NStepWindow:
    """Holds each step until n rewards are in or its episode ends, so no step is left out."""

    def __init__(self, n_step: int, gamma: float) -> None:
        self._gamma = gamma
        self._waiting: deque[_Waiting] = deque(maxlen=n_step)

    def push(self, step: BatchStep, guidance: Floats | None = None) -> Transitions:
        """The transitions that this step completes."""
        count = len(step.action)
        guidance = np.zeros((count, 0), np.float32) if guidance is None else guidance
        self._waiting.appendleft(_Waiting(step, np.zeros(count), np.ones(count, bool), guidance))
        ended, parts = step.terminated | step.truncated, []
        for age, waiting in enumerate(self._waiting):
            waiting.reward += self._gamma**age * step.reward
            full = age + 1 == self._waiting.maxlen
            rows = np.flatnonzero(waiting.open & (ended | full))
            waiting.open[rows] = False
            so_far = Transitions(
                *waiting.step.before,
                waiting.step.action.astype(np.int16),
                waiting.reward.astype(np.float32),
                np.full(count, age + 1, dtype=np.int8),
                step.parent_link_after,
                step.terminated,
                waiting.guidance,
            )
            parts.append(so_far.take(rows))
        return joined(parts)
