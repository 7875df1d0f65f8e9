"""Checks and carries out what operators ask for: static groups, pins and drains."""

from collections.abc import Callable
from dataclasses import replace

from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.maintenance import check_drain, covered_arcs
from rllib_m4mr.controller.core.network.links import Drain, LinkMonitor
from rllib_m4mr.controller.core.trees.access import LinkAccess
from rllib_m4mr.controller.core.trees.grafting import TreeLinks
from rllib_m4mr.controller.core.trees.planner import TreePlanner
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.controller.core.unicast import UnicastForwarder


class Operations:
    """Passes an operator's changes on to the parts that they concern.

    Args:
        config: The controller's settings.
        groups: Takes the static groups.
        planner: Takes the pins.
        links: Takes the drains.
        access: Is told of the drains.
        unicast: Is told of them too.
        resolve_node: Gives the node that a name refers to.
    """

    def __init__(
        self,
        config: ControllerConfig,
        *,
        groups: GroupDirectory,
        planner: TreePlanner,
        links: LinkMonitor,
        access: LinkAccess,
        unicast: UnicastForwarder,
        resolve_node: Callable[[str], str],
    ) -> None:
        self._config = config
        self._groups = groups
        self._planner = planner
        self._links = links
        self._access = access
        self._unicast = unicast
        self._resolve_node = resolve_node

    def check(self, change: messages.OperatorChange) -> messages.OperatorChange:
        """Check an operator's change without making it.

        Returns:
            The change, with each switch named as the core names it.

        Raises:
            InputError: If it is refused.
        """
        match change:
            case messages.SetGroup(address, group) if group:
                group = group.with_renamed_nodes(self._resolve_node)
                group.check_ip_version(self._config.ipv6)
                if self._links.has_given_topology:
                    group.check_nodes(self._links.topology.nodes)
                self._groups.check_room_for(address)
                return replace(change, group=group)
            case messages.SetPin(address, links) if links is not None:
                links = tuple((self._resolve_node(u), self._resolve_node(v)) for u, v in links)
                self._planner.check_pin(address, links, self._groups.streams_of(address))
                return replace(change, links=links)
            case messages.SetDrain(nodes, drained=True):
                check_drain(nodes, self._links)
        return change

    def apply(self, change: messages.OperatorChange) -> None:
        """Make an operator's change. One that `check` refuses changes nothing."""
        match self.check(change):
            case messages.SetGroup(address, group, unix_time):
                self._groups.set_static(address, group, unix_time)
            case messages.SetPin(address, links):
                self._set_pin(address, links)
            case messages.SetDrain(nodes, drained):
                self._set_drain(nodes, drained)

    def _set_pin(self, address: str, links: TreeLinks | None) -> None:
        streams = self._groups.streams_of(address)
        if links is None:
            old_pin = self._planner.pins.pop(address, None)
            if old_pin:
                for stream in streams:
                    stream.reroute_reason = RerouteReason.UNPINNED
        else:
            self._planner.pins[address] = links
        self._groups.mark_streams_stale(address)

    def _set_drain(self, drain: Drain, drained: bool) -> None:
        arcs = covered_arcs(drain, self._links.figures)
        if drained:
            self._links.drains.add(drain)
        else:
            self._links.drains.discard(drain)
        self._access.update()
        self._groups.on_links_changed(lost_arcs=arcs if drained else (), any_gained=not drained)
        self._unicast.on_links_changed(arcs)
