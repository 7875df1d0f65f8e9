"""`m4mr export`: turning a checkpoint into a policy file."""

from pathlib import Path
from typing import Annotated

import typer


def export(
    checkpoint: Annotated[Path, typer.Argument(help="A checkpoint's folder.")],
    out: Annotated[Path, typer.Option("--out", help="The policy file to write.")],
) -> None:
    """Turn a checkpoint into a policy file, which loads without Ray or PyTorch."""
    from rllib_m4mr.export import export_policy

    manifest = export_policy(checkpoint, out)
    typer.echo(f"Wrote {out}: the model after {manifest.steps:,} steps.")
    typer.echo(manifest.training_summary)
