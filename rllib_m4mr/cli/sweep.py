"""`m4mr sweep`: running a hyperparameter sweep."""

from typing import Annotated

import typer

from rllib_m4mr.cli.exit_codes import EXIT_FAILURE, EXIT_INTERRUPTED
from rllib_m4mr.cli.inputs import collect_read_options, load_training_data, parse_group
from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LoadAsOption,
    LossUnitOption,
    ReceiversOption,
    SnapshotsOption,
    SourceOption,
    TraceOption,
    TrainingTopologyOption,
)


def sweep(
    grid: Annotated[
        str | None,
        typer.Argument(
            help="The settings to try: a grid's YAML file, or a built-in grid's name. "
            "Default: the built-in grid `default`."
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(
            "--out", help="The folder or URI for the results. Default: a new folder in runs/."
        ),
    ] = None,
    snapshots: SnapshotsOption = None,
    topology: TrainingTopologyOption = None,
    trace: TraceOption = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster to join: its head's HOST:PORT, or auto.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the sweep in --out.")] = False,
    parallel: Annotated[
        int | None,
        typer.Option(min=1, help="The most trials to run at once. Default: as many as fit."),
    ] = None,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
    load_as: LoadAsOption = None,
) -> None:
    """Run a hyperparameter sweep on Ray Tune, and export the best policy."""
    from rllib_m4mr.sweep import run_sweep

    group = parse_group(source, receivers)
    read_options = collect_read_options(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    data = load_training_data(snapshots, topology, trace, read_options, load_as)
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
        raise typer.Exit(EXIT_FAILURE)
