"""`m4mr convert`."""

from pathlib import Path
from typing import Annotated

import typer


def convert(
    snapshots: Annotated[Path, typer.Argument(help="A folder of pickles, one pickle, or CSV.")],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
) -> None:
    """Rewrite snapshots, such as the paper's pickled graphs, as CSV."""
    from rllib_m4mr.collectors import read_snapshots, write_snapshots
    from rllib_m4mr.envs import InputError

    found = read_snapshots(snapshots)
    if out.exists() and out.samefile(snapshots):
        raise InputError(f"--out {out} is the input itself. Choose another path.")
    write_snapshots(found, out)
    typer.echo(f"Wrote {len(found)} snapshot{'s' * (len(found) != 1)} to {out}.")
