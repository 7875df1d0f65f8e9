"""`m4mr convert`: rewriting snapshots as CSV."""

from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.inputs import check_not_an_input, collect_read_options
from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LossUnitOption,
    SnapshotsArgument,
)


def convert(
    snapshots: SnapshotsArgument,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Rewrite snapshots, such as pickled graphs or a spreadsheet's export, as plain CSV."""
    from rllib_m4mr.collectors import read_snapshots, write_snapshots
    from rllib_m4mr.envs.errors import counted

    read_options = collect_read_options(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    loaded_snapshots = read_snapshots(snapshots, **read_options)
    check_not_an_input(out, snapshots)
    write_snapshots(loaded_snapshots, out)
    typer.echo(f"Wrote {counted(len(loaded_snapshots), 'snapshot')} to {out}.")
