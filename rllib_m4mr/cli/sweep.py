"""`m4mr sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import (
    ReceiversOption,
    SnapshotsOption,
    SourceOption,
    TopologyOption,
    parse_group,
)

EXIT_NO_POLICY, EXIT_INTERRUPTED = 1, 130


def sweep(
    grid: Annotated[
        str, typer.Argument(help="A grid's YAML file, or a built-in name.")
    ] = "default",
    out: Annotated[
        Path | None, typer.Option("--out", help="The results' folder. Default: a new one in runs/.")
    ] = None,
    snapshots: SnapshotsOption = None,
    topology: TopologyOption = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    parallel: Annotated[
        int | None, typer.Option(min=1, help="The most trials at once. Default: as many as fit.")
    ] = None,
) -> None:
    """Train a grid of settings on Ray Tune, and export the best policy."""
    from rllib_m4mr.sweep import run_sweep

    group = parse_group(source, receivers)
    result = run_sweep(
        grid, out=out, snapshots=snapshots, topology=topology, group=group, parallel=parallel
    )
    if result.interrupted:
        raise typer.Exit(EXIT_INTERRUPTED)
    if result.policy is None:
        raise typer.Exit(EXIT_NO_POLICY)
