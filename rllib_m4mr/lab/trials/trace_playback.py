"""Plays a trace's load and its streams as real packets, and counts what the receivers get."""

import heapq
import selectors
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from rllib_m4mr.envs import Stream, Topology, Trace
from rllib_m4mr.envs.delivery.search.arcs import arc_names
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import wait_or_raise
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import HEADER_BYTES, IPERF_PORT
from rllib_m4mr.lab.traffic.stream import UDP_PORT
from rllib_m4mr.lab.trials.reports import LabReport

PAYLOAD_BYTES = 1000
PAYLOAD = bytes(PAYLOAD_BYTES)
UNICAST_FRAME_BYTES = PAYLOAD_BYTES + HEADER_BYTES
# Between switches, a stream's packets carry a VLAN tag.
VLAN_TAG_BYTES = 4
MULTICAST_FRAME_BYTES = UNICAST_FRAME_BYTES + VLAN_TAG_BYTES
# How long to go on listening after the last step.
DRAIN_S = 0.5

# Parent-child pairs, by stream name.
Trees = Mapping[str, Sequence[Link]]


@dataclass
class _PacedSender:
    """A socket that sends to one destination, at a rate that is given for each step."""

    udp_socket: socket.socket
    destination: tuple[str, int]
    packets_per_s: list[float]
    sent: int = 0

    def send(self, due_s: float, step: int, step_s: float) -> float:
        """Sends the packet that is due, unless the step is idle. Returns when it is next due."""
        rate = self.packets_per_s[step]
        if rate == 0:
            return (step + 1) * step_s
        self.udp_socket.sendto(PAYLOAD, self.destination)
        self.sent += 1
        return due_s + 1 / rate


def play_trace(
    testbed: Testbed,
    trace: Trace,
    streams: Sequence[Stream],
    step_s: float,
    pins: Sequence[Trees] | None = None,
) -> LabReport:
    """Plays a trace and its streams in real time.

    Args:
        testbed: The running lab, which must have the trace's topology.
        trace: The background load. Its link failures are not played.
        streams: The multicast streams.
        step_s: How long each step lasts.
        pins: The trees to impose at each step. By default the controller routes.

    Returns:
        The controller's `method`, the packets that the receivers `wanted` in all, the share of
        those that they did not get as `loss`, and the number of re-routes as `moves`.
    """
    controller = testbed.controller
    addresses = {stream.name: testbed.new_address() for stream in streams}
    with ExitStack() as cleanup:
        selector = cleanup.enter_context(selectors.DefaultSelector())
        stream_senders = []
        for stream in streams:
            address = addresses[stream.name]
            _create_group(testbed, stream, address, selector, cleanup)
            udp_socket = cleanup.enter_context(testbed.network.udp_socket(stream.source))
            rates = _stream_packet_rates(stream, len(trace))
            stream_senders.append(_PacedSender(udp_socket, (address, UDP_PORT), rates))
        load_senders = _open_load_senders(testbed, trace, cleanup)

        def all_installed() -> bool:
            return all(controller.group(address)["installed"] for address in addresses.values())

        if pins:
            _pin_changed_trees(testbed, addresses, pins, step=0)
        wait_or_raise("the trees", all_installed)
        began_at = time.time()
        if pins:
            for step in range(1, len(trace)):
                arguments = (testbed, addresses, pins, step)
                timer = threading.Timer(step * step_s, _pin_changed_trees, arguments)
                timer.start()
                cleanup.callback(timer.cancel)
        received = _send_and_count(stream_senders + load_senders, selector, step_s, len(trace))
        moves = [reroute for reroute in controller.api("reroutes") if reroute["time"] >= began_at]
    # Packets are of one size, so counting them weighs each stream by its rate.
    wanted = sum(
        sender.sent * len(stream.receivers)
        for sender, stream in zip(stream_senders, streams, strict=True)
    )
    return {
        "method": controller.api("status")["method"],
        "wanted": wanted,
        "loss": 1 - received / wanted,
        "moves": len(moves),
    }


