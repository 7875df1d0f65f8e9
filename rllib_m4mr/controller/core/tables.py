"""What each switch should hold, and the commands that bring it there.

Every flow has an owner, such as a stream, that states all its flows at once. Leftovers, the flows
that an earlier controller left, have none. They keep forwarding until an owner takes them over or
they time out.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from rllib_m4mr.controller.core.flows import Flow, FlowKey, FlowKind
from rllib_m4mr.controller.core.messages import (
    AddFlow,
    Barrier,
    CountFlows,
    DeleteFlow,
    FlowsCounted,
    FlowsListed,
    ListFlows,
    Outbox,
)

LEFTOVER_LIFETIME_S = 30.0

PlacedFlow = tuple[str, Flow]  # A node, and a flow of its switch.


@dataclass
class _OwnedFlow:
    flow: Flow
    owner: Hashable
    barrier: int = 0  # The switch holds the flow once it has passed this barrier.
    version: int = 0  # The table's version when the flow was last sent.
    replaces: bool = False  # Whether the switch may hold an older flow with this key.
    is_retry: bool = False  # Whether it was last sent because the switch had refused it.


@dataclass
class _SwitchTable:
    connected: bool = False
    passed_barrier: int = 0
    # The keys of the flows that were sent before each unanswered barrier, oldest first.
    batches: dict[int, list[FlowKey]] = field(default_factory=dict)
    deletion_barrier: int = 0  # The one that follows the latest deletion that stops a stream.
    version: int = 0  # Counts the changes sent.
    entries: dict[FlowKey, _OwnedFlow] = field(default_factory=dict)
    refused: set[FlowKey] = field(default_factory=set)
    leftovers: dict[FlowKey, Flow] = field(default_factory=dict)
    leftovers_expire_at: float = 0.0


class FlowTables:
    """The flows that every switch should hold, and which of them it has confirmed.

    Args:
        outbox: Where to put the commands for the switches.

    Attributes:
        treat: Has the last word on each flow's `treatment`. It is given the switch, the flow, its
            owner and the flow that it replaces, and returns the flow to send.
    """

    def __init__(self, outbox: Outbox) -> None:
        self.treat: Callable[[str, Flow, Hashable, Flow | None], Flow] = _leave_untreated
        self._outbox = outbox
        self._tables: dict[str, _SwitchTable] = defaultdict(_SwitchTable)
        self._keys_by_owner: dict[Hashable, set[tuple[str, FlowKey]]] = {}
        self._barrier_numbers = itertools.count(1)
        self._next_barrier = next(self._barrier_numbers)
        self._needing_barrier: set[str] = set()

    def connect(self, node: str, flows: Iterable[Flow], now: float, *, inherit: bool) -> None:
        """Bring a switch that has just connected into line, sending only what differs.

        Args:
            node: The switch.
            flows: Those of our flows that it holds.
            now: The time, in seconds.
            inherit: Whether the flows that nobody owns become leftovers. If not, they are deleted,
                unless they were leftovers already.
        """
        table = self._tables[node]
        table.connected = True
        table.refused.clear()
        table.batches.clear()
        table.deletion_barrier = 0
        unowned = {flow.key: flow for flow in flows}
        for key, entry in table.entries.items():
            entry.barrier = 0
            in_switch = unowned.pop(key, None)
            if in_switch != entry.flow:
                entry.replaces = in_switch is not None
                self._send(node, entry)
        if inherit:
            table.leftovers_expire_at = now + LEFTOVER_LIFETIME_S
        table.leftovers = {
            key: flow for key, flow in unowned.items() if inherit or key in table.leftovers
        }
        for key in unowned.keys() - table.leftovers.keys():
            self._delete(node, unowned[key])
            self.ask_to_confirm_deletions(node)

    def disconnect(self, node: str) -> None:
        """Stop sending to a switch. What it should hold is still kept up to date."""
        self._tables[node].connected = False

    def set_flows(self, owner: Hashable, flows: Iterable[PlacedFlow]) -> None:
        """Replace all of an owner's flows.

        Args:
            owner: Any value that identifies the owner.
            flows: Its flows. Additions go out in this order, and removals after them.
        """
        keys = set()
        for node, untreated in flows:
            table = self._tables[node]
            key = untreated.key
            keys.add((node, key))
            entry = table.entries.get(key)
            present = entry.flow if entry else table.leftovers.get(key)
            flow = self.treat(node, untreated, owner, present)
            if entry and entry.flow == flow:
                entry.owner = owner
                continue
            replaces = present is not None and not self._lacks(node, key)
            entry = _OwnedFlow(flow, owner, replaces=replaces)
            table.entries[key] = entry
            leftover = table.leftovers.pop(key, None)
            if leftover != flow:
                self._send(node, entry)
        previous_keys = self._keys_by_owner.pop(owner, set())
        for node, key in previous_keys - keys:
            self._remove(node, key, owner)
        if keys:
            self._keys_by_owner[owner] = keys

    def revise(self, node: str) -> None:
        """Treat all of a switch's flows again, and send those that change."""
        for entry in self._tables[node].entries.values():
            flow = self.treat(node, entry.flow, entry.owner, entry.flow)
            if flow != entry.flow:
                entry.replaces = not self._lacks(node, flow.key)
                entry.flow = flow
                self._send(node, entry)

    def version_of(self, node: str) -> int:
        """Return a number that rises whenever a switch's flows change."""
        return self._tables[node].version

    def are_confirmed(self, flows: Iterable[PlacedFlow]) -> bool:
        """Return whether the switches have confirmed all these flows."""
        for node, flow in flows:
            table = self._tables[node]
            key = flow.key
            entry = table.entries.get(key)
            if entry is None or entry.barrier > table.passed_barrier or key in table.refused:
                return False
        return True

    def are_answered(self, flows: Iterable[PlacedFlow]) -> bool:
        """Return whether each of these flows is confirmed or refused, or its switch is away."""
        for node, flow in flows:
            table = self._tables[node]
            entry = table.entries.get(flow.key)
            if table.connected and entry and entry.barrier > table.passed_barrier:
                return False
        return True

    def refusing_nodes(self, flows: Iterable[PlacedFlow]) -> set[str]:
        """Return the switches that have refused one of these flows."""
        tables = self._tables
        return {
            node
            for node, flow in flows
            if tables[node].refused and flow.key in tables[node].refused
        }

    def retrying_nodes(self, flows: Iterable[PlacedFlow]) -> set[str]:
        """Return the switches that refused one of these flows, and have yet to answer its retry."""
        nodes = set()
        for node, flow in flows:
            table = self._tables[node]
            entry = table.entries.get(flow.key)
            if entry and entry.is_retry and entry.barrier > table.passed_barrier:
                nodes.add(node)
        return nodes

    def lacking_nodes(self, flows: Iterable[PlacedFlow]) -> set[str]:
        """Return the switches that have refused one of these flows, and hold none in its place."""
        return {node for node, flow in flows if self._lacks(node, flow.key)}

    def unable_nodes(self, flows: Sequence[PlacedFlow]) -> set[str]:
        """Return the switches that refused one of these flows, or left before confirming it."""
        away = [(node, flow) for node, flow in flows if not self._tables[node].connected]
        unconfirmed = {node for node, flow in away if not self.are_confirmed([(node, flow)])}
        return unconfirmed | self.refusing_nodes(flows)

    def has_confirmed_deletions(self, node: str) -> bool:
        """Return whether a switch has made the deletions that stop streams, or is away.

        Those are the deletions of ingress flows, and any before `ask_to_confirm_deletions`.
        """
        table = self._tables[node]
        return not table.connected or table.deletion_barrier <= table.passed_barrier

    def ask_to_confirm_deletions(self, node: str) -> None:
        """Have `has_confirmed_deletions` wait for all that a switch has been told to delete."""
        table = self._tables[node]
        if table.connected:
            table.deletion_barrier = self._next_barrier
            self._needing_barrier.add(node)

    def discard_leftover(self, node: str, flow: Flow) -> None:
        """Delete a leftover without waiting for its time to be up."""
        if self._tables[node].leftovers.pop(flow.key, None):
            self._delete(node, flow)

    def find_leftover(self, node: str, flow: Flow) -> Flow | None:
        """Return a switch's leftover with this flow's priority and match, if it has one."""
        return self._tables[node].leftovers.get(flow.key)

    def leftovers_of(self, node: str) -> Iterable[Flow]:
        """Return all of a switch's leftovers."""
        return self._tables[node].leftovers.values()

    def count(self, kind: FlowKind | None = None) -> int:
        """Return the number of flows in all switches.

        Args:
            kind: If given, only flows of this kind are counted, and no leftovers.
        """
        tables = self._tables.values()
        if kind:
            return sum(
                1 for table in tables for entry in table.entries.values() if entry.flow.kind is kind
            )
        return sum(len(table.entries) + len(table.leftovers) for table in tables)

    def flush(self) -> None:
        """End a batch of changes with a barrier on each switch that was sent a flow."""
        if self._needing_barrier:
            for node in sorted(self._needing_barrier):
                self._outbox.append(Barrier(node, self._next_barrier))
            self._needing_barrier.clear()
            self._next_barrier = next(self._barrier_numbers)

    def on_barrier_passed(self, node: str, number: int) -> list[Hashable]:
        """Count as confirmed the flows that a switch was sent before this barrier.

        Returns:
            The owners of those flows.
        """
        table = self._tables[node]
        table.passed_barrier = max(number, table.passed_barrier)
        passed = list(itertools.takewhile(lambda barrier: barrier <= number, table.batches))
        keys = [key for barrier in passed for key in table.batches.pop(barrier)]
        return list(dict.fromkeys(table.entries[key].owner for key in keys if key in table.entries))

    def on_flow_refused(self, node: str, key: FlowKey) -> tuple[Hashable, Flow] | None:
        """Count a flow as refused, unless it has been sent again since or is no longer wanted.

        Returns:
            Its owner and the flow, if the refusal is news.
        """
        table = self._tables[node]
        entry = table.entries.get(key)
        present_batch = next(iter(table.batches), None)
        if entry is None or entry.barrier != present_batch or key in table.refused:
            return None
        table.refused.add(key)
        return entry.owner, entry.flow

    def audit(self, round_number: int) -> None:
        """Look for changes by others: read one switch's flows in full, and count the others'.

        Args:
            round_number: Chooses the switch to read, so that they take turns.
        """
        nodes = [node for node, table in self._tables.items() if table.connected]
        for position, node in enumerate(nodes):
            table = self._tables[node]
            if position == round_number % len(nodes):
                self._outbox.append(ListFlows(node, table.version))
            else:
                expected = len(table.entries) + len(table.leftovers) - len(table.refused)
                self._outbox.append(CountFlows(node, expected))

    def on_flows_counted(self, answer: FlowsCounted) -> None:
        """Read a switch's flows in full if it holds too many or too few."""
        if answer.count != answer.request.expected:
            node = answer.request.node
            self._outbox.append(ListFlows(node, self._tables[node].version))

    def restore(self, listing: FlowsListed) -> int:
        """Put back the flows that someone deleted or changed, and delete unknown ones.

        Args:
            listing: What a switch held. It says nothing of the changes sent since it was asked.

        Returns:
            The number of flows that were put back.
        """
        node = listing.request.node
        listed_version = listing.request.version
        table = self._tables[node]
        listing_is_current = table.version == listed_version
        unowned = {flow.key: flow for flow in listing.flows}
        damaged = []
        for key, entry in table.entries.items():
            in_switch = unowned.pop(key, None)
            should_be_listed = entry.version <= listed_version and key not in table.refused
            if should_be_listed and in_switch != entry.flow:
                damaged.append(entry)
        for entry in damaged:
            self._send(node, entry)
        if listing_is_current:
            table.leftovers = {key: unowned[key] for key in table.leftovers if key in unowned}
            for key, flow in unowned.items():
                if key not in table.leftovers:
                    self._outbox.append(DeleteFlow(node, flow))
        return len(damaged)

    def retry_and_expire(self, now: float) -> None:
        """Send refused flows again, and delete the leftovers whose time is up."""
        for node, table in self._tables.items():
            if not table.connected:
                continue
            for key in list(table.refused):
                self._send(node, table.entries[key], is_retry=True)
            if table.leftovers and now >= table.leftovers_expire_at:
                self._outbox += [DeleteFlow(node, flow) for flow in table.leftovers.values()]
                table.leftovers = {}
                table.version += 1
                self.ask_to_confirm_deletions(node)

    def _lacks(self, node: str, key: FlowKey) -> bool:
        table = self._tables[node]
        return key in table.refused and not table.entries[key].replaces

    def _send(self, node: str, entry: _OwnedFlow, *, is_retry: bool = False) -> None:
        table = self._tables[node]
        table.version += 1
        entry.barrier = self._next_barrier
        entry.version = table.version
        entry.is_retry = is_retry
        table.refused.discard(entry.flow.key)
        if table.connected:
            self._outbox.append(AddFlow(node, entry.flow))
            table.batches.setdefault(entry.barrier, []).append(entry.flow.key)
            self._needing_barrier.add(node)

    def _remove(self, node: str, key: FlowKey, owner: Hashable) -> None:
        """Delete a flow, unless another owner has taken it over."""
        table = self._tables[node]
        entry = table.entries.get(key)
        if entry and entry.owner == owner:
            del table.entries[key]
            table.refused.discard(key)
            self._delete(node, entry.flow)

    def _delete(self, node: str, flow: Flow) -> None:
        table = self._tables[node]
        table.version += 1
        if not table.connected:
            return
        self._outbox.append(DeleteFlow(node, flow))
        if flow.kind is FlowKind.INGRESS:  # Its bandwidth is free only once this is confirmed.
            self.ask_to_confirm_deletions(node)


def _leave_untreated(_node: str, flow: Flow, _owner: Hashable, _present: Flow | None) -> Flow:
    return flow
