"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rllib_m4mr.envs import Group

SourceOption = Annotated[str | None, typer.Option("--source", help="The group's source node.")]
ReceiversOption = Annotated[
    str | None, typer.Option("--receivers", help="The group's receivers, as A,B,C.")
]
SnapshotsOption = Annotated[
    Path | None, typer.Option("--snapshots", help="Measured snapshots: a file or a folder.")
]
TopologyOption = Annotated[
    str | None, typer.Option("--topology", help="A topology's name or file. Default: paper.")
]
PolicyOption = Annotated[Path | None, typer.Option("--policy", help="A policy file. Default: the packaged one.")]
WeightsOption = Annotated[
    str, typer.Option("--weights", help="The score's weights for bandwidth, delay and loss.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]


def parse_group(source: str | None, receivers: str | None) -> "Group | None":
    """The group that --source and --receivers name, or None if neither was given."""
    from rllib_m4mr.envs import Group, InputError

    if source is None and receivers is None:
        return None
    if source is None or receivers is None:
        raise InputError("--source and --receivers go together. Give both.")
    return Group(source.strip(), [name.strip() for name in receivers.split(",") if name.strip()])
