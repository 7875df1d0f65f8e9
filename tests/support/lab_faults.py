"""What the lab's tests do inside its namespaces, through `Lab.run`.

"The triangle" is the network of tests/lab/test_triangle.py. Its source is a, its receiver is b, and
its third node is c.
"""

import os
import random
import signal
import socket
import struct
import threading
import time
from contextlib import suppress

from rllib_m4mr.lab.emulation.network import HOST_PORT
from rllib_m4mr.lab.emulation.programs import run_program, wait_until
from rllib_m4mr.lab.traffic.load import constant_load
from rllib_m4mr.lab.traffic.stream import is_outgoing
from rllib_m4mr.lab.trials.reports import finish_and_report

PROBE_ETHERTYPE = bytes.fromhex("88b5")
ETHERTYPE_FIELD = slice(12, 14)
ETHERNET_HEADER_BYTES = 14
IPV4_HEADER_BYTES = 20
# Columns of /proc/net/dev, where column 0 is the interface's name.
RECEIVED_BYTES_COLUMN = 1
SENT_BYTES_COLUMN = 9


def api(testbed, *arguments):
    return testbed.controller.api(*arguments)


def request(testbed, *arguments):
    return testbed.controller.request(*arguments)


def read_log(testbed):
    return testbed.controller.log_file.read_text()


def add_flow(testbed, node, flow):
    run_program(
        "ovs-ofctl", "-O", "OpenFlow13", "add-flow", testbed.network.switch_name(node), flow
    )


def stream_through(testbed, fault):
    """Calls `fault(testbed, address)` under a stream, and reports on the next 500 packets."""
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        fault(testbed, stream.address)
        stream.begin_counting(500)
        stream.run_for(500)
        return finish_and_report(testbed, stream)


def swap_policy(testbed, policy):
    """Gives the controller another policy in the middle of a stream, and reports on the stream."""
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin_counting()
        stream.run_for(250)
        testbed.controller.api("policy", "PUT", policy)
        stream.run_for(250)
        return finish_and_report(testbed, stream)


def leak(testbed, address):
    """On the triangle, overrides the controller so that b gets each packet twice and c once."""
    a, b, c = _triangle_nodes(testbed)
    ports = testbed.network.ports
    outputs = {b: [HOST_PORT], c: [HOST_PORT, ports[c, b]], a: [ports[a, b], ports[a, c]]}
    for node, output_ports in outputs.items():
        actions = ",".join(map(str, output_ports))
        add_flow(testbed, node, f"udp,nw_dst={address},vlan_tci=0,priority=65000,actions={actions}")
    run_program("ovs-appctl", "revalidator/purge")


def stall(testbed, address):
    """Stops this lab's Open vSwitch for more packets than its own buffers hold."""
    os.kill(testbed.network.switch_pid, signal.SIGSTOP)
    threading.Timer(0.5, os.kill, [testbed.network.switch_pid, signal.SIGCONT]).start()


def reconnect(testbed, address):
    """On the triangle, b reconnects with another app's flow to a, and a stale one of ours to c."""
    network = testbed.network
    a, b, c = _triangle_nodes(testbed)
    match = f"udp,nw_dst={address},priority=1"
    foreign_flow = f"{match},tp_dst=1,cookie=0x7,actions={network.ports[b, a]}"
    stale_flow = f"{match},tp_dst=2,cookie=0x4d34000000000001,actions={network.ports[b, c]}"
    add_flow(testbed, b, foreign_flow)
    add_flow(testbed, b, stale_flow)
    run_program("ovs-appctl", "bridge/reconnect", network.switch_name(b))
    wait_until(lambda: (b, c) not in network.forwarding_arcs(address))
    testbed.wait_until_ready()


def count_unicast_copies(testbed, pairs):
    """For each pair of nodes, returns how many copies of a datagram arrive. 0 if none ever does."""
    network = testbed.network
    copies = []
    for source, target in pairs:
        with network.udp_socket(source) as sender, network.udp_socket(target) as receiver:
            receiver.bind((network.host_address(target), 0))
            receiver.settimeout(0.3)
            received = []
            for number in range(100):
                sender.sendto(bytes([number]), receiver.getsockname())
                with suppress(TimeoutError):
                    while True:
                        received.append(receiver.recv(1))
                if received:
                    break
            copies.append(max(map(received.count, received), default=0))
    return copies