def congested_example(steps: int) -> tuple[Trace, list[Stream]]:
    """Makes a small congested trace, on a ring of six nodes with three chords at 4 Mbit/s.

    Args:
        steps: Its length. The overloaded arcs change half-way.

    Returns:
        The trace, and six streams of 0.8 Mbit/s that run throughout.
    """
    ring = [(str(node), str(node % 6 + 1)) for node in range(1, 7)]
    chords = [("1", "4"), ("2", "5"), ("3", "6")]
    topology = Topology.from_links(ring + chords)
    early = {("1", "2"): 5.0, ("4", "5"): 4.4, ("3", "6"): 3.6, ("4", "1"): 3.6, ("6", "1"): 3.6}
    late = {("1", "2"): 5.0, ("2", "5"): 4.8, ("6", "5"): 3.6, ("4", "3"): 4.4, ("4", "1"): 3.6}
    arcs = arc_names(topology)
    load_mbps = []
    for step in range(steps):
        busy_arcs = early if step < steps / 2 else late
        load_mbps.append([busy_arcs.get(arc, 0.0) for arc in arcs])
    groups = [
        ("1", ["2", "3"]),
        ("4", ["5", "3"]),
        ("2", ["5", "6"]),
        ("3", ["6", "1"]),
        ("1", ["4", "5"]),
        ("6", ["5", "2"]),
    ]
    streams = [
        Stream(f"s{number}", source, receivers, rate_mbps=0.8)
        for number, (source, receivers) in enumerate(groups)
    ]
    return Trace(topology, capacity_mbps=4.0, delay_ms=1.0, load_mbps=load_mbps), streams


def _create_group(
    testbed: Testbed,
    stream: Stream,
    address: str,
    selector: selectors.BaseSelector,
    cleanup: ExitStack,
) -> None:
    """Declares a stream's group to the controller, and adds its receivers to the selector."""
    members = {"source": stream.source, "receivers": stream.receivers}
    testbed.controller.api(f"groups/{address}", "PUT", members)
    cleanup.callback(testbed.controller.api, f"groups/{address}", "DELETE")
    for node in stream.receivers:
        listener = cleanup.enter_context(testbed.network.join(node, address, UDP_PORT))
        kernel.enlarge_buffer(listener)
        listener.setblocking(False)
        selector.register(listener, selectors.EVENT_READ, data=listener)


def _stream_packet_rates(stream: Stream, steps: int) -> list[float]:
    """Returns the packets a second that a stream sends at each step."""
    rate = _packets_per_s(stream.rate_mbps, MULTICAST_FRAME_BYTES)
    return [rate if stream.runs_at(step) else 0.0 for step in range(steps)]


def _open_load_senders(testbed: Testbed, trace: Trace, cleanup: ExitStack) -> list[_PacedSender]:
    """Makes a sender for each loaded arc. Unicast between two neighbours takes their link."""
    network = testbed.network
    sockets = {}
    for node in testbed.topology.nodes:
        sockets[node] = cleanup.enter_context(network.udp_socket(node))
        sockets[node].bind((network.host_address(node), IPERF_PORT))
    senders = []
    for (u, v), load_by_step in zip(arc_names(trace.topology), trace.load_mbps.T, strict=True):
        if load_by_step.any():
            destination = sockets[v].getsockname()
            rates = [_packets_per_s(mbps, UNICAST_FRAME_BYTES) for mbps in load_by_step]
            senders.append(_PacedSender(sockets[u], destination, rates))
            sockets[u].sendto(b"", destination)  # Has the path set up before the trace starts.
    return senders


def _pin_changed_trees(
    testbed: Testbed, addresses: Mapping[str, str], pins: Sequence[Trees], step: int
) -> None:
    """Pins those of a step's trees that differ from the step before."""
    for name, links in pins[step].items():
        if step == 0 or pins[step - 1].get(name) != links:
            testbed.controller.api(f"trees/{addresses[name]}", "PUT", {"links": links})


def _packets_per_s(rate_mbps: float, frame_bytes: int) -> float:
    return rate_mbps * 1e6 / 8 / frame_bytes


def _send_and_count(
    senders: Sequence[_PacedSender], selector: selectors.BaseSelector, step_s: float, steps: int
) -> int:
    """Runs the senders through every step, and returns how many packets the listeners got."""
    began_at = time.monotonic()
    # A heap of (seconds from the start at which a sender is next due, the sender's index).
    schedule = [(0.0, index) for index in range(len(senders))]
    received = 0
    while (now_s := time.monotonic() - began_at) < steps * step_s + DRAIN_S:
        timeout_s = DRAIN_S
        while schedule:
            due_s, index = schedule[0]
            if due_s > now_s:
                timeout_s = due_s - now_s
                break
            heapq.heappop(schedule)
            # The small addition keeps rounding from putting a step's start in the step before.
            step = int(due_s / step_s + 1e-9)
            if step < steps:
                next_due_s = senders[index].send(due_s, step, step_s)
                heapq.heappush(schedule, (next_due_s, index))
        for key, _ in selector.select(timeout_s):
            listener = key.data
            with suppress(BlockingIOError):
                while listener.recv(1):
                    received += 1
    return received
