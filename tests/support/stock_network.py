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

from rllib_m4mr.controller.frameworks.ryu_install import find_ryu_manager
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import run_program, wait_or_raise, wait_until
from rllib_m4mr.lab.sandbox import UNSHARE_COMMAND
from support.lab_checks import M4MR, need_lab
from support.web import request

UDP_PORT = 5004


def isolated(test):
    """Run the decorated test in a pytest of its own, as the first process of new namespaces."""

    @functools.wraps(test)
    def outer(**fixtures):
        if os.getpid() == 1:
            return run_with_open_vswitch(test, **fixtures)
        need_lab()
        name = re.sub(r"(@lab)? \(call\)$", "", os.environ["PYTEST_CURRENT_TEST"])
        environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
        command = [
            *UNSHARE_COMMAND,
            sys.executable,
            "-m",
            "pytest",
            "-p",
            "no:cacheprovider",
            "-q",
            name,
        ]
        command += ["--tb=short", "--disable-warnings"]
        environment["PYTHONWARNINGS"] = "ignore"
        result = subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=400
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return None

    return outer


def run_with_open_vswitch(function, **arguments):
    """Start Open vSwitch in the new namespaces, and call `function`. All ends with them."""
    from mininet.net import Mininet

    from rllib_m4mr.lab.emulation.network import start_open_vswitch

    assert os.getpid() == 1
    Mininet.inited = True  # Its set-up would change sysctls for the whole machine.
    os.setsid()  # Or the caller's whole session would get the priority, and keep it.
    kernel.raise_priority()
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    run_program("ip", "link", "set", "lo", "up")
    run_program("mount", "-t", "tmpfs", "m4mr-test", "/run")
    for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "TMPDIR"):
        os.environ[name] = "/run"
    start_open_vswitch(Path("/run"))
    return function(**arguments)


class RunningController:
    """The controller's process, on "ryu" or "os-ken". Keyword arguments become its config file.

    `variables` are added to its environment. Its log goes to standard output too, for a test that
    fails.
    """

    def __init__(self, framework, *arguments, variables=(), **config):
        self.log = ""
        self.port = None
        with tempfile.NamedTemporaryFile("w", suffix=".yaml", dir="/run", delete=False) as file:
            yaml.safe_dump(config, file)
        if framework == "ryu":
            command = [find_ryu_manager(), "rllib_m4mr.ryu_app"]
        else:
            command = [*M4MR, "controller"]
        self.process = subprocess.Popen(
            [*command, *arguments],
            env=os.environ | dict(variables) | ({"M4MR_CONFIG": file.name} if config else {}),
            stderr=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self._read_log, daemon=True).start()
        wait_or_raise("the page's address", lambda: self.port, 60)

    def _read_log(self):
        for line in self.process.stderr:
            self.log += line
            if not line.startswith("packet in"):
                print(f"{time.monotonic() % 1000:.2f} {self.process.pid} {line}", end="")
            match = re.search(r"live page is at http://127.0.0.1:(?P<port>\d+)/", line)
            if match:
                self.port = int(match["port"])

    def ask(self, method, name, body=None):
        """Send a request to /api/NAME, and return the status and the body."""
        return request(self.port, method, f"/api/{name}", body)

    def get(self, name):
        """The body at /api/NAME."""
        _, body = self.ask("GET", name)
        return body

    def links(self):
        """The links that the controller takes to be up, in the form that `cables` gives."""
        return {frozenset((row["u"], row["v"])) for row in self.get("links") if row["up"]}

    def wait_for_network(self, net):
        """Wait until every link and host port is found, and the router is ready."""

        def all_found():
            hosts = sum(len(row["host_ports"]) for row in self.get("switches"))
            return self.links() == cables(net) and hosts == len(net.hosts)

        assert wait_until(lambda: all_found() and self.get("status")["ready"], 120), self.get(
            "links"
        )

    def serves(self, address, receiver_count):
        """Whether a group's tree is installed, with that many receivers."""
        rows = (row for row in self.get("groups") if row["address"] == address)
        return any(len(row["receivers"]) == receiver_count and row["installed"] for row in rows)

    def kill(self):
        """Kill the process, and check that it never logged a traceback."""
        self.process.kill()
        self.process.wait()
        assert "Traceback" not in self.log


def start_mininet(topo, ports=(6653,)):
    """Start a Mininet whose switches connect to a controller at each of these ports."""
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


def mn_command(arguments):
    """The command for `mn ARGUMENTS`, without its sysctls and its cleaning up by name."""
    program = "import mininet.net, mininet.clean, runpy; mininet.net.Mininet.inited = True; "
    program += "mininet.clean.cleanup = print; "
    program += f"runpy.run_path('{Path(sys.executable).parent}/mn', run_name='__main__')"
    return [sys.executable, "-c", program, *arguments.replace("\\\n", " ").split()]


def mininet_topology(graph, with_hosts=None):
    """A Mininet topology for a NetworkX graph. Node 1 is switch s1, with host h1."""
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
    """The links between a Mininet's switches, each as a set of two nodes' names."""
    ends = ((link.intf1.node, link.intf2.node) for link in net.links)
    between = (pair for pair in ends if set(pair) <= set(net.switches))
    return {frozenset(str(int(switch.dpid, 16)) for switch in pair) for pair in between}


def ofctl(*arguments):
    """Run `ovs-ofctl`, and return its output."""
    return run_program("ovs-ofctl", "-O", "OpenFlow13", *arguments)


def host_socket(host, address):
    """A UDP socket inside a Mininet host, for the IP version of `address`."""
    with kernel.network_namespace(Path(f"/proc/{host.pid}/ns/net")):
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        return socket.socket(family, socket.SOCK_DGRAM)


class NumberedStream:
    """Numbered datagrams from one host's ordinary socket to others', which join the group."""

    def __init__(self, source, receivers, address="239.1.1.1"):
        self.address = address
        self.sent = 0
        self._thread = None
        self._sender = host_socket(source, address)
        self._members = []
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
        """Send `count` datagrams of `size` bytes at a steady rate, and return when done."""
        self._end = self.sent + count
        due = time.monotonic()
        while self.sent < self._end:
            self._sender.sendto(self.sent.to_bytes(4).ljust(size), (self.address, UDP_PORT))
            self.sent += 1
            # After a stall, catch up by no more than five datagrams.
            due = max(due + 1 / per_s, time.monotonic() - 5 / per_s)
            time.sleep(max(0, due - time.monotonic()))
        return self

    def keep_sending(self, per_s=200, size=200):
        """Send in the background until `faults` is called, or for a minute at most."""
        self._thread = threading.Thread(
            target=self.send, args=[60 * per_s, per_s, size], daemon=True
        )
        self._thread.start()
        time.sleep(0.3)
        return self

    def count_lost_and_doubled(self):
        """Stop sending, and return each receiver's (lost, doubled) counts since the last call."""
        if self._thread:
            self._end = 0
            self._thread.join()
        sent = self.sent
        self.sent = 0
        assert sent
        return [(sent - len(copies), copies.total() - len(copies)) for copies in self._receive()]

    def _receive(self):
        """Count each receiver's copies of each datagram, until a busy switch has no more."""
        copies_by_member = [Counter() for _ in self._members]
        more_arrived = True
        while more_arrived:
            time.sleep(0.3)
            more_arrived = False
            for member, copies in zip(self._members, copies_by_member, strict=True):
                with suppress(BlockingIOError):
                    while True:
                        copies[member.recv(4)] += 1
                        more_arrived = True
        return copies_by_member
