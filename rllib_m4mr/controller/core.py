"""The controller's decisions. It does no input or output and reads no clock."""

import logging
import math
from collections.abc import Iterable, Mapping

import numpy as np

from rllib_m4mr.controller.config import StaticGroup
from rllib_m4mr.controller.discovery import Discovery, Wiring
from rllib_m4mr.controller.flows import PROBE_FLOW
from rllib_m4mr.controller.messages import (
    Command,
    Event,
    PacketIn,
    PortChanged,
    SwitchConnected,
    SwitchLost,
    Tick,
    TreeFound,
)
from rllib_m4mr.controller.streams import Stream
from rllib_m4mr.controller.tables import Tables
from rllib_m4mr.envs import Snapshot

log = logging.getLogger(__name__)

TICK_S = 0.1
# Problems are reported once the network has been still for this long, not while it comes up.
QUIET_S = 3.0
READY = "Ready: every switch and link is found, and every group is routed"


class Controller:
    """Give `handle` every event, and a `Tick` each `TICK_S`. Carry out its commands in order."""

    def __init__(
        self, link_state: Snapshot, datapath_ids: Mapping[str, int], groups: Iterable[StaticGroup]
    ) -> None:
        self._link_state = link_state
        self._dpids = datapath_ids
        self._nodes = {dpid: node for node, dpid in datapath_ids.items()}
        self._streams = {group.address: Stream(group) for group in groups}
        self._discovery = Discovery(self._nodes)
        self._tables = Tables()
        self._wiring = Wiring()
        self._snapshot = self._usable_links()
        self._report_at = math.inf
        self._ready = False

    def handle(self, event: Event, now: float) -> list[Command]:
        """`now` is in seconds, on a clock that never goes back."""
        match event:
            case SwitchConnected(dpid) if dpid not in self._nodes:
                log.warning(
                    "Ignoring the switch with datapath id %#x: no node has that id. "
                    "Give it to a node under `switches` in the config file.",
                    dpid,
                )
            case SwitchConnected(dpid, ports_up):
                self._discovery.add_switch(dpid, ports_up)
                return [*self._tables.add_switch(dpid), *self._converge(now)]
            case SwitchLost(dpid):
                self._discovery.remove_switch(dpid)
                self._tables.remove_switch(dpid)
                return self._converge(now)
            case PortChanged(dpid, port, up):
                self._discovery.set_port(dpid, port, up)
                return self._converge(now)
            case PacketIn():
                self._discovery.hear(event, now)
            case TreeFound(request):
                self._streams[request.address].accept(event)
                return self._converge(now)
            case Tick():
                return self._tick(now)
        return []

    def problems(self) -> list[str]:
        """How the network falls short of the config file."""
        wiring = self._wiring
        found = [
            f"Node {node} (datapath id {dpid:#x}) is not connected."
            for node, dpid in self._dpids.items()
            if node not in wiring.host_ports
        ]
        found += [
            f"Link {u}-{v} is down or was not found."
            for u, v, *_ in self._link_state.readings()
            if (u, v) not in wiring.link_ports and {u, v} <= wiring.host_ports.keys()
        ]
        for address, stream in self._streams.items():
            if cut_off := stream.cut_off(self._snapshot):
                found.append(f"Group {address} has no path to {', '.join(cut_off)}.")
            found += [
                f"Group {address}: node {each.node} has no working host port"
                + (f" {each.port}." if each.port else ".")
                for each in stream.without_host_port(wiring)
                if each.node in wiring.host_ports
            ]
        return found

    def _tick(self, now: float) -> list[Command]:
        changed = self._discovery.wiring(now) != self._wiring
        commands = self._converge(now) if changed else []
        if now >= self._report_at:
            self._report_at = math.inf
            for problem in self.problems():
                log.warning("%s", problem)
        return [*commands, *self._discovery.due_probes(now)]

    def _converge(self, now: float) -> list[Command]:
        """Brings trees and flows into line with what is known now."""
        before, self._wiring = self._wiring, self._discovery.wiring(now)
        if self._wiring != before:
            self._report_at = now + QUIET_S
        if self._wiring.link_ports.keys() != before.link_ports.keys():
            self._snapshot = self._usable_links()
        requests = [stream.request(self._snapshot) for stream in self._streams.values()]
        wanted = [(node, PROBE_FLOW) for node in self._wiring.host_ports]
        for stream in self._streams.values():
            wanted += stream.flows(self._wiring)
        changes = self._tables.update((self._dpids[node], flow) for node, flow in wanted)
        self._announce_if_ready()
        return [*changes, *filter(None, requests)]

    def _usable_links(self) -> Snapshot:
        """The link state, with the links that discovery doesn't see marked down."""
        state = self._link_state
        seen = np.array([link in self._wiring.link_ports for link in state.topology.links], bool)
        values = state.bw_mbps, state.delay_ms, state.loss
        return Snapshot(state.topology, *values, up=state.up & seen, label=state.label)

    def _announce_if_ready(self) -> None:
        routed = all(stream.routed for stream in self._streams.values())
        ready = self._wiring.settled and routed and not self.problems()
        if ready and not self._ready:
            log.info(READY)
        self._ready = ready
