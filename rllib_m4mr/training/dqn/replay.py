"""Prioritized replay (Schaul et al., 2016) over plain arrays.

RLlib's own buffer makes an episode object for every sample, and never starts a sample in an
episode's last n − 1 steps, which here are the ones that earn the most.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry

MIN_PRIORITY = 1e-6

Rows = Any  # A NamedTuple of arrays with a row for each transition, such as `Transitions`.


def joined(parts: Sequence[Rows]) -> Rows:
    if len(parts) == 1:
        return parts[0]
    return parts[0]._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


class Sample(NamedTuple):
    slots: Ints
    transitions: Rows
    importance: Floats


class ReplayBuffer:
    """Draws a transition in proportion to (|TD error| + 1e-6) ** alpha. The oldest go first."""

    def __init__(self, capacity: int, alpha: float, beta: float, rng: np.random.Generator) -> None:
        self.capacity, self._alpha, self._beta, self._rng = capacity, alpha, beta, rng
        self._stored: Rows | None = None
        self._added = 0
        self._top_priority = 1.0
        # A sum tree: slot i is at capacity + i, and node k is the sum of 2k and 2k + 1.
        self._sums = np.zeros(2 * capacity)

    def __len__(self) -> int:
        return min(self._added, self.capacity)

    @property
    def nbytes(self) -> int:
        return self._sums.nbytes + sum(column.nbytes for column in self._stored or [])

    def add(self, transitions: Rows) -> None:
        """New transitions get the highest priority seen, so that each is soon replayed."""
        if self._stored is None:
            self._stored = transitions._make(
                np.zeros((self.capacity, *new.shape[1:]), new.dtype) for new in transitions
            )
        count = len(transitions.action)
        slots = (self._added + np.arange(count)[-self.capacity :]) % self.capacity
        for column, new in zip(self._stored, transitions, strict=True):
            column[slots] = new[-self.capacity :]
        self._added += count
        _set_leaves(self._sums, slots, np.full(len(slots), self._top_priority))

    def sample(self, count: int) -> Sample:
        """`importance` undoes the bias to the power beta, scaled so that the largest is 1."""
        if self._stored is None or not len(self):
            raise ValueError("The replay buffer is empty.")
        slots = _find_leaves(self._sums, self._rng.random(count) * self._sums[1])
        priorities = self._sums[self.capacity + slots]
        importance = (priorities.min() / priorities) ** self._beta
        return Sample(
            slots,
            self._stored._make(column[slots] for column in self._stored),
            importance.astype(np.float32),
        )

    def reprioritize(self, slots: Ints, td_errors: Floats) -> None:
        priorities = (np.abs(td_errors, dtype=np.float64) + MIN_PRIORITY) ** self._alpha
        self._top_priority = max(self._top_priority, float(priorities.max()))
        _set_leaves(self._sums, slots, priorities)


@entry
def _set_leaves(sums: Floats, slots: Ints, priorities: Floats) -> None:
    for index, slot in enumerate(slots):
        node = len(sums) // 2 + slot
        sums[node] = priorities[index]
        while node > 1:
            node //= 2
            sums[node] = sums[2 * node] + sums[2 * node + 1]


@entry
def _find_leaves(sums: Floats, masses: Floats) -> Ints:
    capacity = len(sums) // 2
    slots = np.empty(len(masses), dtype=np.int64)
    for index, mass in enumerate(masses):
        node = 1
        while node < capacity:
            node *= 2
            # Rounding must never lead into an empty slot.
            if mass >= sums[node] and sums[node + 1] > 0:
                mass -= sums[node]
                node += 1
        slots[index] = node - capacity
    return slots
