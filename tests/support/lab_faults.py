"""Plays a fault on the triangle a, b, c, inside the lab's namespaces: SCENARIO SNAPSHOTS.

The switches are s1, s2 and s3. On each, port 1 leads to the host and 2 and 3 to the others.
"""

import json
import os
import signal
import sys
import threading
import time

from rllib_m4mr.controller.discovery import SETTLE_S
from rllib_m4mr.lab import inside
from rllib_m4mr.lab.plan import Plan
from rllib_m4mr.lab.programs import run
from rllib_m4mr.lab.scenarios import SCENARIOS
from rllib_m4mr.lab.testbed import GROUP_ADDRESS


def add_flow(switch, flow):
    run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch, f"udp,nw_dst={GROUP_ADDRESS},{flow}")


def await_links(testbed, *links):
    """Gives up after 20 s, and leaves it to the report to show what the switches hold."""
    for _ in range(100):
        if sorted(testbed.network.forwarding(GROUP_ADDRESS)) == sorted(map(tuple, links)):
            break
        time.sleep(0.2)
    # Flows to hosts follow the others, once the ports have settled.
    time.sleep(2 * SETTLE_S)


def leak(plan, testbed, traffic):
    """Overrides the controller, so that b gets each packet twice and c gets it too."""
    for switch, ports in {"s1": "2,3", "s2": "1", "s3": "1,3"}.items():
        add_flow(switch, f"priority=50000,actions={ports}")
    traffic.send(plan.packets)


def cut(plan, testbed, traffic):
    run("ip", "link", "set", "s1-eth2", "down")
    await_links(testbed, "ac", "cb")
    traffic.send(plan.packets)


def reconnect(plan, testbed, traffic):
    """b comes back with another app's flow towards a, and a stale one of ours towards c."""
    add_flow("s2", "priority=1,in_port=3,cookie=0x7,actions=2")
    add_flow("s2", "priority=1,in_port=1,cookie=0x4d34000000000001,actions=3")
    run("ovs-appctl", "bridge/reconnect", "s2")
    await_links(testbed, "ab", "ba")
    traffic.send(plan.packets)


def stall(plan, testbed, traffic):
    """Stops this lab's Open vSwitch for as long as the whole stream should take."""
    pid = int((inside.FOLDER / "ovs-vswitchd.pid").read_text())
    os.kill(pid, signal.SIGSTOP)
    threading.Timer(1, os.kill, [pid, signal.SIGCONT]).start()
    traffic.send(plan.packets)


if __name__ == "__main__":
    assert os.getpid() == 1, "This runs only in the lab's namespaces."
    SCENARIOS.update(leak=leak, cut=cut, reconnect=reconnect, stall=stall)
    plan = Plan(scenario=sys.argv[1], snapshots=sys.argv[2], source="a", receivers=["b"])
    print(json.dumps(inside.play_here(plan)), flush=True)
    os._exit(0)
