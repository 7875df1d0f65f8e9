"""The changes that one switch has been sent, and has neither confirmed nor refused.

A switch refuses a message with an error, and says nothing if it succeeds. So a change has succeeded
once a later barrier is answered with no error before it.
"""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

from rllib_m4mr.controller.core import flows
from rllib_m4mr.controller.openflow.shared_ids import SharedIdPool


class FlowChange(NamedTuple):
    """The addition or deletion of a flow, and the groups and meters that it uses afterwards."""

    flow: flows.Flow
    is_addition: bool
    group_ids: tuple[int, ...] = ()
    meter_ids: tuple[int, ...] = ()


class EntryAddition(NamedTuple):
    """The addition of a group or a meter."""

    pool: SharedIdPool[Any]
    entry_id: int


TableChange = FlowChange | EntryAddition


class UnconfirmedChanges:
    """The changes in the order of sending, each under its message's transaction id."""

    def __init__(self) -> None:
        self._changes: OrderedDict[int, TableChange | None] = OrderedDict()  # None is a barrier.

    def flow_changes(self) -> Iterator[FlowChange]:
        """Return the changes to flows."""
        return (change for change in self._changes.values() if isinstance(change, FlowChange))

    def add(self, xid: int, change: TableChange) -> None:
        """Record a change that is being sent."""
        self._changes[xid] = change

    def add_barrier(self, xid: int) -> None:
        """Record a barrier that is being sent."""
        self._changes[xid] = None

    def take_refused(self, xid: int) -> TableChange | None:
        """Remove and return the change that an error is about, if it is one of these."""
        return self._changes.pop(xid, None)

    def take_confirmed(self, barrier_xid: int) -> list[TableChange]:
        """Remove and return the changes that were sent before a barrier, oldest first."""
        confirmed = []
        while barrier_xid in self._changes:
            _, change = self._changes.popitem(last=False)
            if change:
                confirmed.append(change)
        return confirmed
