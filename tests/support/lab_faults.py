"""What the lab's tests do inside its namespaces, through `Lab.run`."""

import os
import random
import signal
import socket
import struct
import threading
import time
from contextlib import suppress

from rllib_m4mr.lab.emulation.programs import happens, run
from rllib_m4mr.lab.traffic.load import loaded
from rllib_m4mr.lab.trials.scenarios import report

PROBE_TYPE = bytes.fromhex("88b5")


def api(testbed, *arguments):
    return testbed.manager.api(*arguments)


def request(testbed, *arguments):
    return testbed.manager.request(*arguments)


def log(testbed):
    return testbed.manager.log.read_text()


def add_flow(testbed, node, flow):
    run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", testbed.network.switch(node), flow)


def stream_through(testbed, fault):
    """The report on 500 packets, sent once `fault(testbed, address)` has returned."""
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        fault(testbed, stream.address)
        stream.begin(500)
        stream.run_for(500)
        return report(testbed, stream)


def swap_policy(testbed, policy):
    """Gives the controller another policy in the middle of a stream."""
    with testbed.streaming(testbed.group.source, testbed.group.receivers) as stream:
        stream.begin()
        stream.run_for(250)
        testbed.manager.api("policy", "PUT", policy)
        stream.run_for(250)
        return report(testbed, stream)


def leak(testbed, address):
    """On the triangle, overrides the controller so that b gets each packet twice and c once."""
    a, b, c = testbed.group.source, *testbed.group.receivers, "$c"
    ports = testbed.network.ports
    outputs = {b: [1], c: [1, ports[c, b]], a: [ports[a, b], ports[a, c]]}
    for node, numbers in outputs.items():
        actions = ",".join(map(str, numbers))
        add_flow(testbed, node, f"udp,nw_dst={address},vlan_tci=0,priority=65000,actions={actions}")
    run("ovs-appctl", "revalidator/purge")


def stall(testbed, address):
    """Stops this lab's Open vSwitch for more packets than its own buffers hold."""
    os.kill(testbed.network.switch_pid, signal.SIGSTOP)
    threading.Timer(0.5, os.kill, [testbed.network.switch_pid, signal.SIGCONT]).start()


def reconnect(testbed, address):
    """On the triangle, b comes back with another app's flow to a, and a stale one of ours to c."""
    network, (a, b, c) = testbed.network, (testbed.group.source, *testbed.group.receivers, "$c")
    match = f"udp,nw_dst={address},priority=1"
    add_flow(testbed, b, f"{match},tp_dst=1,cookie=0x7,actions={network.ports[b, a]}")
    add_flow(
        testbed, b, f"{match},tp_dst=2,cookie=0x4d34000000000001,actions={network.ports[b, c]}"
    )
    run("ovs-appctl", "bridge/reconnect", network.switch(b))
    happens(lambda: (b, c) not in network.forwarding(address))
    testbed.wait_until_ready()


def unicast(testbed, pairs):
    """For each pair, whether a datagram gets through, and how many copies of the next one do."""
    copies = []
    for source, target in pairs:
        network = testbed.network
        with network.host_socket(source) as sender, network.host_socket(target) as receiver:
            receiver.bind((network.host_address(target), 0))
            receiver.settimeout(0.3)
            heard = []
            for number in range(100):
                sender.sendto(bytes([number]), receiver.getsockname())
                with suppress(TimeoutError):
                    while True:
                        heard.append(receiver.recv(1))
                if heard:
                    break
            copies.append(max(map(heard.count, heard), default=0))
    return copies


def carried(testbed, link, offered_mbps, seconds):
    """Mbit/s into a link and out of its far end, by the kernel's counters. Needs no controller."""

    def counters():
        rows = (line.replace(":", " ").split() for line in run("cat", "/proc/net/dev").split("\n"))
        table = {row[0]: row for row in rows if row}
        near, far = testbed.network.interface(*link), testbed.network.interface(*link[::-1])
        return int(table[near][9]), int(table[far][1]), time.monotonic()

    with loaded(testbed.network, {link: offered_mbps}):
        idle, *_ = counters()
        happens(lambda: counters()[0] - idle > offered_mbps * 1e6 / 8 / 2)
        before = counters()
        time.sleep(seconds)
        sent, received, elapsed_s = (b - a for a, b in zip(before, counters(), strict=True))
    return 8e-6 * sent / elapsed_s, 8e-6 * received / elapsed_s


def overloaded(testbed, load_mbps):
    """On the triangle, the report on 1,000 packets from a to c beside so much other traffic."""
    a, c = testbed.group.source, "$c"
    with testbed.streaming(a, (c,)) as stream, loaded(testbed.network, {(a, c): load_mbps}):
        stream.run_for(250)
        stream.begin(1000)
        stream.run_for(1000)
        return report(testbed, stream)


def misbehaving_hosts(testbed, first, second):
    """Two hosts send broken IGMP, made-up probes, and the real probes that either one got.

    Returns the links that were up at each look, and how many real probes were passed on.
    """
    chance, seen, passed_on = random.Random(0), set(), 0
    wires = [testbed.network.host_socket(node, socket.AF_PACKET) for node in (first, second)]
    began = time.monotonic()
    while (passed_on < 6 or time.monotonic() < began + 3) and time.monotonic() < began + 30:
        for wire in wires:
            wire.send(_broken_igmp(chance))
            for probe in _probes_at(wire):
                passed_on += 1
                for outlet in wires:
                    outlet.send(probe)
                    outlet.send(probe[:14] + chance.randbytes(len(probe) - 14))
                    outlet.send(probe[: chance.randrange(14, len(probe))])
        seen.add(frozenset((each["u"], each["v"]) for each in api(testbed, "links") if each["up"]))
        time.sleep(0.02)
    for wire in wires:
        wire.close()
    return seen, passed_on


def _probes_at(wire):
    probes = []
    with suppress(BlockingIOError):
        while True:
            frame, origin = wire.recvfrom(2000, socket.MSG_DONTWAIT)
            if frame[12:14] == PROBE_TYPE and origin[2] != socket.PACKET_OUTGOING:
                probes.append(frame)
    return probes


def _broken_igmp(chance):
    """Both checksums are right, so that the parser gets past them."""
    kind = bytes([chance.choice([0x11, 0x12, 0x16, 0x17, 0x22, 0xFF]), 0])
    rest = chance.randbytes(2 * chance.randrange(20))
    igmp = kind + _checksum(kind + rest) + rest
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(igmp), 0, 1, socket.IPPROTO_IGMP)
    addresses = bytes([10, 0, 0, 200, 224, 0, 0, 22])
    ethernet = bytes.fromhex("01005e000016 0200000000c8 0800")
    return ethernet + start + _checksum(start + addresses) + addresses + igmp


def _checksum(data):
    return (-sum(struct.unpack(f"!{len(data) // 2}H", data)) % 0xFFFF).to_bytes(2)
