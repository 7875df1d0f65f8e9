"""One stream's flows, and how they pass from tree to tree without a packet lost or doubled.

1. The new tree's branches go in under a new tag, while the old tree carries the stream.
2. Once every switch has confirmed them, the ingress flow changes to the new tag.
3. The old branches stay for `DRAIN_S` after that is confirmed, for the packets still on them.

A change that only adds or removes branches moves no receiver, and is made under the same tag.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rllib_m4mr.collectors.recording.measurement import StreamRate
from rllib_m4mr.controller.core.flows import UNTAGGED, Failover, Flow, Kind, Match
from rllib_m4mr.controller.core.frames.packets import eth_type_for
from rllib_m4mr.controller.core.messages import Origin, Terms
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.tables import Placed, Tables
from rllib_m4mr.controller.core.trees.detours import Detour
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, children, rooted
from rllib_m4mr.envs import TreeMetrics
from rllib_m4mr.envs.problem.topology import Link, natural_key

DRAIN_S = 2.0
# How long an inherited tree may wait for its switches. Open vSwitch retries every 8 s at most.
INHERIT_S = 12.0


@dataclass
class _Retired:
    tags: set[int]
    branches: list[Placed]
    links: TreeLinks
    until: float = math.inf


class RoutedStream:
    """`fed` says that the ingress flows lead into `shape`, and `installed` that all is confirmed.

    `doubt` is why the router should look at the tree, whatever the gain. A stream with `terms` has
    a tree only by the router's leave: `granted` are the terms that the tree is on, and `refusal`
    says why it has less than it asks.
    """

    def __init__(self, origin: Origin, tables: Tables, tag: int, now: float) -> None:
        self.origin, self.tag = origin, tag
        self.shape: TreeLinks = ()
        self.exits: Mapping[str, tuple[int, ...]] = {}
        self.started = self.inherited = self.fed = self.installed = self.closed = False
        self.terms: Terms | None = None
        self.granted: Terms | None = None
        self.refusal: str | None = None
        self.in_the_way: tuple[Link, ...] = ()
        self.detours: dict[Link, Detour] = {}
        self.doubt: str | None = None
        self.metrics: TreeMetrics | None = None
        self.rate = StreamRate()
        self.created_at = self.active_at = self.moved_at = now
        self.reviewed_at = -math.inf
        self.gains_in_a_row = 0
        self._tables = tables
        self._ingress: list[Placed] = []
        self._next_ingress: list[Placed] = []
        self._branches: list[Placed] = []
        self._retired: list[_Retired] = []
        self._laid: TreeLinks = ()

    @property
    def tags(self) -> set[int]:
        own = {self.tag, *(detour.tag for detour in self.detours.values())}
        return own.union(*(each.tags for each in self._retired))

    @property
    def retired_links(self) -> set[Link]:
        """Those of old trees, which may still hold packets."""
        return {link for each in self._retired for link in each.links}

    @property
    def asks_for_more(self) -> bool:
        """Whether it wants a reservation that it lacks, or lacks in part."""
        held = self.granted == self.terms and len(self.served) == len(self.receivers)
        return bool(self.terms and self.terms.reserved and not held)

    @property
    def receivers(self) -> set[str]:
        """The nodes other than the source's that have a port to deliver to."""
        return self.exits.keys() - {self.origin.node}

    @property
    def served(self) -> tuple[str, ...]:
        """The receivers that the tree reaches."""
        return tuple(sorted(self.receivers & children(self.shape), key=natural_key))

    @property
    def draining(self) -> bool:
        return bool(self._retired)

    def start(self, in_ports: Sequence[int], wiring: Wiring, now: float) -> bool:
        """Takes over the tree that an earlier controller left, if any. False means: not yet."""
        root = self.origin.node
        found = (self._tables.leftover(root, self._flow(Kind.INGRESS, port)) for port in in_ports)
        ingress = [(root, flow) for flow in found if flow]
        if ingress:
            tag = ingress[0][1].tag or self.tag
            shape, branches, complete = self._trace(ingress[0], tag, wiring)
            waits = not complete or (
                bool(wiring.settling) and any(flow.failovers for _, flow in (*ingress, *branches))
            )
            if waits and now - self.created_at < INHERIT_S:
                return False
            self.tag, self.shape, self._ingress, self._branches = tag, shape, ingress, branches
            self._laid, self.granted = shape, self.terms if shape else None
            self.inherited = self.fed = True
        self.started = True
        return True

    def retag(self, tag: int) -> None:
        """Makes the next `lay_out` a new tree beside the present one."""
        if self.fed:
            self._retired.append(
                _Retired(
                    {self.tag, *(d.tag for d in self.detours.values())}, self._branches, self._laid
                )
            )
        self.tag, self.fed, self._branches, self.detours = tag, False, [], {}

    def lay_out(self, in_ports: Sequence[int], wiring: Wiring, metered: bool) -> None:
        """Turns `shape`, `detours` and `exits` into flows."""
        root, ports, self._laid = self.origin.node, wiring.link_ports, self.shape
        onward: dict[str, tuple[int, ...]] = defaultdict(tuple)
        guards: dict[str, tuple[Failover, ...]] = defaultdict(tuple)
        for link in self.shape:
            onward[link[0]] += (ports[link],)
        self._branches = []
        for link, detour in self.detours.items():
            guards[link[0]] += (Failover(ports[link], ports[detour.links[0]], detour.tag),)
            self._branches += self._detour_flows(detour, onward[link[1]], wiring)
        for parent, child in reversed(self.shape):
            flow = self._flow(Kind.BRANCH, ports[child, parent], self.tag)
            flow = flow._replace(
                links=onward[child], hosts=self.exits.get(child, ()), failovers=guards[child]
            )
            self._branches.append((child, flow))
        refused = self.terms and self.terms.reserved and self.receivers and not self.granted
        limit_kbps = 0
        if metered and (terms := self.granted) and terms.reserved:
            limit_kbps = math.ceil(1000 * terms.rate_mbps)
        tag, self._next_ingress = (self.tag if self.shape else UNTAGGED), []
        for port in in_ports:
            hosts = tuple(each for each in self.exits.get(root, ()) if each != port and not refused)
            match = self._flow(Kind.INGRESS, port).match
            flow = Flow(Kind.INGRESS, match, onward[root], hosts, tag, guards[root], limit_kbps)
            self._next_ingress.append((root, flow))
        self.installed = False
        self._publish()

    def close(self) -> None:
        self.retag(self.tag)
        self.shape, self._next_ingress = (), []
        self.closed, self.fed, self.installed = True, True, False
        self._publish()

    def advance(self, now: float) -> None:
        """Takes the steps that the switches' confirmations and the time allow."""
        if not self.fed and self._tables.hold(self._branches):
            self.fed = True
            self._publish()
        if self.fed and not self.installed and self._tables.hold(self._ingress):
            self.installed = self._tables.hold(self._branches)
            for each in self._retired:
                each.until = min(each.until, now + DRAIN_S)
        if any(each.until <= now for each in self._retired):
            self._retired = [each for each in self._retired if each.until > now]
            self._publish()

    def _publish(self) -> None:
        if self.fed:
            self._ingress = self._next_ingress
        retired = [placed for each in self._retired for placed in each.branches]
        self._tables.set(self, [*retired, *self._branches, *self._ingress])

    def _flow(self, kind: Kind, in_port: int, tag: int = UNTAGGED) -> Flow:
        address, sender, *_ = self.origin
        return Flow(kind, Match(eth_type_for(address), in_port, tag, address, sender))

    def _detour_flows(
        self, detour: Detour, onward: tuple[int, ...], wiring: Wiring
    ) -> list[Placed]:
        """The last does the child's work. It has no detours of its own, so nothing can loop."""
        flows = []
        for (before, node), after in zip(detour.links, [*detour.links[1:], None], strict=True):
            flow = self._flow(Kind.DETOUR, wiring.link_ports[node, before], detour.tag)
            if after:
                flows.append((node, flow._replace(links=(wiring.link_ports[after],))))
            else:
                tag, hosts = self.tag if onward else UNTAGGED, self.exits.get(node, ())
                flows.append((node, flow._replace(links=onward, hosts=hosts, tag=tag)))
        return flows[::-1]

    def _inherit_detour(self, link: Link, failover: Failover, wiring: Wiring) -> None:
        path, port = [link[0]], failover.detour_port
        while (node := wiring.neighbours.get((path[-1], port))) and node not in path:
            expected = self._flow(Kind.DETOUR, wiring.link_ports[node, path[-1]], failover.tag)
            path.append(node)
            flow = self._tables.leftover(node, expected)
            if flow and node == link[1]:
                self.detours[link] = Detour(failover.tag, tuple(path))
            if not flow or not flow.links or node == link[1]:
                return
            port = flow.links[0]

    def _trace(
        self, ingress: Placed, tag: int, wiring: Wiring
    ) -> tuple[TreeLinks, list[Placed], bool]:
        """Follows leftovers from switch to switch. Incomplete while a port's far end is unknown."""
        queue, reached, links, complete = [ingress], {ingress[0]}, [], True
        for node, flow in queue:
            complete &= node not in wiring.settling
            for port in flow.links:
                child = wiring.neighbours.get((node, port))
                if child is None:
                    complete &= (node, port) not in wiring.edges
                elif child not in reached:
                    expected = self._flow(Kind.BRANCH, wiring.link_ports[child, node], tag)
                    if branch := self._tables.leftover(child, expected):
                        reached.add(child)
                        queue.append((child, branch))
                        links.append((node, child))
                        for failover in (each for each in flow.failovers if each.port == port):
                            self._inherit_detour((node, child), failover, wiring)
        return rooted(ingress[0], links), queue[1:], complete
