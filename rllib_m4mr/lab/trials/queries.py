"""Questions to put to a running lab from outside, through `Lab.run`."""

from rllib_m4mr.envs import Snapshot
from rllib_m4mr.lab.testbed import Testbed


def routing_method(testbed: Testbed) -> str:
    """Returns the name of the router that the controller is using now."""
    return testbed.controller.api("status")["method"]


def recorded_snapshots(testbed: Testbed) -> list[Snapshot]:
    """Returns the snapshots that the controller has recorded."""
    return testbed.controller.recorded_snapshots()


def list_hosts(testbed: Testbed) -> list[tuple[str, str, str, str]]:
    """Returns each node with its switch's name, its host's name and the host's address."""
    network = testbed.network
    return [
        (node, network.switch_name(node), network.host_name(node), network.host_address(node))
        for node in testbed.topology.nodes
    ]
