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
from _shared import make_parser, print_results

from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.sandbox import UNSHARE_COMMAND

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support import frames
from support.fake_network import FakeNetwork, static_group, torus
from support.stock_network import (
    NumberedStream,
    RunningController,
    mininet_topology,
    run_with_open_vswitch,
    start_mininet,
)

SIDES = (4, 17)
PROTECTION_SIDE = 3
FAILURES = 5
# The rows and columns of the source and the receivers: the same few hops apart on any torus.
MEMBER_POSITIONS = ((0, 0), (1, 2), (2, 1), (2, 2))
# What precedes the JSON that a run in its own namespaces prints.
FIGURES_PREFIX = "Figures: "


def group_members(side: int) -> list[str]:
    """Return the source's node and then the receivers', on a torus of `side` by `side` switches."""
    return [str(1 + row * side + column) for row, column in MEMBER_POSITIONS]


def time_ms(function, *arguments) -> float:
    """Call a function, and return how many milliseconds it took."""
    started_at = time.perf_counter()
    function(*arguments)
    return 1000 * (time.perf_counter() - started_at)


def measure_core(side: int) -> dict[str, float]:
    """Time the core alone, on simulated switches, from a port's failure to the repaired tree."""
    source, *receivers = group_members(side)
    network = FakeNetwork(
        torus(side), [static_group(source, *receivers)], routing={"method": "priced"}
    )
    network.start().wait(3)
    for node in network.tables:
        network.inject((node, 1), frames.arp(network.mac((node, 1))))

    repairs_ms = []
    for _ in range(FAILURES):
        link = network.group_row()["tree"][0]
        repairs_ms.append(time_ms(network.set_link, *link, False))
        copies, _ = network.send((source, 1))
        assert len(copies) == len(receivers)
        network.set_link(*link, True)
        network.wait(4)
    unused_port_ms = time_ms(network.set_ports, [("2", 2)], False)
    changes_before_restart = network.flow_changes
    network.restart()
    network.start().wait(32)
    return {
        "repair_ms": median(repairs_ms),
        "unused_port_ms": unused_port_ms,
        "flows": network.flow_count(),
        "restart_flow_mods": network.flow_changes - changes_before_restart,
    }


def measure_switches(side: int, protect: bool = False) -> dict[str, float]:
    """Measure the outage when a tree's link fails, on Open vSwitch under Ryu.

    The stream has 1,000 packets a second, so each lost packet is a millisecond.
    """
    settings = {"routing": {"protect": protect}}
    app = RunningController("ryu", **settings)
    net = start_mininet(mininet_topology(nx.Graph(list(torus(side).links))))
    app.wait_for_network(net)
    for host in net.hosts:
        host.cmd("ping -c1 -W1", net.hosts[0].IP())
    source, *receivers = (net[f"h{node}"] for node in group_members(side))
    stream = NumberedStream(source, receivers)
    wait_until(lambda: app.serves(stream.address, 3))
    stream.send(200).count_lost_and_doubled()

    outages_ms = []
    total_doubled = 0
    for _ in range(FAILURES):
        time.sleep(4)
        (tree,) = app.get("trees")
        ends = [f"s{node}" for node in tree["links"][0]]
        stream.keep_sending(per_s=1000)
        net.configLinkStatus(*ends, "down")
        time.sleep(3)
        faults = stream.count_lost_and_doubled()
        outages_ms.append(max(lost for lost, _ in faults))
        total_doubled += sum(doubled for _, doubled in faults)
        net.configLinkStatus(*ends, "up")

    time.sleep(8)
    app.kill()
    restarted_at = time.monotonic()
    app = RunningController("ryu", **settings)
    app.wait_for_network(net)
    return {
        "outage_ms": median(outages_ms),
        "worst_outage_ms": max(outages_ms),
        "doubled": total_doubled,
        "tree_flows": len(tree["links"]) + 1,
        "detour_flows": tree["detour_flows"],
        "restart_s": time.monotonic() - restarted_at,
    }


def measure_switches_isolated(side: int, protect: bool = False) -> dict[str, float]:
    """Run `measure_switches` in namespaces of its own, where this script is process 1."""
    command = [*UNSHARE_COMMAND, sys.executable, __file__, str(side), "1" if protect else "0"]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    _, _, after_prefix = output.rpartition(FIGURES_PREFIX)
    return json.loads(after_prefix.splitlines()[0])


def compare_sizes(part: str, measure, sides: list[int], main_figure: str) -> dict:
    """Measure a small and a large torus, and add how many times larger `main_figure` gets."""
    small_side, large_side = sides
    small = measure(small_side)
    large = measure(large_side)
    return {
        f"{part} {small_side**2}": small,
        f"{part} {large_side**2}": large,
        f"{part} ratio": large[main_figure] / small[main_figure],
    }


def main() -> None:
    """Run the parts that the command line names, and print their figures."""
    arguments = make_parser(__doc__)
    parts = ["core", "switches", "protection"]
    arguments.add_argument("--parts", nargs="+", choices=parts, default=["core"])
    arguments.add_argument("--sides", nargs=2, type=int, default=SIDES)
    options = arguments.parse_args()
    figures = {}
    if "core" in options.parts:
        figures |= compare_sizes("core", measure_core, options.sides, "repair_ms")
    if "switches" in options.parts:
        figures |= compare_sizes("switches", measure_switches_isolated, options.sides, "outage_ms")
    if "protection" in options.parts:
        figures["unprotected"] = measure_switches_isolated(PROTECTION_SIDE)
        figures["protected"] = measure_switches_isolated(PROTECTION_SIDE, protect=True)
    print_results(figures, options.json)


def main_in_namespaces() -> None:
    """Do the work of `measure_switches_isolated`, and print the figures for it to read."""
    _, side, protect = sys.argv
    figures = run_with_open_vswitch(measure_switches, side=int(side), protect=protect == "1")
    print(f"\n{FIGURES_PREFIX}{json.dumps(figures)}", flush=True)


if __name__ == "__main__":
    if os.getpid() == 1:
        main_in_namespaces()
    else:
        main()
