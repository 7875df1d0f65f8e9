"""Converts other people's public files, which we can't ship, into the data of tasks."""

import warnings
from pathlib import Path

import networkx as nx
import numpy as np

from rllib_m4mr.benchmark.tasks import packaged
from rllib_m4mr.benchmark.tasks.cases import StreamCase, StreamData, TreeCase, TreeData
from rllib_m4mr.collectors import (
    InputWarning,
    read_demands,
    read_snapshots,
    read_trace,
)
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import MAX_NAMES_SHOWN, Assumptions, warn
from rllib_m4mr.collectors.files.text import list_files, read_text
from rllib_m4mr.collectors.tables.columns import Column
from rllib_m4mr.collectors.tables.hints import FlaglessHints, Hints
from rllib_m4mr.collectors.tables.splitting import read_grid
from rllib_m4mr.collectors.tables.table import Table
from rllib_m4mr.collectors.topologies.formats.text.steinlib import read_steinlib_terminals
from rllib_m4mr.collectors.topologies.loading import load_topology_report
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs import Group, InputError, Snapshot, Topology, Trace
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.delivery.search.arcs import arc_names
from rllib_m4mr.envs.errors import abridged_list

CAPTURE_SNAPSHOTS = 120
CAPTURE_TEST_SNAPSHOTS = 24

STEINLIB_SUFFIXES = (".stp", ".gr")
OPTIMA_FILE = "optima.csv"
INSTANCE = Column("name", ("name", "instance", "file"))
COST = Column("cost", ("cost", "opt", "optimum", "optimal"))

# Streams run in a measured trace's last steps. Routers first watch some steps with no stream.
TEST_STEPS = 300
WARM_UP_STEPS = 100
MIN_TRAINING_STEPS = 200
# Load is scaled so that in the test steps, `BUSY_SHARE` of the readings pass `BUSY_UTILISATION`.
BUSY_SHARE = 0.08
BUSY_UTILISATION = 0.9
LOAD_DECIMALS = 3


def load_capture(folder: Path) -> TreeData:
    """Reads the paper's capture, and holds out its last snapshots.

    Args:
        folder: The authors' pickles, or the one file that `m4mr convert` made of them.

    Raises:
        InputError: If it is unreadable, or is not the 120 snapshots.
    """
    snapshots = read_snapshots(folder)
    if len(snapshots) != CAPTURE_SNAPSHOTS:
        raise InputError(
            f"{folder} holds {len(snapshots)} snapshots, and the capture has {CAPTURE_SNAPSHOTS}. "
            "Give the folder that holds them all, and nothing else."
        )
    for snapshot in snapshots:
        PAPER_GROUP.check(snapshot)
    test = snapshots[-CAPTURE_TEST_SNAPSHOTS:]
    cases = [TreeCase(snapshot, PAPER_GROUP) for snapshot in test]
    return TreeData(snapshots[:-CAPTURE_TEST_SNAPSHOTS], PAPER_GROUP, cases)


def load_steinlib(folder: Path) -> TreeData:
    """Reads each STP file in a folder as one request, from its first terminal to the others.

    Args:
        folder: The files, and optionally `optima.csv`, with a name and a cost on each line.

    Raises:
        InputError: If there is no such file, or one is faulty or poses another problem.
    """
    files = list_files(folder, STEINLIB_SUFFIXES)
    if not files:
        raise InputError(f"{folder} holds no .stp file. Unpack one of SteinLib's sets into it.")
    others = [
        file.name for file in list_files(folder) if file not in (*files, folder / OPTIMA_FILE)
    ]
    if others:
        warn(f"{folder}: left out {abridged_list(others, MAX_NAMES_SHOWN)}.")
    optima = _read_optima(folder / OPTIMA_FILE) if (folder / OPTIMA_FILE).exists() else {}
    if unmatched := sorted(optima.keys() - {file.stem.lower() for file in files}):
        warn(f"{folder / OPTIMA_FILE} names {unmatched[0]!r:.60}, and there is no such file.")
    cases = []
    for file in files:
        text = read_text(file, limits.MAX_NETWORK_BYTES)
        source, *receivers = read_steinlib_terminals(text, str(file))
        topology = load_topology_report(file, Hints()).topology  # The terminals are not left out.
        assert topology.delay_ms is not None
        link_count = len(topology.links)
        snapshot = Snapshot(
            topology, np.ones(link_count), topology.delay_ms, np.zeros(link_count), label=file.stem
        )
        group = Group(source, receivers)
        group.check(snapshot)
        cases.append(TreeCase(snapshot, group, optima.get(file.stem.lower())))
    return TreeData(packaged.training_snapshots("generated-training-v1"), None, cases)


