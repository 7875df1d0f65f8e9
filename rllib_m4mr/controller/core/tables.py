"""What each switch should hold, and the commands that bring it there.

Every flow has an owner, such as a stream, that states all its flows at once. Flows that an earlier
controller left have none. They keep forwarding until an owner takes them over or they time out.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from rllib_m4mr.controller.core.flows import Flow, FlowKey, Kind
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

LEFTOVER_S = 30.0

Placed = tuple[str, Flow]


@dataclass
class _Entry:
    flow: Flow
    owner: Hashable
    barrier: int = 0  # The switch holds the flow once it has passed this one.
    version: int = 0


@dataclass
class _Table:
    connected: bool = False
    passed: int = 0
    version: int = 0  # Counts the changes sent.
    entries: dict[FlowKey, _Entry] = field(default_factory=dict)
    refused: set[FlowKey] = field(default_factory=set)
    leftovers: dict[FlowKey, Flow] = field(default_factory=dict)
    leftovers_until: float = 0.0


class Tables:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._tables: dict[str, _Table] = defaultdict(_Table)
        self._owned: dict[Hashable, set[tuple[str, FlowKey]]] = {}
        self._numbers = itertools.count(1)
        self._barrier = next(self._numbers)
        self._touched: set[str] = set()

    def connect(self, node: str, found: Iterable[Flow], now: float, *, inherit: bool) -> None:
        """Sends only what differs. With `inherit`, flows that nobody owns become leftovers."""
        table = self._tables[node]
        table.connected = True
        table.refused.clear()
        held = {flow.key: flow for flow in found}
        for key, entry in table.entries.items():
            entry.barrier = 0
            if held.pop(key, None) != entry.flow:
                self._add(node, entry)
        if inherit:
            table.leftovers_until = now + LEFTOVER_S
        table.leftovers = {k: flow for k, flow in held.items() if inherit or k in table.leftovers}
        for key in held.keys() - table.leftovers.keys():
            self._outbox.append(DeleteFlow(node, held[key]))

    def disconnect(self, node: str) -> None:
        self._tables[node].connected = False

    def set(self, owner: Hashable, flows: Iterable[Placed]) -> None:
        """Additions go out in the order given, and removals after them."""
        owned = set()
        for node, flow in flows:
            table, key = self._tables[node], flow.key
            owned.add((node, key))
            if (entry := table.entries.get(key)) and entry.flow == flow:
                entry.owner = owner
            else:
                entry = table.entries[key] = _Entry(flow, owner)
                if table.leftovers.pop(key, None) != flow:
                    self._add(node, entry)
        for node, key in self._owned.pop(owner, set()) - owned:
            table = self._tables[node]
            if (entry := table.entries.get(key)) and entry.owner == owner:
                del table.entries[key]
                table.refused.discard(key)
                table.version += 1
                if table.connected:
                    self._outbox.append(DeleteFlow(node, entry.flow))
        if owned:
            self._owned[owner] = owned

    def hold(self, flows: Iterable[Placed]) -> bool:
        """Whether the switches have confirmed all these flows."""
        for node, flow in flows:
            table, key = self._tables[node], flow.key
            entry = table.entries.get(key)
            if entry is None or entry.barrier > table.passed or key in table.refused:
                return False
        return True

    def leftover(self, node: str, flow: Flow) -> Flow | None:
        """The leftover with this flow's priority and match."""
        return self._tables[node].leftovers.get(flow.key)

    def audit(self, turn: int) -> None:
        """Counts every switch's flows, and reads those of one in turn, for changes by others."""
        nodes = [node for node, table in self._tables.items() if table.connected]
        for position, node in enumerate(nodes):
            table = self._tables[node]
            if position == turn % len(nodes):
                self._outbox.append(ListFlows(node, table.version))
            else:
                held = len(table.entries) + len(table.leftovers) - len(table.refused)
                self._outbox.append(CountFlows(node, held))

    def hear_count(self, counted: FlowsCounted) -> None:
        if counted.count != counted.request.expected:
            node = counted.request.node
            self._outbox.append(ListFlows(node, self._tables[node].version))

    def restore(self, listed: FlowsListed) -> int:
        """Puts back what someone deleted or changed, and returns how many flows that was."""
        node, version = listed.request.node, listed.request.version
        table, held = self._tables[node], {flow.key: flow for flow in listed.flows}
        unchanged = table.version == version
        spoilt = [
            entry
            for key, entry in table.entries.items()
            if held.pop(key, None) != entry.flow
            and entry.version <= version
            and key not in table.refused
        ]
        for entry in spoilt:
            self._add(node, entry)
        if unchanged:
            table.leftovers = {key: held.pop(key) for key in table.leftovers if key in held}
            self._outbox += [DeleteFlow(node, flow) for flow in held.values()]
        return len(spoilt)

    def count(self, kind: Kind | None = None) -> int:
        if kind:
            return sum(
                e.flow.kind is kind for t in self._tables.values() for e in t.entries.values()
            )
        return sum(len(table.entries) + len(table.leftovers) for table in self._tables.values())

    def flush(self) -> None:
        """Ends a batch of changes with a barrier on each switch that it touched."""
        if self._touched:
            self._outbox += [Barrier(node, self._barrier) for node in sorted(self._touched)]
            self._touched.clear()
            self._barrier = next(self._numbers)

    def pass_barrier(self, node: str, number: int) -> None:
        self._tables[node].passed = max(number, self._tables[node].passed)

    def refuse(self, node: str, cookie: int) -> None:
        """An error names only the cookie, so every unconfirmed flow with it is in doubt."""
        table = self._tables[node]
        table.refused |= {
            key
            for key, entry in table.entries.items()
            if entry.barrier > table.passed and entry.flow.cookie == cookie
        }

    def tidy(self, now: float) -> None:
        """Tries refused flows again, and removes the leftovers whose time is up."""
        for node, table in self._tables.items():
            if table.connected:
                for key in list(table.refused):
                    self._add(node, table.entries[key])
                if table.leftovers and now >= table.leftovers_until:
                    self._outbox += [DeleteFlow(node, flow) for flow in table.leftovers.values()]
                    table.leftovers, table.version = {}, table.version + 1

    def _add(self, node: str, entry: _Entry) -> None:
        table = self._tables[node]
        table.version += 1
        entry.barrier, entry.version = self._barrier, table.version
        table.refused.discard(entry.flow.key)
        if table.connected:
            self._outbox.append(AddFlow(node, entry.flow))
            self._touched.add(node)
