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
from rllib_m4mr.controller.core.flows import UNTAGGED, Flow, Kind, Match
from rllib_m4mr.controller.core.frames.packets import IPV4_ETH_TYPE
from rllib_m4mr.controller.core.messages import Origin
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.tables import Placed, Tables
from rllib_m4mr.controller.core.trees.grafting import Shape, children, rooted
from rllib_m4mr.envs import TreeMetrics
from rllib_m4mr.envs.problem.topology import natural_key

DRAIN_S = 2.0
# How long an inherited tree may wait for its switches. Open vSwitch retries every 8 s at most.
INHERIT_S = 12.0


@dataclass
class _Retired:
    tag: int
    branches: list[Placed]
    until: float = math.inf


class Stream:
    """`fed` says that the ingress flows lead into `shape`, and `installed` that all is confirmed.

    `doubt` is why the router should look at the tree, whatever the gain.
    """

    def __init__(self, origin: Origin, tables: Tables, tag: int, now: float) -> None:
        self.origin, self.tag = origin, tag
        self.shape: Shape = ()
        self.exits: Mapping[str, tuple[int, ...]] = {}
        self.started = self.inherited = self.fed = self.installed = self.closed = False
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

    @property
    def tags(self) -> set[int]:
        return {self.tag, *(each.tag for each in self._retired)}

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
            if not complete and now - self.created_at < INHERIT_S:
                return False
            self.tag, self.shape, self._ingress, self._branches = tag, shape, ingress, branches
            self.inherited = self.fed = True
        self.started = True
        return True

    def retag(self, tag: int) -> None:
        """Makes the next `lay_out` a new tree beside the present one."""
        if self.fed:
            self._retired.append(_Retired(self.tag, self._branches))
        self.tag, self.fed, self._branches = tag, False, []

    def lay_out(self, in_ports: Sequence[int], wiring: Wiring) -> None:
        """Turns `shape` and `exits` into flows."""
        root, ports = self.origin.node, wiring.link_ports
        onward: dict[str, tuple[int, ...]] = defaultdict(tuple)
        for link in self.shape:
            onward[link[0]] += (ports[link],)
        self._branches = [
            (child, flow._replace(links=onward[child], hosts=self.exits.get(child, ())))
            for parent, child in reversed(self.shape)
            for flow in [self._flow(Kind.BRANCH, ports[child, parent], self.tag)]
        ]
        tag, self._next_ingress = (self.tag if self.shape else UNTAGGED), []
        for port in in_ports:
            hosts = tuple(each for each in self.exits.get(root, ()) if each != port)
            flow = self._flow(Kind.INGRESS, port)._replace(links=onward[root], hosts=hosts, tag=tag)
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
        return Flow(
            kind, Match(IPV4_ETH_TYPE, in_port, tag, self.origin.address, self.origin.sender)
        )

    def _trace(self, ingress: Placed, tag: int, wiring: Wiring) -> tuple[Shape, list[Placed], bool]:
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
        return rooted(ingress[0], links), queue[1:], complete