def _read_optima(path: Path) -> dict[str, float]:
    """Returns each instance's least cost, by its name in lower case and without an ending."""
    assumptions = Assumptions()
    columns = (INSTANCE, COST)
    hints = FlaglessHints()
    grid = read_grid(read_text(path), path, columns, hints, assumptions)
    filled = [number for number, cells in enumerate(grid.columns, start=1) if any(cells.texts)]
    if grid.header.is_made_up and len(filled) == len(columns):
        hints = FlaglessHints(columns=dict(zip(("name", "cost"), filled, strict=True)))
    table = Table(grid, columns, hints, assumptions)
    if not len(table):
        raise InputError(f"{path} lists no cost. Write a line such as b01,82, or delete the file.")
    cost_cells = table.texts(COST)
    position = table.matches[COST.name].position
    table.expect_numbers([position])
    costs, units = table.written_numbers(position, strict=True)

    optima: dict[str, float] = {}
    for row, written_name in enumerate(table.texts(INSTANCE).tolist()):
        place = table.grid.place(row)
        if not 0 < costs[row] < np.inf or (units and units[row]):
            raise InputError(
                f"{place}: {cost_cells[row]!r:.60} is not a cost above 0. "
                "Write a line such as b01,82."
            )
        name = written_name.lower()
        name = Path(name).stem if name.endswith(STEINLIB_SUFFIXES) else name
        if optima.setdefault(name, float(costs[row])) != costs[row]:
            raise InputError(f"{place}: {written_name!r:.60} already has another cost. Keep one.")
    table.name_unread_columns()
    assumptions.warn()
    return optima


def load_measured_trace(name: str, matrices_file: str, folder: Path) -> StreamData:
    """Makes a task of measured traffic matrices, with the package's delays and streams.

    Args:
        name: `abilene` or `pod`.
        matrices_file: The name of the public file, which has a flattened matrix on each line.
        folder: Holds that file. Or else it holds the traces made from it: `NAME-earlier.csv` to
            train on, and `NAME.csv` with the warm-up and test steps.

    Raises:
        InputError: If it holds neither, or the file does not suit the network.
    """
    (network,) = packaged.read_stored(f"{name}-v1")
    topology = packaged.topology_of(network)
    if (folder / matrices_file).exists():
        whole = _trace_of_matrices(folder / matrices_file, topology)
        training = whole[:-TEST_STEPS]
        test = whole[-TEST_STEPS - WARM_UP_STEPS :]
    elif (folder / f"{name}.csv").exists():
        training = read_trace(folder / f"{name}-earlier.csv")
        test = read_trace(folder / f"{name}.csv")
        if test.topology != topology or len(test) != WARM_UP_STEPS + TEST_STEPS:
            raise InputError(
                f"{folder / name}.csv is another trace than that of {name}-v1. "
                f"Give a folder that holds {matrices_file}."
            )
    else:
        raise InputError(
            f"{folder} holds no file {matrices_file}. The manual's page on benchmarks says where "
            "to get it."
        )
    cases = [StreamCase(test, streams) for streams in packaged.stream_sets(network)]
    return StreamData(training, cases)


def _trace_of_matrices(file: Path, topology: Topology) -> Trace:
    """Routes each matrix, and scales the load. The scaling makes the matrices' unit irrelevant."""
    with warnings.catch_warnings():
        # The order of the nodes, which the reader would warn of, is known for these files.
        warnings.filterwarnings("ignore", ".*took the rows and columns to be nodes", InputWarning)
        matrices = read_demands(file, topology, unit="mbps")
    if len(matrices) < MIN_TRAINING_STEPS + TEST_STEPS:
        raise InputError(f"{file} has only {len(matrices)} matrices. Get the whole file.")
    load = np.einsum("tij,ija->ta", matrices, _arcs_on_paths(topology))
    assert topology.capacity_mbps is not None
    utilisation = load[-TEST_STEPS:] / topology.capacity_mbps.repeat(2)
    busy_utilisation = np.quantile(utilisation, 1 - BUSY_SHARE)
    if not busy_utilisation:
        raise InputError(f"{file} ends in matrices with next to no traffic. Get the file again.")
    scale = BUSY_UTILISATION / busy_utilisation
    return packaged.trace_on(topology, np.round(scale * load, LOAD_DECIMALS))


def _arcs_on_paths(topology: Topology) -> Floats:
    """Returns 1 where a pair's path uses an arc, indexed [source, target, arc].

    A link's length is inverse to its capacity, as in OSPF. Of equal paths, the first by the numbers
    of their nodes is taken, so that the choice does not depend on NetworkX's version.
    """
    assert topology.capacity_mbps is not None
    lengths = np.round(topology.capacity_mbps.max() / topology.capacity_mbps)
    graph = nx.Graph()
    for (u, v), length in zip(topology.ends.tolist(), lengths, strict=True):
        graph.add_edge(u, v, weight=length)
    index = topology.node_index
    arc_between = {(index[u], index[v]): arc for arc, (u, v) in enumerate(arc_names(topology))}
    on_path = np.zeros((len(graph), len(graph), len(arc_between)))
    for source, target in np.ndindex(len(graph), len(graph)):
        path = min(nx.all_shortest_paths(graph, source, target, weight="weight"))
        for hop in nx.utils.pairwise(path):
            on_path[source, target, arc_between[hop]] = 1
    return on_path
