"""Reservations beside floods, and on parallel cables, on stock Mininet. It needs the lab's tools.

The network is two switches with three hosts each. Its cables are shaped to 20 Mbit/s.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from _shared import make_parser, print_results

from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.sandbox import UNSHARE_COMMAND

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.stock_network import (
    NumberedStream,
    RunningController,
    host_socket,
    run_with_open_vswitch,
    start_mininet,
)

CABLE_MBPS = 20
FLOOD_MBPS = 30
FLOOD_GROUP = "239.9.9.9"
FLOOD_PORT = 5001
PAYLOAD_BYTES = 1400
FRAME_BITS = 8 * (PAYLOAD_BYTES + 42)
SEND_S = 5
# Long enough for the controller to measure a loss and warn of it.
UNPOLICED_SEND_S = 8
# What precedes the JSON that a run in its own namespaces prints.
FIGURES_PREFIX = "Figures: "


def start_network(app: RunningController, cable_count: int):
    """Start the Mininet. Hosts a1 to a3 are on ports 1 to 3 of s1, and b1 to b3 likewise on s2."""
    from mininet.topo import Topo

    topo = Topo()
    for side, switch in (("a", topo.addSwitch("s1")), ("b", topo.addSwitch("s2"))):
        for number in (1, 2, 3):
            topo.addLink(topo.addHost(f"{side}{number}"), switch)
    for _ in range(cable_count):
        topo.addLink("s1", "s2")
    net = start_mininet(topo)
    for link in net.linksBetween(net["s1"], net["s2"]):
        for end in (link.intf1, link.intf2):
            end.cmd(f"tc qdisc add dev {end} root tbf rate {CABLE_MBPS}mbit burst 30k limit 60k")
    app.wait_for_network(net)
    return net


def put_group(app: RunningController, address: str, port: int, **terms) -> int:
    """Declare a group from a port of s1 to the same port of s2, and return the HTTP status."""
    ends = {"source": {"node": "1", "port": port}, "receivers": [{"node": "2", "port": port}]}
    status, _ = app.ask("PUT", f"groups/{address}", ends | terms)
    return status


def packets_per_s(rate_mbps: float) -> int:
    """Return how many of our frames a second fit in a rate."""
    return int(rate_mbps * 1e6 / FRAME_BITS)


def received_bits(host) -> int:
    """Return what a host's interface has received so far."""
    lines = Path(f"/proc/{host.pid}/net/dev").read_text().splitlines()
    (line,) = (line for line in lines if f"{host.intf()}:" in line)
    return 8 * int(line.partition(":")[2].split()[0])


def beside_flood(app, net, destination: str, stream: NumberedStream | None, seconds: int) -> dict:
    """Flood from a2 to b2, starting after the stream does, and measure both."""
    if stream:
        stream.keep_sending(packets_per_s(9), PAYLOAD_BYTES)
    command = ["iperf", "-u", "-c", destination, "-p", str(FLOOD_PORT), "-b", f"{FLOOD_MBPS}m"]
    flood = net["a2"].popen([*command, "-l", str(PAYLOAD_BYTES), "-t", "60"])
    time.sleep(0.5)
    bits_before = received_bits(net["b2"])
    started_at = time.monotonic()
    time.sleep(seconds)
    flood_bits = received_bits(net["b2"]) - bits_before
    figures = {"flood_mbps": flood_bits / (time.monotonic() - started_at) / 1e6}
    if stream:
        figures["reported_loss"] = app.get("trees")[0]["measured_loss"]
        figures["warned"] = any("is losing" in text for text in app.get("status")["warnings"])
        sent = stream.sent
        ((lost, _),) = stream.count_lost_and_doubled()
        figures |= {"sent": sent, "loss": lost / sent}
    flood.kill()
    flood.communicate()
    time.sleep(0.3)
    return figures


