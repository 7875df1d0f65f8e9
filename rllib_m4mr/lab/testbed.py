"""The emulated network and its controller, built from a plan and ready for traffic."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import IPv4Address
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.controller.config import ControllerConfig, LinkStateConfig
from rllib_m4mr.controller.openflow.datapaths import datapath_ids
from rllib_m4mr.controller.service.startup import load_link_state
from rllib_m4mr.envs import Group, InputError, Snapshot, random_group
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.controller_process import LabController
from rllib_m4mr.lab.emulation.network import EmulatedNetwork
from rllib_m4mr.lab.emulation.programs import wait_until
from rllib_m4mr.lab.plan import LabPlan, parse_losses
from rllib_m4mr.lab.traffic.stream import PacketStream
from rllib_m4mr.settings import validate

FIRST_GROUP_ADDRESS = IPv4Address("239.1.1.1")
RANDOM_GROUP_RECEIVERS = 3


class Testbed:
    """All that a trial works with. It exists only inside the lab's namespaces.

    The constructor starts the network and the controller, and returns once they are ready.

    Args:
        plan: What to build.
        folder: Where the controller and Open vSwitch keep their files.

    Attributes:
        topology: What is emulated.
        snapshot: The plan's snapshot, or else the idle network.
        group: The group that scenarios stream to.
        controller: The controller's process and API.
        network: The switches, hosts and links.
        background: Holds what keeps running until the lab ends.

    Raises:
        InputError: If the plan is bad.
        LabError: If the network or the controller fails to start.
    """

    def __init__(self, plan: LabPlan, folder: Path) -> None:
        _check_plan(plan)
        link_state = None
        if plan.snapshots:
            link_state = LinkStateConfig(file=plan.snapshots.absolute(), snapshot=plan.snapshot)
        topology_name = _topology_name(plan)
        hints = Hints(**plan.units.model_dump())
        topology = load_topology_report(topology_name, hints).topology if topology_name else None
        self.snapshot = load_link_state(topology, link_state, folder, hints)
        self.topology = topology or self.snapshot.topology
        self.group = _choose_group(plan, self.snapshot)
        self.group.check(self.snapshot)
        losses = parse_losses(plan.loss, self.topology)

        config = _controller_config(plan, topology_name, link_state, folder)
        policy = plan.policy.absolute() if plan.policy else None
        self.controller = LabController(config, policy, folder)
        switch_ids = datapath_ids(self.topology.nodes, config.switches)
        self.network = EmulatedNetwork(self.topology, switch_ids, folder, config.openflow.port)
        self.background = ExitStack()
        self._addresses = (str(FIRST_GROUP_ADDRESS + offset) for offset in count())
        self._lossy_arcs: set[Link] = set()
        self.wait_until_ready()

        for (u, v), loss in losses.items():
            self.network.set_loss((u, v), loss)
            if loss > 0:
                self._lossy_arcs |= {(u, v), (v, u)}

    def wait_until_ready(self) -> None:
        """Waits until the controller has every switch, and has measured the working links.

        Lossy links are not awaited: a restarted controller may take long to find them, or never.
        """
        capacity_mbps = self.topology.capacity_mbps
        link_index = self.topology.link_index
        working = [
            (u, v)
            for u, v, *_ in self.snapshot.readings()
            if capacity_mbps is None or capacity_mbps[link_index[u, v]] > 0
            if (u, v) not in self._lossy_arcs
        ]
        self.controller.wait_until_ready(switches=len(self.topology.nodes), links=len(working))

    def new_address(self) -> str:
        """Returns a multicast address that this lab has not used yet."""
        return next(self._addresses)

    def tree(self, address: str) -> list[Link]:
        """Returns the controller's tree for a group as parent-child pairs, which may be none."""
        links = self.controller.group(address).get("tree") or ()
        return [(parent, child) for parent, child in links]

    def path_delay_ms(self, address: str, node: str) -> float:
        """Returns the idle delay from a group's source to a node, along the group's tree."""
        parents = {child: parent for parent, child in self.tree(address)}
        path = []
        while node in parents:
            path.append((parents[node], node))
            node = parents[node]
        return self.network.total_delay_ms(path)

    def wait_until_served(self, stream: PacketStream) -> bool:
        """Waits until a stream's tree is installed, and then until every member gets a packet.

        Returns:
            Whether both happened in time.
        """

        def is_installed() -> bool:
            group = self.controller.group(stream.address)
            knows_source = group.get("source") == stream.source
            return knows_source and _lists_members(group, stream) and group["installed"]

        if not wait_until(is_installed):
            return False
        installed_at = time.monotonic()
        return wait_until(
            lambda: all(stream.last_arrival_at(node) > installed_at for node in stream.members)
        )

    @contextmanager
    def streaming(self, source: str, receivers: tuple[str, ...]) -> Iterator[PacketStream]:
        """Runs a stream to a new address for the length of a `with` block.

        The controller learns the group from IGMP and from the stream's packets. If it never serves
        the group, the stream runs all the same, and the counts show the loss.

        Args:
            source: The node whose host sends.
            receivers: The nodes whose hosts join before the first packet.

        Yields:
            The running stream, once it is served.
        """
        with PacketStream(self.network, source, self.new_address()) as stream:
            for node in receivers:
                stream.join(node)
            wait_until(lambda: _lists_members(self.controller.group(stream.address), stream))
            stream.start()
            self.wait_until_served(stream)
            yield stream


def _check_plan(plan: LabPlan) -> None:
    if plan.snapshot is not None and plan.snapshots is None:
        raise InputError("--snapshot chooses from --snapshots. Give both.")
    if plan.policy and not plan.policy.exists():
        raise InputError(f"There is no {plan.policy}. Give a policy file or a checkpoint.")


def _topology_name(plan: LabPlan) -> str | None:
    """Returns the topology's name or absolute path, or None if it comes from the snapshots."""
    if not plan.topology and plan.snapshots:
        return None
    name = plan.topology or "paper"
    if Path(name).is_file():
        return str(Path(name).absolute())
    return name


def _controller_config(
    plan: LabPlan, topology_name: str | None, link_state: LinkStateConfig | None, folder: Path
) -> ControllerConfig:
    settings = {
        "topology": topology_name,
        "link_state": link_state,
        "units": plan.units,
        "state_dir": folder / "state",
        **plan.controller,
    }
    if plan.method:
        settings["routing"] = plan.controller.get("routing", {}) | {"method": plan.method}
    return validate(ControllerConfig, settings, "The lab's controller")


def _choose_group(plan: LabPlan, snapshot: Snapshot) -> Group:
    """Returns the plan's group, or the paper's if it works here, or else a seeded choice."""
    if plan.source is not None:
        return Group(plan.source, plan.receivers)
    paper_members = {PAPER_GROUP.source, *PAPER_GROUP.receivers}
    if paper_members <= set(snapshot.topology.nodes) and not PAPER_GROUP.unreachable(snapshot):
        return PAPER_GROUP
    rng = np.random.default_rng(0)
    return random_group(snapshot, RANDOM_GROUP_RECEIVERS, RANDOM_GROUP_RECEIVERS, rng)


def _lists_members(group: dict[str, Any], stream: PacketStream) -> bool:
    """Returns whether an entry of /api/groups has exactly the stream's members as receivers."""
    return set(group.get("receivers", ())) == stream.members
