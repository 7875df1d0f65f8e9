"""From a checkpoint to a policy file."""

from pathlib import Path

from rllib_m4mr.collectors.files.atomic import write_atomically
from rllib_m4mr.export.saved_network import SavedNetwork
from rllib_m4mr.routing.manifest import Manifest

__all__ = ["export_policy"]


def export_policy(checkpoint: str | Path, out: str | Path) -> Manifest:
    """Writes the policy file `out`. Reads only the checkpoint's plain data, never its pickles."""
    saved = SavedNetwork.read(Path(checkpoint))
    # Imported late: it loads PyTorch, which bad input shouldn't have to wait for.
    from rllib_m4mr.export.conversion import checked_policy

    write_atomically(out, checked_policy(saved, checkpoint).to_bytes())
    return saved.manifest
