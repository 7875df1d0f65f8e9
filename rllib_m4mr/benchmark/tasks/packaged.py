"""Reads the tasks' data that comes with the package.

The data is stored, and not simulated on demand, because a simulation's result depends on the
versions of NumPy, SciPy and NetworkX. Each file in `data/` is JSON, compressed with gzip. Its
numbers are short decimals, which every machine reads as the same floats.
`benchmarks/studies/make_tasks.py` made the files, and describes their keys. None may ever change.
"""

import gzip
import json
from functools import cache
from pathlib import Path
from typing import Any

from rllib_m4mr.benchmark.tasks.cases import StreamCase, StreamData, TreeCase, TreeData
from rllib_m4mr.collectors import load_topology
from rllib_m4mr.collectors.topologies.paper_network import PAPER_GROUP
from rllib_m4mr.envs import Group, Snapshot, Stream, Topology, Trace

DATA_FOLDER = Path(__file__).parent / "data"

# One network of a file, with its snapshots and requests, or its load and streams.
StoredNetwork = dict[str, Any]


def read_stored(name: str) -> list[StoredNetwork]:
    """Returns the networks in one of the package's files, which is named without its ending."""
    return json.loads(gzip.decompress((DATA_FOLDER / f"{name}.json.gz").read_bytes()))


def load_paper() -> TreeData:
    """Returns the data of `paper-v1`."""
    return TreeData(training_snapshots("paper-training-v1"), PAPER_GROUP, _tree_cases("paper-v1"))


def load_many_networks(name: str) -> TreeData:
    """Returns a test set by its file's name, with the generated networks to train on."""
    return TreeData(training_snapshots("generated-training-v1"), None, _tree_cases(name))


def load_streams(name: str) -> StreamData:
    """Returns a test set of streams by its file's name, with the trace to train on."""
    (history,) = read_stored("streams-training-v1")
    cases = []
    for network in read_stored(name):
        trace = _trace(network)
        cases += [StreamCase(trace, streams) for streams in stream_sets(network)]
    return StreamData(_trace(history), cases)


@cache
def training_snapshots(name: str) -> list[Snapshot]:
    """Returns all the snapshots in a file."""
    return [snapshot for network in read_stored(name) for snapshot in _snapshots(network)]


def topology_of(network: StoredNetwork) -> Topology:
    """Builds a stored network's topology. The links of other people's networks are topohub's."""
    if "topohub" in network:
        links = load_topology(f"topohub:{network['topohub']}").links
        return Topology.from_links(links, network["name"])
    return Topology(
        network["nodes"],
        network["links"],
        capacity_mbps=network.get("capacity_mbps"),
        delay_ms=network.get("delay_ms"),
        name=network["name"],
    )


def stream_sets(network: StoredNetwork) -> list[list[Stream]]:
    """Returns a stored network's sets of streams."""
    return [[Stream(*fields) for fields in streams] for streams in network["stream_sets"]]


def _tree_cases(name: str) -> list[TreeCase]:
    cases = []
    for network in read_stored(name):
        snapshots = _snapshots(network)
        for index, source, receivers, best_known in network["requests"]:
            cases.append(TreeCase(snapshots[index], Group(source, receivers), best_known))
    return cases


def _snapshots(network: StoredNetwork) -> list[Snapshot]:
    topology = topology_of(network)
    snapshots = []
    for label, bw_mbps, delay_ms, loss, down in network["snapshots"]:
        up = [link not in down for link in range(len(topology.links))]
        snapshots.append(Snapshot(topology, bw_mbps, delay_ms, loss, up=up, label=label))
    return snapshots


def _trace(network: StoredNetwork) -> Trace:
    topology = topology_of(network)
    up = [[link not in down for link in range(len(topology.links))] for down in network["down"]]
    return trace_on(topology, network["load_mbps"], up)


def trace_on(topology: Topology, load_mbps: Any, up: Any = None) -> Trace:
    """Makes a trace of some load, with the topology's capacity and delay on both arcs of a link."""
    assert topology.capacity_mbps is not None
    assert topology.delay_ms is not None
    capacity_mbps = topology.capacity_mbps.repeat(2)
    return Trace(topology, capacity_mbps, topology.delay_ms.repeat(2), load_mbps, up=up)
