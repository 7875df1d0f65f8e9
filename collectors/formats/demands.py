"""Reading measured traffic matrices: SNDlib's XML and text, TOTEM XML, NumPy and plain numbers."""

import io
import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import Assumptions, warn
from rllib_m4mr.collectors.files.documents import parse_xml
from rllib_m4mr.collectors.files.text import list_files, read_bytes, read_text
from rllib_m4mr.collectors.files.units import DEMAND
from rllib_m4mr.collectors.tables.columns import Column
from rllib_m4mr.collectors.tables.hints import Hints
from rllib_m4mr.collectors.topologies.attributes import AttributeReader
from rllib_m4mr.collectors.topologies.formats.documents.totem import (
    TOTEM_BANDWIDTH_UNIT,
    child_text,
    totem_unit,
)
from rllib_m4mr.collectors.topologies.formats.source import SIGNATURE_CHARACTERS
from rllib_m4mr.collectors.topologies.formats.text.sndlib_text import (
    SNDLIB_SIGNATURE,
    sndlib_section,
    sndlib_unit,
)
from rllib_m4mr.collectors.topologies.loading import AnyTopology, load_topology
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import suggest

NUMPY_SUFFIXES = (".npy", ".npz")
DEMAND_COLUMN = Column("demand_mbps", aliases=(), quantity=DEMAND)

_STARTS_WITH_NUMBER = re.compile(r"(?>(?:\s+|#.*)*)[-+.\d]")  # After any comments.
_SEPARATOR_SAMPLE_LINES = 9


class _DemandList(NamedTuple):
    """One traffic matrix, as SNDlib or TOTEM lists it."""

    entries: list[tuple[str, str, str]]  # Source, target and value.
    stated_unit: str
    default_unit: str = ""


def read_demands(path: str | Path, topology: AnyTopology, *, unit: str | None = None) -> Floats:
    """Read measured traffic matrices, to give to `simulate` or `simulate_trace`.

    A file may be SNDlib's XML or text, TOTEM XML, NumPy's `.npy` or `.npz`, or plain numbers. An
    array's rows are in the order of `topology.nodes`, unless an `.npz` file names them in an array
    called `nodes`.

    Args:
        path: A file, or a folder whose files are read in natural order.
        topology: The network whose nodes the demands are between, in any form that
            `load_topology` takes.
        unit: The unit of numbers that the file gives without one, such as "kbps".

    Returns:
        Demands in Mbit/s, with the shape (moments, nodes, nodes). `[t, i, j]` is the traffic from
            `topology.nodes[i]` to `topology.nodes[j]` at moment `t`.

    Raises:
        InputError: If a file is unreadable or malformed, or doesn't match the topology.

    Warns:
        InputWarning: If the unit, the order of the nodes or the time axis had to be assumed.

    Example:
        >>> import numpy as np
        >>> import rllib_m4mr as m4mr
        >>> topology = m4mr.load_topology("paper")
        >>> np.savez("day.npz", demands=np.full((24, 14, 14), 500), nodes=topology.nodes)
        >>> demands = m4mr.read_demands("day.npz", topology, unit="kbps")
        >>> demands.shape, float(demands[0, 0, 1])
        ((24, 14, 14), 0.5)
    """
    path = Path(path)
    topology = load_topology(topology)
    files = _demand_files(path) if path.is_dir() else [path]
    assumptions = Assumptions()
    reader = AttributeReader(Hints(demand=unit), assumptions)
    stacks = []
    demand_count = 0
    for file in files:
        matrices = _read_file(file, topology, reader, assumptions)
        stacks.append(matrices)
        demand_count += matrices.size
        limits.check_count(demand_count, limits.MAX_READINGS, "demands", path)
    assumptions.warn()
    return np.concatenate(stacks)


