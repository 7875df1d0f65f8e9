"""A priority queue for compiled searches. It compiles far sooner than `heapq` does."""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.compiled import inner, leaf


@inner
def new_queue(capacity: int) -> Floats:
    """A binary heap of (key, tie-break, item) rows. Row 0 holds the length."""
    queue = np.empty((capacity + 1, 3))
    queue[0, 0] = 0
    return queue


@leaf
def waiting(queue: Floats) -> bool:
    return queue[0, 0] > 0


@leaf
def push(queue: Floats, key: float, tie_break: float, item: int) -> None:
    queue[0, 0] += 1
    row = int(queue[0, 0])
    while row > 1 and _goes_first(key, tie_break, queue[row // 2, 0], queue[row // 2, 1]):
        for column in range(3):
            queue[row, column] = queue[row // 2, column]
        row //= 2
    queue[row, 0], queue[row, 1], queue[row, 2] = key, tie_break, item


@leaf
def pop(queue: Floats) -> int:
    """The item with the least key."""
    item, last, row = int(queue[1, 2]), int(queue[0, 0]), 1
    queue[0, 0] -= 1
    while 2 * row < last:
        child = 2 * row
        if child + 1 < last and _goes_first(
            queue[child + 1, 0], queue[child + 1, 1], queue[child, 0], queue[child, 1]
        ):
            child += 1
        if not _goes_first(queue[child, 0], queue[child, 1], queue[last, 0], queue[last, 1]):
            break
        for column in range(3):
            queue[row, column] = queue[child, column]
        row = child
    for column in range(3):
        queue[row, column] = queue[last, column]
    return item


@leaf
def _goes_first(key: float, tie_break: float, other_key: float, other_tie_break: float) -> bool:
    return key < other_key or (key == other_key and tie_break < other_tie_break)
