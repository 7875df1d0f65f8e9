"""One group's stream: who can be reached, the tree that serves them, and that tree's flows."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator

from rllib_m4mr.controller.config import Endpoint, StaticGroup
from rllib_m4mr.controller.discovery import Wiring
from rllib_m4mr.controller.flows import LAST_TAG, Flow, branch_flow, ingress_flow
from rllib_m4mr.controller.messages import FindTree, TreeFound
from rllib_m4mr.envs import Group, Snapshot, Tree

log = logging.getLogger(__name__)


class Stream:
    def __init__(self, group: StaticGroup) -> None:
        self.address = group.address
        self.source = group.source
        self.receivers = group.receivers
        self.tree: Tree | None = None
        self._awaiting = False
        self._failed = False
        self._tag = 1
        self._routed_on: Snapshot | None = None

    @property
    def routed(self) -> bool:
        return not (self._awaiting or self._failed)

    def request(self, snapshot: Snapshot) -> FindTree | None:
        """What to ask the router, if the tree is out of date and no answer is awaited."""
        if self._awaiting or snapshot is self._routed_on:
            return None
        cut_off = {self.source.node, *self.cut_off(snapshot)}
        reachable = [each.node for each in self.receivers if each.node not in cut_off]
        if not reachable:
            self.tree, self._routed_on, self._failed = None, snapshot, False
            return None
        self._awaiting = True
        return FindTree(self.address, snapshot, Group(self.source.node, reachable))

    def accept(self, answer: TreeFound) -> None:
        self._awaiting = False
        self._routed_on = answer.request.snapshot
        self._failed = answer.tree is None
        if answer.tree is None:
            return
        if self.tree is None or answer.tree.links != self.tree.links:
            self._tag = self._tag % LAST_TAG + 1
            links = ", ".join(f"{parent}>{child}" for parent, child in answer.tree.links)
            log.info("Group %s takes the tree %s", self.address, links)
        self.tree = answer.tree

    def cut_off(self, snapshot: Snapshot) -> tuple[str, ...]:
        """The receivers' nodes that no working link leads to."""
        remote = [each.node for each in self.receivers if each.node != self.source.node]
        return Group(self.source.node, remote).unreachable(snapshot) if remote else ()

    def without_host_port(self, wiring: Wiring) -> list[Endpoint]:
        return [each for each in (self.source, *self.receivers) if not _ports([each], wiring)]

    def flows(self, wiring: Wiring) -> Iterator[tuple[str, Flow]]:
        """Each node's flows. Links that have failed since the tree was found are left out."""
        links = [
            link for link in (self.tree.links if self.tree else ()) if link in wiring.link_ports
        ]
        onward = defaultdict(list)
        for parent, child in links:
            onward[parent].append(wiring.link_ports[parent, child])

        def exits(node: str) -> tuple[list[int], set[int]]:
            local = (each for each in self.receivers if each.node == node)
            return onward[node], _ports(local, wiring)

        root = self.source.node
        for in_port in sorted(_ports([self.source], wiring)):
            yield root, ingress_flow(self.address, self._tag, in_port, *exits(root))
        for parent, child in links:
            in_port = wiring.link_ports[child, parent]
            yield child, branch_flow(self.address, self._tag, in_port, *exits(child))


def _ports(endpoints: Iterable[Endpoint], wiring: Wiring) -> set[int]:
    return {
        port
        for endpoint in endpoints
        for port in wiring.host_ports.get(endpoint.node, ())
        if endpoint.port in (None, port)
    }
