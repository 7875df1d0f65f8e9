"""One stream, in three parts that are kept apart.

| Part | What it is | Who changes it |
|---|---|---|
| `asked` | The receivers and terms that hosts and operators want | `GroupDirectory` |
| `granted` | The tree and terms that it was given | `TreePlanner` |
| `installation` | What the switches were sent, and have confirmed | `StreamUpkeep` |
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from rllib_m4mr.collectors.recording.measurement import StreamRate, SwitchPort
from rllib_m4mr.controller.core.messages import StreamTerms
from rllib_m4mr.controller.core.network.wiring import Cable
from rllib_m4mr.controller.core.trees.grafting import TreeLinks, children
from rllib_m4mr.controller.core.trees.install_state import InstallState
from rllib_m4mr.controller.core.trees.installation import Installation
from rllib_m4mr.controller.core.trees.layout import ExitPorts
from rllib_m4mr.controller.core.trees.reroutes import RerouteReason
from rllib_m4mr.envs import TreeMetrics
from rllib_m4mr.envs.problem.topology import Link, natural_key


@dataclass(frozen=True)
class StreamRequest:
    """What hosts and operators want of a stream.

    Attributes:
        exit_ports: The host ports to deliver it to, by node.
        terms: Its rate and delay bound, if any. With terms, only the router may add to its tree.
        declared_nodes: The receivers that its static group lists. A newcomer with terms is admitted
            for all of them or for none. Hosts that join are admitted one by one.
    """

    exit_ports: ExitPorts = field(default_factory=dict)
    terms: StreamTerms | None = None
    declared_nodes: frozenset[str] = frozenset()


class Grant(NamedTuple):
    """What a stream was given.

    Attributes:
        links: Its tree.
        terms: The terms that it was admitted on, if any.
        refusal: Why it has less than it asks for, if it does.
        blocking_arcs: The arcs that cause the refusal.
    """

    links: TreeLinks = ()
    terms: StreamTerms | None = None
    refusal: str | None = None
    blocking_arcs: tuple[Link, ...] = ()

    @property
    def reserved_mbps(self) -> float:
        """The rate that is reserved on each arc of the tree."""
        return self.terms.rate_mbps if self.terms and self.terms.reserved else 0.0


class RoutedStream:
    """One stream: what it asks for, what it was granted, and what the switches hold.

    Args:
        installation: Its flows, of which there are none yet.
        now: The time, in seconds.

    Attributes:
        origin: The stream's identity.
        asked: What hosts and operators want of it.
        granted: What it was given.
        cables: The cable that it was given on each link of that tree.
        inherited: Whether its first tree was taken over from an earlier controller.
        reroute_reason: Why the router should look at the tree, however small the gain.
        metrics: The tree's latest score and figures, if it has been scored.
        rate: Its measured rate.
        created_at: When it became known.
        active_at: When it was last seen to send.
        moved_at: When it was last re-routed.
        reviewed_at: When the router was last asked about its tree.
        gains_in_a_row: How many reviews in a row have found a tree that is worth a move.
    """

    def __init__(self, installation: Installation, now: float) -> None:
        self.origin = installation.origin
        self.asked = StreamRequest()
        self.granted = Grant()
        self.cables: dict[Link, Cable] = {}
        self.installation = installation
        self.inherited = False
        self.reroute_reason: RerouteReason | None = None
        self.metrics: TreeMetrics | None = None
        self.rate = StreamRate()
        self.created_at = now
        self.active_at = now
        self.moved_at = now
        self.reviewed_at = -math.inf
        self.gains_in_a_row = 0

    @property
    def tree_links(self) -> TreeLinks:
        """The tree that it was granted."""
        return self.granted.links

    @property
    def started(self) -> bool:
        """Whether it has finished looking for a tree that an earlier controller left."""
        return self.installation.state is not InstallState.NEW

    @property
    def installed(self) -> bool:
        """Whether the switches have confirmed what it was granted."""
        return self.installation.state is InstallState.INSTALLED

    @property
    def is_ready(self) -> bool:
        """Whether it can take over another stream's packets: no answer about it is awaited."""
        is_refused = self.granted.refusal and not self.reroute_reason
        awaits_admission = self.asked.terms and not (self.serves_all_receivers or is_refused)
        return self.installed and not awaits_admission

    @property
    def receivers(self) -> set[str]:
        """The nodes other than the source's that have a port to deliver to."""
        return self.asked.exit_ports.keys() - {self.origin.node}

    @property
    def has_local_receivers(self) -> bool:
        """Whether a port of the source's own switch, other than the source's, wants it."""
        ports = self.asked.exit_ports.get(self.origin.node, ())
        return any(port != self.origin.port for port in ports)

    @property
    def served_receivers(self) -> tuple[str, ...]:
        """The receivers that the tree reaches, in order."""
        return tuple(sorted(self.receivers & children(self.tree_links), key=natural_key))

    @property
    def unserved_receivers(self) -> set[str]:
        """The receivers that the tree doesn't reach, or whose switch has refused its flow."""
        reached = children(self.tree_links) - self.installation.refusing_nodes()
        return self.receivers - reached

    @property
    def serves_all_receivers(self) -> bool:
        """Whether the tree reaches every receiver."""
        return self.receivers <= children(self.tree_links)

    @property
    def awaits_reservation(self) -> bool:
        """Whether it asks for a reservation and has never had one. It then delivers nothing."""
        terms = self.asked.terms
        wants_reservation = terms is not None and terms.reserved
        was_carried = self.granted.terms is not None or bool(self.tree_links)
        return wants_reservation and not was_carried

    @property
    def booked_mbps(self) -> dict[Link, float]:
        """What it has reserved on each arc: what it was granted, or may still be sending."""
        booked = dict(self.installation.live_mbps)
        if rate_mbps := self.granted.reserved_mbps:
            for arc in self.tree_links:
                booked[arc] = max(rate_mbps, booked.get(arc, 0.0))
        return booked

    @property
    def booked_by_port(self) -> dict[SwitchPort, float]:
        """The same as `booked_mbps` for each cable, by its sending port."""
        booked = dict(self.installation.live_by_port)
        for place, mbps in self._granted_by_port().items():
            booked[place] = max(mbps, booked.get(place, 0.0))
        return booked

    @property
    def is_vacating(self) -> bool:
        """Whether the switches have yet to confirm that it has left capacity which it gave up."""
        live_mbps = self.installation.live_by_port
        granted_mbps = self._granted_by_port() if live_mbps else {}
        return any(mbps > granted_mbps.get(place, 0.0) for place, mbps in live_mbps.items())

    def can_replace(self, old: "RoutedStream") -> bool:
        """Return whether it can take over another stream's packets.

        A full switch may keep it from being ready. It is then enough to reach what the other does.
        """
        if self.is_ready:
            return True
        if not self.installation.refusing_nodes():
            return False
        served = self.receivers.intersection(old.served_receivers)
        needed = {self.origin.node} | (served - old.installation.dead_end_nodes())
        return needed <= self.installation.reached_nodes()

    def refused(self, refusal: str | None, blocking_arcs: tuple[Link, ...] = ()) -> Grant:
        """Return the grant that leaves it no link. Receivers on its own switch need none."""
        terms = self.granted.terms if self.has_local_receivers else None
        return Grant((), terms, refusal, blocking_arcs)

    def request_reroute(self, reason: RerouteReason) -> None:
        """Have the router look at the tree. A reason that is already waiting stays."""
        if self.reroute_reason is None:
            self.reroute_reason = reason

    def _granted_by_port(self) -> dict[SwitchPort, float]:
        rate_mbps = self.granted.reserved_mbps
        if not rate_mbps:
            return {}
        return {(node, cable.port): rate_mbps for (node, _), cable in self.cables.items()}
