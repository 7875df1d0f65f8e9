"""Scenarios with real packets. They share one network and controller, which are slow to start.

Two cables join s1 and s2, and a longer way leads over s3. The host h4 is on a spur beyond s1.
"""

import json
import socket
import struct
import threading
import time
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pytest

from rllib_m4mr.controller.core.frames.packets import IPV4_ETH_TYPE
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import run_program, wait_until
from support.stock_network import (
    NumberedStream,
    RunningController,
    isolated,
    mininet_topology,
    start_mininet,
)
from support.stream_burst import StreamBurst

pytestmark = pytest.mark.lab
SETTINGS = {
    "state_dir": "/run/state",
    "routing": {"protect": True},
    "measure": {"default_capacity_mbps": 2, "interval_s": 0.25},
}
RELAY_PORT = 7000
OPENFLOW_HEADER = struct.Struct("!BBHI")
ERROR = 1
GROUP_MOD = 15
GROUP_MOD_FAILED = b"\0\6"
OUT_OF_GROUPS = b"\0\3"
ADD = b"\0\0"
NO_SUCH_GROUP_TYPE = 0x7F


class GroupTableFiller:
    """Relays one switch's connection. While `is_full`, each new group gets OUT_OF_GROUPS.

    Open vSwitch has no limit to set. So the group is spoiled, and the refusal's code is changed.
    """

    def __init__(self):
        self.is_full = False
        self._listener = socket.create_server(("127.0.0.1", RELAY_PORT))
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            switch, _ = self._listener.accept()
            try:
                controller = socket.create_connection(("127.0.0.1", 6653))
            except ConnectionError:
                switch.close()
                continue
            for ends in ((switch, controller), (controller, switch)):
                threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, origin, target):
        with suppress(OSError, struct.error), origin.makefile("rb") as reader:
            while True:
                header = reader.read(OPENFLOW_HEADER.size)
                _, kind, length, _ = OPENFLOW_HEADER.unpack(header)
                body = bytearray(reader.read(length - len(header)))
                if self.is_full and kind == GROUP_MOD and body.startswith(ADD):
                    body[2] = NO_SUCH_GROUP_TYPE
                elif self.is_full and kind == ERROR and body.startswith(GROUP_MOD_FAILED):
                    body[2:4] = OUT_OF_GROUPS
                target.sendall(header + body)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


def put_group(app, address, *receivers):
    assert app.ask("PUT", f"groups/{address}", {"source": 1, "receivers": receivers})[0] == 200


def delivered(stream):
    """Send 20 datagrams, and return how many each receiver got. None may get one twice."""
    faults = stream.send(20).count_lost_and_doubled()
    assert not any(doubled for _, doubled in faults)
    return [20 - lost for lost, _ in faults]


def arrives(net, stream, host):
    """Return whether a stream gets to the interface of a host that has not joined it."""
    with kernel.network_namespace(Path(f"/proc/{net[host].pid}/ns/net")):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(IPV4_ETH_TYPE))
    with tap, suppress(BlockingIOError):
        tap.setblocking(False)
        delivered(stream)
        while tap.recv(20)[16:] != socket.inet_aton(stream.address):
            pass
        return True
    return False


def check_the_second_cable_takes_over(app, net):
    stream = NumberedStream(net["h1"], [net["h2"]], "239.1.1.1")
    put_group(app, stream.address, 2)
    first, second = net.linksBetween(net["s1"], net["s2"])
    # Whichever is in use at first, the second round fails the one in use.
    for cable in (first, second):
        cable.intf1.ifconfig("down")
        assert wait_until(lambda: delivered(stream) == [20])
        assert " 0% packet loss" in net["h1"].cmd("ping -c1 -W30", net["h2"].IP())
        cable.intf1.ifconfig("up")
        time.sleep(1)  # The API doesn't show when a spare cable is found again.
        assert wait_until(lambda: app.get("groups")[0]["tree"] == [["1", "2"]])
    return stream


