"""What the switches hold of one stream, and how it changes without a packet lost or doubled.

A change of tree is make-before-break:

1. The new tree's branches go in under a new tag, while the old tree carries the stream.
2. Once every switch has confirmed them, the ingress flow changes to the new tag. Detours are not
   waited for. If a switch can't take its branch, the change is rolled back instead.
3. The old branches stay for `RETIREMENT_S` after that is confirmed, for the packets still on them.

A change that only adds or removes branches moves no receiver, and is made under the same tag.
So is the replacement of a failed cable, if a switch can't take a new tag. Its far end goes first.
`install_state.py` has the states and their transitions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.core.flows import UNTAGGED
from rllib_m4mr.controller.core.messages import StreamOrigin
from rllib_m4mr.controller.core.tables import FlowTables, PlacedFlow
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, children, same_paths
from rllib_m4mr.controller.core.trees.install_state import (
    CARRYING_STATES,
    MOVING_STATES,
    InstallEvent,
    InstallState,
    next_state,
)
from rllib_m4mr.controller.core.trees.layout import Layout
from rllib_m4mr.controller.core.trees.tags import TagPool
from rllib_m4mr.envs.problem.topology import Link

RETIREMENT_S = 2.0


@dataclass
class _RetiredTree:
    """An old tree, or links that a tree has shed, which may still hold packets."""

    layout: Layout
    expires_at: float = math.inf  # Set once the switches are known to send no more into it.


class Installation:
    """One stream's flows, and how far the switches have confirmed them.

    Args:
        origin: The stream's identity.
        tables: Where to put its flows.
        tags: Where to get its tags.

    Attributes:
        state: How far the latest tree has got.
        latest: The latest tree, as it was last laid out.
        fallback: The older tree that carries the stream while the latest goes in, if any.
        live_mbps: The reserved rate that the switches may be sending on each arc. It rises when
            flows are sent, and falls only when the switches have confirmed that.
        live_by_port: The same for each cable, by its sending port.
        stopping_nodes: The switches that must delete flows before a closed stream has stopped.
    """

    def __init__(self, origin: StreamOrigin, tables: FlowTables, tags: TagPool) -> None:
        self.origin = origin
        self.state = InstallState.NEW
        self.latest = Layout()
        self.fallback: Layout | None = None
        self.live_mbps: dict[Link, float] = {}
        self.live_by_port: dict[SwitchPort, float] = {}
        self.stopping_nodes = {origin.node}
        self._tables = tables
        self._tags = tags
        self._ingress: Sequence[PlacedFlow] = ()  # Those that were sent.
        self._retired: list[_RetiredTree] = []

    @property
    def is_confirmed(self) -> bool:
        """Whether the switches hold the latest tree, even if one has restarted since it went in."""
        flows = (*self.latest.ingress, *self.latest.branches)
        return self.state is InstallState.INSTALLED and self._tables.are_confirmed(flows)

    @property
    def has_meter(self) -> bool:
        """Whether the source's switch was sent flows that limit the stream's rate."""
        return any(flow.limit_kbps for _, flow in self._ingress)

    @property
    def is_carrying(self) -> bool:
        """Whether the source's switch has confirmed flows that take the stream's packets."""
        return bool(self._ingress) and self._tables.are_confirmed(self._ingress)

    @property
    def is_metered(self) -> bool:
        """Whether the source's switch has confirmed flows that limit the stream's rate."""
        return self.has_meter and self._tables.are_confirmed(self._ingress)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing is left for `advance` to do."""
        return self.state in (InstallState.INSTALLED, InstallState.CLOSED) and not self._retired

    @property
    def shed_links(self) -> TreeLinks:
        """The links that the latest tree has just given up, under its own tag."""
        layouts = (tree.layout for tree in self._retired)
        return tuple(link for old in layouts if old.tag == self.latest.tag for link in old.links)

    def occupied_links(self, works: Callable[[Link], bool]) -> set[Link]:
        """Return the links that may hold its packets, given which links work."""
        links: set[Link] = set()
        for layout in self._layouts():
            links.update(layout.links)
            for link, detour in layout.detours.items():
                if not works(link):
                    links.update(detour.links)
        return links

    def refusing_nodes(self) -> set[str]:
        """Return the switches that have refused a flow of the latest tree."""
        return self._tables.refusing_nodes((*self._ingress, *self.latest.branches))

    def retrying_nodes(self) -> set[str]:
        """Return the switches that have yet to answer another try at a flow that they refused."""
        return self._tables.retrying_nodes((*self._ingress, *self.latest.branches))

    def reached_nodes(self) -> set[str]:
        """Return the switches that confirmed flows of the latest layout bring its packets to."""
        if self.state not in (InstallState.SWITCHING, InstallState.INSTALLED):
            return set()
        confirmed = {flow[0] for flow in self.latest.branches if self._tables.are_confirmed([flow])}
        reached = {self.origin.node} if self.is_carrying else set()
        for parent, child in self.latest.links:
            if parent in reached and child in confirmed:
                reached.add(child)
        return reached

    def dead_end_nodes(self) -> set[str]:
        """Return the switches where the stream's packets end, because they refused its branch."""
        if self.state not in CARRYING_STATES:
            return set()
        return self._tables.lacking_nodes(self.latest.branches)

    def blocking_nodes(self) -> set[str]:
        """Return the switches that keep a move from going ahead: they refuse, or are away."""
        if self.state not in MOVING_STATES:
            return set()
        return self._tables.unable_nodes(self.latest.branches)

    def refused_detours(self) -> set[Link]:
        """Return the links whose detour has a flow that a switch refused."""
        flows_by_link = self.latest.detour_flows.items()
        return {link for link, flows in flows_by_link if self._tables.refusing_nodes(flows)}

    def protected_links(self) -> set[Link]:
        """Return the links of the latest tree whose detour the switches have confirmed."""
        if self.state not in CARRYING_STATES:
            return set()
        tree_flows = (*self.latest.ingress, *self.latest.branches)
        unconfirmed = {flow[0] for flow in tree_flows if not self._tables.are_confirmed([flow])}
        return {
            (parent, child)
            for (parent, child), flows in self.latest.detour_flows.items()
            if parent not in unconfirmed and self._tables.are_confirmed(flows)
        }

    def start(self, inherited: Layout | None, dead_ends: TreeLinks = ()) -> None:
        """Leave the `NEW` state.

        Args:
            inherited: The tree that an earlier controller left, if any.
            dead_ends: The links outside that tree which its packets cross as well.
        """
        if inherited is None:
            self._transition(InstallEvent.STARTED)
            return
        self.latest = inherited
        crossed = replace(inherited, links=inherited.links + dead_ends)
        self.live_mbps = crossed.reserved_mbps
        self.live_by_port = crossed.reserved_by_port
        if dead_ends:
            self._retired.append(_RetiredTree(Layout(inherited.tag, dead_ends)))
        self._transition(InstallEvent.INHERITED)
        self._send_flows()

    def mark_outdated(self) -> None:
        """Record that the stream has to be laid out again."""
        self._transition(InstallEvent.CHANGED)

    def take_detour_tag(self) -> int | None:
        """Return a tag for a new detour, or None if they have run out."""
        return self._take_tag(for_detour=True)

    def prepare_for(self, tree: TreeLinks, *, changes_cable: bool = False) -> bool:
        """Get ready to lay out another tree, under a new tag unless it moves no node or cable.

        Returns:
            False if it needs a tag and none is free. Nothing has then changed.
        """
        keeps_paths = not changes_cable and same_paths((*self.latest.links, *self.shed_links), tree)
        if not tree or (keeps_paths and self.latest.tag != UNTAGGED):
            self._transition(InstallEvent.CHANGED)
            return True
        tag = self._take_tag(for_detour=False)
        if tag is None:
            return False
        if self.state in CARRYING_STATES:
            self.fallback = self.latest
        self.latest = Layout(tag)
        self._transition(InstallEvent.RETAGGED)
        return True

    def roll_back(self) -> None:
        """Give up the tree that is going in, and make `fallback` the latest again."""
        assert self.fallback is not None
        self.latest = self.fallback
        self.fallback = None
        self._transition(InstallEvent.ROLLED_BACK)
        self._send_flows()

    def is_still_leaving(self, links: TreeLinks) -> bool:
        """Return whether the change that sheds one of these links is on its way to a switch.

        If the link were put back now, its receivers could get packets, and then lose them again.
        """
        if self.state not in CARRYING_STATES or not self._retired:
            return False
        shed = set(self.shed_links).difference(self.latest.links)
        flows = (*self._ingress, *self.latest.branches)
        return not shed.isdisjoint(links) and not self._tables.are_answered(flows)

    def prepare_cables(self, layout: Layout) -> bool:
        """Send first the branches beyond the cables that replace failed ones under the same tag.

        Returns:
            Whether to `install` the layout now. Until then, detours carry the stream.
        """
        nodes = children(self._recabled_links(layout))
        if not nodes:
            return True
        first = [(n, flow._replace(failovers=())) for n, flow in layout.branches if n in nodes]
        others = [(node, flow) for node, flow in self.latest.branches if node not in nodes]
        if any(flow not in self.latest.branches for flow in first):
            # The old branches get no packets. Deleting them first makes room in a full table.
            for branches in (others, [*first, *others]):
                self.latest = replace(self.latest, branches=branches)
                self._send_flows()
        return self._tables.are_confirmed(first) or bool(self._tables.refusing_nodes(first))

    def install(self, layout: Layout) -> None:
        """Send those of the latest tree's flows that may go now."""
        kept_links = set(layout.links)
        shed_links = tuple(link for link in self.latest.links if link not in kept_links)
        if shed_links and self.state in CARRYING_STATES:
            self._retired.append(_RetiredTree(Layout(layout.tag, shed_links)))
        if links := self._recabled_links(layout):
            detours = {link: self.latest.detours[link] for link in links}
            flows = {link: self.latest.detour_flows.get(link, ()) for link in links}
            in_use = Layout(layout.tag, links, detours=detours, detour_flows=flows)
            self._retired.append(_RetiredTree(in_use))
        self.latest = layout
        for arc, mbps in layout.reserved_mbps.items():
            self.live_mbps[arc] = max(mbps, self.live_mbps.get(arc, 0.0))
        for place, mbps in layout.reserved_by_port.items():
            self.live_by_port[place] = max(mbps, self.live_by_port.get(place, 0.0))
        self._transition(InstallEvent.LAID_OUT)
        self._send_flows()

    def close(self) -> None:
        """End the stream. Its ingress flows go at once, and `advance` then retires its branches."""
        carrying = self.latest if self.state in CARRYING_STATES else self.fallback
        self._retired.append(_RetiredTree(carrying or Layout()))
        self.latest = Layout()
        self.fallback = None
        self._ingress = ()
        self._transition(InstallEvent.CLOSED)
        self._send_flows()

    def delete_branches(self) -> None:
        """Stop a closed stream at its other switches, since its source's can't be told to."""
        layouts = self._layouts()
        nodes = {node for layout in layouts for node, _ in layout.tagged_flows}
        if not nodes:
            return
        links = tuple(link for layout in layouts for link in layout.links)
        self._retired = [_RetiredTree(Layout(links=links))]
        self._send_flows()
        self.stopping_nodes |= nodes
        for node in nodes:
            self._tables.ask_to_confirm_deletions(node)

    def advance(self, now: float) -> bool:
        """Move a change of tree on, as far as confirmations and time allow.

        Returns:
            Whether the time of an old tree, or of shed links, has just run out.
        """
        if self.state is InstallState.STAGING and self._may_switch():
            if self.fallback:
                self._retired.append(_RetiredTree(self.fallback))
            self.fallback = None
            self._transition(InstallEvent.BRANCHES_CONFIRMED)
            self._send_flows()
        if self.state is not InstallState.INSTALLED and self._has_left_old_trees():
            # A switch that refuses a flow keeps the old one, and so goes on sending where it did.
            refusing = self.refusing_nodes()
            for tree in self._retired:
                is_shed = tree.layout.tag == self.latest.tag
                if not (is_shed and any(parent in refusing for parent, _ in tree.layout.links)):
                    tree.expires_at = min(tree.expires_at, now + RETIREMENT_S)
            if self.state not in MOVING_STATES:
                self._free_bandwidth(refusing)
                if self._tables.are_confirmed(self.latest.branches):
                    self._transition(InstallEvent.ALL_CONFIRMED)
        if all(tree.expires_at > now for tree in self._retired):
            return False
        self._retired = [tree for tree in self._retired if tree.expires_at > now]
        self._send_flows()
        return True

    def _take_tag(self, *, for_detour: bool) -> int | None:
        address, sender, _, _, own_tag = self.origin
        return self._tags.take(address, sender, self, for_detour=for_detour, own_tag=own_tag)

    def _recabled_links(self, layout: Layout) -> TreeLinks:
        """Return the protected links that a layout puts on another cable, under the same tag."""
        if self.state not in CARRYING_STATES:
            return ()
        old = self.latest
        return tuple(
            link
            for link in layout.links
            if link in old.detours and old.cables[link] != layout.cables[link]
        )

    def _free_bandwidth(self, refusing: set[str]) -> None:
        """Count only the latest tree, and whatever the switches that refuse it were sending."""
        arcs = {arc: mbps for arc, mbps in self.live_mbps.items() if arc[0] in refusing}
        ports = {place: mbps for place, mbps in self.live_by_port.items() if place[0] in refusing}
        self.live_mbps = arcs | self.latest.reserved_mbps
        self.live_by_port = ports | self.latest.reserved_by_port

    def _may_switch(self) -> bool:
        """With no receiver to lose, a branch that can't go in need not hold up the others."""
        if self.fallback and self.fallback.links:
            return self._tables.are_confirmed(self.latest.branches)
        return self._tables.are_answered(self.latest.branches)

    def _has_left_old_trees(self) -> bool:
        if self.state is InstallState.CLOSED:
            return all(map(self._tables.has_confirmed_deletions, self.stopping_nodes))
        carrying = self.fallback or self.latest
        tables = self._tables
        return tables.are_confirmed(self._ingress) and tables.are_answered(carrying.branches)

    def _transition(self, event: InstallEvent) -> None:
        self.state = next_state(self.state, event)

    def _layouts(self) -> list[Layout]:
        layouts = [tree.layout for tree in self._retired]
        if self.fallback:
            layouts.append(self.fallback)
        return [*layouts, self.latest]

    def _send_flows(self) -> None:
        """Give the tables all the flows that the stream should have now."""
        if self.state in CARRYING_STATES:
            self._ingress = self.latest.ingress
        layouts = self._layouts()
        # Where an old detour is kept, the latest layout's version of its flows counts.
        flows = {
            (node, flow.key): (node, flow)
            for layout in layouts
            for node, flow in layout.tagged_flows
        }
        self._tables.set_flows(self, [*flows.values(), *self._ingress])
        tags = {tag for layout in layouts for tag in layout.tags}
        self._tags.hold(self.origin.address, self.origin.sender, self, tags)
