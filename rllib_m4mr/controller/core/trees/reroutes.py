"""Why a stream changes its tree, and the record of a change."""

from enum import StrEnum
from typing import NamedTuple

from rllib_m4mr.controller.core.trees.grafting import TreeLinks


class RerouteReason(StrEnum):
    """Why a stream moved, or should be looked at by the router. The API shows the values."""

    BETTER_TREE = "better tree"
    RECEIVERS_CHANGED = "receivers changed"
    NEW_LINK = "new link"
    LINK_FAILED = "link failed"
    SWITCH_LOST = "switch lost"
    TABLE_FULL = "table full"  # A switch refused its flows.
    AFTER_REPAIR = "after repair"  # The router replaces a quick repair with a proper tree.
    DRAINED = "drained"
    PINNED = "pinned"
    UNPINNED = "unpinned"
    ADMITTED = "admitted"  # A stream with terms gets a tree.
    DISPLACED = "displaced"  # A stream with terms loses its tree.
    MAKING_ROOM = "making room"  # It frees capacity for a reservation.


class Reroute(NamedTuple):
    """One change of tree. The API shows the fields under these names.

    Attributes:
        at: When it happened, on the core's clock.
        address: The group's address.
        source: The source's node.
        reason: Why it happened.
        detail: More about that, in words.
        before: The old tree.
        after: The new tree.
    """

    at: float
    address: str
    source: str
    reason: RerouteReason
    detail: str
    before: TreeLinks
    after: TreeLinks
