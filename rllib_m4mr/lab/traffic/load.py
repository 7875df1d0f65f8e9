"""Background traffic: UDP from iperf, over the controller's own unicast paths."""

import logging
import socket
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

import numpy as np

from rllib_m4mr.collectors.simulation.traffic import Traffic
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.lab.emulation.network import Network

log = logging.getLogger(__name__)

IPERF_PORT = 5001
PAYLOAD_BYTES = 1400
HEADER_BYTES = 42
# Each matrix lasts several of the controller's measuring intervals.
MATRIX_S = 5.0
MAX_FLOWS = 60
# Summed over all links. With more, Open vSwitch's userspace datapath is the bottleneck.
MAX_CARRIED_MBPS = 200.0
A_YEAR_S = 365 * 24 * 3600

# Mbit/s on the wire, by sending and receiving node.
Demands = Mapping[tuple[str, str], float]


def start_iperf(network: Network, node: str, address: str, mbps: float) -> subprocess.Popen[bytes]:
    payload_bps = max(round(1e6 * mbps * PAYLOAD_BYTES / (PAYLOAD_BYTES + HEADER_BYTES)), 1)
    # iperf makes up for late packets by at most half its report interval, which -i sets.
    options = f"-u -p {IPERF_PORT} -l {PAYLOAD_BYTES} -b {payload_bps} -t {A_YEAR_S} -i 1"
    return network.start_on_host(node, "iperf", "-c", address, *options.split())


@contextmanager
def loaded(network: Network, demands: Demands) -> Iterator[None]:
    senders, sinks = [], []
    try:
        for node in {target for _, target in demands}:
            # Never read. It only keeps the host from answering that the port is closed.
            sinks.append(network.host_socket(node))
            sinks[-1].setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sinks[-1].bind((network.host_address(node), IPERF_PORT))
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
def playing_matrices(network: Network, load: float, seed: int) -> Iterator[None]:
    """Plays the matrices behind `m4mr simulate`, one after another."""
    if not load:
        yield
        return
    traffic, ended = Traffic(network.topology, seed=seed, load=load), threading.Event()

    def play() -> None:
        for matrix in traffic.moments():
            with loaded(network, playable(matrix, traffic, network.topology.nodes)):
                if ended.wait(MATRIX_S):
                    return

    player = threading.Thread(target=play, daemon=True)
    player.start()
    try:
        yield
    finally:
        ended.set()
        player.join()


def playable(matrix: Floats, traffic: Traffic, nodes: tuple[str, ...]) -> Demands:
    """The largest demands, scaled down if they are more than the emulation can carry."""
    largest = np.argsort(matrix, axis=None)[-MAX_FLOWS:]
    kept = np.zeros_like(matrix)
    kept.flat[largest] = matrix.flat[largest]
    carried_mbps = traffic.paths.offered_mbps(kept).sum()
    if carried_mbps > MAX_CARRIED_MBPS:
        kept *= MAX_CARRIED_MBPS / carried_mbps
        _warn_of_scaling()
    return {(nodes[u], nodes[v]): float(kept[u, v]) for u, v in np.argwhere(kept)}


@cache
def _warn_of_scaling() -> None:
    log.warning("Matrices are scaled down to %.0f Mbit/s over all links.", MAX_CARRIED_MBPS)