def check_a_live_stream_outlasts_a_full_group_table(app, net, filler, stream):
    assert wait_until(lambda: app.get("trees")[0]["unprotected"] == [])
    stream.keep_sending(per_s=50)
    filler.is_full = True
    app.ask("PUT", f"trees/{stream.address}", {"links": [[1, 2], [1, 3]]})
    put_group(app, stream.address, 2, 3)
    assert wait_until(lambda: "OUT_OF_GROUPS" in app.log and app.serves(stream.address, 2))
    time.sleep(1.5)  # Unused groups are swept each round.
    assert stream.count_lost_and_doubled() == [(0, 0)]
    assert app.get("trees")[0]["unprotected"]
    assert arrives(net, stream, "h3")
    filler.is_full = False
    put_group(app, stream.address, 2)
    app.ask("DELETE", f"trees/{stream.address}")


def check_a_drain_with_a_congested_way_round_moves_a_stream_once(app, net, stream):
    heavy = NumberedStream(net["h1"], [], "239.1.1.2")
    put_group(app, heavy.address, 2, 3)
    assert app.ask("PUT", f"trees/{heavy.address}", {"links": [[1, 3], [3, 2]]})[0] == 200
    heavy.keep_sending(per_s=300, size=1100)
    assert wait_until(lambda: app.get("groups")[0]["tree"] == [["1", "2"]])
    time.sleep(1)
    moves_before = app.get("status")["reroutes"]
    stream.keep_sending(per_s=50)
    app.ask("PUT", "drains/1/2")
    assert wait_until(lambda: app.get("drains")[0]["safe"])
    assert app.get("status")["reroutes"] <= moves_before + 1
    assert stream.count_lost_and_doubled() == [(0, 0)]
    heavy.count_lost_and_doubled()
    app.ask("DELETE", "drains/1/2")


def check_writes_just_after_a_restart_hold(app, net):
    app.kill()
    app = RunningController("ryu", **SETTINGS)
    assert app.ask("DELETE", "groups/239.1.1.2")[0] == 200
    put_group(app, "239.1.1.1", 4)
    app.wait_for_network(net)
    changed, deleted = (NumberedStream(net["h1"], [], f"239.1.1.{number}") for number in (1, 2))
    assert wait_until(lambda: arrives(net, changed, "h4"))
    # The host may also have joined, so its port is first given time to answer a query.
    assert wait_until(lambda: not arrives(net, deleted, "h3"))
    (stored,) = json.loads(Path("/run/state/groups.json").read_text())["groups"]
    assert (stored["address"], stored["receivers"]) == ("239.1.1.1", [{"node": "4", "port": None}])
    return app


def check_200_streams_that_start_together_are_all_served(app, net):
    """How many packets the start costs depends on the machine, and is left to the benchmark."""
    burst = StreamBurst(net["h1"], net["h4"], 200)
    assert wait_until(lambda: len(app.get("groups")) > 200)

    def all_served():
        burst.copies.clear()
        burst.send(5, per_s=20)
        assert set(burst.copies.values()) <= {1}
        return len(burst.copies) == 1000 and all(row["installed"] for row in app.get("groups"))

    assert wait_until(all_served)


@isolated
def test_cables_full_tables_drains_restarts_and_bursts():
    app = RunningController("ryu", **SETTINGS)
    topology = mininet_topology(nx.Graph([(1, 2), (1, 3), (3, 2), (1, 4)]))
    topology.addLink("s1", "s2")
    net = start_mininet(topology, ports=())
    filler = GroupTableFiller()
    for switch in net.switches:
        port = RELAY_PORT if switch.name == "s1" else 6653
        run_program("ovs-vsctl", "set-controller", switch.name, f"tcp:127.0.0.1:{port}")
        run_program("ovs-vsctl", "set", "controller", switch.name, "max_backoff=1000")
    app.wait_for_network(net)

    stream = check_the_second_cable_takes_over(app, net)
    check_a_live_stream_outlasts_a_full_group_table(app, net, filler, stream)
    check_a_drain_with_a_congested_way_round_moves_a_stream_once(app, net, stream)
    app = check_writes_just_after_a_restart_hold(app, net)
    check_200_streams_that_start_together_are_all_served(app, net)
    app.kill()
