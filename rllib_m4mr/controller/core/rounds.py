"""Polls the switches' counters once a round, and passes the results on."""

import math
from collections import Counter
from collections.abc import Callable

from rllib_m4mr.controller.core import messages
from rllib_m4mr.controller.core.groups.directory import GroupDirectory
from rllib_m4mr.controller.core.network.links import LinkMonitor
from rllib_m4mr.controller.core.network.wiring import Wiring
from rllib_m4mr.controller.core.notices import Notices
from rllib_m4mr.controller.core.stream_loss import LossMonitor
from rllib_m4mr.controller.core.tables import FlowTables
from rllib_m4mr.controller.core.trees.streams import RoutedStream
from rllib_m4mr.envs.problem.topology import Link

# Timers, rounds and reports are attended to this often, and not at every tick.
HOUSEKEEPING_INTERVAL_S = 0.1
# The switches have this share of a round to send their counters.
COUNTER_WAIT_SHARE = 0.25


class RoundKeeper:
    """Starts and ends the rounds.

    Args:
        links: Takes the ports' counters.
        groups: The streams, whose counters are read too.
        tables: The flows, which are audited each round.
        outbox: Where to put the requests, and the measurements to record.
        notices: Where to warn of missing counters.
        on_round_ended: Is given the time and each arc's background load, or None if none is known.

    Attributes:
        losses: What each stream loses.
    """

    def __init__(
        self,
        links: LinkMonitor,
        groups: GroupDirectory,
        tables: FlowTables,
        outbox: messages.Outbox,
        notices: Notices,
        on_round_ended: Callable[[float, dict[Link, float] | None], None],
    ) -> None:
        self.losses = LossMonitor(groups, outbox)
        self._links = links
        self._groups = groups
        self._tables = tables
        self._outbox = outbox
        self._notices = notices
        self._on_round_ended = on_round_ended
        self._number = 0
        self._poll_at = -math.inf
        self._ends_at = math.inf

    def tick(self, wiring: Wiring, now: float) -> None:
        """End or start a round if that is due. Call it every `HOUSEKEEPING_INTERVAL_S`."""
        if now >= self._ends_at:
            self._end_round(now)
        if now >= self._poll_at:
            self._poll_switches(wiring, now)

    def on_ports_counted(self, answer: messages.PortsCounted, wiring: Wiring) -> None:
        """Take in the counters of a switch's link ports."""
        link_counters = {
            port: counters
            for port, counters in answer.ports.items()
            if (answer.node, port) in wiring.neighbours
        }
        self._links.measurement.add_counters(answer.node, answer.round_number, link_counters)

    def on_streams_counted(self, answer: messages.StreamsCounted, now: float) -> None:
        """Update the streams' rates from the byte counters of a switch's ingress flows."""
        totals: Counter[RoutedStream] = Counter()
        for match, byte_count in answer.byte_counts.items():
            origin = messages.StreamOrigin.of_ingress(answer.node, match)
            # The flow belongs to a stream from its own port, or to one from all host ports.
            for port in (match.in_port, None):
                stream = self._groups.find_stream(origin._replace(port=port))
                if stream is None:
                    continue
                if byte_count is None:  # With no count, it can't be seen to fall silent.
                    stream.active_at = now
                else:
                    totals[stream] += byte_count
        for stream, byte_count in totals.items():
            counter_moved = stream.rate.add(now, byte_count)
            if counter_moved:
                stream.active_at = now

    def _poll_switches(self, wiring: Wiring, now: float) -> None:
        """Start a round: ask for the ports' and the streams' counters, and audit the flows."""
        interval_s = self._links.interval_s
        self._number += 1
        self._poll_at = now + interval_s - HOUSEKEEPING_INTERVAL_S / 2
        self._ends_at = now + interval_s * COUNTER_WAIT_SHARE
        if self._links.fixed_link_state is None:
            for node in sorted(wiring.connected):
                self._outbox.append(messages.CountPorts(node, self._number))
        self.losses.poll(self._number, now)
        self._tables.audit(self._number)
        for node in sorted({stream.origin.node for stream in self._groups}):
            self._outbox.append(messages.CountStreams(node))

    def _end_round(self, now: float) -> None:
        """Act on the counters that have come in."""
        self._ends_at = math.inf
        self._links.end_round()
        self._tables.retry_and_expire(now)
        self._groups.expire_sources(now)
        self._warn_of_unlisted_cables()
        if self._links.fixed_link_state is not None:
            self._on_round_ended(now, {})
            return
        self._warn_of_missing_counters()
        streams = [(stream.tree_links, stream.rate) for stream in self._groups]
        background_mbps = self._links.update_background(streams)
        self._on_round_ended(now, background_mbps or None)
        if snapshot := self._links.measured_snapshot():
            trace = self._links.trace_step(background_mbps)
            self._outbox.append(messages.RecordRound(snapshot, trace))

    def _warn_of_missing_counters(self) -> None:
        nodes = ", ".join(self._links.nodes_without_packet_counts())
        text = f"These switches count no packets, so loss on their links is unknown: {nodes}."
        self._notices.set_standing("counters", text if nodes else None)

    def _warn_of_unlisted_cables(self) -> None:
        names = ", ".join(f"{u}-{v}" for u, v in self._links.unlisted_cables())
        text = (
            f"These links have more cables than the topology lists, so each cable is taken to have "
            f"the listed capacity: {names}. List each cable as a link of its own."
        )
        self._notices.set_standing("cables", text if names else None)
