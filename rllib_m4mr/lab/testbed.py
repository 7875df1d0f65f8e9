"""The network and its controller, set up for a plan and ready for traffic."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import IPv4Address
from itertools import count
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import report_topology
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.controller.config import ControllerConfig, LinkState
from rllib_m4mr.controller.openflow.datapaths import datapath_ids
from rllib_m4mr.controller.service.startup import load_link_state
from rllib_m4mr.envs import Group, InputError, Snapshot, random_group
from rllib_m4mr.envs.problem.topology import Link
from rllib_m4mr.lab.emulation.network import Network
from rllib_m4mr.lab.emulation.programs import happens
from rllib_m4mr.lab.manager import Manager
from rllib_m4mr.lab.plan import LabPlan, parse_losses
from rllib_m4mr.lab.traffic.stream import PacketStream
from rllib_m4mr.settings import validate

FIRST_ADDRESS = IPv4Address("239.1.1.1")


class Testbed:
    def __init__(self, plan: LabPlan, folder: Path) -> None:
        if plan.snapshot is not None and plan.snapshots is None:
            raise InputError("--snapshot chooses from --snapshots. Give both.")
        if plan.policy and not plan.policy.exists():
            raise InputError(f"There is no {plan.policy}. Give a policy file or a checkpoint.")
        state = None
        if plan.snapshots:
            state = LinkState(file=plan.snapshots.absolute(), snapshot=plan.snapshot)
        name = plan.topology or (None if state else "paper")
        if name and Path(name).is_file():
            name = str(Path(name).absolute())
        hints = Hints(**plan.units.model_dump())
        named = report_topology(name, hints).topology if name else None
        self.snapshot = load_link_state(named, state, folder, hints)
        self.topology = named or self.snapshot.topology
        self.group = _choose_group(plan, self.snapshot)
        self.group.check(self.snapshot)
        losses = parse_losses(plan.loss, self.topology)
        files = {"topology": name, "link_state": state, "units": plan.units}
        settings = {**files, "state_dir": folder / "state", **plan.controller}
        if plan.method:
            settings["routing"] = plan.controller.get("routing", {}) | {"method": plan.method}
        config = validate(ControllerConfig, settings, "The lab's controller")
        self.manager = Manager(config, plan.policy and plan.policy.absolute(), folder)
        ids = datapath_ids(self.topology.nodes, config.switches)
        self.network = Network(self.topology, ids, folder, config.openflow.port)
        # What runs in the background until the lab ends.
        self.lasting = ExitStack()
        self._addresses = (str(FIRST_ADDRESS + offset) for offset in count())
        self._lossy: set[Link] = set()
        self.wait_until_ready()
        for link, loss in losses.items():
            self.network.set_loss(link, loss)
        # A restarted controller may take long to find these, or never.
        self._lossy = {ends for (u, v), loss in losses.items() if loss for ends in ((u, v), (v, u))}

    def wait_until_ready(self) -> None:
        capacity_mbps, index = self.topology.capacity_mbps, self.topology.link_index
        working = [
            (u, v)
            for u, v, *_ in self.snapshot.readings()
            if capacity_mbps is None or capacity_mbps[index[u, v]] > 0
            if (u, v) not in self._lossy
        ]
        self.manager.wait_until_ready(len(self.topology.nodes), len(working))

    def new_address(self) -> str:
        return next(self._addresses)

    def tree(self, address: str) -> list[Link]:
        """The controller's tree, as parent-child pairs."""
        return [(u, v) for u, v in self.manager.group(address).get("tree") or ()]

    def path_delay_ms(self, address: str, node: str) -> float:
        """The idle delay from the source to the node, along the group's tree."""
        parents, path = {child: parent for parent, child in self.tree(address)}, []
        while node in parents:
            path.append((parents[node], node))
            node = parents[node]
        return self.network.delay_ms(path)

    def settles(self, stream: PacketStream) -> bool:
        """Waits until the controller serves the stream's members, and they hear it."""

        def served() -> bool:
            group = self.manager.group(stream.address)
            known = group.get("source") == stream.source and _has_members(group, stream)
            return known and group["installed"]

        if not happens(served):
            return False
        since = time.monotonic()
        return happens(lambda: all(stream.heard_at(node) > since for node in stream.members))

    @contextmanager
    def streaming(self, source: str, receivers: tuple[str, ...]) -> Iterator[PacketStream]:
        """A stream to a new address. The controller learns the group from IGMP and the stream.

        If it never serves the group, the stream runs all the same, and the counts show the loss.
        """
        with PacketStream(self.network, source, self.new_address()) as stream:
            for node in receivers:
                stream.join(node)
            happens(lambda: _has_members(self.manager.group(stream.address), stream))
            stream.start()
            self.settles(stream)
            yield stream


def _has_members(group: dict[str, list[str]], stream: PacketStream) -> bool:
    return set(group.get("receivers", ())) == stream.members


def _choose_group(plan: LabPlan, snapshot: Snapshot) -> Group:
    if plan.source is not None:
        return Group(plan.source, plan.receivers)
    has_its_nodes = {PAPER_GROUP.source, *PAPER_GROUP.receivers} <= set(snapshot.topology.nodes)
    if has_its_nodes and not PAPER_GROUP.unreachable(snapshot):
        return PAPER_GROUP
    return random_group(snapshot, 3, 3, np.random.default_rng(0))
