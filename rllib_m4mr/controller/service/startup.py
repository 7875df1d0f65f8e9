"""Reads and checks everything that the controller needs, before it opens a port."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.formats.snapshot_files import read_snapshots_with_hints
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from rllib_m4mr.controller.config import ControllerConfig, LinkStateConfig, TlsConfig
from rllib_m4mr.controller.config.listeners import read_token
from rllib_m4mr.controller.core.network.naming import resolve_node_name
from rllib_m4mr.controller.openflow.datapaths import datapath_ids
from rllib_m4mr.delivery.stream_router import names_stream_router, stream_router_class
from rllib_m4mr.envs import InputError, Snapshot, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import suggest
from rllib_m4mr.settings import load_settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Startup:
    """The config, with the files that it names read and its paths resolved.

    Attributes:
        config: The config as it was written.
        topology: The network. With None, it is discovered.
        link_state: A fixed snapshot to route on. With None, the links are measured.
        datapath_ids: The datapath id of each node that is known in advance.
        policy: A policy file or a checkpoint folder, or None for the packaged policy.
        state_dir: The state folder, if there is one.
        token: The API's bearer token, if it needs one.
        tls_files: The certificate, key and authority for OpenFlow over TLS, if that is used.
    """

    config: ControllerConfig
    topology: Topology | None
    link_state: Snapshot | None
    datapath_ids: dict[str, int]
    policy: Path | None
    state_dir: Path | None
    token: str | None
    tls_files: tuple[Path, Path, Path] | None = None


def load_startup(environ: Mapping[str, str]) -> Startup:
    """Read the config and the files that it names.

    Args:
        environ: Environment variables. M4MR_CONFIG names the config file, and M4MR_POLICY replaces
            its `routing.policy`. Both are optional.

    Returns:
        What the controller starts from.

    Raises:
        InputError: If the config or one of its files is wrong.
    """
    config_name = environ.get("M4MR_CONFIG", "")
    path = Path(config_name)
    folder = path.parent
    config = load_settings(ControllerConfig, path) if config_name else ControllerConfig()

    with _prefix_errors(str(path)):
        topology, link_state = _load_network(config, folder)
    with _prefix_errors(f"{path}: switches"):
        nodes = topology.nodes if topology else list(config.switches)
        ids = datapath_ids(nodes, config.switches)
    if topology:
        for position, group in enumerate(config.groups):
            with _prefix_errors(f"{path}: groups[{position}]"):
                resolved = group.with_renamed_nodes(
                    lambda name: resolve_node_name(name, ids, has_given_topology=True)
                )
                resolved.check_nodes(ids)
    with _prefix_errors(f"{path}: http.token_file"):
        token_file = config.http.token_file
        token = read_token(_resolve(token_file, folder)) if token_file else None
    policy = _choose_policy(environ, config, folder)
    _check_method(config, policy, path)
    return Startup(
        config=config,
        topology=topology,
        link_state=link_state,
        datapath_ids=ids,
        policy=policy,
        state_dir=_resolve(config.state_dir, folder) if config.state_dir else None,
        token=token,
        tls_files=_tls_files(config.openflow.tls, folder) if config.openflow.tls else None,
    )


def load_link_state(
    topology: Topology | None, section: LinkStateConfig | None, folder: Path, hints: Hints
) -> Snapshot:
    """Load a fixed snapshot to route on.

    Args:
        topology: The network that the snapshot must fit, if one is named.
        section: Which file and snapshot to read. With None, `topology` is required and taken as
            idle.
        folder: The folder that a relative path starts from.
        hints: How to read the file.

    Returns:
        The snapshot.

    Raises:
        InputError: If the snapshot is missing or doesn't fit the topology, or if an idle topology
            lacks capacities or delays.
    """
    if section is None:
        assert topology is not None
        return _idle_snapshot(topology)
    file = _resolve(section.file, folder)
    snapshots = {snapshot.label: snapshot for snapshot in read_snapshots_with_hints(hints, file)}
    label = list(snapshots)[-1] if section.snapshot is None else section.snapshot
    if label not in snapshots:
        raise InputError(f"{file} has no snapshot {label!r}. {suggest(label, snapshots)}")
    snapshot = snapshots[label]
    if topology is None:
        return snapshot
    with _prefix_errors(f"{file} doesn't fit topology {topology.name!r}"):
        on_topology = snapshot.on(topology)
    # Order breaks ties, so keep the file's where we can: the trees then match `m4mr route`.
    has_every_node = set(snapshot.topology.nodes) == set(topology.nodes)
    return snapshot if has_every_node else on_topology


def trial_snapshot(topology: Topology | None, link_state: Snapshot | None) -> Snapshot | None:
    """Return a snapshot to try a router on: the fixed one, or else one of every known link."""
    if link_state:
        return link_state
    if topology is None or not topology.links:
        return None
    ones = [1.0] * len(topology.links)
    zeros = [0.0] * len(topology.links)
    return Snapshot(topology, bw_mbps=ones, delay_ms=ones, loss=zeros, label="live")


def _check_method(config: ControllerConfig, policy: Path | None, path: Path) -> None:
    """Fail now if a user's class can't be imported, or the method has no use for a setting."""
    method = config.method
    with _prefix_errors(f"{path}: routing.method"):
        is_stream_router = names_stream_router(method)
        if method and is_stream_router:
            stream_router_class(method)
    with _prefix_errors(str(path)):
        config.check_keys_suit_method(is_stream_router)
    if policy and method == "priced":
        raise InputError(f"{path}: method priced uses no policy. Leave one out, or name learned.")
    if policy and is_stream_router:
        raise InputError(f"{path}: a StreamRouter is given no policy. Leave out {policy}.")


def _resolve(path: Path, config_folder: Path) -> Path:
    """A path in the config is relative to the config's folder, and may start with `~`."""
    return config_folder / path.expanduser()


