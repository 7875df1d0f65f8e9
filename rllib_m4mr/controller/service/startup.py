"""Reads and checks all that the controller needs, before it opens a port."""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.text import read_text
from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots_in
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import report_topology
from rllib_m4mr.controller.config import ControllerConfig, LinkState
from rllib_m4mr.controller.core.network.naming import known_as
from rllib_m4mr.controller.openflow.datapaths import datapath_ids
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.envs.plugins import is_plugin
from rllib_m4mr.routing.registry import router_class
from rllib_m4mr.settings import load_settings

log = logging.getLogger(__name__)

SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class Startup:
    """Without `topology` the network is discovered. Without `link_state` it is measured."""

    config: ControllerConfig
    topology: Topology | None
    link_state: Snapshot | None
    datapath_ids: dict[str, int]
    policy: Path | None
    state_dir: Path | None
    token: str | None
    tls_files: tuple[Path, Path, Path] | None = None


def load_startup(environ: Mapping[str, str]) -> Startup:
    """From the files that M4MR_CONFIG and M4MR_POLICY name. Neither is needed."""
    path = Path(environ.get("M4MR_CONFIG", ""))
    config = (
        load_settings(ControllerConfig, path) if environ.get("M4MR_CONFIG") else ControllerConfig()
    )

    def beside(name: Path | None) -> Path | None:
        return name and path.parent / name.expanduser()

    with _at(str(path)):
        hints = config.units.for_readers()
        topology, link_state = _topology(config.topology, path.parent, hints), None
        if config.link_state:
            link_state = load_link_state(topology, config.link_state, path.parent, hints)
            topology = _with_capacities(link_state.topology, topology, config)
    with _at(f"{path}: switches"):
        ids = datapath_ids(topology.nodes if topology else list(config.switches), config.switches)
    for position, group in enumerate(config.groups if topology else ()):
        with _at(f"{path}: groups[{position}]"):
            group.renamed(lambda name: known_as(name, ids, described=True)).check_nodes(ids)
    with _at(f"{path}: http.token_file"):
        token = _token(beside(config.http.token_file))
    if is_plugin(config.method or ""):
        with _at(f"{path}: routing.method"):
            router_class(config.method or "")
    named = environ.get("M4MR_POLICY")
    policy = Path(named) if named else beside(config.routing.policy)
    if policy and config.method == "priced":
        raise InputError(f"{path}: method priced uses no policy. Leave one out, or name learned.")
    tls, files = config.openflow.tls, None
    if tls:
        cert, key, ca = (
            path.parent / f.expanduser() for f in (tls.cert_file, tls.key_file, tls.ca_file)
        )
        files = cert, key, ca
    return Startup(
        config, topology, link_state, ids, policy, beside(config.state_dir), token, files
    )


def load_link_state(
    topology: Topology | None, state: LinkState | None, folder: Path, hints: Hints
) -> Snapshot:
    """The snapshot to route on: the file's, or else the idle topology's."""
    if state is None:
        assert topology is not None
        return _idle(topology)
    file = folder / state.file.expanduser()
    snapshots = {snapshot.label: snapshot for snapshot in read_snapshots_in(hints, file)}
    label = list(snapshots)[-1] if state.snapshot is None else state.snapshot
    if label not in snapshots:
        raise InputError(f"{file} has no snapshot {label!r}. {suggest(label, snapshots)}")
    snapshot = snapshots[label]
    if topology is None:
        return snapshot
    with _at(f"{file} doesn't fit topology {topology.name!r}"):
        widened = snapshot.on(topology)
    # Order breaks ties, so keep the file's where we can: the trees then match `m4mr route`.
    return snapshot if set(snapshot.topology.nodes) == set(topology.nodes) else widened


def _topology(name: str | None, folder: Path, hints: Hints) -> Topology | None:
    if name is None:
        return None
    beside = folder / Path(name).expanduser()
    topology, _, notes = report_topology(beside if beside.is_file() else name, hints)
    for note in notes:
        log.warning("Topology %s: %s", name, note)
    return topology


def _with_capacities(shape: Topology, named: Topology | None, config: ControllerConfig) -> Topology:
    if named is None or named.capacity_mbps is None:
        return shape
    known = {link: float(named.capacity_mbps[index]) for link, index in named.link_index.items()}
    capacities = [known.get(link, config.measure.default_capacity_mbps) for link in shape.links]
    return Topology(
        shape.nodes,
        shape.links,
        capacity_mbps=capacities,
        name=named.name,
        positions=named.positions,
    )


def _token(path: Path | None) -> str | None:
    if path is None:
        return None
    token = read_text(path).strip()
    if len(token) < SHORTEST_TOKEN or not re.fullmatch(r"[!-~]+", token):
        raise InputError(
            f"{path} must hold one word of at least {SHORTEST_TOKEN} ASCII characters. "
            "`openssl rand -hex 32` makes one."
        )
    return token


def _idle(topology: Topology) -> Snapshot:
    if topology.capacity_mbps is None or topology.delay_ms is None:
        raise InputError("The topology gives no capacities or delays. Give snapshots as well.")
    no_loss = np.zeros(len(topology.links))
    return Snapshot(topology, topology.capacity_mbps, topology.delay_ms, no_loss, label="idle")


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
