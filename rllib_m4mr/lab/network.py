"""The emulated network: a switch for each node, with one host on it."""

import ctypes
import os
import re
import resource
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from rllib_m4mr.envs import Topology
from rllib_m4mr.envs.topology import Link
from rllib_m4mr.lab.programs import run

HOST_PORT = 1
CLONE_NEWNET = 0x40000000


class _Controller(RemoteController):
    def checkListening(self) -> None:
        """Mininet's check needs telnet. The switches keep trying until the controller is there."""


class Network:
    """Only for use inside the lab's namespaces. It has no `stop`: they take it with them."""

    def __init__(
        self, topology: Topology, datapath_ids: Mapping[str, int], folder: Path, openflow_port: int
    ) -> None:
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        _start_open_vswitch(folder)
        Mininet.inited = True  # Its set-up would change sysctls for the whole machine.
        net = Mininet(controller=None, autoSetMacs=True)
        net.addController(_Controller("c0", ip="127.0.0.1", port=openflow_port))
        self._switches: dict[str, Any] = {}
        self._hosts: dict[str, Any] = {}
        self._neighbours: dict[tuple[str, int], str] = {}
        # Mininet passes names to a shell, so it gets numbers and never the nodes' own names.
        for number, node in enumerate(topology.nodes, start=1):
            self._switches[node] = net.addSwitch(
                f"s{number}",
                cls=OVSSwitch,
                dpid=f"{datapath_ids[node]:016x}",
                datapath="user",  # Needs no kernel module.
                protocols="OpenFlow13",
                batch=True,
            )
            self._hosts[node] = net.addHost(f"h{number}")
            net.addLink(self._hosts[node], self._switches[node], port2=HOST_PORT)
        for u, v in topology.links:
            link = net.addLink(self._switches[u], self._switches[v])
            self._neighbours[u, self._switches[u].ports[link.intf1]] = v
            self._neighbours[v, self._switches[v].ports[link.intf2]] = u
        net.start()
        for host in self._hosts.values():
            # The userspace datapath doesn't fill in checksums that were left to the hardware.
            run("mnexec", "-a", str(host.pid), "ethtool", "-K", host.intf().name, "tx", "off")

    def host_address(self, node: str) -> str:
        return self._hosts[node].IP()

    def host_interface(self, node: str) -> str:
        return self._hosts[node].intf().name

    def host_socket(self, node: str, family: int, kind: int, protocol: int = 0) -> socket.socket:
        """A socket that belongs to the node's host."""
        with Path("/proc/thread-self/ns/net").open() as home:
            with Path(f"/proc/{self._hosts[node].pid}/ns/net").open() as away:
                _enter_namespace(away.fileno())
            try:
                return socket.socket(family, kind, protocol)
            finally:
                _enter_namespace(home.fileno())

    def forwarding(self, address: str) -> list[Link]:
        """The links that the switches' flows send `address` over, each from sender to receiver."""
        outputs = self.outputs(address)
        return [(node, self._neighbours[node, port]) for node, port in outputs if port != HOST_PORT]

    def outputs(self, address: str) -> list[tuple[str, int]]:
        """Each node and port that the switches' flows send `address` out of."""
        outputs = []
        for node, switch in self._switches.items():
            query = ("dump-flows", switch.name, f"ip,nw_dst={address}")
            flows = run("ovs-ofctl", "-O", "OpenFlow13", "--no-names", *query)
            outputs += [(node, int(port)) for port in re.findall(r"output:([0-9]+)", flows)]
        return outputs

    def backlog_bytes(self) -> int:
        """What waits in the sockets through which Open vSwitch reads its ports."""
        header, *rows = (line.split() for line in Path("/proc/net/packet").read_text().splitlines())
        column = header.index("Rmem")
        return sum(int(row[column]) for row in rows)


def _start_open_vswitch(folder: Path) -> None:
    database, address = folder / "conf.db", folder / "db.sock"
    as_daemon = ("--detach", "--pidfile", "--log-file", "-vsyslog:off")
    run("ovsdb-tool", "create", database)
    run("ovsdb-server", database, f"--remote=punix:{address}", *as_daemon)
    run("ovs-vsctl", "--no-wait", "init")
    run("ovs-vswitchd", f"unix:{address}", *as_daemon)


def _enter_namespace(descriptor: int) -> None:
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