def as_demand_matrices(demands: Any, topology: Topology, origin: object) -> Floats:
    """Check an array of demands, and bring it into the standard shape.

    Args:
        demands: One matrix, a stack of them, or a row for each flattened one. Time may be the
            first axis or the last.
        topology: The network that they are for.
        origin: Where they came from, for messages.

    Returns:
        Floats with the shape (moments, nodes, nodes).

    Raises:
        InputError: If the shape or type is wrong, or a demand is negative or not finite.
    """
    array = np.asarray(demands)
    size = len(topology.nodes)
    is_numeric = array.dtype.kind in "fiu"
    if is_numeric and _is_time_last(array, size, origin):
        array = np.moveaxis(array, -1, 0)
    has_valid_shape = array.shape[-2:] == (size, size) or array.shape[-1:] == (size * size,)
    if not is_numeric or not has_valid_shape or array.size == 0:
        raise InputError(
            f"{origin}: the array has shape {array.shape} and type {array.dtype}. Give numbers in "
            f"the shape (moments, {size}, {size}), for the {size} nodes of {topology.name!r}."
        )
    limits.check_count(array.size, limits.MAX_READINGS, "demands", origin)

    matrices = array.reshape(-1, size, size).astype(float)
    is_valid = np.isfinite(matrices) & (matrices >= 0)
    if not is_valid.all():
        moment, row, column = np.unravel_index(is_valid.argmin(), is_valid.shape)
        raise InputError(
            f"{origin}: matrix {moment}, row {row}, column {column} is "
            f"{matrices[moment, row, column]:g}. Give a finite number, 0 or more."
        )
    return matrices


def _is_time_last(array: np.ndarray, size: int, origin: object) -> bool:
    """Return whether time is the last axis, going by the shape or else by the diagonals."""
    matrix_shapes = ((size, size), (size * size,))
    may_be_first = array.shape[1:] in matrix_shapes
    may_be_last = array.shape[:-1] in matrix_shapes
    if not (may_be_first and may_be_last):
        return may_be_last and array.shape != (size, size)
    # A node sends itself nothing, so the right axis leaves the diagonals empty.
    is_wrong_if_first = _has_diagonal_traffic(array, size)
    is_wrong_if_last = _has_diagonal_traffic(np.moveaxis(array, -1, 0), size)
    if is_wrong_if_first == is_wrong_if_last and array.any():
        warn(f"{origin}: took the first axis for time. If not, move it with numpy.moveaxis.")
    return is_wrong_if_first and not is_wrong_if_last


def _has_diagonal_traffic(array: np.ndarray, size: int) -> bool:
    return bool(np.diagonal(array.reshape(-1, size, size), axis1=1, axis2=2).any())


def _demand_files(folder: Path) -> list[Path]:
    files = list_files(folder, (".xml", *NUMPY_SUFFIXES)) or list_files(folder, (".txt",))
    if not files:
        raise InputError(
            f"Folder {folder} holds no .xml, .txt, .npy or .npz files. Check the path."
        )
    return files


def _read_file(
    file: Path, topology: Topology, reader: AttributeReader, assumptions: Assumptions
) -> Floats:
    """Return one file's matrices in Mbit/s, with the shape (moments, nodes, nodes)."""
    if file.suffix.lower() in NUMPY_SUFFIXES:
        arrays = _load_numpy(file)
    else:
        text = read_text(file, limits.MAX_NETWORK_BYTES)
        if not _STARTS_WITH_NUMBER.match(text):
            return _matrix_from_list(_parse_demand_list(text, file), file, topology, reader)
        arrays = {"demands": _parse_numbers(text, file)}
    matrices = _matrices_from_arrays(arrays, file, topology, assumptions)
    mbps_per_unit = reader.read_number(DEMAND_COLUMN, "demand", unit="", value=1, place=str(file))
    return matrices * mbps_per_unit


def _parse_demand_list(text: str, file: Path) -> _DemandList:
    if SNDLIB_SIGNATURE.search(text, endpos=SIGNATURE_CHARACTERS):
        if "DEMANDS" in text:
            return _parse_sndlib_text(text, file)
    else:
        root = parse_xml(text, file)
        if root.find("IntraTM") is not None:
            return _parse_totem(root)
        if root.find("demands") is not None:
            return _parse_sndlib_xml(root)
    raise InputError(f"{file} holds no demands. Give an SNDlib or TOTEM traffic matrix.")


def _parse_sndlib_text(text: str, file: Path) -> _DemandList:
    # The whole section is read first, so that a file that was cut short is reported as such.
    lines = list(sndlib_section(text, "DEMANDS", file))
    entries = []
    for place, words in lines:
        match words:
            case [_, source, target, _, value, *_]:
                entries.append((source, target, value))
            case _:
                raise InputError(
                    f"{place}: the demand lacks figures. Write ID ( U V ) 1 VALUE UNLIMITED."
                )
    return _DemandList(entries, sndlib_unit(text, file))


