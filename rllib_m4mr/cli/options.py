"""Options that several commands share."""

import csv
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rllib_m4mr.envs import Group, Snapshot, Topology

READING = ("bw_unit", "delay_unit", "loss_unit", "columns", "bad_readings")

SourceOption = Annotated[str | None, typer.Option("--source", help="The group's source node.")]
ReceiversOption = Annotated[
    str | None, typer.Option("--receivers", help="The group's receivers, as A,B,C.")
]
SnapshotsOption = Annotated[
    Path | None, typer.Option("--snapshots", help="Measured snapshots: a file or a folder.")
]
TraceOption = Annotated[
    Path | None, typer.Option("--trace", help="For `delivery`: a trace. Default: generated ones.")
]
TopologyArgument = Annotated[
    str, typer.Argument(help="paper, a name such as topohub:sndlib/germany50, or a file.")
]
TopologyOption = Annotated[
    str | None, typer.Option("--topology", help="A topology's name or file. Default: paper.")
]
PolicyOption = Annotated[
    Path | None, typer.Option("--policy", help="A policy file. Default: the packaged one.")
]
WeightsOption = Annotated[
    str, typer.Option("--weights", help="The score's weights for bandwidth, delay and loss.")
]
SnapshotsArgument = Annotated[
    Path, typer.Argument(help="Snapshots: a table or a pickle, or a folder of either.")
]
RequestsOption = Annotated[
    Path | None, typer.Option(help="JSON Lines, each with a snapshot, source and receivers.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
BwUnitOption = Annotated[
    str | None,
    typer.Option("--bw-unit", help="Of bandwidths given with no unit: bps, kbps, mbps or gbps."),
]
DelayUnitOption = Annotated[
    str | None, typer.Option("--delay-unit", help="Of delays given with no unit: s, ms or us.")
]
LossUnitOption = Annotated[
    str | None, typer.Option("--loss-unit", help="Of loss given with no unit: fraction or percent.")
]
ColumnsOption = Annotated[
    str | None,
    typer.Option("--columns", help="Which column or attribute is which, as bw=rate,delay=3."),
]
BadReadingsOption = Annotated[
    str | None,
    typer.Option(
        "--bad-readings", help="skip: a link with a missing, negative or infinite value is down."
    ),
]


def reading(*options: str | None) -> dict[str, Any]:
    """Those that were given of `READING`, in that order."""
    return {name: value for name, value in zip(READING, options, strict=True) if value is not None}


def parse_group(source: str | None, receivers: str | None) -> "Group | None":
    """The group that --source and --receivers name, or None if neither was given."""
    from rllib_m4mr.collectors.files.text import tidy
    from rllib_m4mr.envs import Group, InputError

    if source is None and receivers is None:
        return None
    if source is None or receivers is None:
        raise InputError("--source and --receivers go together. Give both.")
    # As a row of CSV, so that a name can hold a comma within quotes.
    rows = csv.reader(tidy(receivers).splitlines(), skipinitialspace=True)
    return Group(
        tidy(source).strip(), [name.strip() for row in rows for name in row if name.strip()]
    )


def read_as(path: Path, options: dict[str, Any]) -> "Path | list[Snapshot]":
    """The snapshots, read so. With no options the path stays, so that reports can name it."""
    from rllib_m4mr.collectors import read_snapshots

    return read_snapshots(path, **options) if options else path


def load_with_notes(
    name: str, bw_unit: str | None = None, delay_unit: str | None = None, columns: str | None = None
) -> "Topology":
    """Loads a topology, and says on standard error what had to be assumed."""
    from rllib_m4mr.collectors.tables.hints import Hints
    from rllib_m4mr.collectors.topologies.loading import report_topology

    topology, _, notes = report_topology(name, Hints(bw_unit, delay_unit, columns=columns))
    for note in notes:
        typer.echo(f"Note: {note}", err=True)
    return topology


def training_data(
    snapshots: Path | None, topology: str | None, trace: Path | None, options: dict[str, Any]
) -> dict[str, Any]:
    """What --snapshots, --topology and --trace name, read with these options."""
    from rllib_m4mr.collectors import read_trace
    from rllib_m4mr.envs import InputError

    data: dict[str, Any] = {"snapshots": None, "topology": topology, "trace": trace}
    if snapshots is not None:
        return data | {"snapshots": read_as(snapshots, options)}
    if "loss_unit" in options:
        raise InputError("--loss-unit describes --snapshots. Give both, or neither.")
    if trace is not None:
        return data | {"trace": read_trace(trace, **options)}
    if "bad_readings" in options:
        raise InputError("--bad-readings describes --snapshots or --trace. Give one.")
    if topology is not None and topology != "paper":
        return data | {"topology": load_with_notes(topology, **options)}
    if options:
        raise InputError(
            "Units and columns describe a file given as --snapshots or --topology. Give one."
        )
    return data


def check_not_input(out: Path, *inputs: str | Path | None) -> None:
    from rllib_m4mr.envs import InputError

    for given in filter(None, inputs):
        with suppress(OSError):
            if out.samefile(given):
                raise InputError(f"--out {out} is the input itself. Choose another path.")
