"""Link readings from pickled NetworkX graphs, as the paper's authors recorded them.

Unpickling normally calls whatever the file names. Here every name on the allow-list resolves to
a stand-in that only keeps data, and any other name is refused, so a file can run no code.
"""

import io
import pickle
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rllib_m4mr.collectors.table import Row
from rllib_m4mr.collectors.text import read_bytes
from rllib_m4mr.envs import InputError

PICKLE_SUFFIXES = (".pkl", ".pickle", ".gpickle")
NUMPY_FORMATS = {"f8": "d", "f4": "f", "i8": "q", "i4": "i", "u8": "Q", "u4": "I"}


class _Inert:
    """Keeps what it is given and does nothing with it."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Graph(_Inert):
    pass


class _NumpyScalar(_Inert):
    def __new__(cls, dtype: _Inert, raw: bytes) -> Any:
        byte_order, kind = dtype.state[1], dtype.arguments[0]
        return struct.unpack(byte_order + NUMPY_FORMATS[kind], raw)[0]


STAND_INS = {
    "networkx.classes.graph.Graph": _Graph,
    # A graph keeps its dictionary factories, and the views that were used before it was saved.
    "builtins.dict": _Inert,
    "__builtin__.dict": _Inert,
    "networkx.classes.coreviews.AdjacencyView": _Inert,
    "networkx.classes.reportviews.DegreeView": _Inert,
    "networkx.classes.reportviews.EdgeView": _Inert,
    "networkx.classes.reportviews.NodeView": _Inert,
    "numpy.dtype": _Inert,
    "numpy.core.multiarray.scalar": _NumpyScalar,
    "numpy._core.multiarray.scalar": _NumpyScalar,
}


class _AllowListUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        if f"{module}.{name}" not in STAND_INS:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which is not allowed")
        return STAND_INS[f"{module}.{name}"]


def read_pickled_links(path: Path, attributes: tuple[str, ...]) -> Iterator[Row]:
    """A row with `u`, `v` and `attributes` for each direction of each link."""
    for u, neighbours in _adjacency(path).items():
        for v, values in neighbours.items():
            if not isinstance(u, str | int) or not isinstance(v, str | int):
                raise InputError(f"{path}: a node is neither a name nor a whole number. Rename it.")
            place = f"{path}, link {u}-{v}"
            for key in attributes:
                if not isinstance(values, dict) or not isinstance(values.get(key), int | float):
                    raise InputError(
                        f"{place}: there is no number under {key!r}. "
                        f"Give every link {', '.join(attributes)}."
                    )
            yield Row(place, {"u": str(u), "v": str(v)} | {k: str(values[k]) for k in attributes})


def _adjacency(path: Path) -> dict[Any, dict[Any, Any]]:
    fix = "Pickle one networkx.Graph of plain numbers, or save the snapshots as CSV."
    raw = read_bytes(path)
    try:
        graph = _AllowListUnpickler(io.BytesIO(raw)).load()
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise InputError(f"{path} is not a readable pickle: {error}. {fix}") from error
    state = getattr(graph, "state", None) if isinstance(graph, _Graph) else None
    adjacency = state.get("_adj") if isinstance(state, dict) else None
    if not isinstance(adjacency, dict) or not all(isinstance(n, dict) for n in adjacency.values()):
        raise InputError(f"{path} holds no graph. {fix}")
    if not any(adjacency.values()):
        raise InputError(f"{path}: the graph has no links. Remove the file.")
    return adjacency
