"""The part of a checkpoint that is plain data. It lies beside RLlib's own files, which are pickles.

manifest.json, network.npz      the network: all that export needs
training.json, training.npz     counters, the target network and Adam's state
best/                           the network that has validated best so far
"""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from rllib_m4mr.collectors.atomic import write_atomically
from rllib_m4mr.envs import InputError
from rllib_m4mr.routing.manifest import Manifest

MANIFEST, NETWORK = "manifest.json", "network.npz"
COUNTERS, TRAINING_ARRAYS = "training.json", "training.npz"
BEST = "best"

Arrays = dict[str, NDArray[Any]]


class Counters(BaseModel):
    format_version: Literal[1] = 1
    steps: int = 0
    episodes: int = 0
    updates: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class SavedNetwork:
    manifest: Manifest
    weights: Arrays

    @classmethod
    def read(cls, folder: Path) -> "SavedNetwork":
        manifest = Manifest.parse(_read(folder / MANIFEST), str(folder))
        return cls(manifest, _read_arrays(folder / NETWORK))

    def write(self, folder: Path) -> None:
        _write_arrays(folder / NETWORK, self.weights)
        write_atomically(folder / MANIFEST, self.manifest.model_dump_json(indent=1))


@dataclass(frozen=True)
class Checkpoint:
    network: SavedNetwork
    best: SavedNetwork
    counters: Counters
    training_arrays: Arrays

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint":
        try:
            counters = Counters.model_validate_json(_read(folder / COUNTERS))
        except ValidationError:
            raise InputError(
                f"{folder / COUNTERS} is damaged or from a later release. Use another checkpoint, "
                "or upgrade rllib-m4mr."
            ) from None
        network, best = SavedNetwork.read(folder), SavedNetwork.read(folder / BEST)
        return cls(network, best, counters, _read_arrays(folder / TRAINING_ARRAYS))

    def write(self, folder: Path) -> None:
        self.network.write(folder)
        self.best.write(folder / BEST)
        _write_arrays(folder / TRAINING_ARRAYS, self.training_arrays)
        write_atomically(folder / COUNTERS, self.counters.model_dump_json(indent=1))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path.parent} is not a whole checkpoint: can't read {path.name} ({error.strerror}). "
            "Give the `checkpoint` folder of a training run, or a trial's `checkpoint_N`."
        ) from None


def _read_arrays(path: Path) -> Arrays:
    content = io.BytesIO(_read(path))
    try:
        with zipfile.ZipFile(content) as archive:
            if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.infolist()):
                raise ValueError("it is compressed, so its size has no bound")
        content.seek(0)
        with np.load(content, allow_pickle=False) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, OSError, MemoryError) as error:
        raise InputError(f"{path} is damaged ({error}). Use another checkpoint.") from None


def _write_arrays(path: Path, arrays: Arrays) -> None:
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(path, content.getvalue())