def measure_link_rates(testbed, link, offered_mbps, seconds):
    """Loads a link, and returns the Mbit/s into it and out of its far end.

    The rates come from the kernel's counters, and not from the controller.
    """
    u, v = link
    near_interface = testbed.network.interface_name(u, v)
    far_interface = testbed.network.interface_name(v, u)

    def read_counters():
        lines = run_program("cat", "/proc/net/dev").splitlines()
        rows = [line.replace(":", " ").split() for line in lines]
        by_interface = {row[0]: row for row in rows if row}
        sent = int(by_interface[near_interface][SENT_BYTES_COLUMN])
        received = int(by_interface[far_interface][RECEIVED_BYTES_COLUMN])
        return sent, received, time.monotonic()

    def read_sent_bytes():
        sent, _, _ = read_counters()
        return sent

    with constant_load(testbed.network, {link: offered_mbps}):
        sent_when_idle = read_sent_bytes()
        half_a_second_of_bytes = offered_mbps * 1e6 / 8 / 2
        wait_until(lambda: read_sent_bytes() - sent_when_idle > half_a_second_of_bytes)
        before = read_counters()
        time.sleep(seconds)
        after = read_counters()
    sent, received, elapsed_s = (new - old for old, new in zip(before, after, strict=True))
    return 8e-6 * sent / elapsed_s, 8e-6 * received / elapsed_s


def stream_beside_load(testbed, load_mbps):
    """On the triangle, reports on 1,000 packets from a to c, beside so much other traffic."""
    a, _, c = _triangle_nodes(testbed)
    with (
        testbed.streaming(a, (c,)) as stream,
        constant_load(testbed.network, {(a, c): load_mbps}),
    ):
        stream.run_for(250)
        stream.begin_counting(1000)
        stream.run_for(1000)
        return finish_and_report(testbed, stream)


def misbehaving_hosts(testbed, first, second):
    """Has two hosts send broken IGMP, made-up probes, and the real probes that either one got.

    It runs for at least 3 s, and then until 6 real probes have been replayed or 30 s have passed.

    Returns:
        Each set of links that the controller listed as up meanwhile, and how many real probes
        were replayed.
    """
    rng = random.Random(0)
    link_sets_seen = set()
    replayed = 0
    hosts = [testbed.network.raw_socket(node) for node in (first, second)]
    began_at = time.monotonic()

    def is_done():
        elapsed_s = time.monotonic() - began_at
        return (replayed >= 6 and elapsed_s >= 3) or elapsed_s >= 30

    while not is_done():
        for host in hosts:
            host.send(_broken_igmp(rng))
            for probe in _read_probes(host):
                replayed += 1
                for sender in hosts:
                    _send_probe_and_forgeries(sender, probe, rng)
        links_up = [(link["u"], link["v"]) for link in api(testbed, "links") if link["up"]]
        link_sets_seen.add(frozenset(links_up))
        time.sleep(0.02)
    for host in hosts:
        host.close()
    return link_sets_seen, replayed


def _triangle_nodes(testbed):
    (receiver,) = testbed.group.receivers
    return testbed.group.source, receiver, "$c"


def _read_probes(raw_socket):
    """Returns the controller's probes among the frames that wait at a host."""
    probes = []
    with suppress(BlockingIOError):
        while True:
            frame, origin = raw_socket.recvfrom(2000, socket.MSG_DONTWAIT)
            if frame[ETHERTYPE_FIELD] == PROBE_ETHERTYPE and not is_outgoing(origin):
                probes.append(frame)
    return probes


def _send_probe_and_forgeries(raw_socket, probe, rng):
    """Sends a probe as it is, with a random payload, and cut short."""
    header = probe[:ETHERNET_HEADER_BYTES]
    raw_socket.send(probe)
    raw_socket.send(header + rng.randbytes(len(probe) - len(header)))
    raw_socket.send(probe[: rng.randrange(len(header), len(probe))])


def _broken_igmp(rng):
    """Returns a frame of random IGMP. Both checksums are right, so the parser gets past them."""
    type_and_code = bytes([rng.choice([0x11, 0x12, 0x16, 0x17, 0x22, 0xFF]), 0])
    body = rng.randbytes(2 * rng.randrange(20))
    igmp = type_and_code + _checksum(type_and_code + body) + body
    total_length = IPV4_HEADER_BYTES + len(igmp)
    ip_fields = struct.pack("!BBHIBB", 0x45, 0, total_length, 0, 1, socket.IPPROTO_IGMP)
    ip_addresses = socket.inet_aton("10.0.0.200") + socket.inet_aton("224.0.0.22")
    ip_header = ip_fields + _checksum(ip_fields + ip_addresses) + ip_addresses
    ethernet_header = bytes.fromhex("01005e000016 0200000000c8 0800")
    return ethernet_header + ip_header + igmp


def _checksum(data):
    """Returns the Internet checksum of an even number of bytes."""
    words = struct.unpack(f"!{len(data) // 2}H", data)
    return (-sum(words) % 0xFFFF).to_bytes(2)
