"""The controller at scale, under load and through an upgrade. All but `core` need the lab's tools.

Each network is a torus with a host on every switch.
"""

import json
import os
import subprocess
import sys
import tempfile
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
from support.stream_burst import StreamBurst

SIDES = (4, 17)
PROTECTION_SIDE = 3
FAILURES = 5
BURST_STREAMS = 200
BURST_PACKETS_PER_S = 20
BURST_S = 8
# Long enough for every flow that the new controller has not taken over to have been deleted.
AFTER_UPGRADE_S = 36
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


def measure_burst(framework: str) -> dict[str, float]:
    """Measure the loss when one host starts many streams at once, to a host two links away."""
    app = RunningController(framework)
    net = start_mininet(mininet_topology(nx.Graph(list(torus(PROTECTION_SIDE).links))))
    app.wait_for_network(net)
    burst = StreamBurst(net["h1"], net["h5"], BURST_STREAMS)
    wait_until(lambda: len(app.get("groups")) == BURST_STREAMS)
    time.sleep(2)
    burst.send(BURST_S * BURST_PACKETS_PER_S, BURST_PACKETS_PER_S)
    return {
        "sent": burst.sent,
        "lost": burst.sent - len(burst.copies),
        "doubled": burst.copies.total() - len(burst.copies),
        "worst_delay_ms": 1000 * burst.worst_delay_s,
    }


def stage_release(checkout: Path) -> str:
    """Link a checkout's folders as they are imported, and return the path to import from."""
    package = Path(tempfile.mkdtemp(dir="/run"), "rllib_m4mr")
    package.mkdir()
    mapped = [checkout / name for name in ("collectors", "envs", "models", "tune_configs")]
    for part in (*(checkout / "rllib_m4mr").iterdir(), *mapped):
        (package / part.name).symlink_to(part)
    return str(package.parent)


def measure_upgrade(checkout: str) -> dict[str, float]:
    """Replace an earlier release's controller with this one, under running streams.

    One stream is learned from its packets, and the others come from the API. If the release has
    guarantees, all are protected, and two reserve 40 and 50 Mbit/s of the source's 100. The first
    of those has also been refused a raise.
    """
    has_guarantees = Path(checkout, "docs/guarantees.md").is_file()
    settings = {"state_dir": "/run/state"}
    if has_guarantees:
        settings |= {"routing": {"protect": True}, "measure": {"default_capacity_mbps": 100}}
    variables = {"PYTHONPATH": stage_release(Path(checkout))}
    app = RunningController("ryu", variables=variables, **settings)
    graph = nx.Graph([*torus(PROTECTION_SIDE).links, ("10", "1")])
    net = start_mininet(mininet_topology(graph))
    app.wait_for_network(net)
    _, *receivers = group_members(PROTECTION_SIDE)
    hosts = [net[f"h{node}"] for node in receivers]
    streams = [NumberedStream(net["h10"], hosts, f"239.1.1.{number}") for number in (1, 2, 3)]
    for number, rate_mbps in [(1, 40), (2, 50), (1, 70)]:
        terms = {"rate_mbps": rate_mbps, "reserved": True} if has_guarantees else {}
        app.ask("PUT", f"groups/239.1.1.{number}", {"source": 10, "receivers": receivers, **terms})
    for stream in streams:
        stream.send(20).count_lost_and_doubled()
    time.sleep(3)
    assert json.loads(Path("/run/state/groups.json").read_text())["version"] == 1
    rates_before = [row.get("reserved_mbps", 0) for row in app.get("groups")]

    for stream in streams:
        stream.keep_sending(per_s=100)
    app.process.terminate()
    app.process.wait()
    app = RunningController("ryu", **settings)
    wait_until(lambda: app.get("status")["switches"] == len(graph))
    time.sleep(AFTER_UPGRADE_S)
    sent = sum(stream.sent for stream in streams) * len(hosts)
    faults = [fault for stream in streams for fault in stream.count_lost_and_doubled()]
    rates_after = [row["reserved_mbps"] for row in app.get("groups")]
    return {
        "expected": sent,
        "lost": sum(lost for lost, _ in faults),
        "doubled": sum(doubled for _, doubled in faults),
        "reservations": sum(map(bool, rates_before)),
        "reservations_changed": sum(a != b for a, b in zip(rates_before, rates_after, strict=True)),
        "reroutes": app.get("status")["reroutes"],
    }


def run_isolated(measure, **arguments) -> dict[str, float]:
    """Measure on Open vSwitch in new namespaces, where this script is process 1."""
    command = [*UNSHARE_COMMAND, sys.executable, __file__, measure.__name__, json.dumps(arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    _, _, after_prefix = output.rpartition(FIGURES_PREFIX)
    return json.loads(after_prefix.splitlines()[0])


def measure_switches_isolated(side: int, protect: bool = False) -> dict[str, float]:
    """Run `measure_switches` in namespaces of its own."""
    return run_isolated(measure_switches, side=side, protect=protect)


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
    parts = ["core", "switches", "protection", "burst", "upgrade"]
    arguments.add_argument("--parts", nargs="+", choices=parts, default=["core"])
    arguments.add_argument("--sides", nargs=2, type=int, default=SIDES)
    arguments.add_argument("--release", type=Path, help="For `upgrade`: an earlier checkout")
    options = arguments.parse_args()
    if ("upgrade" in options.parts) != (options.release is not None):
        arguments.error("Give `--parts upgrade` and `--release` together.")
    figures = {}
    if "core" in options.parts:
        figures |= compare_sizes("core", measure_core, options.sides, "repair_ms")
    if "switches" in options.parts:
        figures |= compare_sizes("switches", measure_switches_isolated, options.sides, "outage_ms")
    if "protection" in options.parts:
        figures["unprotected"] = measure_switches_isolated(PROTECTION_SIDE)
        figures["protected"] = measure_switches_isolated(PROTECTION_SIDE, protect=True)
    if "burst" in options.parts:
        for framework in ("ryu", "os-ken"):
            figures[f"burst {framework}"] = run_isolated(measure_burst, framework=framework)
    if "upgrade" in options.parts:
        figures["upgrade"] = run_isolated(measure_upgrade, checkout=str(options.release.resolve()))
    print_results(figures, options.json)


def main_in_namespaces() -> None:
    """Do the work of `run_isolated`, and print the figures for it to read."""
    _, name, arguments = sys.argv
    measures = {f.__name__: f for f in (measure_switches, measure_burst, measure_upgrade)}
    figures = run_with_open_vswitch(measures[name], **json.loads(arguments))
    print(f"\n{FIGURES_PREFIX}{json.dumps(figures)}", flush=True)


if __name__ == "__main__":
    if os.getpid() == 1:
        main_in_namespaces()
    else:
        main()