def _parse_sndlib_xml(root: Element) -> _DemandList:
    entries = []
    for demand in root.iterfind("demands/demand"):
        source = child_text(demand, "source")
        target = child_text(demand, "target")
        entries.append((source, target, child_text(demand, "demandValue")))
    return _DemandList(entries, child_text(root, "meta/unit"))


def _parse_totem(root: Element) -> _DemandList:
    entries = [
        (source.get("id", ""), target.get("id", ""), target.text or "")
        for source in root.iterfind("IntraTM/src")
        for target in source.iterfind("dst")
    ]
    return _DemandList(entries, totem_unit(root, "bandwidth"), TOTEM_BANDWIDTH_UNIT)


def _matrix_from_list(
    demands: _DemandList, file: Path, topology: Topology, reader: AttributeReader
) -> Floats:
    """Add up the listed demands into a stack of one matrix, in Mbit/s."""
    matrix = np.zeros((len(topology.nodes), len(topology.nodes)))
    for source, target, value in demands.entries:
        place = f"{file}, demand from {source} to {target}"
        row = _node_index(source, topology, place)
        column = _node_index(target, topology, place)
        matrix[row, column] += reader.read_number(
            DEMAND_COLUMN, "demand", demands.stated_unit, value, place, demands.default_unit
        )
    return matrix[np.newaxis]


def _matrices_from_arrays(
    arrays: dict[str, np.ndarray], file: Path, topology: Topology, assumptions: Assumptions
) -> Floats:
    """Return the file's one array of demands, in the topology's order and the file's unit."""
    demand_arrays = [array for name, array in arrays.items() if name != "nodes"]
    if len(demand_arrays) != 1:
        raise InputError(
            f"{file} holds {len(demand_arrays)} arrays of demands. Save one, and beside it the "
            "nodes' names as an array called nodes."
        )
    matrices = as_demand_matrices(demand_arrays[0], topology, file)
    if "nodes" not in arrays:
        assumptions.add(
            str(file),
            f"took the rows and columns to be nodes {', '.join(topology.nodes[:4])} and so on, as "
            "`m4mr topology --json` lists them. To settle it, save an .npz file with their names "
            "as an array called nodes.",
        )
        return matrices

    names = arrays["nodes"].ravel()[: limits.MAX_NODES + 1].astype(str).tolist()
    node_of_row = [_node_index(name, topology, str(file)) for name in names]
    if sorted(node_of_row) != list(range(len(topology.nodes))):
        raise InputError(f"{file}: nodes must name each node of {topology.name!r} once.")
    row_of_node = np.argsort(node_of_row)
    return matrices[:, row_of_node][:, :, row_of_node]


def _parse_numbers(text: str, file: Path) -> np.ndarray:
    """Parse plain numbers: one matrix, or a flattened one on each line."""
    lines = [line.partition("#")[0].strip() for line in text.splitlines()]
    # Commas separate the numbers only where nothing else does. Otherwise they may be decimal marks.
    sample = lines[:_SEPARATOR_SAMPLE_LINES]
    has_other_separator = any(re.search(r"\d[ \t;]+[-+.\d]", line) for line in sample)
    separator = ";" if has_other_separator else ","
    rows = [line.replace(separator, " ") for line in lines if line]
    try:
        return np.loadtxt(rows, ndmin=2)
    except ValueError as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(
            f"{file}: {cause:.200}. Give as many plain numbers on each line."
        ) from None


def _load_numpy(file: Path) -> dict[str, np.ndarray]:
    """Load the arrays of an .npy or .npz file by name, without unpickling anything."""
    content = io.BytesIO(read_bytes(file))
    try:
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"demands": loaded}
        limits.check_archive(loaded.zip, limits.MAX_TABLE_BYTES, file)
        return {name: np.asarray(loaded[name]) for name in loaded.files}
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have errors of their own.
        raise InputError(
            f"{file} is damaged, or holds Python objects, which are not read. "
            "Save plain numbers with numpy.save."
        ) from error


def _node_index(node: str, topology: Topology, place: str) -> int:
    if node not in topology.node_index:
        raise InputError(
            f"{place}: {node!r:.60} is not a node of {topology.name!r}. "
            f"{suggest(node, topology.nodes)}"
        )
    return topology.node_index[node]
