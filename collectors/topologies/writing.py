"""Writing a topology as the standard list of links."""

import csv
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.assumptions import InputWarning
from rllib_m4mr.collectors.files.atomic import atomic_path
from rllib_m4mr.collectors.tables.columns import CAPACITY, LINK_DELAY, U, V, best_match
from rllib_m4mr.collectors.topologies.loading import load_topology
from rllib_m4mr.collectors.topologies.ports import U_PORT, V_PORT
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.problem.topology import Link


def write_topology(topology: Topology, path: Path) -> None:
    """Write a topology as CSV that `load_topology` reads back, with all but its positions.

    Each cable has a row. A node with no link is written as a self-loop, which keeps the node.

    Args:
        topology: A topology from `load_topology`.
        path: The file to create or replace. It appears whole or not at all.

    Raises:
        InputError: If the file can't be written, or would not read back the same.
    """
    port_columns = [U_PORT, V_PORT]
    # Without these columns, an attribute such as `port` would be read back as a port.
    has_rival = any(best_match(column, tuple(topology.attributes)) for column in port_columns)
    if not topology.ports and not has_rival:
        port_columns = []
    headings = [column.name for column in (U, V, CAPACITY, LINK_DELAY, *port_columns)]
    with atomic_path(path) as temporary:
        with temporary.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(
                file, [*headings, *topology.attributes], extrasaction="ignore", lineterminator="\n"
            )
            writer.writeheader()
            writer.writerows(_rows(topology))
        if not _reads_back(temporary, topology):
            raise InputError(
                f"Can't write {path}: it would not read back the same. Rename any node or "
                "attribute that looks like a comment, a total or another column."
            )


def _rows(topology: Topology) -> Iterator[dict[str, object]]:
    assert topology.capacity_mbps is not None
    assert topology.delay_ms is not None
    ports: dict[Link, list[str]] = defaultdict(list)
    for (node, port), neighbour in topology.ports.items():
        ports[node, neighbour].append(port)
    for index, (u, v) in enumerate(topology.links):
        row: dict[str, object] = {U.name: u, V.name: v}
        row[LINK_DELAY.name] = _number(topology.delay_ms[index])
        row |= {name: _number(values[index]) for name, values in topology.attributes.items()}
        cables_mbps = topology.parallel_mbps.get((u, v), [topology.capacity_mbps[index]])
        for cable in zip_longest(map(_number, cables_mbps), ports[u, v], ports[v, u]):
            yield row | dict(zip((CAPACITY.name, U_PORT.name, V_PORT.name), cable, strict=True))
    linked_nodes = {node for link in topology.links for node in link}
    for node in topology.nodes:
        if node not in linked_nodes:
            yield {U.name: node, V.name: node, CAPACITY.name: 0, LINK_DELAY.name: 0}


def _number(value: float) -> str:
    return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")


def _reads_back(path: Path, topology: Topology) -> bool:
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            again = load_topology(path)
    except InputError:
        return False
    return _facts(again) == _facts(topology)


def _facts(topology: Topology) -> tuple[object, ...]:
    columns = {CAPACITY.name: topology.capacity_mbps, LINK_DELAY.name: topology.delay_ms}
    columns |= topology.attributes
    figures = {name: list(map(_number, np.asarray(values))) for name, values in columns.items()}
    return topology, figures, dict(topology.ports), dict(topology.parallel_mbps)
