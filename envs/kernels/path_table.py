"""The table of partial paths that a label-setting search keeps.

Dijkstra's algorithm keeps one path to each node. When paths are judged on two things, such as
width and price, a node can have several of which none is best at both. So each path, or *label*,
gets a row of its own, which points to the row of the path that it extends by one link.

| Field | Meaning |
|---|---|
| `node` | The node that the path has reached |
| `link` | The link by which it did, or `NO_LINK` for a path of no links |
| `previous` | The row of the path without that link |
| `width` | The least gain along the path |
| `price` | What its delay and loss take off the score |
| `cost` | The sum of its links' costs |
| `delivery` | The chance that a packet crosses all its links |
| `delay_ms` | Its delay |

The last three are set only by the searches that need them. `search_request` defines the terms.
"""

import numpy as np
from numpy.typing import NDArray

from rllib_m4mr.envs.arrays import Ints
from rllib_m4mr.envs.compiled import inner, leaf
from rllib_m4mr.envs.kernels.adjacency import Adjacency
from rllib_m4mr.envs.kernels.search_request import UNREACHED

PathTable = NDArray[np.void]

PATH_FIELDS = np.dtype(
    [
        ("node", np.int64),
        ("link", np.int64),
        ("previous", np.int64),
        ("width", np.float64),
        ("price", np.float64),
        ("cost", np.float64),
        ("delivery", np.float64),
        ("delay_ms", np.float64),
    ]
)
NO_LINK = -1
NO_PATH = -1  # In place of a row.


@inner
def new_path_table(capacity: int) -> PathTable:
    """Returns a table of `capacity` rows, none of them set."""
    return np.empty(capacity, dtype=PATH_FIELDS)


@leaf
def start_path(paths: PathTable, row: int, node: int, width: float) -> None:
    """Writes to `row` a path of no links, which starts at `node` with `width`."""
    path = paths[row]
    path["node"] = node
    path["link"] = NO_LINK
    path["width"] = width
    path["price"] = 0.0
    path["cost"] = 0.0
    path["delivery"] = 1.0


@leaf
def extend_path(
    paths: PathTable, row: int, previous: int, link: int, node: int, width: float, price: float
) -> None:
    """Writes a path that is one link longer than another.

    Args:
        paths: The table.
        row: The row to write.
        previous: The row of the shorter path.
        link: The link that extends it.
        node: The node that this link leads to.
        width: The whole new path's width.
        price: The whole new path's price.
    """
    path = paths[row]
    path["node"] = node
    path["link"] = link
    path["previous"] = previous
    path["width"] = width
    path["price"] = price


@leaf
def may_visit(graph: Adjacency, free_rows: int, width: float, widest_visit: float) -> bool:
    """Returns whether a path may visit a node, in a search that takes paths cheapest first.

    Earlier visitors were no dearer, so the path must be wider than all of them. Once the table is
    nearly full, only first visits are allowed. Those need at most one row for each slot.

    Args:
        graph: The network.
        free_rows: How many rows of the table are still unused.
        width: The path's width.
        widest_visit: The greatest width to have visited the node, or `UNREACHED`.
    """
    is_nearly_full = free_rows < 2 * len(graph.edges)
    if is_nearly_full and widest_visit > UNREACHED:
        return False
    return width > widest_visit


@leaf
def graft_path(paths: PathTable, row: int, parent_link: Ints) -> None:
    """Adds to a tree, in place, the path in `row`, which starts at one of the tree's nodes."""
    while paths[row]["link"] != NO_LINK:
        parent_link[paths[row]["node"]] = paths[row]["link"]
        row = paths[row]["previous"]
