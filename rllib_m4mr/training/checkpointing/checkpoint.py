"""The part of a checkpoint that is plain data. It lies beside RLlib's own files, which are pickles.

manifest.json, network.npz      the model, which is all that export needs
training.json, training.npz     the counters, the target network and Adam's state
best/                           the model that has validated best so far
"""

from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.envs import InputError
from rllib_m4mr.envs.arrays import Arrays
from rllib_m4mr.export.saved_network import (
    SavedNetwork,
    read_arrays,
    read_checkpoint_file,
    write_arrays,
)

# The first release's pickles look for `Counters` in this module.
from rllib_m4mr.training.schedule import Counters

COUNTERS_FILE = "training.json"
TRAINING_ARRAYS_FILE = "training.npz"
BEST_MODEL_FOLDER = "best"


# Tune formats every result twice for debugging messages, and printing the arrays would take longer
# than all the rest of a sweep's work for a report.
@dataclass(frozen=True, repr=False)
class Checkpoint:
    """All that a run needs to resume. The replay buffer is not part of it.

    Attributes:
        network: The model as it stood.
        best: The model that had validated best until then.
        counters: How much the run had done.
        training_arrays: The target network's weights and Adam's state, by name.
    """

    network: SavedNetwork
    best: SavedNetwork
    counters: Counters
    training_arrays: Arrays

    @classmethod
    def read(cls, folder: Path) -> "Checkpoint":
        """Reads a checkpoint, without opening any pickle.

        Args:
            folder: The checkpoint's folder.

        Returns:
            The checkpoint.

        Raises:
            InputError: If a file is missing, damaged or from a later release.
        """
        try:
            counters = Counters.model_validate_json(read_checkpoint_file(folder / COUNTERS_FILE))
        except ValidationError:
            raise InputError(
                f"{folder / COUNTERS_FILE} is damaged or from a later release. Use another "
                "checkpoint, or upgrade rllib-m4mr."
            ) from None
        latest = SavedNetwork.read(folder)
        best = SavedNetwork.read(folder / BEST_MODEL_FOLDER)
        return cls(latest, best, counters, read_arrays(folder / TRAINING_ARRAYS_FILE))

    def write(self, folder: Path) -> None:
        """Writes the checkpoint's files into `folder`, each atomically and the counters last."""
        self.network.write(folder)
        self.best.write(folder / BEST_MODEL_FOLDER)
        write_arrays(folder / TRAINING_ARRAYS_FILE, self.training_arrays)
        write_atomically(folder / COUNTERS_FILE, self.counters.model_dump_json(indent=1))