def measure_floods(framework: str, police: bool = True) -> dict:
    """Flood one cable with unicast and with multicast, with a reservation and without."""
    settings = {"police": police, "dscp": 46, "queue": 1}
    measure = {"default_capacity_mbps": CABLE_MBPS}
    app = RunningController(framework, measure=measure, reservations=settings)
    net = start_network(app, cable_count=1)
    net["a2"].cmd("ping -c1 -W2", net["b2"].IP())
    sink = host_socket(net["b2"], net["b2"].IP())
    sink.bind(("", FLOOD_PORT))
    put_group(app, FLOOD_GROUP, 2)
    stream = NumberedStream(net["a1"], [net["b1"]])
    assert put_group(app, stream.address, 1, rate_mbps=9, reserved=True) == 200
    destinations = {"unicast": net["b2"].IP(), "multicast": FLOOD_GROUP}
    if not police:
        return {
            "unicast": beside_flood(app, net, destinations["unicast"], stream, UNPOLICED_SEND_S)
        }
    figures = {
        kind: beside_flood(app, net, destination, stream, SEND_S)
        for kind, destination in destinations.items()
    }
    app.ask("DELETE", f"groups/{stream.address}")
    for kind, destination in destinations.items():
        figures[f"{kind} alone"] = beside_flood(app, net, destination, None, 2)
    app.kill()
    return figures


def measure_unpoliced(framework: str) -> dict:
    """Flood the reserved stream with `reservations.police` off."""
    return measure_floods(framework, police=False)


def measure_cables(framework: str) -> dict:
    """Ask for three reservations of 11 Mbit/s on two cables, and send those that are admitted."""
    Path("/run/twins.txt").write_text("u,v,capacity_mbps,delay_ms\n" + f"1,2,{CABLE_MBPS},1\n" * 2)
    app = RunningController(framework, topology="/run/twins.txt")
    net = start_network(app, cable_count=2)
    assert wait_until(lambda: len(app.get("links")[0]["cables"]) == 2)
    admitted = []
    for port in (1, 2, 3):
        stream = NumberedStream(net[f"a{port}"], [net[f"b{port}"]], f"239.1.1.{port}")
        if put_group(app, stream.address, port, rate_mbps=11, reserved=True) == 200:
            admitted.append(stream)
    for stream in admitted:
        stream.keep_sending(packets_per_s(11), PAYLOAD_BYTES)
    time.sleep(SEND_S)
    figures = {"admitted": len(admitted)}
    for number, cable in enumerate(app.get("links")[0]["cables"], 1):
        figures[f"cable {number} mbps"] = cable["load_mbps"][0]
    for number, stream in enumerate(admitted, 1):
        figures[f"stream {number} sent"] = stream.sent
        ((figures[f"stream {number} lost"], _),) = stream.count_lost_and_doubled()
    app.kill()
    return {"three of 11": figures}


PARTS = {"floods": measure_floods, "unpoliced": measure_unpoliced, "cables": measure_cables}


def measure_isolated(part: str, framework: str) -> dict:
    """Run a part in namespaces of its own, where this script is process 1."""
    command = [*UNSHARE_COMMAND, sys.executable, __file__, part, framework]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    _, _, after_prefix = output.rpartition(FIGURES_PREFIX)
    return json.loads(after_prefix.splitlines()[0])


def main() -> None:
    """Run the parts that the command line names, and print their figures."""
    arguments = make_parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    frameworks = ["ryu", "os-ken"]
    arguments.add_argument("--frameworks", nargs="+", choices=frameworks, default=frameworks)
    options = arguments.parse_args()
    figures = {
        f"{framework} {part}: {case}": values
        for framework in options.frameworks
        for part in options.parts
        for case, values in measure_isolated(part, framework).items()
    }
    print_results(figures, options.json)


def main_in_namespaces() -> None:
    """Do the work of `measure_isolated`, and print the figures for it to read."""
    _, part, framework = sys.argv
    figures = run_with_open_vswitch(PARTS[part], framework=framework)
    print(f"\n{FIGURES_PREFIX}{json.dumps(figures)}", flush=True)


if __name__ == "__main__":
    if os.getpid() == 1:
        main_in_namespaces()
    else:
        main()
