"""Mininet as it comes, in namespaces of its own, with controllers started as users start them."""

import functools
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import yaml

from rllib_m4mr.controller.frameworks.ryu_install import ryu_manager
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import happens, run, wait_for
from rllib_m4mr.lab.sandbox import UNSHARE
from support.lab_checks import M4MR, need_lab
from support.web import request

UDP_PORT = 5004


def isolated(test):
    """Runs the test in a pytest of its own, as the first process of new namespaces."""

    @functools.wraps(test)
    def outer(**fixtures):
        if os.getpid() == 1:
            return inside(test, **fixtures)
        need_lab()
        name = re.sub(r"(@lab)? \(call\)$", "", os.environ["PYTEST_CURRENT_TEST"])
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
        command = [*UNSHARE, sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-q", name]
        command += ["--tb=short", "--disable-warnings"]
        environment["PYTHONWARNINGS"] = "ignore"
        result = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=400
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return None

    return outer


def inside(function, **arguments):
    """Starts Open vSwitch first. Everything that is started ends with the namespace."""
    from mininet.net import Mininet

    from rllib_m4mr.lab.emulation.network import start_open_vswitch

    assert os.getpid() == 1
    Mininet.inited = True  # Its set-up would change sysctls for the whole machine.
    os.setsid()  # Or the caller's whole session would get the priority, and keep it.
    kernel.raise_priority()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    run("ip", "link", "set", "lo", "up")
    run("mount", "-t", "tmpfs", "m4mr-test", "/run")
    for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "TMPDIR"):
        os.environ[name] = "/run"
    start_open_vswitch(Path("/run"))
    return function(**arguments)


class App:
    """The controller's process. Its log goes to standard output too, for a test that fails."""

    def __init__(self, framework, *arguments, **config):
        self.log, self.port = "", None
        with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir="/run", delete=False) as file:
            yaml.safe_dump(config, file)
        ryu = [ryu_manager(), "rllib_m4mr.ryu_app"]
        self.process = subprocess.Popen(
            [*(ryu if framework == "ryu" else [*M4MR, "controller"]), *arguments],
            env=os.environ | ({"M4MR_CONFIG": file.name} if config else {}),
            stderr=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self._read_log, daemon=True).start()
        wait_for("the page's address", lambda: self.port, 60)

    def _read_log(self):
        for line in self.process.stderr:
            self.log += line
            if not line.startswith("packet in"):
                print(f"{time.monotonic() % 1000:.2f} {self.process.pid} {line}", end="")
            if found := re.search(r"live page is at http://127.0.0.1:(\d+)/", line):
                self.port = int(found[1])

    def ask(self, method, name, body=None):
        return request(self.port, method, f"/api/{name}", body)

    def get(self, name):
        return self.ask("GET", name)[1]

    def links(self):
        return {frozenset((each["u"], each["v"])) for each in self.get("links") if each["up"]}

    def wait_for_network(self, net):
        def found():
            hosts = sum(len(each["host_ports"]) for each in self.get("switches"))
            return self.links() == cables(net) and hosts == len(net.hosts)

        assert happens(lambda: found() and self.get("status")["ready"], 120), self.get("links")

    def serves(self, address, receivers):
        rows = (each for each in self.get("groups") if each["address"] == address)
        return any(len(each["receivers"]) == receivers and each["installed"] for each in rows)

    def kill(self):
        self.process.kill()
        self.process.wait()
        assert "Traceback" not in self.log


def start(topo, ports=(6653,)):
    from mininet.net import Mininet
    from mininet.node import OVSSwitch, RemoteController

    class Remote(RemoteController):
        def checkListening(self):
            """Mininet's check needs telnet."""

    switch = functools.partial(OVSSwitch, datapath="user", protocols="OpenFlow13", batch=True)
    net = Mininet(topo, switch=switch, controller=None, build=False)
    for port in ports:
        net.addController(Remote(f"c{port}", ip="127.0.0.1", port=port))
    net.start()
    kernel.enlarge_packet_buffers(int(Path("/run/ovs-vswitchd.pid").read_text()))
    for host in net.hosts:
        host.cmd(f"ip route add 224.0.0.0/4 dev {host.intf()}; ethtool -K {host.intf()} tx off")
    return net


def topo_of(graph, with_hosts=None):
    """Node 1 is switch s1, with host h1."""
    from mininet.topo import Topo

    topo = Topo()
    for node in graph:
        topo.addSwitch(f"s{node}")
        if with_hosts is None or node in with_hosts:
            topo.addLink(topo.addHost(f"h{node}"), f"s{node}")
    for u, v in graph.edges:
        topo.addLink(f"s{u}", f"s{v}")
    return topo


def cables(net):
    ends = ((link.intf1.node, link.intf2.node) for link in net.links)
    between = (pair for pair in ends if set(pair) <= set(net.switches))
    return {frozenset(str(int(switch.dpid, 16)) for switch in pair) for pair in between}


def ofctl(*arguments):
    return run("ovs-ofctl", "-O", "OpenFlow13", *arguments)


def host_socket(host, address):
    with kernel.network_namespace(Path(f"/proc/{host.pid}/ns/net")):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        return socket.socket(family, socket.SOCK_DGRAM)


class Numbered:
    """Numbered datagrams from one host's ordinary socket to others', which join the group."""

    def __init__(self, source, receivers, address="239.1.1.1"):
        self.address, self.sent, self._thread = address, 0, None
        self._sender, self._members = host_socket(source, address), []
        for host in receivers:
            member = host_socket(host, address)
            kernel.enlarge_buffer(member)
            member.bind((address, UDP_PORT))
            level, option = (
                (socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP)
                if ":" in address
                else (socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP)
            )
            member.setsockopt(level, option, socket.inet_pton(member.family, address) + bytes(4))
            member.setblocking(False)
            self._members.append(member)

    def send(self, count, per_s=200, size=200):
        self._end, due = self.sent + count, time.monotonic()
        while self.sent < self._end:
            self._sender.sendto(self.sent.to_bytes(4).ljust(size), (self.address, UDP_PORT))
            self.sent += 1
            due = max(due + 1 / per_s, time.monotonic() - 5 / per_s)
            time.sleep(max(0, due - time.monotonic()))
        return self

    def keep_sending(self, per_s=200, size=200):
        """For a minute at most."""
        self._thread = threading.Thread(
            target=self.send, args=[60 * per_s, per_s, size], daemon=True
        )
        self._thread.start()
        time.sleep(0.3)
        return self

    def faults(self):
        """Ends the sending. Each receiver's lost and doubled datagrams since the last call."""
        if self._thread:
            self._end = 0
            self._thread.join()
        sent, self.sent, counts = self.sent, 0, [Counter() for _ in self._members]
        assert sent
        heard = None
        while heard != (heard := sum(count.total() for count in counts)):
            time.sleep(0.3)  # Until a busy switch has no more.
            for member, count in zip(self._members, counts, strict=True):
                with suppress(BlockingIOError):
                    while True:
                        count[member.recv(4)] += 1
        return [(sent - len(count), count.total() - len(count)) for count in counts]
