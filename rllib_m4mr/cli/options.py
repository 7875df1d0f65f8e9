"""The arguments and options that several commands share. `inputs.py` interprets them."""

from pathlib import Path
from typing import Annotated

import typer

SourceOption = Annotated[
    str | None, typer.Option("--source", help="The multicast group's source node.")
]
ReceiversOption = Annotated[
    str | None, typer.Option("--receivers", help="The group's receiving nodes, as A,B,C.")
]
SnapshotsArgument = Annotated[
    Path,
    typer.Argument(
        help="Snapshots of link state: a table such as CSV, a pickle, or a folder of either."
    ),
]
SnapshotsOption = Annotated[
    Path | None,
    typer.Option(
        "--snapshots",
        help="Measured snapshots to train on: a file or a folder. Default: simulated traffic.",
    ),
]
TraceOption = Annotated[
    Path | None,
    typer.Option(
        "--trace",
        help="A trace or a monitor's log of link load to train on. Default, for `delivery`: "
        "generated traces.",
    ),
]
TopologyArgument = Annotated[
    str,
    typer.Argument(help="A topology's file, or a name such as paper or topohub:sndlib/germany50."),
]
TopologyOption = Annotated[
    str | None, typer.Option("--topology", help="A topology's name or file. Default: paper.")
]
TrainingTopologyOption = Annotated[
    str | None,
    typer.Option(
        "--topology",
        help="A topology's name or file: the network to simulate, or the one that supplies a "
        "log's capacities and delays. Default: paper.",
    ),
]
LogTopologyOption = Annotated[
    str | None,
    typer.Option(
        "--topology", help="A topology that supplies the capacities, delays and ports a log lacks."
    ),
]
PolicyOption = Annotated[
    Path | None, typer.Option("--policy", help="A policy file. Default: the packaged one.")
]
WeightsOption = Annotated[
    str, typer.Option("--weights", help="The score's weights for bandwidth, delay and loss.")
]
RequestsOption = Annotated[
    Path | None,
    typer.Option(help="A JSON Lines file, with a snapshot, source and receivers on each line."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]

# How to read an input file.
BwUnitOption = Annotated[
    str | None,
    typer.Option(
        "--bw-unit", help="The unit of bandwidths that have none: bps, kbps, mbps or gbps."
    ),
]
DelayUnitOption = Annotated[
    str | None, typer.Option("--delay-unit", help="The unit of delays that have none: s, ms or us.")
]
LossUnitOption = Annotated[
    str | None,
    typer.Option("--loss-unit", help="The unit of losses that have none: fraction or percent."),
]
ColumnsOption = Annotated[
    str | None,
    typer.Option(
        "--columns",
        help="Which column or attribute holds each quantity, by name or number: bw=rate,delay=3.",
    ),
]
BadReadingsOption = Annotated[
    str | None,
    typer.Option(
        "--bad-readings",
        help="Give `skip` to treat a link with a missing, negative or infinite value as down. "
        "Default: such a value is an error.",
    ),
]
LoadAsOption = Annotated[
    str | None,
    typer.Option(
        "--load-as",
        help="What a log's loads are, if it doesn't say: rate, counter (bytes so far) or bytes "
        "(in each interval).",
    ),
]