def _load_network(
    config: ControllerConfig, folder: Path
) -> tuple[Topology | None, Snapshot | None]:
    """The topology and the fixed snapshot, as far as the config gives them."""
    hints = config.units.to_hints()
    topology = None
    if config.topology is not None:
        topology = _load_topology(config.topology, folder, hints)
    if not config.link_state:
        return topology, None
    link_state = load_link_state(topology, config.link_state, folder, hints)
    default_mbps = config.measure.default_capacity_mbps
    network = _network_of(link_state, topology, default_mbps)
    return network, link_state.on(network)


def _load_topology(name: str, folder: Path, hints: Hints) -> Topology:
    file = _resolve(Path(name), folder)
    topology, _, notes = load_topology_report(file if file.is_file() else name, hints)
    for note in notes:
        log.warning("Topology %s: %s", name, note)
    return topology


def _network_of(link_state: Snapshot, named: Topology | None, default_mbps: float) -> Topology:
    """The snapshot's nodes, links and attributes, with what the named topology adds to them."""
    own = link_state.topology
    if named is None or named.capacity_mbps is None:
        return Topology(
            own.nodes,
            own.links,
            capacity_mbps=own.capacity_mbps,
            delay_ms=own.delay_ms,
            name=own.name,
            positions=own.positions,
            attributes=link_state.attributes,
        )

    def on_own_links(values: Floats, default: float) -> list[float]:
        known = {link: float(values[index]) for link, index in named.link_index.items()}
        return [known.get(link, default) for link in own.links]

    attributes = {name: on_own_links(values, np.nan) for name, values in named.attributes.items()}
    return Topology(
        own.nodes,
        own.links,
        capacity_mbps=on_own_links(named.capacity_mbps, default_mbps),
        name=named.name,
        positions=named.positions,
        attributes={**attributes, **link_state.attributes},
        parallel_mbps=named.parallel_mbps,
    )


def _idle_snapshot(topology: Topology) -> Snapshot:
    if topology.capacity_mbps is None or topology.delay_ms is None:
        raise InputError("The topology gives no capacities or delays. Give snapshots as well.")
    no_loss = np.zeros(len(topology.links))
    return Snapshot(topology, topology.capacity_mbps, topology.delay_ms, no_loss, label="idle")


def _choose_policy(
    environ: Mapping[str, str], config: ControllerConfig, folder: Path
) -> Path | None:
    override = environ.get("M4MR_POLICY")
    if override:
        return Path(override)
    return _resolve(config.routing.policy, folder) if config.routing.policy else None


def _tls_files(tls: TlsConfig, folder: Path) -> tuple[Path, Path, Path]:
    return (
        _resolve(tls.cert_file, folder),
        _resolve(tls.key_file, folder),
        _resolve(tls.ca_file, folder),
    )


@contextmanager
def _prefix_errors(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
