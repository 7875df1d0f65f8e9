"""The network and its controller, set up for a plan and ready for traffic."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rllib_m4mr.controller.config import ControllerConfig, LinkState
from rllib_m4mr.controller.datapaths import datapath_ids
from rllib_m4mr.controller.startup import load_link_state
from rllib_m4mr.envs import Group, InputError, Snapshot, random_group
from rllib_m4mr.lab.manager import Manager
from rllib_m4mr.lab.network import HOST_PORT, Network
from rllib_m4mr.lab.plan import Plan
from rllib_m4mr.settings import validate

GROUP_ADDRESS = "239.1.1.1"
PAPER_GROUP = Group("12", ["2", "4", "11"])
FLOWS_TIMEOUT_S = 20


@dataclass(frozen=True)
class Testbed:
    snapshot: Snapshot
    group: Group
    method: str
    network: Network
    manager: Manager


def start_testbed(plan: Plan, folder: Path) -> Testbed:
    if plan.snapshot is not None and plan.snapshots is None:
        raise InputError("--snapshot chooses from --snapshots. Give both.")
    if plan.method == "policy" and plan.policy is None:
        raise InputError("Method 'policy' needs a policy. Give --policy.")
    state = None
    if plan.snapshots:
        state = LinkState(file=plan.snapshots.absolute(), snapshot=plan.snapshot)
    topology = plan.topology or (None if state else "paper")
    if topology and Path(topology).is_file():
        topology = str(Path(topology).absolute())
    snapshot = load_link_state(topology, state, folder)
    group = _choose_group(plan, snapshot)
    group.check(snapshot)
    method = plan.method or ("policy" if plan.policy else "kmb-bw")
    settings = {
        "topology": topology,
        "link_state": state,
        "routing": {"method": method},
        "groups": [
            {"address": GROUP_ADDRESS, "source": group.source, "receivers": group.receivers}
        ],
    }
    config = validate(ControllerConfig, settings, "The lab's controller")
    manager = Manager(config, plan.policy, folder)
    ids = datapath_ids(snapshot.topology.nodes, config.switches)
    network = Network(snapshot.topology, ids, folder, config.openflow.port)
    manager.wait_until_ready()
    _wait_for_flows(network, group)
    return Testbed(snapshot, group, method, network, manager)


def _choose_group(plan: Plan, snapshot: Snapshot) -> Group:
    if plan.source is not None:
        return Group(plan.source, plan.receivers)
    has_its_nodes = {PAPER_GROUP.source, *PAPER_GROUP.receivers} <= set(snapshot.topology.nodes)
    if has_its_nodes and not PAPER_GROUP.unreachable(snapshot):
        return PAPER_GROUP
    return random_group(snapshot, 3, 3, np.random.default_rng(0))


def _wait_for_flows(network: Network, group: Group) -> None:
    """The controller is ready when it has chosen its flows. The switches take a moment more.

    If the flows never come, the stream is sent all the same, and the report shows the loss.
    """
    deadline = time.monotonic() + FLOWS_TIMEOUT_S
    exits = {(node, HOST_PORT) for node in group.receivers}
    before = None
    while time.monotonic() < deadline:
        outputs = network.outputs(GROUP_ADDRESS)
        if outputs == before and exits <= set(outputs) and group.source in dict(outputs):
            return
        before = outputs
        time.sleep(0.2)
