"""A checkpoint's network as plain data: its manifest and its weights."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.routing.manifest import Manifest

MANIFEST, NETWORK, GRAPH = "manifest.json", "network.npz", "graph.onnx"


@dataclass(frozen=True)
class SavedNetwork:
    """A user's own network also has its `graph`, so that export imports none of their code."""

    manifest: Manifest
    weights: Arrays
    graph: bytes | None = None

    @classmethod
    def read(cls, folder: Path) -> "SavedNetwork":
        manifest = Manifest.parse(read_part(folder / MANIFEST), str(folder))
        graph = read_part(folder / GRAPH) if (folder / GRAPH).exists() else None
        return cls(manifest, read_arrays(folder / NETWORK), graph)

    def write(self, folder: Path) -> None:
        if self.graph:
            write_atomically(folder / GRAPH, self.graph)
        write_arrays(folder / NETWORK, self.weights)
        write_atomically(folder / MANIFEST, self.manifest.model_dump_json(indent=1))


def read_part(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path.parent} is not a whole checkpoint: can't read {path.name} ({error.strerror}). "
            "Give the `checkpoint` folder of a training run, or a trial's `checkpoint_N`."
        ) from None


def read_arrays(path: Path) -> Arrays:
    content = io.BytesIO(read_part(path))
    try:
        with zipfile.ZipFile(content) as archive:
            if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
                raise ValueError("it is compressed, so its size has no bound")
        content.seek(0)
        with np.load(content, allow_pickle=False) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, MemoryError) as error:
        raise InputError(f"{path} is damaged ({error}). Use another checkpoint.") from None


def write_arrays(path: Path, arrays: Arrays) -> None:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())
