"""Plays a trace's load and its streams as real packets, and counts what the receivers get."""

import heapq
import selectors
import socket
import threading
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress

from rllib_m4mr.envs import Stream, Topology, Trace
from rllib_m4mr.envs.delivery.arcs import arc_names
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import wait_for
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import HEADER_BYTES, IPERF_PORT
from rllib_m4mr.lab.traffic.stream import UDP_PORT
from rllib_m4mr.lab.trials.scenarios import Report

PAYLOAD_BYTES, TAG_BYTES = 1000, 4
DRAIN_S = 0.5

Trees = Mapping[str, Sequence[Link]]
# A socket, where it sends, and its packets a second at each step.
Sender = tuple[socket.socket, tuple[str, int], list[float]]


def play_trace(
    testbed: Testbed,
    trace: Trace,
    streams: Sequence[Stream],
    step_s: float,
    pins: Sequence[Trees] | None = None,
) -> Report:
    """The controller routes, unless `pins` gives each step's trees. Links can't fail in it."""
    network, manager, steps = testbed.network, testbed.manager, range(len(trace))
    addresses = {stream.name: testbed.new_address() for stream in streams}
    with ExitStack() as undo:
        selector = undo.enter_context(selectors.DefaultSelector())
        senders: list[Sender] = []
        for stream in streams:
            address = addresses[stream.name]
            group = {"source": stream.source, "receivers": stream.receivers}
            manager.api(f"groups/{address}", "PUT", group)
            undo.callback(manager.api, f"groups/{address}", "DELETE")
            for node in stream.receivers:
                listener = undo.enter_context(network.join(node, address, UDP_PORT))
                kernel.enlarge_buffer(listener)
                listener.setblocking(False)
                selector.register(listener, selectors.EVENT_READ, stream.name)
            rates = [_pace(stream.rate_mbps, TAG_BYTES) * stream.runs_at(step) for step in steps]
            sender = undo.enter_context(network.host_socket(stream.source))
            senders.append((sender, (address, UDP_PORT), rates))
        sinks = {node: undo.enter_context(network.host_socket(node)) for node in network.numbers}
        for node, sink in sinks.items():
            sink.bind((network.host_address(node), IPERF_PORT))
        # Unicast between neighbours takes their link.
        for (u, v), loads in zip(arc_names(trace.topology), trace.load_mbps.T, strict=True):
            if loads.any():
                senders.append((sinks[u], sinks[v].getsockname(), [_pace(x, 0) for x in loads]))
                sinks[u].sendto(b"", sinks[v].getsockname())

        def pin(step: int) -> None:
            for name, links in pins[step].items() if pins else ():
                if not step or (pins and pins[step - 1].get(name) != links):
                    manager.api(f"trees/{addresses[name]}", "PUT", {"links": links})

        pin(0)
        wait_for(
            "the trees", lambda: all(manager.group(a)["installed"] for a in addresses.values())
        )
        began_at = time.time()
        timers = [threading.Timer(step * step_s, pin, [step]) for step in steps[1:] if pins]
        for timer in timers:
            timer.start()
            undo.callback(timer.cancel)
        sent, received = _send(senders, selector, step_s, len(trace))
        moves = sum(each["time"] >= began_at for each in manager.api("reroutes"))
    # Packets are of one size, so counting them weighs each stream by its rate.
    wanted = sum(sent[number] * len(stream.receivers) for number, stream in enumerate(streams))
    method = manager.api("status")["method"]
    return {"method": method, "wanted": wanted, "loss": 1 - received / wanted, "moves": moves}


def _pace(rate_mbps: float, extra_bytes: int) -> float:
    return rate_mbps * 1e6 / 8 / (PAYLOAD_BYTES + HEADER_BYTES + extra_bytes)


def _send(
    senders: list[Sender], selector: selectors.BaseSelector, step_s: float, steps: int
) -> tuple[Counter[int], int]:
    """The packets that each sender sent, and all that the listeners got."""
    began, payload = time.monotonic(), bytes(PAYLOAD_BYTES)
    due, sent, received = [(0.0, number) for number in range(len(senders))], Counter[int](), 0
    while (now_s := time.monotonic() - began) < steps * step_s + DRAIN_S:
        while due and due[0][0] <= now_s:
            at_s, number = heapq.heappop(due)
            if (step := int(at_s / step_s + 1e-9)) < steps:
                sender, target, rates = senders[number]
                if rates[step]:
                    sender.sendto(payload, target)
                    sent[number] += 1
                next_s = at_s + 1 / rates[step] if rates[step] else (step + 1) * step_s
                heapq.heappush(due, (next_s, number))
        for key, _ in selector.select(due[0][0] - now_s if due else DRAIN_S):
            with suppress(BlockingIOError):
                while key.fileobj.recv(1):  # type: ignore[union-attr]
                    received += 1
    return sent, received


def congested_example(steps: int) -> tuple[Trace, list[Stream]]:
    """A ring of six with three chords, at 4 Mbit/s. Half-way, the overloaded directions change."""
    ring = [(str(node), str(node % 6 + 1)) for node in range(1, 7)]
    topology = Topology.from_links([*ring, ("1", "4"), ("2", "5"), ("3", "6")])
    halves = (
        {("1", "2"): 5.0, ("4", "5"): 4.4, ("3", "6"): 3.6, ("4", "1"): 3.6, ("6", "1"): 3.6},
        {("1", "2"): 5.0, ("2", "5"): 4.8, ("6", "5"): 3.6, ("4", "3"): 4.4, ("4", "1"): 3.6},
    )
    arcs = arc_names(topology)
    loads = [[halves[2 * step >= steps].get(arc, 0.0) for arc in arcs] for step in range(steps)]
    groups = ("1:2,3", "4:5,3", "2:5,6", "3:6,1", "1:4,5", "6:5,2")
    streams = [
        Stream(f"s{number}", group[0], group[2:].split(","), 0.8)
        for number, group in enumerate(groups)
    ]
    return Trace(topology, 4.0, 1.0, loads), streams
