"""The emulated network: an Open vSwitch bridge for each node, with one Mininet host on it."""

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
from rllib_m4mr.lab.emulation.links import LinkEmulator
from rllib_m4mr.lab.emulation.programs import run_program

HOST_PORT = 1
# OpenFlow adds this to a VLAN id to say that a tag is present.
VLAN_PRESENT = 4096
NAMESPACES = Path("/run/netns")


class _UncheckedController(RemoteController):
    def checkListening(self) -> None:
        """Skips Mininet's check, which needs telnet. The switches retry until they connect."""


class EmulatedNetwork:
    """The running switches, hosts and links of a topology.

    Use it only inside the lab's namespaces. It has no `stop`, since it ends when they do.

    Args:
        topology: What to emulate. Without capacities or delays, links have no limit or delay.
        datapath_ids: The OpenFlow id of each node's switch.
        folder: Where Open vSwitch keeps its database.
        openflow_port: The TCP port at which the switches look for the controller.

    Attributes:
        topology: What is emulated.
        node_numbers: Each node's number, from 1. Node n has the switch `sn` and the host `hn`.
        ports: For each arc (u, v), the port of u's switch that leads to v.
        switch_pid: The process id of `ovs-vswitchd`, which runs all the switches.
    """

    def __init__(
        self, topology: Topology, datapath_ids: Mapping[str, int], folder: Path, openflow_port: int
    ) -> None:
        self.topology = topology
        # Mininet passes names to a shell, so it gets numbers and never the nodes' own names.
        self.node_numbers = {node: number for number, node in enumerate(topology.nodes, start=1)}
        self.ports = _assign_ports(topology)
        _prepare_namespaces()
        self._links = self._start_links()
        self.switch_pid = start_open_vswitch(folder)
        self._hosts = self._start_mininet(datapath_ids, openflow_port)
        kernel.enlarge_packet_buffers(self.switch_pid)

    def switch_name(self, node: str) -> str:
        """Returns the name of a node's switch, such as "s3"."""
        return f"s{self.node_numbers[node]}"

    def host_name(self, node: str) -> str:
        """Returns the name of a node's host, such as "h3"."""
        return f"h{self.node_numbers[node]}"

    def interface_name(self, near: str, far: str) -> str:
        """Returns the name of the interface of `near`'s switch that leads to `far`."""
        return f"{self.switch_name(near)}-eth{self.ports[near, far]}"

    def set_link_up(self, link: Link, up: bool) -> None:
        """Brings both ends of a link up or down."""
        self._links.set_up(self.topology.link_index[link], up)

    def set_loss(self, link: Link, loss: float) -> None:
        """Makes a link drop this share of its frames, in each direction."""
        self._links.loss[self.topology.link_index[link]] = loss

    def total_delay_ms(self, links: Iterable[Link]) -> float:
        """Returns the sum of the links' idle delays."""
        delay_ms = self.topology.delay_ms
        if delay_ms is None:
            return 0.0
        return float(sum(delay_ms[self.topology.link_index[link]] for link in links))

    def host_address(self, node: str) -> str:
        """Returns the IPv4 address of a node's host."""
        return self._hosts[node].IP()

    def udp_socket(self, node: str) -> socket.socket:
        """Opens a UDP socket on a node's host."""
        with kernel.network_namespace(self._namespace(node)):
            return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def raw_socket(self, node: str) -> socket.socket:
        """Opens a socket for whole frames on a node's host. It sees all that the interface does."""
        with kernel.network_namespace(self._namespace(node)):
            raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        raw.bind((self._hosts[node].intf().name, kernel.ETH_P_ALL))
        return raw

    def join(self, node: str, address: str, udp_port: int) -> socket.socket:
        """Has a node's host join a multicast group, as any program would.

        Args:
            node: The host's node.
            address: The group's IPv4 address.
            udp_port: The port to listen on.

        Returns:
            The socket that receives the group's packets. Closing it leaves the group.
        """
        member = self.udp_socket(node)
        member.bind((address, udp_port))
        membership = socket.inet_aton(address) + socket.inet_aton(self.host_address(node))
        member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        return member

    def start_on_host(self, node: str, *command: str) -> subprocess.Popen[bytes]:
        """Starts a program on a node's host, and discards what it prints."""
        with kernel.network_namespace(self._namespace(node)):
            return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def forwarding_arcs(self, address: str, *, retired: bool = False) -> list[Link]:
        """Reads from the switches' flows where they send a group's packets.

        A tree is *retired* once no flow gives packets its VLAN tag. Its flows stay for a while, so
        that the packets on it can drain.

        Args:
            address: The group's IPv4 address.
            retired: Whether to look at the retired trees, in place of the live one.

        Returns:
            The arcs, as pairs of the sending and the receiving node.
        """
        flows = [
            (node, flow) for node in self.topology.nodes for flow in self._flows(node, address)
        ]
        live_tags = {
            vlan_vid % VLAN_PRESENT
            for _, flow in flows
            for vlan_vid in _find_numbers(r"set_field:([0-9]+)->vlan_vid", flow)
        }
        outputs = set()
        for node, flow in flows:
            matched_tags = _find_numbers(r"dl_vlan=([0-9]+)", flow)
            is_retired = not live_tags.issuperset(matched_tags)
            if is_retired == retired:
                outputs |= {(node, port) for port in _find_numbers(r"output:([0-9]+)", flow)}
        return [(u, v) for (u, v), port in self.ports.items() if (u, port) in outputs]

    def _flows(self, node: str, address: str) -> list[str]:
        """Returns a switch's flows for a destination address, as `ovs-ofctl` prints them."""
        dump_flows = ("ovs-ofctl", "-O", "OpenFlow13", "--no-names", "dump-flows")
        return run_program(*dump_flows, self.switch_name(node), f"ip,nw_dst={address}").splitlines()

    def _namespace(self, node: str) -> Path:
        return NAMESPACES / self.host_name(node)

    def _start_links(self) -> LinkEmulator:
        topology = self.topology
        interfaces = [
            (self.interface_name(u, v), self.interface_name(v, u)) for u, v in topology.links
        ]
        rate_mbps = [math.inf] * len(interfaces)
        if topology.capacity_mbps is not None:
            rate_mbps = topology.capacity_mbps.tolist()
        delay_ms = [0.0] * len(interfaces)
        if topology.delay_ms is not None:
            delay_ms = topology.delay_ms.tolist()
        return LinkEmulator(interfaces, rate_mbps, delay_ms)

    def _start_mininet(self, datapath_ids: Mapping[str, int], openflow_port: int) -> dict[str, Any]:
        """Starts the switches and hosts, and returns Mininet's host for each node."""
        Mininet.inited = True  # Its set-up would change sysctls for the whole machine.
        net = Mininet(controller=None, autoSetMacs=True)
        net.addController(_UncheckedController("c0", ip="127.0.0.1", port=openflow_port))
        hosts = {}
        switches = {}
        for node in self.topology.nodes:
            switches[node] = net.addSwitch(
                self.switch_name(node),
                cls=OVSSwitch,
                dpid=f"{datapath_ids[node]:016x}",
                datapath="user",  # Needs no kernel module.
                protocols="OpenFlow13",
                batch=True,
            )
            hosts[node] = net.addHost(self.host_name(node))
            net.addLink(hosts[node], switches[node], port2=HOST_PORT)
        for (near, far), port in self.ports.items():
            # Making the object attaches the existing interface to the switch.
            Intf(self.interface_name(near, far), node=switches[near], port=port)
        net.start()
        for host in hosts.values():
            _configure_host(host)
        return hosts


