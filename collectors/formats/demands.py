"""Measured traffic matrices: SNDlib XML, TOTEM XML and NumPy."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts
from rllib_m4mr.collectors.files.columns import CAPACITY
from rllib_m4mr.collectors.files.documents import parse_xml
from rllib_m4mr.collectors.files.text import files_in, read_bytes, read_text
from rllib_m4mr.collectors.files.units import DEMAND, Units
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.xml_formats import (
    TOTEM_BANDWIDTH_UNIT,
    child_text,
    totem_unit,
)
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import suggest

NUMPY_SUFFIXES = (".npy", ".npz")
DEMAND_COLUMN = CAPACITY._replace(name="demand_mbps", quantity=DEMAND)


def read_demands(path: str | Path, topology: Topology, *, unit: str | None = None) -> Floats:
    """Matrices in Mbit/s from a file or a folder, indexed [moment, source, target].

    `unit`, such as "kbps", is for numbers that the file gives with none.
    """
    path, doubts = Path(path), Doubts()
    files = files_in(path, (".xml", *NUMPY_SUFFIXES)) if path.is_dir() else [path]
    if not files:
        raise InputError(f"Folder {path} holds no .xml, .npy or .npz files. Check the path.")
    reader = AttributeReader(Units(demand=unit), doubts)
    matrices, values = [], 0
    for file in files:
        if file.suffix.lower() in NUMPY_SUFFIXES:
            matrices.append(_from_numpy(file, topology, reader, doubts))
        else:
            matrices.append(_from_xml(file, topology, reader))
        values += matrices[-1].size
        limits.check_count(values, limits.READINGS, "demands", path)
    doubts.warn()
    return np.concatenate(matrices)


def checked_matrices(given: Any, topology: Topology, origin: object) -> Floats:
    """One matrix, a stack of them, or a row for each flattened one."""
    array, size = np.asarray(given), len(topology.nodes)
    fits = array.shape[-2:] == (size, size) or array.shape[-1:] == (size * size,)
    if not fits or not array.size or array.dtype.kind not in "fiu":
        raise InputError(
            f"{origin}: the array has shape {array.shape} and type {array.dtype}. Give numbers in "
            f"the shape (moments, {size}, {size}), for the {size} nodes of {topology.name!r}."
        )
    limits.check_count(array.size, limits.READINGS, "demands", origin)
    matrices = array.reshape(-1, size, size).astype(float)
    if (bad := ~(np.isfinite(matrices) & (matrices >= 0))).any():
        moment, row, column = at = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(
            f"{origin}: matrix {moment}, row {row}, column {column} is {matrices[at]:g}. "
            "Give a finite number, 0 or more."
        )
    return matrices


def _from_xml(file: Path, topology: Topology, reader: AttributeReader) -> Floats:
    root = parse_xml(read_text(file, limits.NETWORK_BYTES), file)

    def listed() -> Iterator[tuple[str, str, str]]:
        for demand in root.iterfind("demands/demand"):
            source, target = child_text(demand, "source"), child_text(demand, "target")
            yield source, target, child_text(demand, "demandValue")
        for src in root.iterfind("IntraTM/src"):
            for dst in src.iterfind("dst"):
                yield src.get("id", ""), dst.get("id", ""), dst.text or ""

    from_totem = root.find("IntraTM") is not None
    if not from_totem and root.find("demands") is None:
        raise InputError(f"{file} holds no demands. Give an SNDlib or TOTEM traffic matrix.")
    unit = totem_unit(root, "bandwidth") if from_totem else child_text(root, "meta/unit")
    usual = TOTEM_BANDWIDTH_UNIT if from_totem else ""
    matrix = np.zeros((1, len(topology.nodes), len(topology.nodes)))
    for source, target, value in listed():
        place = f"{file}, demand from {source} to {target}"
        at = 0, _index(source, topology, place), _index(target, topology, place)
        matrix[at] += reader.amount(DEMAND_COLUMN, "demand", unit, value, place, usual)
    return matrix


def _from_numpy(file: Path, topology: Topology, reader: AttributeReader, doubts: Doubts) -> Floats:
    arrays = _arrays(file)
    names = arrays.pop("nodes", None)
    if len(arrays) != 1:
        raise InputError(
            f"{file} holds {len(arrays)} arrays of demands. Save one, and beside it the nodes' "
            "names as an array called nodes."
        )
    matrices = checked_matrices(arrays.popitem()[1], topology, file)
    if names is None:
        doubts.add(
            str(file),
            f"took the rows and columns to be nodes {', '.join(topology.nodes[:4])} and so on, as "
            "`m4mr topology --json` lists them. To settle it, save an .npz file with their names "
            "as an array called nodes.",
        )
    else:
        listed = names.ravel()[: limits.NODES + 1].astype(str).tolist()
        order = [_index(name, topology, str(file)) for name in listed]
        if sorted(order) != list(range(len(topology.nodes))):
            raise InputError(f"{file}: nodes must name each node of {topology.name!r} once.")
        back = np.argsort(order)
        matrices = matrices[:, back][:, :, back]
    return matrices * reader.amount(DEMAND_COLUMN, "demand", "", 1, str(file))


def _arrays(file: Path) -> dict[str, np.ndarray]:
    content = io.BytesIO(read_bytes(file))
    try:
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"demands": loaded}
        entries = loaded.zip.infolist()
        # The other methods unpack without a bound on each read.
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise zipfile.BadZipFile
        limits.check_size(
            sum(e.file_size for e in entries), limits.TABLE_BYTES, f"Unpacked, {file}"
        )
        return {name: np.asarray(loaded[name]) for name in loaded.files}
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have errors of their own.
        raise InputError(
            f"{file} is damaged, or holds Python objects, which are not read. "
            "Save plain numbers with numpy.save."
        ) from error


def _index(node: str, topology: Topology, place: str) -> int:
    if node not in topology.node_index:
        raise InputError(
            f"{place}: {node!r:.60} is not a node of {topology.name!r}. "
            f"{suggest(node, topology.nodes)}"
        )
    return topology.node_index[node]
