"""`m4mr convert`: rewriting snapshots, or a log of load, as standard CSV."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rllib_m4mr.cli.inputs import check_not_an_input, collect_read_options, read_load_log
from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LoadAsOption,
    LogTopologyOption,
    LossUnitOption,
)

if TYPE_CHECKING:
    from rllib_m4mr.envs import Snapshot, Trace


def convert(
    file: Annotated[
        Path, typer.Argument(help="Snapshots, a trace or a monitor's log: a file or a folder.")
    ],
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
    topology: LogTopologyOption = None,
    load_as: LoadAsOption = None,
) -> None:
    """Rewrite snapshots or a log of link load as plain CSV, in the standard format of its kind."""
    from rllib_m4mr.collectors import write_snapshots, write_trace
    from rllib_m4mr.envs import Trace
    from rllib_m4mr.envs.errors import counted

    check_not_an_input(out, file, topology)
    read_options = collect_read_options(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    if topology is None and load_as is None:
        content = _read_snapshots_or_log(file, read_options)
    else:
        content = read_load_log(file, topology, read_options, load_as)
    if isinstance(content, Trace):
        write_trace(content, out)
        typer.echo(f"Wrote a trace of {counted(len(content), 'step')} to {out}.")
    else:
        write_snapshots(content, out)
        typer.echo(f"Wrote {counted(len(content), 'snapshot')} to {out}.")


def _read_snapshots_or_log(file: Path, read_options: dict[str, Any]) -> "list[Snapshot] | Trace":
    """Reads snapshots, or a log of load if the file lacks their columns and has a log's."""
    from rllib_m4mr.collectors import read_snapshots
    from rllib_m4mr.collectors.tables.columns import MissingColumnError

    try:
        return read_snapshots(file, **read_options)
    except MissingColumnError as snapshots_error:
        if "loss_unit" in read_options:
            raise
        try:
            return read_load_log(file, None, read_options, None)
        except MissingColumnError as log_error:
            raise snapshots_error from log_error
