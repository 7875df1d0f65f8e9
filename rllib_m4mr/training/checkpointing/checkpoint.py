"""The part of a checkpoint that is plain data. It lies beside RLlib's own files, which are pickles.

manifest.json, network.npz      the network: all that export needs
training.json, training.npz     counters, the target network and Adam's state
best/                           the network that has validated best so far
"""

from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.export.saved_network import SavedNetwork, read_arrays, read_part, write_arrays
from rllib_m4mr.training.schedule import Counters

COUNTERS, TRAINING_ARRAYS = "training.json", "training.npz"
BEST = "best"


@dataclass(frozen=True)
class Checkpoint:
    network: SavedNetwork
    best: SavedNetwork
    counters: Counters
    training_arrays: Arrays

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint":
        try:
            counters = Counters.model_validate_json(read_part(folder / COUNTERS))
        except ValidationError:
            raise InputError(
                f"{folder / COUNTERS} is damaged or from a later release. Use another checkpoint, "
                "or upgrade rllib-m4mr."
            ) from None
        network, best = SavedNetwork.read(folder), SavedNetwork.read(folder / BEST)
        return cls(network, best, counters, read_arrays(folder / TRAINING_ARRAYS))

    def write(self, folder: Path) -> None:
        self.network.write(folder)
        self.best.write(folder / BEST)
        write_arrays(folder / TRAINING_ARRAYS, self.training_arrays)
        write_atomically(folder / COUNTERS, self.counters.model_dump_json(indent=1))
