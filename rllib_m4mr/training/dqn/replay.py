"""Prioritized experience replay (Schaul et al., 2016) over plain arrays.

The priorities are the leaves of a sum tree, in which each node holds the sum of its two children.
To draw a transition, pick a point between 0 and the root's total, and descend to the leaf that
covers it. Adding, drawing or reprioritizing one transition takes O(log capacity).

RLlib's own buffer makes an episode object for every sample, and never starts a sample in an
episode's last n − 1 steps, which here are the ones that earn the most.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rllib_m4mr.envs.arrays import Floats, Ints
from rllib_m4mr.envs.compiled import entry

MIN_PRIORITY = 1e-6  # Added to each TD error, so that every transition can be drawn.
ROOT_NODE = 1  # Of the sum tree. The children of node k are 2k and 2k + 1.

# A NamedTuple of arrays with a row for each transition, such as `Transitions`.
TransitionTable = Any


def concatenate(tables: Sequence[TransitionTable]) -> TransitionTable:
    """Returns one table with the rows of all `tables`, which must be of one type."""
    first = tables[0]
    if len(tables) == 1:
        return first
    return first._make(np.concatenate(columns) for columns in zip(*tables, strict=True))


class ReplaySample(NamedTuple):
    """A batch drawn from the replay buffer.

    Attributes:
        slots: Where each transition is in the buffer, for `reprioritize`.
        transitions: The transitions.
        importance: Each one's weight in the loss, which undoes the bias of drawing by priority to
            the power beta. The batch's largest is 1.
    """

    slots: Ints
    transitions: TransitionTable
    importance: Floats


class ReplayBuffer:
    """A ring buffer that draws each transition in proportion to (|TD error| + 1e-6) ** alpha.

    Args:
        capacity: The most transitions that it holds. New ones then replace the oldest.
        alpha: How strongly to favour large TD errors. 0 draws uniformly.
        beta: How fully the importance weights undo that bias, from 0 to 1.
        rng: The source of randomness.
    """

    def __init__(self, capacity: int, alpha: float, beta: float, rng: np.random.Generator) -> None:
        self.capacity = capacity
        self._alpha = alpha
        self._beta = beta
        self._rng = rng
        self._table: TransitionTable | None = None  # Its columns follow the first rows added.
        self._total_added = 0
        self._max_priority = 1.0
        self._sum_tree = np.zeros(2 * capacity)  # The leaf of slot i is node capacity + i.

    def __len__(self) -> int:
        return min(self._total_added, self.capacity)

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take, in bytes."""
        return self._sum_tree.nbytes + sum(column.nbytes for column in self._table or [])

    def add(self, transitions: TransitionTable) -> None:
        """Stores transitions with the highest priority seen, so that each is soon replayed.

        Args:
            transitions: The new rows. If there are more than `capacity`, only the last are kept.
        """
        if self._table is None:
            self._table = transitions._make(
                np.zeros((self.capacity, *column.shape[1:]), column.dtype) for column in transitions
            )
        count = len(transitions.action)
        last_rows = slice(-self.capacity, None)
        slots = (self._total_added + np.arange(count)[last_rows]) % self.capacity
        for column, new_column in zip(self._table, transitions, strict=True):
            column[slots] = new_column[last_rows]
        self._total_added += count
        _set_leaves(self._sum_tree, slots, np.full(len(slots), self._max_priority))

    def sample(self, count: int) -> ReplaySample:
        """Draws transitions by priority, with replacement.

        Args:
            count: How many to draw.

        Returns:
            The transitions, with their slots and importance weights.

        Raises:
            ValueError: If the buffer is empty.
        """
        if self._table is None or not len(self):
            raise ValueError("The replay buffer is empty.")
        points = self._rng.random(count) * self._sum_tree[ROOT_NODE]
        slots = _find_leaves(self._sum_tree, points)
        transitions = self._table._make(column[slots] for column in self._table)
        priorities = self._sum_tree[self.capacity + slots]
        importance = (priorities.min() / priorities) ** self._beta
        return ReplaySample(slots, transitions, importance.astype(np.float32))

    def reprioritize(self, slots: Ints, td_errors: Floats) -> None:
        """Sets the priorities of transitions that have just been learned from.

        Args:
            slots: The `slots` of a sample.
            td_errors: The TD error of each of its transitions.
        """
        priorities = (np.abs(td_errors, dtype=np.float64) + MIN_PRIORITY) ** self._alpha
        self._max_priority = max(self._max_priority, float(priorities.max()))
        _set_leaves(self._sum_tree, slots, priorities)


@entry
def _set_leaves(sum_tree: Floats, slots: Ints, priorities: Floats) -> None:
    """Sets each slot's priority, and corrects the sums above it."""
    capacity = len(sum_tree) // 2
    for index, slot in enumerate(slots):
        node = capacity + slot
        sum_tree[node] = priorities[index]
        while node > ROOT_NODE:
            node //= 2
            sum_tree[node] = sum_tree[2 * node] + sum_tree[2 * node + 1]


@entry
def _find_leaves(sum_tree: Floats, points: Floats) -> Ints:
    """Finds the slot whose priority covers each point, with the priorities laid end to end."""
    capacity = len(sum_tree) // 2
    slots = np.empty(len(points), dtype=np.int64)
    for index, point in enumerate(points):
        node = ROOT_NODE
        while node < capacity:
            left = 2 * node
            right = left + 1
            # Rounding must never lead into an empty slot.
            if point >= sum_tree[left] and sum_tree[right] > 0:
                point -= sum_tree[left]
                node = right
            else:
                node = left
        slots[index] = node - capacity
    return slots
