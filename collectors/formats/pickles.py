"""Reading the links of a pickled NetworkX graph without running any code from the file.

Unpickling normally calls whatever the file names. Here every name on the allow-list resolves to
a stand-in that only keeps data, and any other name is refused.
"""

import io
import pickle
import struct
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import normalize_text, read_bytes
from rllib_m4mr.envs import InputError

PICKLE_SUFFIXES = (".pkl", ".pickle", ".gpickle")
# The `struct` format of each NumPy type that is allowed.
STRUCT_FORMATS = {"f8": "d", "f4": "f", "i8": "q", "i4": "i", "u8": "Q", "u4": "I", "b1": "?"}
MAX_TUPLE_ITEMS = 256  # Counting those of nested tuples.
MAX_NODE_NUMBER_BITS = 128


class _StandIn:
    """Takes the place of an allowed class. It keeps its arguments and state, and does nothing."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _GraphStandIn(_StandIn):
    """Takes the place of `networkx.Graph` and `DiGraph`."""


class _NumpyScalarStandIn(_StandIn):
    """Takes the place of NumPy's `scalar`, and gives a plain Python number."""

    def __new__(cls, dtype: _StandIn, data: Any) -> Any:
        type_code = dtype.arguments[0]
        byte_order = ">" if dtype.state[1] == ">" else "<"
        # The older protocols keep bytes as Latin-1 text, perhaps within a call of `encode`.
        if isinstance(data, _StandIn):
            data = data.arguments[0]
        if isinstance(data, str):
            data = data.encode("latin-1")
        (number,) = struct.unpack(byte_order + STRUCT_FORMATS[type_code], data)
        return number


class _ReconstructorStandIn(_StandIn):
    """Takes the place of `copy_reg._reconstructor`, by which the oldest protocols make objects."""

    def __new__(cls, object_type: Any, *_: Any) -> Any:
        return _GraphStandIn() if object_type is _GraphStandIn else _StandIn()


# A graph keeps its dictionary factories, and the views that were used before it was saved.
_VIEWS = ("Node", "Edge", "OutEdge", "InEdge", "Degree", "DiDegree", "InDegree", "OutDegree")
# The allow-list.
STAND_INS: dict[str, type] = {
    "networkx.classes.graph.Graph": _GraphStandIn,
    "networkx.classes.digraph.DiGraph": _GraphStandIn,
    "networkx.classes.coreviews.AdjacencyView": _StandIn,
    **{f"networkx.classes.reportviews.{view}View": _StandIn for view in _VIEWS},
    "builtins.dict": _StandIn,
    "builtins.object": _StandIn,
    "__builtin__.dict": _StandIn,
    "__builtin__.object": _StandIn,
    "copy_reg._reconstructor": _ReconstructorStandIn,
    "_codecs.encode": _StandIn,
    "numpy.dtype": _StandIn,
    "numpy.core.multiarray.scalar": _NumpyScalarStandIn,
    "numpy._core.multiarray.scalar": _NumpyScalarStandIn,
}


def _with_size_limit(load_tuple: Callable[[Any], None]) -> Callable[[Any], None]:
    """Wrap the handler of an opcode that builds a tuple, so that it refuses large ones.

    A few bytes can nest tuples that take for ever to hash, or overflow the stack.
    """

    def load(unpickler: Any) -> None:
        load_tuple(unpickler)
        items = [unpickler.stack[-1]]
        for item in items:  # Breadth first: the list grows as it is walked.
            if isinstance(item, tuple):
                items.extend(item)
            if len(items) > MAX_TUPLE_ITEMS:
                raise pickle.UnpicklingError(f"it has a tuple of over {MAX_TUPLE_ITEMS} items")

    return load


class _AllowListUnpickler(pickle._Unpickler):
    """An unpickler that knows only `STAND_INS`.

    It extends the Python unpickler: the C one allocates whatever size of memo the file asks for.
    """

    # BYTEARRAY8 is left out. It, too, allocates whatever size the file asks for.
    dispatch: ClassVar[dict[int, Callable[[Any], None]]] = {
        opcode: _with_size_limit(handler) if "tuple" in handler.__name__ else handler
        for opcode, handler in pickle._Unpickler.dispatch.items()
        if opcode != pickle.BYTEARRAY8[0]
    }

    def find_class(self, module: str, name: str) -> type:
        """Return the stand-in for an allowed name, and refuse any other."""
        full_name = f"{module}.{name}"
        if full_name not in STAND_INS:
            raise pickle.UnpicklingError(f"it names {full_name}, which is not allowed")
        return STAND_INS[full_name]


def read_pickled_links(path: Path) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Iterate over the links of a pickled `networkx.Graph` or `DiGraph`.

    Args:
        path: The file.

    Yields:
        Each link's two ends and its attributes. A directed graph gives each arc.

    Raises:
        InputError: If the file is damaged, names anything that is not allowed, or doesn't hold one
            graph with links between names or whole numbers.
    """
    adjacency = _load_adjacency(path)
    _check_adjacency(adjacency, path)
    seen = set()
    for u, neighbours in adjacency.items():
        for v, data in neighbours.items():
            if not isinstance(u, str | int) or not isinstance(v, str | int):
                raise InputError(f"{path}: a node is neither a name nor a whole number. Rename it.")
            # An undirected graph lists the same dictionary under both ends.
            if (v, u, id(data)) in seen:
                continue
            seen.add((u, v, id(data)))
            items = data.items() if isinstance(data, dict) else ()
            attributes = {key: value for key, value in items if isinstance(key, str)}
            yield normalize_text(str(u)), normalize_text(str(v)), attributes


def _load_adjacency(path: Path) -> dict[Any, dict[Any, Any]]:
    """Return the pickled graph's edge data, by node and then by neighbour."""
    advice = "Pickle one networkx.Graph or DiGraph of plain numbers, or save the snapshots as CSV."
    raw = read_bytes(path, limits.MAX_NETWORK_BYTES)
    try:
        graph = _AllowListUnpickler(io.BytesIO(raw), encoding="latin-1").load()
    except Exception as error:  # A damaged pickle can raise nearly anything.
        cause = error if isinstance(error, pickle.UnpicklingError) else "it is damaged"
        raise InputError(f"{path} is not a readable pickle: {cause!s:.200}. {advice}") from error

    state = getattr(graph, "state", None) if isinstance(graph, _GraphStandIn) else None
    # NetworkX 1 has no underscore.
    adjacency = state.get("_adj", state.get("adj")) if isinstance(state, dict) else None
    if not isinstance(adjacency, dict) or not all(
        isinstance(neighbours, dict) for neighbours in adjacency.values()
    ):
        raise InputError(f"{path} holds no graph. {advice}")
    return adjacency


def _check_adjacency(adjacency: dict[Any, dict[Any, Any]], path: Path) -> None:
    arc_count = sum(len(neighbours) for neighbours in adjacency.values())
    limits.check_count(arc_count // 2, limits.MAX_LINKS, "links", path)
    if arc_count == 0:
        raise InputError(f"{path}: the graph has no links. Remove the file.")
    for node in chain(adjacency, *adjacency.values()):
        if isinstance(node, int) and node.bit_length() > MAX_NODE_NUMBER_BITS:
            raise InputError(f"{path}: a node's number is too long for a name. Rename it.")
