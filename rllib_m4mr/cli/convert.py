"""`m4mr convert`."""

from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LossUnitOption,
    SnapshotsArgument,
    check_not_input,
    reading,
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

    found = read_snapshots(
        snapshots,
        **reading(bw_unit, delay_unit, loss_unit, columns, bad_readings),
    )
    check_not_input(out, snapshots)
    write_snapshots(found, out)
    typer.echo(f"Wrote {counted(len(found), 'snapshot')} to {out}.")
