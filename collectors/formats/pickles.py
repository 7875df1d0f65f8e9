"""Link readings from pickled NetworkX graphs, as Ryu applications record them.

Unpickling normally calls whatever the file names. Here every name on the allow-list resolves to
a stand-in that only keeps data, and any other name is refused, so a file can run no code.
"""

import io
import pickle
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

from rllib_m4mr.collectors.files import limits
from rllib_m4mr.collectors.files.text import read_bytes, tidy
from rllib_m4mr.envs import InputError

PICKLE_SUFFIXES = (".pkl", ".pickle", ".gpickle")
NUMPY_FORMATS = {"f8": "d", "f4": "f", "i8": "q", "i4": "i", "u8": "Q", "u4": "I", "b1": "?"}
MAX_IN_A_TUPLE = 256


class _Inert:
    """Keeps what it is given and does nothing with it."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Graph(_Inert):
    pass


class _NumpyScalar(_Inert):
    def __new__(cls, dtype: _Inert, raw: Any) -> Any:
        byte_order, kind = dtype.state[1], dtype.arguments[0]
        # The older protocols keep bytes as Latin-1 text.
        raw = raw.arguments[0] if isinstance(raw, _Inert) else raw
        raw = raw.encode("latin-1") if isinstance(raw, str) else raw
        return struct.unpack((">" if byte_order == ">" else "<") + NUMPY_FORMATS[kind], raw)[0]


class _Reconstructed(_Inert):
    """How the oldest protocols make an object."""

    def __new__(cls, kind: Any, *_: Any) -> Any:
        return _Graph() if kind is _Graph else _Inert()


# A graph keeps its dictionary factories, and the views that were used before it was saved.
_VIEWS = "Node Edge OutEdge InEdge Degree DiDegree InDegree OutDegree"
STAND_INS: dict[str, type] = {
    "networkx.classes.graph.Graph": _Graph,
    "networkx.classes.digraph.DiGraph": _Graph,
    "networkx.classes.coreviews.AdjacencyView": _Inert,
    **{f"networkx.classes.reportviews.{view}View": _Inert for view in _VIEWS.split()},
    **{
        f"{module}.{n}": _Inert
        for module in ("builtins", "__builtin__")
        for n in ("dict", "object")
    },
    "copy_reg._reconstructor": _Reconstructed,
    "_codecs.encode": _Inert,
    "numpy.dtype": _Inert,
    "numpy.core.multiarray.scalar": _NumpyScalar,
    "numpy._core.multiarray.scalar": _NumpyScalar,
}


def _bounded(load_tuple: Callable[[Any], None]) -> Callable[[Any], None]:
    """A few bytes can nest tuples that take for ever to hash, or overflow the stack."""

    def load(unpickler: Any) -> None:
        load_tuple(unpickler)
        items = [unpickler.stack[-1]]
        for item in items:
            items += item if isinstance(item, tuple) else ()
            if len(items) > MAX_IN_A_TUPLE:
                raise pickle.UnpicklingError(f"it has a tuple of over {MAX_IN_A_TUPLE} items")

    return load


class _AllowListUnpickler(pickle._Unpickler):
    """The Python unpickler: the C one allocates whatever size of memo the file asks for."""

    dispatch: ClassVar[dict[int, Callable[[Any], None]]] = {
        code: _bounded(load) if "tuple" in load.__name__ else load
        for code, load in pickle._Unpickler.dispatch.items()
        if code != pickle.BYTEARRAY8[0]
    }

    def find_class(self, module: str, name: str) -> type:
        if f"{module}.{name}" not in STAND_INS:
            raise pickle.UnpicklingError(f"it names {module}.{name}, which is not allowed")
        return STAND_INS[f"{module}.{name}"]


def read_pickled_links(path: Path) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each link's ends and attributes. A directed graph gives both directions."""
    seen = set()
    for u, neighbours in _adjacency(path).items():
        for v, attributes in neighbours.items():
            if not isinstance(u, str | int) or not isinstance(v, str | int):
                raise InputError(f"{path}: a node is neither a name nor a whole number. Rename it.")
            if (v, u, id(attributes)) not in seen:
                seen.add((u, v, id(attributes)))
                named = attributes.items() if isinstance(attributes, dict) else ()
                yield (
                    tidy(str(u)),
                    tidy(str(v)),
                    {key: value for key, value in named if isinstance(key, str)},
                )


def _adjacency(path: Path) -> dict[Any, dict[Any, Any]]:
    fix = "Pickle one networkx.Graph or DiGraph of plain numbers, or save the snapshots as CSV."
    raw = read_bytes(path, limits.NETWORK_BYTES)
    try:
        graph = _AllowListUnpickler(io.BytesIO(raw), encoding="latin-1").load()
    except Exception as error:  # A damaged pickle can raise nearly anything.
        cause = error if isinstance(error, pickle.UnpicklingError) else "it is damaged"
        raise InputError(f"{path} is not a readable pickle: {cause!s:.200}. {fix}") from error
    state = getattr(graph, "state", None) if isinstance(graph, _Graph) else None
    # NetworkX 1 has no underscore.
    adjacency = state.get("_adj", state.get("adj")) if isinstance(state, dict) else None
    if not isinstance(adjacency, dict) or not all(isinstance(n, dict) for n in adjacency.values()):
        raise InputError(f"{path} holds no graph. {fix}")
    limits.check_count(sum(map(len, adjacency.values())) // 2, limits.LINKS, "links", path)
    if not any(adjacency.values()):
        raise InputError(f"{path}: the graph has no links. Remove the file.")
    if any(
        isinstance(n, int) and n.bit_length() > 128
        for ns in (adjacency, *adjacency.values())
        for n in ns
    ):
        raise InputError(f"{path}: a node's number is too long for a name. Rename it.")
    return adjacency
