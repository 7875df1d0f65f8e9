"""Reads and writes a checkpoint's model as plain data: its manifest and its weights."""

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

MANIFEST_FILE = "manifest.json"
WEIGHTS_FILE = "network.npz"
GRAPH_FILE = "graph.onnx"


@dataclass(frozen=True)
class SavedNetwork:
    """A Q-network as plain data, which is all that export needs.

    Attributes:
        manifest: Its recipe, what it was trained on, and how well it validated.
        weights: Its parameters and buffers, by their PyTorch names.
        graph: For a user's own model, its ONNX graph without weights, so that export imports none
            of their code. None for a built-in model.
    """

    manifest: Manifest
    weights: Arrays
    graph: bytes | None = None

    @classmethod
    def read(cls, folder: Path) -> "SavedNetwork":
        """Reads the model in a checkpoint.

        Args:
            folder: The checkpoint's folder.

        Returns:
            The saved model.

        Raises:
            InputError: If a file is missing, damaged or from a later release.
        """
        manifest = Manifest.parse(read_checkpoint_file(folder / MANIFEST_FILE), str(folder))
        graph = None
        if (folder / GRAPH_FILE).exists():
            graph = read_checkpoint_file(folder / GRAPH_FILE)
        return cls(manifest, read_arrays(folder / WEIGHTS_FILE), graph)

    def write(self, folder: Path) -> None:
        """Writes the model's files into `folder`, each one atomically and the manifest last."""
        if self.graph:
            write_atomically(folder / GRAPH_FILE, self.graph)
        write_arrays(folder / WEIGHTS_FILE, self.weights)
        write_atomically(folder / MANIFEST_FILE, self.manifest.model_dump_json(indent=1))


def read_checkpoint_file(path: Path) -> bytes:
    """Reads one of the files that a checkpoint must have.

    Args:
        path: The file, within the checkpoint's folder.

    Returns:
        Its content.

    Raises:
        InputError: If it can't be read, which usually means that the folder is no checkpoint.
    """
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path.parent} is not a whole checkpoint: can't read {path.name} ({error.strerror}). "
            "Give the `checkpoint` folder of a training run, or a trial's `checkpoint_N`."
        ) from None


def read_arrays(path: Path) -> Arrays:
    """Reads a checkpoint's `.npz` file, which may have come from anyone.

    Args:
        path: The file, within the checkpoint's folder.

    Returns:
        Its arrays, by name.

    Raises:
        InputError: If it is missing, damaged or compressed, or holds pickled objects.
    """
    content = io.BytesIO(read_checkpoint_file(path))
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
    """Writes `arrays` atomically to `path`, as an uncompressed `.npz` file."""
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())
