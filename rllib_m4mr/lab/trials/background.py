"""Starts traffic that keeps running until the lab ends."""

from rllib_m4mr.envs import Group
from rllib_m4mr.lab.testbed import Testbed
from rllib_m4mr.lab.traffic.load import IPERF_PORT, simulated_load, start_iperf
from rllib_m4mr.lab.traffic.stream import STREAM_MBPS


def start_traffic(testbed: Testbed, load: float, seed: int = 0) -> None:
    """Starts playing the traffic matrices behind `m4mr simulate`.

    Args:
        testbed: The running lab.
        load: Multiplies the traffic. 0 means none.
        seed: Fixes the traffic.
    """
    testbed.background.enter_context(simulated_load(testbed.network, load, seed))


def start_stream(testbed: Testbed, group: Group | None = None, mbps: float = STREAM_MBPS) -> str:
    """Starts a multicast stream from iperf, to members that never leave.

    Args:
        testbed: The running lab.
        group: Its source and receivers. The default is the testbed's group.
        mbps: Its rate on the wire.

    Returns:
        Its address and group, as text for a person.
    """
    group = group or testbed.group
    address = testbed.new_address()
    for node in group.receivers:
        member = testbed.network.join(node, address, IPERF_PORT)
        testbed.background.enter_context(member)
    sender = start_iperf(testbed.network, group.source, address, mbps)
    testbed.background.callback(sender.kill)
    return f"{address}, {group}"
