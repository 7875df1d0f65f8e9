"""Tagged hosts and a snooping Linux bridge, on one stock Mininet under Ryu and then os-ken.

Three switches make a ring, with a host each. The bridge is h4, on s1, and h5 is behind it.
"""

import socket
import struct
import time
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pytest

from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import run_program, wait_until
from support import frames
from support.stock_network import (
    NumberedStream,
    RunningController,
    cables,
    isolated,
    mininet_topology,
    start_mininet,
)

pytestmark = pytest.mark.lab
ALL_PROTOCOLS = 3
SOL_PACKET = 263
PACKET_AUXDATA = 8
AUXDATA = struct.Struct("=I12xH2x")  # The status, and the tag that the kernel took off.
HAS_TAG = 0x10
PRIORITY = 5


class TaggedHost:
    """A Mininet host that writes and reads its own VLAN tags."""

    def __init__(self, host, vlan_id):
        self._mac = bytes.fromhex(host.MAC().replace(":", ""))
        self._ip = host.IP()
        self._vlan_id = vlan_id
        with kernel.network_namespace(Path(f"/proc/{host.pid}/ns/net")):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            self._socket.bind((host.intf().name, ALL_PROTOCOLS))
        kernel.enlarge_buffer(self._socket)
        self._socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self._socket.setblocking(False)

    def send(self, address, protocol=frames.UDP, payload=bytes(40)):
        frame = frames.ipv4(self._mac, self._ip, address, protocol, payload)
        self._socket.send(frames.tagged(frame, self._vlan_id, PRIORITY))

    def join(self, address):
        self.send("224.0.0.22", frames.IGMP, frames.v3_report((frames.TO_EX, address, [])))

    def take_tags(self, address):
        """Return the priority and the VLAN id, or None, of each packet that came for an address."""
        tags = []
        with suppress(BlockingIOError):
            while True:
                frame, [(_, _, details)], _, _ = self._socket.recvmsg(2000, 100)
                status, tag = AUXDATA.unpack(details)
                if frame[30:34] == socket.inet_aton(address):
                    tags.append(divmod(tag, 2**13) if status & HAS_TAG else None)
        return tags


def check_a_stream_keeps_to_its_vlan(app, net, vlan_id, address):
    source, member = (TaggedHost(net[name], vlan_id) for name in ("h1", "h2"))
    outsider = TaggedHost(net["h3"], 20)
    outsider.join(address)
    member.join(address)
    assert wait_until(lambda: app.serves(address, 2))
    source.send(address)
    assert wait_until(lambda: member.take_tags(address))
    assert wait_until(lambda: app.serves(address, 1))
    for _ in range(50):
        source.send(address)
        time.sleep(0.002)
    tags = []
    assert wait_until(lambda: tags.extend(member.take_tags(address)) or len(tags) >= 50)
    assert tags == [(PRIORITY, vlan_id)] * 50
    assert outsider.take_tags(address) == []


def check_a_source_behind_the_bridge_delivers(app, net, address, bridge_entry):
    stream = NumberedStream(net["h5"], [net["h2"]], address)
    assert wait_until(lambda: bridge_entry in net["h4"].cmd("bridge -d mdb show"))
    assert wait_until(lambda: app.serves(address, 1))
    assert stream.send(200, per_s=500).count_lost_and_doubled() == [(0, 0)]


def restart_bridge(net, heeds_routers):
    """It queries as it starts, and filters 0.1 s later."""
    net["h4"].cmd(
        "ip link del br0;"
        "ip link add br0 type bridge mcast_snooping 1 mcast_querier 1 mcast_igmp_version 3"
        " mcast_mld_version 2 mcast_query_response_interval 10;"
        "ip address add fe80::4/64 dev br0 nodad;"
        "ip link set h4-eth0 master br0; ip link set h4-eth1 master br0;"
        f"ip link set h4-eth0 type bridge_slave mcast_router {int(heeds_routers)};"
        "ip link set br0 up; sleep 0.2"
    )


@isolated
def test_vlans_and_a_snooping_bridge():
    topology = mininet_topology(nx.cycle_graph([1, 2, 3]))
    topology.addLink(topology.addHost("h4"), "s1")
    topology.addLink(topology.addHost("h5"), "h4")
    net = start_mininet(topology, ports=())
    net["h5"].cmd("ip address add fd00::5/64 dev h5-eth0 nodad")
    for number, (framework, replication) in enumerate([("ryu", "actions"), ("os-ken", "groups")]):
        # The controller misses this bridge's first query, and its own silences the bridge.
        restart_bridge(net, heeds_routers=True)
        openflow = {"roles": False, "replication": replication}
        app = RunningController(framework, openflow=openflow, routing={"protect": True})
        for switch in net.switches:
            run_program("ovs-vsctl", "del-controller", switch.name)
            run_program("ovs-vsctl", "set-controller", switch.name, "tcp:127.0.0.1:6653")

        def is_found(app=app):
            host_ports = sum(len(row["host_ports"]) for row in app.get("switches"))
            return app.links() == cables(net) and host_ports == 4 and app.get("status")["ready"]

        assert wait_until(is_found, 120)
        check_a_stream_keeps_to_its_vlan(app, net, 10, f"239.1.{number}.1")
        check_a_stream_keeps_to_its_vlan(app, net, 0, f"239.1.{number}.2")
        check_a_source_behind_the_bridge_delivers(
            app, net, f"239.1.{number}.3", "router ports on br0: h4-eth0"
        )
        # This one is heard, and goes only by the reports that it gets.
        restart_bridge(net, heeds_routers=False)
        for address in (f"239.1.{number}.4", f"ff05::{number + 1}"):
            check_a_source_behind_the_bridge_delivers(app, net, address, f"h4-eth0 grp {address}")
        assert "put back" not in app.log
        app.kill()
