"""Demands as arrays of numbers, and NumPy's files of them."""

import io
from typing import Any

import numpy as np

from rllib_m4mr.collectors.demands.source import ARRAY_KEY, Demands, DemandSource
from rllib_m4mr.collectors.demands.unsupported import pickled_array_error
from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.assumptions import warn
from rllib_m4mr.collectors.files.text import read_bytes
from rllib_m4mr.collectors.tables.hints import LINES_KEY, SHEET_KEY
from rllib_m4mr.envs import InputError, Topology
from rllib_m4mr.envs.arrays import Floats
from rllib_m4mr.envs.errors import suggest

NUMPY_SUFFIXES = (".npy", ".npz")


def read_numpy(source: DemandSource) -> Demands:
    """Read an `.npy` or `.npz` file. The arrays `nodes` and `times` label the demands.

    Raises:
        InputError: If the file is damaged, or its arrays don't suit the topology.
    """
    source.allow_choices("a NumPy file", ARRAY_KEY)
    if source.hints.choices.keys() & {LINES_KEY, SHEET_KEY}:
        raise InputError(f"{source.file} is a NumPy file, so it has no lines or sheets to choose.")
    arrays = _load_numpy(source)
    nodes = arrays.pop("nodes", None)
    times = arrays.pop("times", None) if len(arrays) > 1 else None
    matrices = as_demand_matrices(_choose_array(arrays, source), source.topology, source.file)
    if nodes is None:
        source.note_node_order()
    else:
        names = nodes.ravel()[: limits.MAX_NODES + 1].astype(str).tolist()
        node_of_row = source.node_indices(names)
        if sorted(node_of_row) != list(range(source.size)):
            name = source.topology.name
            raise InputError(f"{source.file}: nodes must name each node of {name!r} once.")
        row_of_node = np.argsort(node_of_row)
        matrices = matrices[:, row_of_node][:, :, row_of_node]
    if times is not None and times.size != len(matrices):
        raise InputError(
            f"{source.file}: times must give one for each of {len(matrices)} matrices."
        )
    labels = () if times is None else times.ravel().astype(str).tolist()
    return Demands(matrices * source.mbps_per(), labels)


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
    is_wrong_if_first = has_diagonal_traffic(array, size)
    is_wrong_if_last = has_diagonal_traffic(np.moveaxis(array, -1, 0), size)
    if is_wrong_if_first == is_wrong_if_last and array.any():
        warn(f"{origin}: took the first axis for time. If not, move it with numpy.moveaxis.")
    return is_wrong_if_first and not is_wrong_if_last


def has_diagonal_traffic(array: np.ndarray, size: int) -> bool:
    """Return whether some node sends to itself, if the numbers are read as matrices in turn."""
    return bool(np.diagonal(array.reshape(-1, size, size), axis1=1, axis2=2).any())


def _choose_array(arrays: dict[str, np.ndarray], source: DemandSource) -> np.ndarray:
    """Return the array that the user chose, or else the only one."""
    name = source.hints.choices.get(ARRAY_KEY)
    if name is None:
        if len(arrays) == 1:
            return next(iter(arrays.values()))
        raise InputError(
            f"{source.file} holds {len(arrays)} arrays that could be demands: {list(arrays)!s:.200}"
            f". To choose one, {source.hints.how_to_choose(array='NAME')}."
        )
    if name not in arrays:
        raise InputError(f"{source.file} has no array {name!r:.60}. {suggest(name, arrays)}")
    source.note_left_out([f"the array {other!r:.60}" for other in arrays if other != name])
    return arrays[name]


def _load_numpy(source: DemandSource) -> dict[str, np.ndarray]:
    """Load the arrays of an .npy or .npz file by name, without unpickling anything."""
    content = io.BytesIO(read_bytes(source.file))
    try:
        loaded = np.load(content, allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"demands": loaded}
        limits.check_archive(loaded.zip, limits.MAX_TABLE_BYTES, source.file)
        return {name: np.asarray(loaded[name]) for name in loaded.files}
    except InputError:
        raise
    except Exception as error:  # NumPy, zipfile and zlib each have errors of their own.
        raise pickled_array_error(source.file) from error
