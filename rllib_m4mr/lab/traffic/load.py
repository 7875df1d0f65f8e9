"""Background traffic: UDP from iperf, over the controller's own unicast paths."""

import logging
import socket
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

import numpy as np

from rllib_m4mr.collectors.simulation.traffic import HourlyTraffic
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.lab.emulation.network import EmulatedNetwork

log = logging.getLogger(__name__)

IPERF_PORT = 5001
IPERF_PAYLOAD_BYTES = 1400
# iperf needs a duration. This one, a year, means until it is killed.
IPERF_DURATION_S = 365 * 24 * 3600
# The Ethernet, IPv4 and UDP headers of a packet.
HEADER_BYTES = 42
# Each matrix lasts several of the controller's measuring intervals.
MATRIX_DURATION_S = 5.0
# Only this many of a matrix's largest demands are played.
MAX_FLOWS = 60
# Summed over all links. With more, Open vSwitch's userspace datapath is the bottleneck.
MAX_CARRIED_MBPS = 200.0

# Mbit/s on the wire, by sending and receiving node.
Demands = Mapping[tuple[str, str], float]


def start_iperf(
    network: EmulatedNetwork, node: str, address: str, mbps: float
) -> subprocess.Popen[bytes]:
    """Starts sending UDP at a constant rate.

    Args:
        network: The emulated network.
        node: The node whose host sends.
        address: The IPv4 address of a host or a group.
        mbps: The rate on the wire, headers included.

    Returns:
        The iperf process, which runs until it is killed.
    """
    packet_bytes = IPERF_PAYLOAD_BYTES + HEADER_BYTES
    payload_bps = max(round(1e6 * mbps * IPERF_PAYLOAD_BYTES / packet_bytes), 1)
    # iperf makes up for late packets by at most half its report interval, which -i sets.
    options = (
        f"-u -p {IPERF_PORT} -l {IPERF_PAYLOAD_BYTES} -b {payload_bps} -t {IPERF_DURATION_S} -i 1"
    )
    return network.start_on_host(node, "iperf", "-c", address, *options.split())


@contextmanager
def constant_load(network: EmulatedNetwork, demands: Demands) -> Iterator[None]:
    """Sends constant traffic between hosts for the length of a `with` block.

    Args:
        network: The emulated network.
        demands: The rate in Mbit/s, by sending and receiving node.
    """
    senders = []
    sinks = []
    try:
        for node in {target for _, target in demands}:
            # A sink is never read. It only keeps the host from answering that the port is closed.
            sink = network.udp_socket(node)
            sinks.append(sink)
            sink.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sink.bind((network.host_address(node), IPERF_PORT))
        for (source, target), mbps in demands.items():
            senders.append(start_iperf(network, source, network.host_address(target), mbps))
        yield
    finally:
        for sender in senders:
            sender.kill()
        for sender in senders:
            sender.wait()
        for sink in sinks:
            sink.close()


@contextmanager
def simulated_load(network: EmulatedNetwork, load: float, seed: int) -> Iterator[None]:
    """Plays the matrices behind `m4mr simulate` in turn, for the length of a `with` block.

    Args:
        network: The emulated network.
        load: Multiplies the traffic. 0 means none.
        seed: Fixes the traffic.
    """
    if load == 0:
        yield
        return
    traffic = HourlyTraffic(network.topology, seed=seed, load=load)
    stopped = threading.Event()

    def play() -> None:
        for matrix in traffic.bursty_matrices():
            demands = playable_demands(matrix, traffic, network.topology.nodes)
            with constant_load(network, demands):
                if stopped.wait(MATRIX_DURATION_S):
                    return

    player = threading.Thread(target=play, daemon=True)
    player.start()
    try:
        yield
    finally:
        stopped.set()
        player.join()


def playable_demands(matrix: Floats, traffic: HourlyTraffic, nodes: tuple[str, ...]) -> Demands:
    """Cuts a traffic matrix down to what the emulation can carry.

    Args:
        matrix: Demands in Mbit/s, indexed [source, target].
        traffic: Where the matrix came from. Its paths say how much the links would carry.
        nodes: The nodes' names, in the matrix's order.

    Returns:
        The `MAX_FLOWS` largest demands, scaled down if they would pass `MAX_CARRIED_MBPS`.
    """
    largest = np.argsort(matrix, axis=None)[-MAX_FLOWS:]
    reduced = np.zeros_like(matrix)
    reduced.flat[largest] = matrix.flat[largest]
    carried_mbps = traffic.paths.link_loads(reduced).sum()
    if carried_mbps > MAX_CARRIED_MBPS:
        reduced *= MAX_CARRIED_MBPS / carried_mbps
        _warn_of_scaling_once()
    return {(nodes[u], nodes[v]): float(reduced[u, v]) for u, v in np.argwhere(reduced)}


@cache
def _warn_of_scaling_once() -> None:
    log.warning("Matrices are scaled down to %.0f Mbit/s over all links.", MAX_CARRIED_MBPS)
