"""The emulated network: a switch for each node, with one host on it."""

import math
import re
import resource
import socket
import subprocess
from collections.abc import Iterable, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from mininet.link import Intf
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from rllib_m4mr.envs import Topology
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import run
from rllib_m4mr.lab.emulation.wires import Wires

HOST_PORT = 1
VLAN_TAGS = 4096
NAMESPACES = Path("/run/netns")


class _Controller(RemoteController):
    def checkListening(self) -> None:
        """Mininet's check needs telnet. The switches keep trying until the controller is there."""


class Network:
    """Only for use inside the lab's namespaces. It has no `stop`: they take it with them."""

    def __init__(
        self, topology: Topology, datapath_ids: Mapping[str, int], folder: Path, openflow_port: int
    ) -> None:
        self.topology = topology
        # Mininet passes names to a shell, so it gets numbers and never the nodes' own names.
        self.numbers = {node: number for number, node in enumerate(topology.nodes, start=1)}
        free_ports = {node: count(HOST_PORT + 1) for node in topology.nodes}
        self.ports = {
            (near, far): next(free_ports[near])
            for u, v in topology.links
            for near, far in ((u, v), (v, u))
        }
        _prepare_namespaces()
        links = len(topology.links)
        self._wires = Wires(
            [(self.interface(u, v), self.interface(v, u)) for u, v in topology.links],
            [math.inf] * links if topology.capacity_mbps is None else list(topology.capacity_mbps),
            [0.0] * links if topology.delay_ms is None else list(topology.delay_ms),
        )
        self.switch_pid = start_open_vswitch(folder)
        self._hosts = self._start_mininet(datapath_ids, openflow_port)
        kernel.enlarge_packet_buffers(self.switch_pid)

    def switch(self, node: str) -> str:
        return f"s{self.numbers[node]}"

    def interface(self, near: str, far: str) -> str:
        return f"{self.switch(near)}-eth{self.ports[near, far]}"

    def set_up(self, link: Link, up: bool) -> None:
        self._wires.set_up(self.topology.link_index[link], up)

    def set_loss(self, link: Link, loss: float) -> None:
        self._wires.loss[self.topology.link_index[link]] = loss

    def delay_ms(self, links: Iterable[Link]) -> float:
        delays, index = self.topology.delay_ms, self.topology.link_index
        return 0.0 if delays is None else float(sum(delays[index[link]] for link in links))

    def host_address(self, node: str) -> str:
        return self._hosts[node].IP()

    def host_socket(self, node: str, family: int = socket.AF_INET) -> socket.socket:
        """A UDP socket of the node's host. With AF_PACKET, one for all frames on its interface."""
        host, raw = self._hosts[node], family == socket.AF_PACKET
        with kernel.network_namespace(NAMESPACES / host.name):
            made = socket.socket(family, socket.SOCK_RAW if raw else socket.SOCK_DGRAM)
        if raw:
            made.bind((host.intf().name, kernel.ETH_P_ALL))
        return made

    def join(self, node: str, address: str, udp_port: int) -> socket.socket:
        """An ordinary socket that has joined the group. Closing it leaves."""
        member = self.host_socket(node)
        member.bind((address, udp_port))
        membership = socket.inet_aton(address) + socket.inet_aton(self.host_address(node))
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        return member

    def start_on_host(self, node: str, *command: str) -> subprocess.Popen[bytes]:
        with kernel.network_namespace(NAMESPACES / self._hosts[node].name):
            return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def forwarding(self, address: str, *, retired: bool = False) -> list[Link]:
        """The links that the switches' flows send `address` over, each from sender to receiver.

        A tree is retired when no flow gives packets its VLAN tag. It stays while they drain.
        """
        dump = "ovs-ofctl", "-O", "OpenFlow13", "--no-names", "dump-flows"
        flows = [
            (node, flow)
            for node in self.topology.nodes
            for flow in run(*dump, self.switch(node), f"ip,nw_dst={address}").splitlines()
        ]
        given = re.findall(r"set_field:([0-9]+)->vlan_vid", " ".join(flow for _, flow in flows))
        in_use = {int(tag) % VLAN_TAGS for tag in given}
        outputs = {
            (node, int(port))
            for node, flow in flows
            if retired == any(int(t) not in in_use for t in re.findall(r"dl_vlan=([0-9]+)", flow))
            for port in re.findall(r"output:([0-9]+)", flow)
        }
        return [link for link, port in self.ports.items() if (link[0], port) in outputs]

    def _start_mininet(self, datapath_ids: Mapping[str, int], openflow_port: int) -> dict[str, Any]:
        Mininet.inited = True  # Its set-up would change sysctls for the whole machine.
        net = Mininet(controller=None, autoSetMacs=True)
        net.addController(_Controller("c0", ip="127.0.0.1", port=openflow_port))
        hosts, switches = {}, {}
        for node, number in self.numbers.items():
            switches[node] = net.addSwitch(
                self.switch(node),
                cls=OVSSwitch,
                dpid=f"{datapath_ids[node]:016x}",
                datapath="user",  # Needs no kernel module.
                protocols="OpenFlow13",
                batch=True,
            )
            hosts[node] = net.addHost(f"h{number}")
            net.addLink(hosts[node], switches[node], port2=HOST_PORT)
        for link, port in self.ports.items():
            Intf(self.interface(*link), node=switches[link[0]], port=port)
        net.start()
        for host in hosts.values():
            run("ip", "netns", "attach", host.name, str(host.pid))
            with kernel.network_namespace(NAMESPACES / host.name):
                _disable_ipv6()
                # The userspace datapath doesn't fill in checksums that were left to the hardware.
                run("ethtool", "-K", host.intf().name, "tx", "off")
                run("ip", "route", "add", "224.0.0.0/4", "dev", host.intf().name)
        return hosts


def _prepare_namespaces() -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    NAMESPACES.mkdir(exist_ok=True)
    run("mount", "-t", "tmpfs", "m4mr-lab", NAMESPACES)
    _disable_ipv6()


def _disable_ipv6() -> None:
    """In this thread's namespace, whose interfaces would otherwise chatter on every port."""
    for setting in Path("/proc/sys/net/ipv6/conf").glob("*/disable_ipv6"):
        setting.write_text("1")


def start_open_vswitch(folder: Path) -> int:
    database, address = folder / "conf.db", folder / "db.sock"
    quietly = ("--pidfile", "-vsyslog:off", "-vconsole:off", "--log-file")
    run("ovsdb-tool", "create", database)
    run("ovsdb-server", database, f"--remote=punix:{address}", "--detach", *quietly)
    run("ovs-vsctl", "--no-wait", "init")
    # Detached, it would leave our session and its priority.
    return subprocess.Popen(["ovs-vswitchd", f"unix:{address}", *quietly]).pid
