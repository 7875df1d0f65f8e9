"""Exports a checkpoint's model as a policy file, which runs without Ray or PyTorch."""

from pathlib import Path

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.routing.manifest import Manifest

__all__ = ["export_policy"]


def export_policy(checkpoint: str | Path, out: str | Path) -> Manifest:
    """Converts a checkpoint's model to ONNX, and writes it as a policy file.

    It reads only the checkpoint's plain data, never its pickles, and imports none of your code.

    Args:
        checkpoint: The `checkpoint` or `last` folder of a run, or a checkpoint of a sweep's trial.
        out: The policy file to write, by convention with the ending `.m4mr`.

    Returns:
        The policy's manifest: what it was trained on, and how well it validated.

    Raises:
        InputError: If the checkpoint is incomplete or damaged, or this release can't build its
            model.
    """
    saved = SavedNetwork.read(Path(checkpoint))
    # Imported late: it loads PyTorch, which bad input shouldn't have to wait for.
    from rllib_m4mr.export.conversion import convert_to_policy

    policy = convert_to_policy(saved, checkpoint)
    write_atomically(out, policy.to_bytes())
    return saved.manifest
