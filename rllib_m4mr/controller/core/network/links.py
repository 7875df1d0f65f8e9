"""The state of the links: as measured, and as one stream should see it when it is routed."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import starmap

import numpy as np

from rllib_m4mr.collectors.recording.measurement import LinkEstimator, StreamRate, SwitchPort
from rllib_m4mr.controller.config import MeasureConfig
from rllib_m4mr.controller.core.network.background import ArcLoad, estimate_background
from rllib_m4mr.controller.core.network.capacities import CableCapacities
from rllib_m4mr.controller.core.network.figures import LinkFigures
from rllib_m4mr.controller.core.network.recent_moves import RecentMoves
from rllib_m4mr.controller.core.network.wiring import Cable, Wiring, WiringChange
from rllib_m4mr.envs import Snapshot, Topology, Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.search.arcs import arc_names
from rllib_m4mr.envs.delivery.trace import DRAINED_LOSS, Conditions
from rllib_m4mr.envs.problem.topology import Link

# The costs of a graft's path, each as the milliseconds of detour that are worth taking to avoid it.
HOP_COST_MS = 0.1
FULL_LINK_COST_MS = 1000.0
TOTAL_LOSS_COST_MS = 1000.0
# For the methods that prefer few links, so that noise in delay makes no detour before they answer.
FEW_HOPS_HOP_COST_MS = 100.0
# Loss on a link that has been this full is put down to load.
CONGESTED_UTILISATION = 0.9

Drain = tuple[str, ...]  # A switch, or the two ends of a link.


class LinkMonitor:
    """The topology, and the measured state of its links.

    Each cable is measured by itself. A link of several has the sum of their capacities and loads,
    and the worst of their delays and losses.

    Args:
        settings: The config's `measure` section.
        topology: The network, or None to learn it from the links that are discovered.
        fixed_link_state: A link state to use in place of measurement, if any.

    Attributes:
        has_given_topology: Whether a topology was given.
        fixed_link_state: The link state that replaces measurement, if any.
        interval_s: The length of a round.
        measurement: The raw counters and probe times, which `end_round` turns into figures.
        figures: Each link's figures, under both of its arcs.
        sent_mbps: The measured load of each arc that has one.
        drains: The switches and links that an operator wants free of traffic.
        prefers_few_hops: Whether a graft counts hops before delay, as the routing method does.
    """

    def __init__(
        self, settings: MeasureConfig, topology: Topology | None, fixed_link_state: Snapshot | None
    ) -> None:
        self.has_given_topology = topology is not None
        self.fixed_link_state = fixed_link_state
        self.interval_s = settings.interval_s
        self.measurement = LinkEstimator()
        self.figures: dict[Link, LinkFigures] = {}
        self.sent_mbps: dict[Link, float] = {}
        self.drains: set[Drain] = set()
        self.prefers_few_hops = False
        self._settings = settings
        self._topology: Topology | None = topology or Topology([], [])  # None when out of date.
        self._wiring = Wiring()
        self._cables_mbps: dict[Link, dict[Cable, float]] = {}
        self._last_ports_of_down_arcs: dict[Link, int] = {}
        self._background_mbps: dict[Link, float] = {}
        self._recent_moves = RecentMoves()
        # Ethernet is full duplex, so for streams the arcs are independent unless the config says.
        self._half_duplex = settings.duplex == "shared" and "duplex" in settings.model_fields_set
        uses_port_speeds = (
            self.topology.capacity_mbps is None
            and "default_capacity_mbps" not in settings.model_fields_set
            and not fixed_link_state
        )
        self._capacities = CableCapacities(
            self.topology, settings.default_capacity_mbps, uses_port_speeds
        )
        self._add_described_links()
        if fixed_link_state:
            for u, v, bw_mbps, delay_ms, loss in fixed_link_state.readings():
                self.figures[u, v].fix(bw_mbps, delay_ms, loss)

    @property
    def topology(self) -> Topology:
        """The network that was described, or else the links that are known so far."""
        if self._topology is None:
            self._topology = Topology.from_links(self.figures)
        return self._topology

    @property
    def nodes(self) -> Collection[str]:
        """The topology's nodes."""
        return self.topology.node_index

    def allows(self, link: Link) -> bool:
        """Return whether the topology and any fixed link state let a discovered link be used."""
        if not self.has_given_topology:
            return True
        index = self.topology.link_index.get(link)
        return index is not None and (
            self.fixed_link_state is None or bool(self.fixed_link_state.up[index])
        )

    def expected_cables(self, link: Link) -> int:
        """Return how many cables a link should have, as far as the topology says."""
        return max(1, self._capacities.described_count(link))

    def unlisted_cables(self) -> list[Link]:
        """Return the links that have more cables than the topology gives capacities for."""
        return sorted(
            (u, v)
            for u, v in self._wiring.parallel_arcs
            if u < v and 0 < self._capacities.described_count((u, v)) < len(self.cables((u, v)))
        )

    def cables(self, arc: Link) -> Mapping[Cable, float]:
        """Return an arc's working cables, each with its capacity."""
        return self._cables_mbps.get(arc, {})

    def cable_at(self, place: SwitchPort) -> tuple[Link, float]:
        """Return the arc that leaves by a port with a working cable, and that cable's capacity."""
        node, _ = place
        hop = self._wiring.follow(place)
        assert hop is not None
        neighbour, cable = hop
        return (node, neighbour), self._cables_mbps[node, neighbour][cable]

    def is_drained(self, link: Link) -> bool:
        """Return whether a link, or the switch at either end, is drained."""
        if not self.drains:
            return False
        u, v = link
        return not self.drains.isdisjoint([(u, v), (v, u), (u,), (v,)])

    def rewire(self, wiring: Wiring, change: WiringChange) -> None:
        """Follow a change of wiring: drop the readings of failed links, and add new links."""
        for arc in change.failed_arcs | change.recabled_arcs:
            for cable in set(self._wiring.cables(arc)).difference(wiring.cables(arc)):
                near_end, _ = cable.ends(arc)
                self.measurement.forget_port(near_end)
        for arc in change.failed_arcs:
            self._last_ports_of_down_arcs[arc] = self._wiring.link_ports[arc]
            self._cables_mbps.pop(arc, None)
            if self.fixed_link_state is None:
                self.figures[arc].clear_readings()
                self.sent_mbps.pop(arc, None)
        self._wiring = wiring
        for arc in change.gained_arcs | change.recabled_arcs:
            self._last_ports_of_down_arcs.pop(arc, None)
            if arc not in self.figures:
                self._add_link(arc)
                self._topology = None
            self._set_capacities(arc)
        for node in change.connections_changed:
            self.measurement.forget_switch(node)
        if not self.has_given_topology:
            self._forget_removed_links()

    def forget_switch(self, node: str) -> None:
        """Forget a switch's discovered links that are down, since it may have been cabled anew."""
        if not self.has_given_topology:
            down_arcs = [arc for arc in self._last_ports_of_down_arcs if node in arc]
            for arc in down_arcs:
                self._forget_link(arc)

    def set_port_speed(self, place: SwitchPort, speed_mbps: float) -> None:
        """Record a port's speed, which gives its link's capacity if nothing else does."""
        self._capacities.port_speeds_mbps[place] = speed_mbps
        node, _ = place
        if neighbour := self._wiring.neighbours.get(place):
            self._set_capacities((node, neighbour))
            self._set_capacities((neighbour, node))

    def nodes_without_packet_counts(self) -> list[str]:
        """Return the switches whose counters give no loss, in order."""
        places = filter(self.measurement.lacks_packet_counts, self._wiring.neighbours)
        return sorted({node for node, _ in places})

    def end_round(self) -> None:
        """Take in the latest counters and probes. A figure that lacks them stays as it was."""
        if self.fixed_link_state:
            return
        for link in self.topology.links:
            if link in self._wiring.usable_arcs:
                self._update_figures(link)
        self._recent_moves.end_round()

    def record_move(
        self, old_tree: Collection[Link], new_tree: Collection[Link], rate_mbps: float
    ) -> None:
        """Count a stream on its new links at once, so that the next one doesn't follow it."""
        if self.fixed_link_state is None and rate_mbps:
            self._recent_moves.add(old_tree, new_tree, rate_mbps)

    def measured_snapshot(self) -> Snapshot | None:
        """Return the snapshot to record, or None if no link is usable or one lacks a figure."""
        usable_links = [link for link in self.topology.links if link in self._wiring.usable_arcs]
        if not usable_links:
            return None
        uncounted_nodes = set(self.nodes_without_packet_counts())
        for link in usable_links:
            figures = self.figures[link]
            awaits_loss = figures.loss is None and uncounted_nodes.isdisjoint(link)
            if figures.bw_mbps is None or figures.delay_ms is None or awaits_loss:
                return None
        bw_mbps = [self.figures[link].bw_mbps or 0.0 for link in self.topology.links]
        return self._snapshot(bw_mbps, self._wiring.usable_arcs)

    def update_background(
        self, streams: Sequence[tuple[Sequence[Link], StreamRate]]
    ) -> dict[Link, float]:
        """Estimate what each measured arc carries besides the streams. Call it once a round.

        Args:
            streams: Each stream's tree and rate.

        Returns:
            The background of each arc, in Mbit/s. On half-duplex links it includes everything that
            goes in the other direction.
        """
        uncertainty_mbps = self._recent_moves.uncertainty_mbps()
        loads = {
            arc: ArcLoad(
                mbps=self._load_mbps(arc),
                uncertainty_mbps=uncertainty_mbps.get(arc, 0.0),
                capacity_mbps=self.figures[arc].capacity_mbps,
                congested=self._is_congested(arc),
            )
            for arc in self.sent_mbps
        }
        self._background_mbps = estimate_background(self._background_mbps, loads, streams)
        if not self._half_duplex:
            return self._background_mbps
        return {
            (u, v): mbps + max(0.0, self._load_mbps((v, u)))
            for (u, v), mbps in self._background_mbps.items()
        }

    def conditions(self) -> Conditions:
        """Return each arc's capacity and delay, and whether it carries packets."""
        arcs = arc_names(self.topology)
        return Conditions(
            capacity_mbps=np.array([self.figures[arc].capacity_mbps for arc in arcs]),
            delay_ms=np.array([self.figures[arc].routing_delay_ms for arc in arcs]),
            up=np.array([arc in self._wiring.link_ports for arc in arcs]),
        )

    def steady_loss(self) -> Floats:
        """Return what each arc loses whatever its load. A drained one counts as losing all."""
        arcs = arc_names(self.topology)
        losses = [
            DRAINED_LOSS if self.is_drained(arc) else self.figures[arc].steady_loss for arc in arcs
        ]
        return np.array(losses)

    def trace_step(self, background_mbps: Mapping[Link, float]) -> Trace:
        """Return a trace of one step, with the present conditions and this load on each arc."""
        capacity_mbps, delay_ms, arc_is_up = self.conditions()
        link_is_up = arc_is_up[::2]  # A link's two arcs lie side by side.
        loads = [background_mbps.get(arc, 0.0) for arc in arc_names(self.topology)]
        return Trace(self.topology, capacity_mbps, delay_ms, [loads], up=link_is_up)

    def snapshot_without(
        self, tree: Collection[Link], rate_mbps: float, up_arcs: Collection[Link]
    ) -> Snapshot:
        """Return some of the links, as they would be without a stream of this rate on this tree."""
        bw_mbps = [self._spare_mbps_without(link, tree, rate_mbps) for link in self.topology.links]
        return self._snapshot(bw_mbps, up_arcs)

    def graft_cost_ms(self, arc: Link, tree: Collection[Link], rate_mbps: float) -> float:
        """Return an arc's length for a graft: its delay, plus penalties.

        Args:
            arc: The arc to cost.
            tree: The stream's present tree, where its own traffic is not held against it.
            rate_mbps: The stream's rate.
        """
        figures = self.figures[arc]
        penalty_ms = TOTAL_LOSS_COST_MS * (figures.loss or 0.0)
        if self._spare_mbps_without(arc, tree, rate_mbps) <= rate_mbps:
            penalty_ms += FULL_LINK_COST_MS
        hop_ms = FEW_HOPS_HOP_COST_MS if self.prefers_few_hops else HOP_COST_MS
        return hop_ms + figures.routing_delay_ms + penalty_ms

    def _add_described_links(self) -> None:
        topology = self.topology
        for index, link in enumerate(topology.links):
            figures = self._add_link(link)
            if topology.capacity_mbps is not None:
                figures.capacity_mbps = float(topology.capacity_mbps[index])
            if topology.delay_ms is not None:
                figures.expected_delay_ms = float(topology.delay_ms[index])

    def _add_link(self, link: Link) -> LinkFigures:
        u, v = link
        figures = LinkFigures(self._settings.default_capacity_mbps)
        self.figures[u, v] = figures
        self.figures[v, u] = figures
        return figures

    def _forget_link(self, link: Link) -> None:
        u, v = link
        for arc in ((u, v), (v, u)):
            self.figures.pop(arc, None)
            self._last_ports_of_down_arcs.pop(arc, None)
        self._topology = None

    def _forget_removed_links(self) -> None:
        """A link is down, and not gone, until its switch goes or its port leads elsewhere."""
        wiring = self._wiring
        for (u, v), port in list(self._last_ports_of_down_arcs.items()):
            place = (u, port)
            if u not in wiring.ports or wiring.is_host(place) or place in wiring.neighbours:
                self._forget_link((u, v))

    def _set_capacities(self, arc: Link) -> None:
        cables = self._wiring.cables(arc)
        capacities_mbps = self._capacities.of(arc, cables)
        self._cables_mbps[arc] = dict(zip(cables, capacities_mbps, strict=True))
        self.figures[arc].capacity_mbps = sum(capacities_mbps)

    def _total_sent_mbps(self, places: Iterable[SwitchPort]) -> float | None:
        """A cable that is too new to have a rate counts as idle, beside one that has."""
        rates_mbps = _known(map(self.measurement.sent_mbps, places))
        return sum(rates_mbps) if rates_mbps else None

    def _update_figures(self, link: Link) -> None:
        u, v = link
        figures = self.figures[link]
        ends = [cable.ends(link) for cable in self._wiring.cables(link)]
        forward_mbps = self._total_sent_mbps(near_end for near_end, _ in ends)
        reverse_mbps = self._total_sent_mbps(far_end for _, far_end in ends)
        if forward_mbps is not None and reverse_mbps is not None:
            self.sent_mbps[u, v] = forward_mbps
            self.sent_mbps[v, u] = reverse_mbps
            figures.bw_mbps = self._spare_mbps(figures, forward_mbps, reverse_mbps)
            if self._has_congested_cable((u, v)) or self._has_congested_cable((v, u)):
                figures.uncongested_rounds = 0
            else:
                figures.uncongested_rounds += 1
        if delays_ms := _known(starmap(self.measurement.delay_ms, ends)):
            figures.delay_ms = max(delays_ms)
        if losses := _known(starmap(self.measurement.loss, ends)):
            figures.add_loss_reading(max(losses))

    def _has_congested_cable(self, arc: Link) -> bool:
        node, _ = arc
        return any(
            (self.measurement.sent_mbps((node, cable.port)) or 0.0) > CONGESTED_UTILISATION * mbps
            for cable, mbps in self.cables(arc).items()
        )

    def _is_congested(self, arc: Link) -> bool:
        return self.sent_mbps[arc] > CONGESTED_UTILISATION * self.figures[arc].capacity_mbps

    def _load_mbps(self, arc: Link) -> float:
        return self._recent_moves.corrected_mbps(arc, self.sent_mbps.get(arc, 0.0))

    def _load_mbps_without(self, arc: Link, tree: Collection[Link], rate_mbps: float) -> float:
        own_mbps = rate_mbps if arc in tree else 0.0
        return max(0.0, self._load_mbps(arc) - own_mbps)

    def _spare_mbps_without(self, link: Link, tree: Collection[Link], rate_mbps: float) -> float:
        figures = self.figures[link]
        if self.fixed_link_state:
            return figures.bw_mbps or 0.0
        u, v = link
        forward_mbps = self._load_mbps_without((u, v), tree, rate_mbps)
        reverse_mbps = self._load_mbps_without((v, u), tree, rate_mbps)
        return self._spare_mbps(figures, forward_mbps, reverse_mbps)

    def _spare_mbps(self, figures: LinkFigures, forward_mbps: float, reverse_mbps: float) -> float:
        if self._settings.duplex == "shared":
            used_mbps = forward_mbps + reverse_mbps
        else:
            used_mbps = max(forward_mbps, reverse_mbps)
        return max(0.0, figures.capacity_mbps - used_mbps)

    def _snapshot(self, bw_mbps: Iterable[float], up_arcs: Collection[Link]) -> Snapshot:
        all_figures = [self.figures[link] for link in self.topology.links]
        return Snapshot(
            self.topology,
            list(bw_mbps),
            [figures.routing_delay_ms for figures in all_figures],
            [figures.loss or 0.0 for figures in all_figures],
            up=[link in up_arcs for link in self.topology.links],
            label="live",
        )


def _known(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]
