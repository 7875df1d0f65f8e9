"""Reads and checks all that the controller needs, before it opens a port."""

import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors import load_topology, read_snapshots
from rllib_m4mr.controller.config import ControllerConfig, LinkState
from rllib_m4mr.controller.datapaths import datapath_ids
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.routing import Policy, Router, load_policy, make_router
from rllib_m4mr.settings import load_settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Startup:
    config: ControllerConfig
    snapshot: Snapshot
    datapath_ids: dict[str, int]
    router: Router


def load_startup(environ: Mapping[str, str]) -> Startup:
    """From the files that M4MR_CONFIG and M4MR_POLICY name."""
    if not environ.get("M4MR_CONFIG"):
        raise InputError(
            "M4MR_CONFIG is not set. Set it to the controller's config file; "
            "examples/controller.yaml is one to start from."
        )
    path = Path(environ["M4MR_CONFIG"])
    config = load_settings(ControllerConfig, path)
    with _at(str(path)):
        snapshot = load_link_state(config.topology, config.link_state, path.parent)
    with _at(f"{path}: switches"):
        ids = datapath_ids(snapshot.topology.nodes, config.switches)
    for position, group in enumerate(config.groups):
        for node in (endpoint.node for endpoint in (group.source, *group.receivers)):
            if node not in ids:
                raise InputError(
                    f"{path}: groups[{position}]: {node!r} is not a node of the network. "
                    f"{suggest(node, ids)}"
                )
    routing = config.routing
    policy_path = routing.policy and path.parent / routing.policy.expanduser()
    if environ.get("M4MR_POLICY"):
        policy_path = Path(environ["M4MR_POLICY"])
    if policy_path is None and routing.method == "policy":
        raise InputError(
            "There is no policy to route with. Set M4MR_POLICY to a policy file or a checkpoint, "
            f"or set routing.method in {path} to a method that needs none, such as kmb-bw."
        )
    policy = load_policy_or_checkpoint(policy_path) if policy_path else None
    router = make_router(routing.method, policy=policy, weights=routing.weights)
    _try_routing(router, snapshot)
    if policy and routing.method == "policy":
        _warn_of_other_groups(policy, config)
    return Startup(config, snapshot, ids, router)


def load_link_state(topology_name: str | None, state: LinkState | None, folder: Path) -> Snapshot:
    """The snapshot to route on: the file's, or else the idle topology's."""
    topology = None
    if topology_name is not None:
        beside = folder / Path(topology_name).expanduser()
        topology = load_topology(str(beside) if beside.is_file() else topology_name)
    if state is None:
        assert topology is not None
        return _idle(topology)
    file = folder / state.file.expanduser()
    snapshots = {snapshot.label: snapshot for snapshot in read_snapshots(file)}
    label = list(snapshots)[-1] if state.snapshot is None else state.snapshot
    if label not in snapshots:
        raise InputError(f"{file} has no snapshot {label!r}. {suggest(label, snapshots)}")
    snapshot = snapshots[label]
    if topology is None:
        return snapshot
    with _at(f"{file} doesn't fit topology {topology_name!r}"):
        widened = snapshot.on(topology)
    # Order breaks ties, so keep the file's where we can: the trees then match `m4mr route`.
    return snapshot if set(snapshot.topology.nodes) == set(topology.nodes) else widened


def load_policy_or_checkpoint(path: Path) -> Policy:
    if not path.is_dir():
        return load_policy(path)
    # Another process reads the checkpoint, so that Ray and PyTorch stay out of this one.
    with tempfile.TemporaryDirectory() as folder:
        exported = Path(folder, "policy.m4mr")
        command = [sys.executable, "-P", "-m", "rllib_m4mr", "export", str(path.absolute())]
        result = subprocess.run([*command, "--out", str(exported)], capture_output=True, text=True)
        if result.returncode:
            last_line = result.stderr.strip().rpartition("\n")[2]
            cause = result.stderr.partition("Error: ")[2] if result.returncode == 2 else last_line
            raise InputError(f"Can't use {path} as a checkpoint. {cause.strip() or last_line}")
        return load_policy(exported)


def _idle(topology: Topology) -> Snapshot:
    if topology.capacity_mbps is None or topology.delay_ms is None:
        raise InputError("The topology gives no capacities or delays. Give snapshots as well.")
    no_loss = np.zeros(len(topology.links))
    return Snapshot(topology, topology.capacity_mbps, topology.delay_ms, no_loss, label="idle")


def _try_routing(router: Router, snapshot: Snapshot) -> None:
    """Finds out now whether the policy fits the network, and compiles what the router needs."""
    for u, v, *_ in snapshot.readings()[:1]:
        router.route(snapshot, Group(u, [v]))


def _warn_of_other_groups(policy: Policy, config: ControllerConfig) -> None:
    if (trained := policy.manifest.group) is None:
        return
    for group in config.groups:
        receivers = {each.node for each in group.receivers} - {group.source.node}
        if (group.source.node, receivers) != (trained.source, set(trained.receivers)):
            log.warning(
                "The policy was trained for %s. Group %s gets a valid tree, but maybe a poor one.",
                *(trained, group.address),
            )


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
