"""The state of the links: as measured, and as one stream should see it when it is routed."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rllib_m4mr.collectors.recording.measurement import (
    MAX_LOSS_ROUNDS,
    RATE_ROUNDS,
    Measurement,
    Place,
    StreamRate,
)
from rllib_m4mr.controller.config import MeasureConfig
from rllib_m4mr.controller.core.network.background import Load, background_after
from rllib_m4mr.controller.core.network.wiring import Wiring, WiringChange
from rllib_m4mr.envs import Snapshot, Topology, Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.arcs import arc_names
from rllib_m4mr.envs.delivery.trace import Conditions
from rllib_m4mr.envs.problem.topology import Link

DEFAULT_DELAY_MS = 1.0
# What a quick path would rather go round, in milliseconds of detour.
FULL_LINK_MS, WHOLE_LOSS_MS, HOP_MS = 1000.0, 1000.0, 0.1
DRAINED_MS = 1e7
# For the methods that prefer few links, so that noise in delay makes no detour meanwhile.
HOP_FIRST_MS = 100.0
# Loss on a link that has been this full is put down to load, and loss below this to noise.
CONGESTED_USE, MIN_LOSS = 0.9, 0.002
# A counter that is read late looks like loss for one round, so loss must last this many.
LASTING_ROUNDS = 3

Drain = tuple[str, ...]  # A switch, or the two ends of a link.


@dataclass
class Figures:
    """None until measured. `expected_delay_ms` stands in for the delay meanwhile."""

    capacity_mbps: float
    expected_delay_ms: float = DEFAULT_DELAY_MS
    bw_mbps: float | None = None
    delay_ms: float | None = None
    loss: float | None = None
    calm_rounds: int = MAX_LOSS_ROUNDS
    lossy_rounds: int = 0

    @property
    def routing_delay_ms(self) -> float:
        return self.expected_delay_ms if self.delay_ms is None else self.delay_ms

    @property
    def steady_loss(self) -> float:
        lasting = self.calm_rounds >= MAX_LOSS_ROUNDS and self.lossy_rounds >= LASTING_ROUNDS
        return (self.loss or 0.0) if lasting else 0.0


class LinkMonitor:
    """Without `topology` it grows with what is discovered. `fixed` replaces measurement."""

    def __init__(
        self, settings: MeasureConfig, topology: Topology | None, fixed: Snapshot | None
    ) -> None:
        self.described, self.fixed = topology is not None, fixed
        self._topology: Topology | None = topology or Topology([], [])
        self.drains: set[Drain] = set()
        self.speeds_mbps: dict[Place, float] = {}
        # Where links that were discovered, and are down, used to be plugged in.
        self._ports_when_up: dict[Link, int] = {}
        self.measurement, self.hops_first = Measurement(), False
        self.figures: dict[Link, Figures] = {}
        self._settings, self.interval_s = settings, settings.interval_s
        # Ethernet is full duplex, so for streams the directions are apart unless the config says.
        self._half_duplex = settings.duplex == "shared" and "duplex" in settings.model_fields_set
        self._wiring = Wiring()
        self.sent_mbps: dict[Link, float] = {}
        self._background_mbps: dict[Link, float] = {}
        # Traffic that has moved, and that the counters don't show in full yet: by round, by link.
        self._booked_mbps: list[dict[Link, float]] = [defaultdict(float)]
        for index, (u, v) in enumerate(self.topology.links):
            figures = self.figures[u, v] = self.figures[v, u] = Figures(
                settings.default_capacity_mbps
            )
            if self.topology.capacity_mbps is not None:
                figures.capacity_mbps = float(self.topology.capacity_mbps[index])
            if self.topology.delay_ms is not None:
                figures.expected_delay_ms = float(self.topology.delay_ms[index])
        named = "default_capacity_mbps" in settings.model_fields_set
        self._trusts_speeds = self.topology.capacity_mbps is None and not named and not fixed
        for u, v, *reading in fixed.readings() if fixed else ():
            figures = self.figures[u, v]
            figures.bw_mbps, figures.delay_ms, figures.loss = reading
            figures.lossy_rounds = LASTING_ROUNDS * (reading[-1] >= MIN_LOSS)

    @property
    def topology(self) -> Topology:
        if self._topology is None:
            self._topology = Topology.from_links(self.figures)
        return self._topology

    @property
    def nodes(self) -> Collection[str]:
        return self.topology.node_index

    def allows(self, link: Link) -> bool:
        if not self.described:
            return True
        index = self.topology.link_index.get(link)
        return index is not None and (self.fixed is None or bool(self.fixed.up[index]))

    def is_drained(self, link: Link) -> bool:
        drains = self.drains
        return bool(drains) and not drains.isdisjoint((link, link[::-1], link[:1], link[1:]))

    def rewire(self, wiring: Wiring, change: WiringChange) -> None:
        before, self._wiring = self._wiring, wiring
        for link in change.uncabled:
            self._ports_when_up[link] = before.link_ports[link]
            self.measurement.forget((link[0], before.link_ports[link]))
            if self.fixed is None:
                figures = self.figures[link]
                figures.bw_mbps = figures.delay_ms = figures.loss = None
                self.sent_mbps.pop(link, None)
        for link in change.gained:
            self._ports_when_up.pop(link, None)
            if link not in self.figures:
                self.figures[link] = self.figures[link[::-1]] = Figures(
                    self._settings.default_capacity_mbps
                )
                self._topology = None
            self._take_speed(link)
        for node in change.switches:
            self.measurement.forget_switch(node)
        for (u, v), port in list(self._ports_when_up.items()) if not self.described else ():
            # A link is down, and not gone, until its switch goes or its port leads elsewhere.
            if u not in wiring.ports or wiring.is_host((u, port)) or (u, port) in wiring.neighbours:
                self._forget((u, v))

    def forget_switch(self, node: str) -> None:
        """It may have been cabled anew."""
        for link in [link for link in self._ports_when_up if node in link and not self.described]:
            self._forget(link)

    def set_speed(self, place: Place, speed_mbps: float) -> None:
        self.speeds_mbps[place] = speed_mbps
        if far := self._wiring.neighbours.get(place):
            self._take_speed((place[0], far))

    def _take_speed(self, link: Link) -> None:
        ends = ((arc[0], self._wiring.link_ports[arc]) for arc in (link, link[::-1]))
        known = [speed for place in ends if (speed := self.speeds_mbps.get(place))]
        if known and self._trusts_speeds:
            self.figures[link].capacity_mbps = min(known)

    def _forget(self, link: Link) -> None:
        for arc in (link, link[::-1]):
            self.figures.pop(arc, None)
            self._ports_when_up.pop(arc, None)
        self._topology = None

    def uncounted(self) -> list[str]:
        """The switches whose counters give no loss."""
        return sorted(
            {
                node
                for node, port in self._wiring.neighbours
                if self.measurement.lacks_packet_counts((node, port))
            }
        )

    def end_round(self) -> None:
        """Takes in the latest counters and probes. A figure that lacks them stays as it was."""
        if self.fixed:
            return
        ports, measurement = self._wiring.link_ports, self.measurement
        for u, v in filter(self._wiring.usable.__contains__, self.topology.links):
            figures, a, b = self.figures[u, v], (u, ports[u, v]), (v, ports[v, u])
            there, back = measurement.sent_mbps(a), measurement.sent_mbps(b)
            if there is not None and back is not None:
                self.sent_mbps[u, v], self.sent_mbps[v, u] = there, back
                figures.bw_mbps = self._remaining_mbps(figures, there, back)
                congested = self._is_congested((u, v)) or self._is_congested((v, u))
                figures.calm_rounds = 0 if congested else figures.calm_rounds + 1
            if (delay_ms := measurement.delay_ms(a, b)) is not None:
                figures.delay_ms = delay_ms
            if (loss := measurement.loss(a, b)) is not None:
                figures.loss = loss
                figures.lossy_rounds = figures.lossy_rounds + 1 if loss >= MIN_LOSS else 0
        self._booked_mbps = [defaultdict(float), *self._booked_mbps[:RATE_ROUNDS]]

    def book(self, before: Collection[Link], after: Collection[Link], rate_mbps: float) -> None:
        """Counts a stream on its new links at once, so that the next one doesn't follow it."""
        if self.fixed is None and rate_mbps:
            for links, change in ((before, -rate_mbps), (after, rate_mbps)):
                for link in links:
                    self._booked_mbps[0][link] += change

    def measured(self) -> Snapshot | None:
        """What to record. None while a working link has no figures."""
        up = [link in self._wiring.usable for link in self.topology.links]
        rows = [self.figures[link] for link in self.topology.links]
        uncounted = set(self.uncounted())
        for link, works, row in zip(self.topology.links, up, rows, strict=True):
            if works and (
                None in (row.bw_mbps, row.delay_ms)
                or (row.loss is None and uncounted.isdisjoint(link))
            ):
                return None
        if not any(up):
            return None
        return self._snapshot([row.bw_mbps or 0.0 for row in rows], self._wiring.usable)

    def background_mbps(
        self, streams: Sequence[tuple[Sequence[Link], StreamRate]]
    ) -> dict[Link, float]:
        """What each measured direction carries besides these streams. Call it once a round."""
        # A move may have fallen anywhere in its round.
        doubt_mbps: dict[Link, float] = defaultdict(float)
        for booked in self._booked_mbps:
            for arc, mbps in booked.items():
                doubt_mbps[arc] += abs(mbps) * 0.5 / RATE_ROUNDS
        loads = {
            arc: Load(
                self._load_mbps(arc),
                doubt_mbps[arc],
                self.figures[arc].capacity_mbps,
                self._is_congested(arc),
            )
            for arc in self.sent_mbps
        }
        self._background_mbps = background_after(self._background_mbps, loads, streams)
        if not self._half_duplex:
            return self._background_mbps
        return {
            arc: mbps + max(0.0, self._load_mbps(arc[::-1]))
            for arc, mbps in self._background_mbps.items()
        }

    def conditions(self) -> Conditions:
        arcs = arc_names(self.topology)
        capacity_mbps = np.array([self.figures[arc].capacity_mbps for arc in arcs])
        delay_ms = np.array([self.figures[arc].routing_delay_ms for arc in arcs])
        return Conditions(
            capacity_mbps, delay_ms, np.array([arc in self._wiring.usable for arc in arcs])
        )

    def steady_loss(self) -> Floats:
        """What each direction loses whatever its load. A drained one counts as losing all."""
        arcs = arc_names(self.topology)
        return np.array([1.0 if self.is_drained(w) else self.figures[w].steady_loss for w in arcs])

    def trace_step(self, background_mbps: Mapping[Link, float]) -> Trace:
        capacity_mbps, delay_ms, up = self.conditions()
        loads = [background_mbps.get(arc, 0.0) for arc in arc_names(self.topology)]
        return Trace(self.topology, capacity_mbps, delay_ms, [loads], up=up[::2])

    def seen_by(self, own: Collection[Link], rate_mbps: float) -> Snapshot:
        """The links as they would be without the stream that sends `rate_mbps` over `own`."""
        bw_mbps = [self._free_mbps(link, own, rate_mbps) for link in self.topology.links]
        return self._snapshot(bw_mbps, self.offered_to(own))

    def offered_to(self, own: Collection[Link]) -> frozenset[Link]:
        """The usable links, but those that are drained and that the stream is not on."""
        usable, kept = self._wiring.usable, {*own, *(link[::-1] for link in own)}
        return (
            usable - {link for link in usable if self.is_drained(link) and link not in kept}
            if self.drains
            else usable
        )

    def length_ms(self, link: Link, own: Collection[Link], rate_mbps: float) -> float:
        figures = self.figures[link]
        full = self._free_mbps(link, own, rate_mbps) <= rate_mbps
        penalty_ms = FULL_LINK_MS * full + WHOLE_LOSS_MS * (figures.loss or 0.0)
        penalty_ms += DRAINED_MS * self.is_drained(link)
        return (HOP_FIRST_MS if self.hops_first else HOP_MS) + figures.routing_delay_ms + penalty_ms

    def _free_mbps(self, link: Link, own: Collection[Link], rate_mbps: float) -> float:
        figures = self.figures[link]
        if self.fixed:
            return figures.bw_mbps or 0.0
        there, back = (
            max(0.0, self._load_mbps(arc) - rate_mbps * (arc in own)) for arc in (link, link[::-1])
        )
        return self._remaining_mbps(figures, there, back)

    def _is_congested(self, arc: Link) -> bool:
        return self.sent_mbps[arc] > CONGESTED_USE * self.figures[arc].capacity_mbps

    def _load_mbps(self, arc: Link) -> float:
        load = self.sent_mbps.get(arc, 0.0)
        for age, booked in enumerate(self._booked_mbps):
            # A move falls, on average, in the middle of its round.
            load += booked.get(arc, 0.0) * min(1.0, 1 - (age - 0.5) / RATE_ROUNDS)
        return load

    def _remaining_mbps(self, figures: Figures, there: float, back: float) -> float:
        used = there + back if self._settings.duplex == "shared" else max(there, back)
        return max(0.0, figures.capacity_mbps - used)

    def _snapshot(self, bw_mbps: Iterable[float], up: Collection[Link]) -> Snapshot:
        rows = [self.figures[link] for link in self.topology.links]
        return Snapshot(
            self.topology,
            list(bw_mbps),
            [row.routing_delay_ms for row in rows],
            [row.loss or 0.0 for row in rows],
            up=[link in up for link in self.topology.links],
            label="live",
        )
