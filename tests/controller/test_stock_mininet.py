"""The controller on networks that `m4mr lab` did not build, under Ryu and os-ken."""

import os
import re
import socket
import ssl
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import networkx as nx
import pytest

from rllib_m4mr.lab.emulation.programs import run_program, wait_until
from support.paths import ROOT
from support.stock_network import (
    NumberedStream,
    RunningController,
    cables,
    host_socket,
    isolated,
    mininet_topology,
    mn_command,
    ofctl,
    start_mininet,
)
from support.web import request

pytestmark = pytest.mark.lab
PERFECT = (0, 0)


def fat_tree():
    """k = 4: cores 1 to 4, then two aggregation and two edge switches in each pod."""
    from mininet.topo import Topo

    topo = Topo()
    switches = [topo.addSwitch(f"s{number}") for number in range(1, 21)]
    for pod in range(4):
        first = 4 + 4 * pod
        aggregation = switches[first : first + 2]
        edge = switches[first + 2 : first + 4]
        for side, switch in enumerate(aggregation):
            cores = switches[2 * side : 2 * side + 2]
            for other in [*cores, *edge]:
                topo.addLink(switch, other)
        for place in range(4):
            topo.addLink(topo.addHost(f"h{4 * pod + place + 1}"), edge[place // 2])
    return topo


@isolated
def test_beside_a_learning_switch_and_ofctl_rest_and_then_on_another_network():
    others = "ryu.app.simple_switch_13", "ryu.app.ofctl_rest", "--wsapi-host", "127.0.0.1"
    app = RunningController("ryu", *others, unicast=False)
    net = start_mininet(mininet_topology(nx.path_graph(range(1, 11))))
    app.wait_for_network(net)
    assert app.port == 8081
    assert sorted(request(8080, "GET", "/stats/switches")[1]) == list(range(1, 11))
    assert " 0% packet loss" in net["h1"].cmd("ping -c1 -W30", net["h10"].IP())
    stream = NumberedStream(net["h1"], [net["h5"], net["h10"]])
    assert wait_until(lambda: app.serves(stream.address, 2))
    assert stream.send(200).count_lost_and_doubled() == [PERFECT] * 2
    assert app.links() == cables(net)
    assert {row["capacity_mbps"] for row in app.get("links")} == {10_000}
    code, (row,) = app.ask("PUT", "groups/239.2.2.2", {"source": "s1", "receivers": ["s3", "s77"]})
    assert (code, row["tree"]) == (200, [["1", "2"], ["2", "3"]])
    assert row["waiting_for"] == ["switch 77 is not connected."]
    app.ask("DELETE", "groups/239.2.2.2")

    net.stop()
    net = start_mininet(mininet_topology(nx.star_graph([3, 1, 2, *range(4, 11)])))
    app.wait_for_network(net)
    assert wait_until(lambda: len(app.get("links")) == 9), app.get("links")
    run_program("ovs-vsctl", "set", "bridge", "s4", "protocols=OpenFlow10")
    assert wait_until(lambda: "id 0x4 at 127.0.0.1 offers OpenFlow 1.0 and not 1.3" in app.log)
    assert "protocols=OpenFlow13" in app.log
    app.kill()


@pytest.mark.parametrize(
    ("framework", "config"), [("ryu", {}), ("os-ken", {"openflow": {"replication": "groups"}})]
)
@isolated
def test_a_fat_tree_serves_first_pings_any_size_and_ipv6_and_mends_its_flows(framework, config):
    app = RunningController(framework, **config)
    net = start_mininet(fat_tree())
    app.wait_for_network(net)
    hosts = [net[f"h{number}"] for number in range(1, 17)]
    for number, host in enumerate(hosts, 1):
        host.cmd(f"ip address add fd00::{number}/64 dev {host.intf()} nodad")
    for near, far in zip(hosts[:8], hosts[8:], strict=True):
        assert " 0% packet loss" in near.cmd("ping -c1 -W30", far.IP())
    assert " 0% packet loss" in hosts[0].cmd("ping -c1 -W30 fd00::6")
    receivers = [hosts[1], hosts[2], hosts[9], hosts[15]]
    for number, size in enumerate((200, 1472, 4000)):
        stream = NumberedStream(hosts[0], receivers, f"239.1.1.{number}")
        assert wait_until(lambda stream=stream: app.serves(stream.address, 4))
        assert stream.send(50, size=size).count_lost_and_doubled() == [PERFECT] * 4
    ipv6_stream = NumberedStream(hosts[0], receivers, "ff05::1234")
    assert wait_until(lambda: app.serves("ff05::1234", 4))
    assert ipv6_stream.send(100).count_lost_and_doubled() == [PERFECT] * 4
    assert ("type=all" in ofctl("dump-groups", "s7")) == bool(config)

    def dump_flows():
        return sorted(ofctl("--no-stats", "dump-flows", "s7").splitlines())

    assert wait_until(lambda: all(row["installed"] for row in app.get("groups")))
    time.sleep(2.2)
    before = dump_flows()
    ofctl("del-groups", "s7")
    ofctl("del-flows", "s7", "ipv6")
    assert wait_until(lambda: dump_flows() == before)
    assert ipv6_stream.send(50).count_lost_and_doubled() == [PERFECT] * 4
    app.kill()


@isolated
def test_a_standby_takes_over_with_no_packet_lost_or_doubled():
    ports = {6653: "ryu", 6654: "os-ken"}
    apps = [
        RunningController(framework, openflow={"port": port}) for port, framework in ports.items()
    ]
    net = start_mininet(mininet_topology(nx.cycle_graph(range(1, 6))), ports)
    assert wait_until(lambda: {app.get("status")["role"] for app in apps} == {"leader", "standby"})
    leader, standby = sorted(apps, key=lambda app: app.get("status")["role"])
    leader.wait_for_network(net)
    reserved = {"source": "s2", "receivers": ["s4"], "rate_mbps": 50, "reserved": True}
    assert standby.ask("PUT", "groups/239.3.3.3", reserved)[0] == 409
    assert leader.ask("PUT", "groups/239.3.3.3", reserved)[0] == 200
    streams = [
        NumberedStream(net["h1"], [net["h3"], net["h4"]]),
        NumberedStream(net["h2"], [net["h4"]], "239.3.3.3"),
    ]
    assert wait_until(lambda: leader.serves("239.1.1.1", 2))
    for stream in streams:
        stream.keep_sending()
    time.sleep(1)
    leader.kill()
    killed_at = time.monotonic()
    new = NumberedStream(net["h5"], [net["h2"]], "239.2.2.2")
    assert wait_until(lambda: new.send(5).count_lost_and_doubled() == [PERFECT])
    print(f"A new group was served after {time.monotonic() - killed_at:.1f} s")
    assert standby.get("status")["role"] == "leader"
    assert wait_until(lambda: [row["reserved_mbps"] for row in standby.get("groups")] == [0, 0, 50])
    time.sleep(1)
    assert [stream.count_lost_and_doubled() for stream in streams] == [[PERFECT] * 2, [PERFECT]]
    standby.kill()


def certificate(name, signer=None):
    key = f"/run/{name}.key"
    cert = f"/run/{name}.pem"
    signing = ["-CA", f"/run/{signer}.pem", "-CAkey", f"/run/{signer}.key"] if signer else []
    kind = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-days", "1"
    run_program(
        "openssl",
        "req",
        "-x509",
        *kind,
        "-subj",
        f"/CN={name}",
        "-keyout",
        key,
        "-out",
        cert,
        *signing,
    )
    return key, cert


class Relay:
    """Passes one switch's connection on, until it is told to stop reading."""

    def __init__(self, port, to_port):
        self.reading = threading.Event()
        self.reading.set()
        self._listener = socket.create_server(("127.0.0.1", port))
        self._to = ("127.0.0.1", to_port)
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            ends = self._listener.accept()[0], socket.create_connection(self._to)
            for pair in (ends, ends[::-1]):
                threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, origin, target):
        with origin, suppress(OSError):
            while (data := origin.recv(4096)) and self.reading.wait():
                target.sendall(data)
            target.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
@isolated
def test_tls_admits_signed_switches_alone_and_one_that_stops_reading_is_left_out(framework):
    for name in ("tcp_rmem", "tcp_wmem"):  # This namespace's own.
        Path("/proc/sys/net/ipv4", name).write_text("4096 16384 65536")
    _, authority = certificate("authority")
    key, cert = certificate("controller", "authority")
    run_program("ovs-vsctl", "set-ssl", *certificate("switch", "authority"), authority)
    app = RunningController(
        framework, openflow={"tls": {"cert_file": cert, "key_file": key, "ca_file": authority}}
    )
    net = start_mininet(mininet_topology(nx.cycle_graph(range(1, 6))), ports=())
    relay = Relay(7000, 6653)
    for switch in net.switches:
        port = 7000 if switch.name == "s2" else 6653
        run_program("ovs-vsctl", "set-controller", switch.name, f"ssl:127.0.0.1:{port}")
    app.wait_for_network(net)

    context = ssl.create_default_context(cafile=authority)
    context.check_hostname = False
    stranger = context.wrap_socket(socket.create_connection(("127.0.0.1", 6653), 5))
    with stranger, pytest.raises(ssl.SSLError, match="certificate required"):
        stranger.recv(8)
    assert wait_until(
        lambda: "Refused a switch at 127.0.0.1: peer did not return a cert" in app.log
    )

    _, (row,) = app.ask("PUT", "groups/239.1.1.1", {"source": 1, "receivers": [3]})
    assert row["tree"] == [["1", "2"], ["2", "3"]]
    stream = NumberedStream(net["h1"], [net["h3"]])
    assert wait_until(lambda: app.serves(stream.address, 1))
    stream.keep_sending()
    relay.reading.clear()
    # Each of these is flooded to the switch that doesn't read, which fills every buffer on the way.
    with host_socket(net["h4"], "10.255.255.255") as shouter:
        shouter.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for number in range(600):
            shouter.sendto(number.to_bytes(1400), ("10.255.255.255", 9))
            time.sleep(0.002)
    app.ask("PUT", "groups/239.2.2.2", {"source": 4, "receivers": [5]})
    assert wait_until(lambda: app.serves("239.2.2.2", 1))
    assert wait_until(lambda: app.get("groups")[0]["tree"] == [["1", "5"], ["5", "4"], ["4", "3"]])
    assert stream.count_lost_and_doubled() == [PERFECT]
    relay.reading.set()
    app.wait_for_network(net)
    app.kill()


@isolated
def test_the_manuals_recipe_for_mininet_works_as_written(tmp_path):
    recipe = (ROOT / "docs/mininet.md").read_text()
    (launch,) = re.findall(r"^    sudo mn ((?:.*\\\n)*.*)", recipe, re.M)
    typed = re.findall(r"^    mininet> (.*)", recipe, re.M)
    app = RunningController("os-ken")
    assert wait_until(lambda: app.get("status")["ready"], 120)
    session = subprocess.run(
        mn_command(launch),
        input="\n".join([*typed, "exit\n"]),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"HOME": str(tmp_path)},
        timeout=120,
    ).stdout
    assert "Results: 0% dropped" in session, session
    reports = re.findall(r"(\d+)/ *(\d+) \(", session.partition("Server listening")[2])
    assert [(lost, int(sent) > 0) for lost, sent in reports] == [("0", True)] * 2, session
    app.kill()
