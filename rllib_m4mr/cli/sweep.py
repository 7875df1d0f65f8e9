"""`m4mr sweep`."""

from typing import Annotated

import typer

from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LossUnitOption,
    ReceiversOption,
    SnapshotsOption,
    SourceOption,
    TopologyOption,
    TraceOption,
    parse_group,
    reading,
    training_data,
)

EXIT_NO_POLICY, EXIT_INTERRUPTED = 1, 130


def sweep(
    grid: Annotated[
        str | None, typer.Argument(help="A grid's YAML file, or a built-in name. Default: default.")
    ] = None,
    out: Annotated[
        str | None,
        typer.Option("--out", help="The results' folder or URI. Default: a new one in runs/."),
    ] = None,
    snapshots: SnapshotsOption = None,
    topology: TopologyOption = None,
    trace: TraceOption = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster to join: its head's HOST:PORT, or auto.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the sweep in --out.")] = False,
    parallel: Annotated[
        int | None, typer.Option(min=1, help="The most trials at once. Default: as many as fit.")
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Train a grid of settings on Ray Tune, and export the best policy."""
    from rllib_m4mr.sweep import run_sweep

    group = parse_group(source, receivers)
    data = training_data(
        snapshots, topology, trace, reading(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    )
    result = run_sweep(
        grid,
        out=out,
        **data,
        group=group,
        address=address,
        resume=resume,
        parallel=parallel,
    )
    if result.interrupted:
        raise typer.Exit(EXIT_INTERRUPTED)
    if result.policy is None:
        raise typer.Exit(EXIT_NO_POLICY)
