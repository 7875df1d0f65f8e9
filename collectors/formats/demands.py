"""Measured traffic matrices: SNDlib's XML and text, TOTEM XML and NumPy."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Doubts, warn
from rllib_m4mr.collectors.files.documents import parse_xml
from rllib_m4mr.collectors.files.text import files_in, read_bytes, read_text
from rllib_m4mr.collectors.files.units import DEMAND
from rllib_m4mr.collectors.tables.columns import CAPACITY
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.collectors.topologies.text_formats import IS_SNDLIB, sndlib_section, sndlib_unit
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


def read_demands(path: str | Path, topology: AnyTopology, *, unit: str | None = None) -> Floats:
    """Matrices in Mbit/s from a file or a folder, indexed [moment, source, target].

    `unit`, such as "kbps", is for numbers that the file gives with none.
    """
    path, topology, doubts = Path(path), load_topology(topology), Doubts()
    files = files_in(path, (".xml", *NUMPY_SUFFIXES)) if path.is_dir() else [path]
    files = files or files_in(path, (".txt",))
    if not files:
        raise InputError(f"Folder {path} holds no .xml, .txt, .npy or .npz files. Check the path.")
    reader = AttributeReader(Hints(demand=unit), doubts)
    matrices, values = [], 0
    for file in files:
        if file.suffix.lower() in NUMPY_SUFFIXES:
            matrices.append(_from_arrays(_arrays(file), file, topology, reader, doubts))
        elif re.match(r"(?>(?:\s+|#.*)*)[-+.\d]", text := read_text(file, limits.NETWORK_BYTES)):
            matrices.append(_from_arrays(_numbers(text, file), file, topology, reader, doubts))
        else:
            matrices.append(_from_text(text, file, topology, reader))
        values += matrices[-1].size
        limits.check_count(values, limits.READINGS, "demands", path)
    doubts.warn()
    return np.concatenate(matrices)


def checked_matrices(given: Any, topology: Topology, origin: object) -> Floats:
    """One matrix, a stack of them, or a row for each flattened one. Time may be first or last."""
    array, size = np.asarray(given), len(topology.nodes)
    if array.dtype.kind in "fiu" and _has_time_last(array, size, origin):
        array = np.moveaxis(array, -1, 0)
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


def _has_time_last(array: np.ndarray, size: int, origin: object) -> bool:
    """Where the shape fits both ways, the diagonals tell: a node sends itself nothing."""
    shapes = ((size, size), (size * size,))
    first, last = array.shape[1:] in shapes, array.shape[:-1] in shapes
    if not (first and last):
        return last and array.shape != (size, size)
    as_first, as_last = (
        np.diagonal(each.reshape(-1, size, size), 0, 1, 2).any()
        for each in (array, np.moveaxis(array, -1, 0))
    )
    if as_first == as_last and array.any():
        warn(f"{origin}: took the first axis for time. If not, move it with numpy.moveaxis.")
    return bool(as_first and not as_last)


def _listed(text: str, file: Path) -> tuple[list[tuple[str, str, str]], str, str]:
    """Each demand's source, target and value; the unit that the file states, and the usual one."""
    if IS_SNDLIB.search(text, endpos=4000):
        lines = list(sndlib_section(text, "DEMANDS", file))
        for place, _ in (line for line in lines if len(line[1]) < 5):
            raise InputError(
                f"{place}: the demand lacks figures. Write ID ( U V ) 1 VALUE UNLIMITED."
            )
        if "DEMANDS" in text:
            return (
                [(words[1], words[2], words[4]) for _, words in lines],
                sndlib_unit(text, file),
                "",
            )
    elif (root := parse_xml(text, file)).find("IntraTM") is not None:
        pairs = ((src, dst) for src in root.iterfind("IntraTM/src") for dst in src.iterfind("dst"))
        listed = [(src.get("id", ""), dst.get("id", ""), dst.text or "") for src, dst in pairs]
        return listed, totem_unit(root, "bandwidth"), TOTEM_BANDWIDTH_UNIT
    elif root.find("demands") is not None:
        listed = [
            (
                child_text(each, "source"),
                child_text(each, "target"),
                child_text(each, "demandValue"),
            )
            for each in root.iterfind("demands/demand")
        ]
        return listed, child_text(root, "meta/unit"), ""
    raise InputError(f"{file} holds no demands. Give an SNDlib or TOTEM traffic matrix.")


def _from_text(text: str, file: Path, topology: Topology, reader: AttributeReader) -> Floats:
    listed, unit, usual = _listed(text, file)
    matrix = np.zeros((1, len(topology.nodes), len(topology.nodes)))
    for source, target, value in listed:
        place = f"{file}, demand from {source} to {target}"
        at = 0, _index(source, topology, place), _index(target, topology, place)
        matrix[at] += reader.amount(DEMAND_COLUMN, "demand", unit, value, place, usual)
    return matrix


def _from_arrays(
    arrays: dict[str, np.ndarray],
    file: Path,
    topology: Topology,
    reader: AttributeReader,
    doubts: Doubts,
) -> Floats:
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


def _numbers(text: str, file: Path) -> dict[str, np.ndarray]:
    """One matrix, or a flattened one on each line."""
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    # Commas part the numbers only where nothing else does. Otherwise they could be decimal marks.
    spaced = any(re.search(r"\d[ \t;]+[-+.\d]", line) for line in lines[:9])
    rows = [line.replace(";" if spaced else ",", " ") for line in lines if line]
    try:
        return {"demands": np.loadtxt(rows, ndmin=2)}
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(
            f"{file}: {cause:.200}. Give as many plain numbers on each line."
        ) from None


def _arrays(file: Path) -> dict[str, np.ndarray]:
    content = io.BytesIO(read_bytes(file))
    try:
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"demands": loaded}
        limits.check_archive(loaded.zip, limits.TABLE_BYTES, file)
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
