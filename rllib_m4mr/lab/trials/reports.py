"""The report on a stream that every scenario gives. docs/lab.md describes its keys."""

from typing import Any

from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.stream import PacketStream

# A trial's results, as plain data that can be written as JSON.
LabReport = dict[str, Any]


def finish_and_report(testbed: Testbed, stream: PacketStream) -> LabReport:
    """Stops a stream, and reports what became of its packets.

    Args:
        testbed: The running lab.
        stream: A stream that is being counted.

    Returns:
        The counts at each receiver and at the other hosts, the tree that is in the switches, and
        the reason for each re-route since counting began.

    Raises:
        LabError: If the controller has ended.
    """
    stream.finish()
    controller = testbed.controller
    nodes = testbed.topology.nodes
    controller.check_running()
    # Let any change of tree finish before the switches' flows are read.
    wait_until(lambda: controller.group(stream.address).get("installed", True))
    counts = {node: stream.counts(node) for node in nodes}
    status = controller.api("status")
    return {
        "switches": len(nodes),
        "snapshot": testbed.snapshot.label if controller.config.link_state else None,
        "method": status["method"],
        "fallback": status["fallback"],
        "address": stream.address,
        "source": stream.source,
        "sent": stream.sent,
        "receivers": {node: counts[node] for node in nodes if node in stream.members},
        "others": {
            node: counts[node]["received"] + counts[node]["duplicated"]
            for node in nodes
            if node not in stream.members
        },
        "links": testbed.network.forwarding_arcs(stream.address),
        "reroutes": _reroute_reasons(testbed, stream),
    }


def _reroute_reasons(testbed: Testbed, stream: PacketStream) -> list[str]:
    reroutes = sorted(testbed.controller.api("reroutes"), key=lambda reroute: reroute["time"])
    return [
        reroute["reason"]
        for reroute in reroutes
        if reroute["address"] == stream.address and reroute["time"] >= stream.began_at
    ]
