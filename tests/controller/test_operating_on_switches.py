"""`m4mr ctl why` and SIGHUP on stock Mininet. One network serves Ryu and os-ken at once."""

import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import networkx as nx
import psutil
import pytest
import yaml

from rllib_m4mr.cli import main
from rllib_m4mr.lab.emulation import kernel
from rllib_m4mr.lab.emulation.programs import run_program, wait_until
from support import frames
from support.stock_network import (
    NumberedStream,
    RunningController,
    host_socket,
    isolated,
    mininet_topology,
    start_mininet,
)

pytestmark = pytest.mark.lab
IP_ADD_SOURCE_MEMBERSHIP = 39
# Each controller has a line of three switches. The first of each has the source.
LINES = {"ryu": (1, 2, 3), "os-ken": (4, 5, 6)}


def join(host, address, sender=None):
    member = host_socket(host, address)
    member.bind((address, 5004))
    request = socket.inet_aton(address) + socket.inet_aton(host.IP())
    if sender:
        request += socket.inet_aton(sender)
    option = IP_ADD_SOURCE_MEMBERSHIP if sender else socket.IP_ADD_MEMBERSHIP
    member.setsockopt(socket.IPPROTO_IP, option, request)
    member.setblocking(False)
    return member


def join_on_vlan(host, address, vlan):
    """The kernel may lack 802.1Q, so the report is sent from a raw socket."""
    report = frames.v3_report((frames.TO_EX, address, ()))
    mac = bytes.fromhex(host.MAC().replace(":", ""))
    frame = frames.ipv4(mac, "10.20.0.1", "224.0.0.22", frames.IGMP, report)
    with (
        kernel.network_namespace(Path(f"/proc/{host.pid}/ns/net")),
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw,
    ):
        raw.sendto(frames.tagged(frame, vlan), (str(host.intf()), 0))


def has_packets(member):
    try:
        return bool(member.recv(4))
    except BlockingIOError:
        return False


class Line:
    """One controller with its switches, and a group for each way of not receiving."""

    def __init__(self, framework, numbers):
        self.first, self.middle, self.last = numbers
        self.openflow_port = 6650 + self.first
        self.groups = [
            {"address": "239.0.0.5", "source": self.middle},
            {"address": "239.0.0.6", "source": self.first},
            {"address": "239.0.0.7", "source": self.first, "rate_mbps": 50_000, "reserved": True},
            {"address": "239.0.0.8", "source": self.first, "receivers": [self.middle]},
        ]
        self.app = RunningController(
            framework,
            openflow={"port": self.openflow_port, "roles": False},
            http={"port": 8080 + self.first},
            measure={"interval_s": 0.5},
            groups=self.groups,
        )
        self.config = Path(psutil.Process(self.app.process.pid).environ()["M4MR_CONFIG"])

    def is_ready(self):
        host_ports = [row["host_ports"] for row in self.app.get("switches")]
        is_wired = len(self.app.links()) == 2 and [*map(len, host_ports)] == [1, 1, 1]
        return is_wired and self.app.get("status")["ready"]

    def cause(self, address, ip):
        return self.app.get(f"why/{address}/{ip}")["cause"]

    def ctl_why(self, address, ip):
        """Return the command's exit code and its JSON."""
        with redirect_stdout(StringIO()) as output, pytest.raises(SystemExit) as stopped:
            main(["ctl", "why", address, ip, "--json", "--config", str(self.config)])
        return stopped.value.code, json.loads(output.getvalue())

    def check_causes(self, net):
        source, quiet, host = (net[f"h{n}"] for n in (self.first, self.middle, self.last))
        host.cmd(f"ip address add fd00::{self.last}/64 dev {host.intf()} nodad")
        members = {
            None: join(host, "239.0.0.1"),
            "wrong source": join(host, "232.0.0.2", sender="10.0.0.99"),
            "any-source join": join(host, "232.0.0.3"),
            "no source": join(host, "239.0.0.4"),
            "not the static source": join(host, "239.0.0.5"),
            "source silent": join(host, "239.0.0.6"),
            "refused": join(host, "239.0.0.7"),
        }
        join_on_vlan(host, "239.0.0.1", 20)
        questions = {
            cause: (member.getsockname()[0], host.IP()) for cause, member in members.items()
        }
        for cause, (address, _) in questions.items():
            if cause not in ("no source", "source silent"):
                NumberedStream(source, [], address).keep_sending(per_s=10)
        NumberedStream(source, [], "239.0.0.8").keep_sending(per_s=10)
        self.questions = questions | {
            "not joined": ("239.0.0.1", quiet.IP()),
            "unknown host": ("239.0.0.1", "10.0.0.99"),
            "wrong VLAN": ("239.0.0.1", "10.20.0.1"),
        }
        for cause, question in self.questions.items():
            assert wait_until(lambda c=cause, q=question: self.cause(*q) == c), cause
        assert [cause for cause, member in members.items() if has_packets(member)] == [None]
        # Neither address has sent anything, so the controller has to ask for it.
        assert self.cause("239.0.0.8", quiet.IP()) is None
        assert self.cause("ff05::1", f"fd00::{self.last}") == "not joined"
        self.members = members

    def check_reload(self, net):
        source, receiver = net[f"h{self.first}"], net[f"h{self.middle}"]
        stream = NumberedStream(source, [receiver], "239.0.0.9")
        assert wait_until(lambda: self.app.serves(stream.address, 1))
        stream.keep_sending(per_s=100)
        config = yaml.safe_load(self.config.read_text())
        config["groups"][0]["source"] = self.first
        config["routing"] = {"method": "spt", "protect": True}
        self.config.write_text(yaml.safe_dump(config))
        os.kill(self.app.process.pid, signal.SIGHUP)
        assert wait_until(lambda: has_packets(self.members["not the static source"]), 120)
        assert self.app.get("status")["method"] == "spt"
        assert stream.count_lost_and_doubled() == [(0, 0)]

    def check_failures(self, net):
        question = self.questions[None]
        last = net[f"s{self.last}"]
        for cause, port in (("no path", 2), ("port down", 1)):
            run_program("ip", "link", "set", str(last.intfs[port]), "down")
            assert wait_until(lambda c=cause: self.cause(*question) == c), cause
        run_program("ovs-vsctl", "del-controller", last.name)
        assert wait_until(lambda: self.cause(*question) == "switch not connected")


@isolated
def test_why_names_each_cause_and_a_reload_loses_no_packet():
    with ThreadPoolExecutor() as pool:
        lines = list(pool.map(Line, LINES, LINES.values()))
        graph = nx.compose_all(map(nx.path_graph, LINES.values()))
        net = start_mininet(mininet_topology(graph), ports=())
        for line, numbers in zip(lines, LINES.values(), strict=True):
            for number in numbers:
                target = f"tcp:127.0.0.1:{line.openflow_port}"
                run_program("ovs-vsctl", "set-controller", f"s{number}", target)
        assert wait_until(lambda: all(map(Line.is_ready, lines)), 120)
        list(pool.map(Line.check_causes, lines, [net, net]))
        for line in lines:
            code, answer = line.ctl_why(*line.questions[None])
            nodes = [int(hop["node"]) for hop in answer["path"]]
            assert (code, nodes) == (0, [line.first, line.middle, line.last])
            code, answer = line.ctl_why(*line.questions["any-source join"])
            assert (code, answer["cause"]) == (1, "any-source join")
        list(pool.map(Line.check_reload, lines, [net, net]))
        list(pool.map(Line.check_failures, lines, [net, net]))
    for line in lines:
        line.app.kill()
