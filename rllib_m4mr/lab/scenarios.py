"""What the lab can play. A scenario drives the stream; the report is the same for all."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rllib_m4mr.envs.errors import InputError, suggest
from rllib_m4mr.lab.plan import Plan
from rllib_m4mr.lab.tally import tally
from rllib_m4mr.lab.testbed import GROUP_ADDRESS, Testbed, start_testbed
from rllib_m4mr.lab.traffic import INTERVAL_S, Traffic


def deliver(plan: Plan, testbed: Testbed, traffic: Traffic) -> None:
    """Send the stream over a network where nothing else happens."""
    traffic.send(plan.packets)


SCENARIOS: dict[str, Callable[[Plan, Testbed, Traffic], None]] = {"deliver": deliver}


def play(plan: Plan, folder: Path) -> dict[str, Any]:
    if plan.scenario not in SCENARIOS:
        raise InputError(
            f"There is no scenario {plan.scenario!r}. {suggest(plan.scenario, SCENARIOS)}"
        )
    testbed = start_testbed(plan, folder)
    topology, group = testbed.snapshot.topology, testbed.group
    traffic = Traffic(testbed.network, topology.nodes, group, GROUP_ADDRESS)
    SCENARIOS[plan.scenario](plan, testbed, traffic)
    traffic.drain()
    testbed.manager.check_running()
    return {
        "scenario": plan.scenario,
        "switches": len(topology.nodes),
        "snapshot": testbed.snapshot.label,
        "method": testbed.method,
        "address": GROUP_ADDRESS,
        "source": group.source,
        "sent": traffic.sent,
        "receivers": {
            node: tally(traffic.arrivals[node], traffic.sent, INTERVAL_S * 1000)
            for node in group.receivers
        },
        "others": {
            node: len(arrivals)
            for node, arrivals in traffic.arrivals.items()
            if node not in group.receivers
        },
        "links": testbed.network.forwarding(GROUP_ADDRESS),
    }