def start_open_vswitch(folder: Path) -> int:
    """Starts an Open vSwitch with a new database.

    Args:
        folder: Where the database and its socket go.

    Returns:
        The process id of `ovs-vswitchd`.
    """
    database = folder / "conf.db"
    database_socket = folder / "db.sock"
    daemon_options = ("--pidfile", "-vsyslog:off", "-vconsole:off", "--log-file")
    run_program("ovsdb-tool", "create", database)
    run_program(
        "ovsdb-server", database, f"--remote=punix:{database_socket}", "--detach", *daemon_options
    )
    run_program("ovs-vsctl", "--no-wait", "init")
    # With --detach, it would leave this session and lose its priority.
    return subprocess.Popen(["ovs-vswitchd", f"unix:{database_socket}", *daemon_options]).pid


def _assign_ports(topology: Topology) -> dict[Link, int]:
    """Numbers each switch's ports towards other switches, in the order of the links."""
    free_ports = {node: count(HOST_PORT + 1) for node in topology.nodes}
    ports = {}
    for u, v in topology.links:
        ports[u, v] = next(free_ports[u])
        ports[v, u] = next(free_ports[v])
    return ports


def _prepare_namespaces() -> None:
    """Allows as many open files as possible, and gives the lab its own list of namespaces."""
    _, max_open_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max_open_files, max_open_files))
    NAMESPACES.mkdir(exist_ok=True)
    run_program("mount", "-t", "tmpfs", "m4mr-lab", NAMESPACES)
    _disable_ipv6()


def _configure_host(host: Any) -> None:
    """Names a Mininet host's namespace after it, and readies the host for multicast."""
    interface = host.intf().name
    run_program("ip", "netns", "attach", host.name, str(host.pid))
    with kernel.network_namespace(NAMESPACES / host.name):
        _disable_ipv6()
        # The userspace datapath doesn't fill in checksums that were left to the hardware.
        run_program("ethtool", "-K", interface, "tx", "off")
        run_program("ip", "route", "add", "224.0.0.0/4", "dev", interface)


def _disable_ipv6() -> None:
    """Turns IPv6 off in this thread's namespace, which would otherwise chatter on every port."""
    for setting in Path("/proc/sys/net/ipv6/conf").glob("*/disable_ipv6"):
        setting.write_text("1")


def _find_numbers(pattern: str, text: str) -> list[int]:
    return [int(digits) for digits in re.findall(pattern, text)]
