"""`m4mr replay`: playing streams over a trace of link load."""

from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LoadAsOption,
    LogTopologyOption,
    PolicyOption,
)


def replay(
    trace: Annotated[
        Path,
        typer.Argument(help="A trace, or a monitor's log of link load: a file or a folder."),
    ],
    streams: Annotated[
        Path | None,
        typer.Option(help="A JSON Lines file of the streams to play. Default: random streams."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            help="One method, or several as A,B. Your own is module:name. Default: learned, "
            "priced, local-search and spt; with --json, the controller's default."
        ),
    ] = None,
    policy: PolicyOption = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the random streams.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each step's trees as JSON, and nothing else.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="A folder for the report.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace any results already in --out.")
    ] = False,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
    topology: LogTopologyOption = None,
    load_as: LoadAsOption = None,
) -> None:
    """Play multicast streams over a trace, and report the traffic that each method loses."""
    from rich.console import Console

    from rllib_m4mr import delivery
    from rllib_m4mr.collectors import read_trace
    from rllib_m4mr.delivery.tables import summary_table
    from rllib_m4mr.envs import InputError
    from rllib_m4mr.routing import load_policy
    from rllib_m4mr.routing.registry import default_stream_method

    loaded_policy = load_policy(policy) if policy else None
    # --method can be repeated, and each value can itself be a list.
    methods = ",".join(method or ()) or None
    if as_json:
        methods = methods or default_stream_method(loaded_policy)
        if "," in methods:
            raise InputError(
                "--json prints one method's steps. Name one, or use --out for several."
            )
    if overwrite and out is None:
        raise InputError("--overwrite is about --out. Give both.")
    loaded_trace = read_trace(
        trace,
        topology=topology,
        bw_unit=bw_unit,
        delay_unit=delay_unit,
        columns=columns,
        bad_readings=bad_readings,
        load_as=load_as,
    )
    result = delivery.replay(
        loaded_trace,
        streams,
        methods=methods,
        policy=loaded_policy,
        seed=seed,
        out=out,
        overwrite=overwrite,
    )
    for note in result.notes:
        typer.echo(f"Note: {note}", err=True)
    if as_json:
        only_delivery = next(iter(result.methods.values()))
        for line in only_delivery.json_lines():
            typer.echo(line)
    else:
        typer.echo(result.description)
        summary_table(result.methods.values()).print_to(Console())
    if out is not None:
        typer.echo(f"Report: {out / 'report.html'}", err=as_json)
