"""A priority queue for compiled searches: a binary min-heap, with push and pop in O(log n).

It compiles far sooner than `heapq` does. A queue is one array of floats. Row 0 is a header that
holds the length. The entries start at row 1, and the children of row r are rows 2r and 2r + 1.

| Column | Meaning |
|---|---|
| `KEY` | The priority. The least leaves first |
| `TIE_BREAK` | Decides between equal keys. The least leaves first |
| `ITEM` | The caller's integer, such as a node |
"""

import numpy as np

from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.compiled import inner, leaf

KEY = 0
TIE_BREAK = 1
ITEM = 2
COLUMNS = 3

HEADER_ROW = 0
LENGTH = 0  # The header's only column.
TOP_ROW = 1


@inner
def new_queue(capacity: int) -> Floats:
    """Returns an empty queue for up to `capacity` entries. Nothing checks for overflow."""
    queue = np.empty((capacity + 1, COLUMNS))
    queue[HEADER_ROW, LENGTH] = 0
    return queue


@leaf
def clear(queue: Floats) -> None:
    """Empties the queue."""
    queue[HEADER_ROW, LENGTH] = 0


@leaf
def has_items(queue: Floats) -> bool:
    """Returns whether anything is left to pop."""
    return queue[HEADER_ROW, LENGTH] > 0


@leaf
def push(queue: Floats, key: float, tie_break: float, item: int) -> None:
    """Adds `item`, to leave in the order of `key` and then of `tie_break`."""
    queue[HEADER_ROW, LENGTH] += 1
    row = int(queue[HEADER_ROW, LENGTH])
    while row > TOP_ROW:
        parent = row // 2
        if not _precedes(key, tie_break, queue[parent, KEY], queue[parent, TIE_BREAK]):
            break
        _copy_row(queue, parent, row)
        row = parent
    queue[row, KEY] = key
    queue[row, TIE_BREAK] = tie_break
    queue[row, ITEM] = item


@leaf
def pop(queue: Floats) -> int:
    """Removes and returns the item with the least key. The queue must not be empty."""
    item = int(queue[TOP_ROW, ITEM])
    last = int(queue[HEADER_ROW, LENGTH])
    queue[HEADER_ROW, LENGTH] -= 1
    # The gap at the top sinks to where the last entry belongs.
    gap = np.int64(TOP_ROW)
    while 2 * gap < last:
        child = 2 * gap
        if child + 1 < last and _row_precedes(queue, child + 1, child):
            child += 1
        if not _row_precedes(queue, child, last):
            break
        _copy_row(queue, child, gap)
        gap = child
    _copy_row(queue, last, gap)
    return item


@leaf
def _precedes(key: float, tie_break: float, other_key: float, other_tie_break: float) -> bool:
    return key < other_key or (key == other_key and tie_break < other_tie_break)


@leaf
def _row_precedes(queue: Floats, row: int, other: int) -> bool:
    return _precedes(
        queue[row, KEY], queue[row, TIE_BREAK], queue[other, KEY], queue[other, TIE_BREAK]
    )


@leaf
def _copy_row(queue: Floats, from_row: int, to_row: int) -> None:
    for column in range(COLUMNS):
        queue[to_row, column] = queue[from_row, column]
