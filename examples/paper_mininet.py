"""The paper's 14-switch network for stock Mininet, as docs/tutorial.md uses it.

    sudo mn --custom examples/paper_mininet.py --topo paper ...

Node 12 is switch s12, with host h12. The links have no rate limit and no added delay; `m4mr lab`
emulates those. This file also adds the command `follow` to Mininet's prompt. It imports nothing
from rllib-m4mr, so the system's own Mininet can load it.
"""

from pathlib import Path

from mininet.cli import CLI
from mininet.log import output
from mininet.node import Host
from mininet.topo import Topo

# Each link is listed once, under its lower-numbered switch.
NEIGHBOURS = {
    1: [3, 4, 5, 9, 11],
    2: [4, 5, 6],
    4: [5, 6, 7, 9, 11],
    5: [6, 7, 8],
    7: [8, 9],
    8: [14],
    9: [10, 13],
    12: [13, 14],
}
SWITCH_COUNT = 14
# `follow` leaves out a link that carried less, such as one with only the controller's probes.
MIN_STREAM_BYTES = 100_000
# The place of "bytes sent" among an interface's counters in /proc/net/dev.
SENT_BYTES_COLUMN = 8


class MulticastHost(Host):
    """A host that can send and receive multicast through Open vSwitch's userspace datapath."""

    def config(self, **options):
        """Adds a route for multicast, and makes the host compute its own checksums."""
        result = super().config(**options)
        self.cmd(f"ip route add 224.0.0.0/4 dev {self.intf()}")
        self.cmd(f"ethtool -K {self.intf()} tx off")
        return result


class PaperTopo(Topo):
    """The paper's 14 switches and 23 links, with a host on each switch."""

    def build(self):
        """Adds the switches, hosts and links."""
        for node in range(1, SWITCH_COUNT + 1):
            switch = self.addSwitch(f"s{node}")
            host = self.addHost(f"h{node}", cls=MulticastHost)
            self.addLink(host, switch)
        for node, neighbours in NEIGHBOURS.items():
            for neighbour in neighbours:
                self.addLink(f"s{node}", f"s{neighbour}")


def read_sent_bytes():
    """Returns the kernel's count of bytes sent, by the name of each switch's interface."""
    sent_bytes = {}
    for line in Path("/proc/net/dev").read_text().splitlines():
        name, colon, counters = line.partition(":")
        if colon:
            sent_bytes[name.strip()] = int(counters.split()[SENT_BYTES_COLUMN])
    return sent_bytes


def follow(cli, command):
    """Run a command, then list the links on which switches sent its traffic.

    Usage: follow h12 iperf -c 239.1.1.1 -u -T 32 -n 500K
    """
    before = read_sent_bytes()
    cli.onecmd(command)
    after = read_sent_bytes()
    for link in cli.mn.links:
        for near, far in [(link.intf1, link.intf2), (link.intf2, link.intf1)]:
            if near.node not in cli.mn.switches:
                continue
            sent = after[near.name] - before[near.name]
            if sent >= MIN_STREAM_BYTES:
                output(f"{near.node.name:>3} -> {far.node.name:<3} {sent // 1000:5} kB\n")


CLI.do_follow = follow
topos = {"paper": PaperTopo}
