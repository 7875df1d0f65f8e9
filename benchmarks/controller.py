"""The controller at scale, and protection. Parts `switches` and `protection` need the lab's tools.

Each network is a torus with a host on every switch, and all hosts are known to unicast.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import networkx as nx
from _shared import parser, show

from rllib_m4mr.lab.emulation.programs import happens
from rllib_m4mr.lab.sandbox import UNSHARE

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support import frames
from support.fake_network import FakeNetwork, group, torus
from support.stock_network import App, Numbered, inside, start, topo_of

SIDES = (4, 17)
FAILURES = 5


def members(side: int) -> list[str]:
    """The same few hops apart on any torus."""
    return [str(1 + row * side + column) for row, column in ((0, 0), (1, 2), (2, 1), (2, 2))]


def in_the_core(side: int) -> dict[str, float]:
    """On simulated switches: the core's own time from a port's fall to the mended tree."""
    source, *receivers = members(side)
    network = FakeNetwork(torus(side), [group(source, *receivers)], routing={"method": "priced"})
    network.start().wait(3)
    for node in network.tables:
        network.inject((node, 1), frames.arp(network.mac((node, 1))))

    def timed(act, *arguments) -> float:
        began = time.perf_counter()
        act(*arguments)
        return 1000 * (time.perf_counter() - began)

    repairs_ms = []
    for _ in range(FAILURES):
        link = network.row()["tree"][0]
        repairs_ms.append(timed(network.set_link, *link, False))
        assert len(network.send((source, 1))[0]) == len(receivers)
        network.set_link(*link, True)
        network.wait(4)
    unused_ms = timed(network.set_ports, [("2", 2)], False)
    before = network.flow_changes
    network.restart()
    network.start().wait(32)
    return {
        "repair_ms": median(repairs_ms),
        "unused_port_ms": unused_ms,
        "flows": network.flow_count(),
        "restart_flow_mods": network.flow_changes - before,
    }


def on_switches(side: int, protect: bool = False) -> dict[str, float]:
    """On Open vSwitch under Ryu: the packets lost, of 1,000 a second, when a tree's link fails."""
    settings = {"routing": {"protect": protect}}
    app, net = App("ryu", **settings), start(topo_of(nx.Graph(list(torus(side).links))))
    app.wait_for_network(net)
    for host in net.hosts:
        host.cmd("ping -c1 -W1", net.hosts[0].IP())
    source, *receivers = (net[f"h{node}"] for node in members(side))
    stream, lost, doubled = Numbered(source, receivers), [], 0
    happens(lambda: app.serves(stream.address, 3))
    stream.send(200).faults()
    for _ in range(FAILURES):
        time.sleep(4)
        (tree,) = app.get("trees")
        ends = [f"s{node}" for node in tree["links"][0]]
        stream.keep_sending(per_s=1000)
        net.configLinkStatus(*ends, "down")
        time.sleep(3)
        faults = stream.faults()
        lost.append(max(faults)[0])
        doubled += sum(each for _, each in faults)
        net.configLinkStatus(*ends, "up")
    time.sleep(8)
    app.kill()
    began, app = time.monotonic(), App("ryu", **settings)
    app.wait_for_network(net)
    return {
        "outage_ms": median(lost),
        "worst_outage_ms": max(lost),
        "doubled": doubled,
        "tree_flows": len(tree["links"]) + 1,
        "detour_flows": tree["detour_flows"],
        "restart_s": time.monotonic() - began,
    }


def isolated(side: int, protect: bool = False) -> dict[str, float]:
    command = [*UNSHARE, sys.executable, __file__, str(side), str(int(protect))]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(printed.rpartition("Figures: ")[2].splitlines()[0])


def main() -> None:
    arguments = parser(__doc__)
    parts = ["core", "switches", "protection"]
    arguments.add_argument("--parts", nargs="+", choices=parts, default=["core"])
    arguments.add_argument("--sides", nargs=2, type=int, default=SIDES)
    options, figures = arguments.parse_args(), {}
    for part, measure, key in (
        ("core", in_the_core, "repair_ms"),
        ("switches", isolated, "outage_ms"),
    ):
        if part in options.parts:
            small, large = found = [measure(side) for side in options.sides]
            figures |= {
                f"{part} {side**2}": f for side, f in zip(options.sides, found, strict=True)
            }
            figures[f"{part} ratio"] = large[key] / small[key]
    if "protection" in options.parts:
        figures |= {"unprotected": isolated(3), "protected": isolated(3, True)}
    show(figures, options.json)


if __name__ == "__main__":
    if os.getpid() == 1:
        found = inside(on_switches, side=int(sys.argv[1]), protect=sys.argv[2] == "1")
        print(f"\nFigures: {json.dumps(found)}", flush=True)
    else:
        main()
