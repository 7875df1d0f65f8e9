"""The ports that lead to multicast routers or to other queriers (RFC 4541, section 2.1.1).

A learned one is marked by a flow that no packet matches. A controller that takes over reads the
marks, since a router may not speak again for minutes.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import SwitchPort
from rllib_m4mr.controller.config import ControllerConfig
from rllib_m4mr.controller.core.flows import Flow, FlowKind, FlowMatch
from rllib_m4mr.controller.core.frames import packets
from rllib_m4mr.controller.core.frames.router_messages import Query
from rllib_m4mr.controller.core.frames.vlans import NATIVE_VLAN, LanPort
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.tables import FlowTables

# A mark's MAC address ends in the IGMP version of the port's querier.
MARK_MAC_PREFIX = "02:4d:34:4d:53:0"
LATEST_VERSION = 3
# What the RFCs' default timers give a querier.
INHERITED_LIFETIME_S = 255.0
# One frame could otherwise claim a port, and a place among the VLANs, for days.
MAX_LIFETIME_S = 1800.0
# A port outlasts its querier by this, so that its hosts have answered our own queries by then.
HANDOVER_S = 5.0


class RouterPort(NamedTuple):
    """One VLAN of a port, for one IP version."""

    port: LanPort
    ipv6: bool


@dataclass
class _Router:
    expires_at: float = -math.inf
    queries_until: float = -math.inf
    version: int = LATEST_VERSION
    is_configured: bool = False


class RouterPorts:
    """The router ports. Iterating over it gives each `RouterPort`.

    Args:
        config: The controller's settings.
        tables: Where to put the marks.
        resolve_node: Gives the node that a name in the config refers to.

    Attributes:
        changed: Collects the ports that have come or gone. The caller empties it.
    """

    def __init__(
        self, config: ControllerConfig, tables: FlowTables, resolve_node: Callable[[str], str]
    ) -> None:
        self._learns = config.igmp.learn_routers
        self._ip_versions = (False, True) if config.ipv6 else (False,)
        self._tables = tables
        self._routers: dict[RouterPort, _Router] = {}
        self._places: dict[tuple[int, bool], set[SwitchPort]] = {}
        self.changed: set[RouterPort] = set()
        for named in config.igmp.router_ports:
            port = LanPort(resolve_node(named.node), named.port, named.vlan or NATIVE_VLAN)
            for ipv6 in self._ip_versions:
                self._add(RouterPort(port, ipv6)).is_configured = True

    def __iter__(self) -> Iterator[RouterPort]:
        return iter(self._routers)

    def __contains__(self, router: RouterPort) -> bool:
        return router in self._routers

    @property
    def configured(self) -> list[LanPort]:
        """The ports that the config names."""
        routers = self._routers
        return [key.port for key in routers if routers[key].is_configured and not key.ipv6]

    def places(self, address: str, vlan: int) -> set[SwitchPort]:
        """Return the router ports of a VLAN, for the IP version of an address."""
        return self._places.get((vlan, packets.is_ipv6(address)), set())

    def has_querier(self, router: RouterPort) -> bool:
        """Return whether another querier is at work on a port."""
        return router in self._routers and self._routers[router].queries_until > -math.inf

    def version(self, router: RouterPort) -> int:
        """Return the IGMP version to report in on a port. MLDv1 counts as 2, and MLDv2 as 3."""
        return self._routers[router].version

    def on_query(self, router: RouterPort, query: Query, now: float) -> None:
        """Learn from a query. One about a single group may come from a mere snooping switch."""
        if query.address is None and (self._learns or router in self._routers):
            state = self._add(router)
            state.queries_until = now + min(query.lifetime_s, MAX_LIFETIME_S)
            state.version = query.version
            self._keep(router, state.queries_until + HANDOVER_S)

    def on_announcement(self, router: RouterPort, lifetime_s: float, now: float) -> None:
        """Learn from a PIM hello or an advertisement. A farewell is ignored: others may remain."""
        if lifetime_s and self._learns:
            self._keep(router, now + min(lifetime_s, MAX_LIFETIME_S))

    def inherit(self, node: str, flows: Iterable[Flow], now: float) -> None:
        """Take over the router ports that an earlier controller marked in a switch."""
        for flow in flows:
            match = flow.match
            ipv6 = match.eth_type == packets.IPV6_ETH_TYPE
            is_mark = flow.kind is FlowKind.ROUTER_PORT and ipv6 in self._ip_versions
            if is_mark and self._learns and match.in_port and match.mac:
                router = RouterPort(LanPort(node, match.in_port, match.tag or NATIVE_VLAN), ipv6)
                self._add(router).version = {"1": 1, "2": 2}.get(match.mac[-1], LATEST_VERSION)
                self._keep(router, now + INHERITED_LIFETIME_S)

    def rewire(self, wiring: Wiring) -> None:
        """Forget what was learned on ports that are gone."""
        for router in list(self._routers):
            if router.port.place not in wiring.edge_ports:
                self._forget(router)

    def expire(self, now: float) -> list[RouterPort]:
        """Forget the routers that have fallen silent, and return the ports that lost a querier."""
        unqueried = []
        for router, state in list(self._routers.items()):
            if -math.inf < state.queries_until <= now:
                state.queries_until = -math.inf
                unqueried.append(router)
            if -math.inf < state.expires_at <= now:
                self._forget(router)
        return unqueried

    def _add(self, router: RouterPort) -> _Router:
        if router not in self._routers:
            self._routers[router] = _Router()
            self._places.setdefault((router.port.vlan, router.ipv6), set()).add(router.port.place)
            self.changed.add(router)
        return self._routers[router]

    def _keep(self, router: RouterPort, expires_at: float) -> None:
        state = self._add(router)
        state.expires_at = max(state.expires_at, expires_at)
        node, port, vlan = router.port
        eth_type = packets.IPV6_ETH_TYPE if router.ipv6 else packets.IPV4_ETH_TYPE
        match = FlowMatch(eth_type, port, vlan, mac=f"{MARK_MAC_PREFIX}{state.version}")
        self._tables.set_flows(("router", router), [(node, Flow(FlowKind.ROUTER_PORT, match))])

    def _forget(self, router: RouterPort) -> None:
        self._tables.set_flows(("router", router), [])
        if self._routers[router].is_configured:
            self._routers[router] = _Router(is_configured=True)
            return
        del self._routers[router]
        self._places[router.port.vlan, router.ipv6].remove(router.port.place)
        self.changed.add(router)
