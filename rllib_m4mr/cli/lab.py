"""`m4mr lab`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    JsonOption,
    LossUnitOption,
    ReceiversOption,
    SourceOption,
    TopologyOption,
    parse_group,
)


def lab(
    topology: TopologyOption = None,
    scenario: Annotated[
        str | None, typer.Option(help="deliver (the default), join, congest, failover or restart.")
    ] = None,
    record: Annotated[
        Path | None, typer.Option(help="Write the controller's snapshots to this CSV file.")
    ] = None,
    stay: Annotated[bool, typer.Option("--stay", help="Stay up, to be explored.")] = False,
    seconds: Annotated[
        float | None,
        typer.Option(min=1, help="How long to record or stay. Default: 120, or until Ctrl-C."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The live page's port, with --stay.")
    ] = 8080,
    load: Annotated[
        float | None,
        typer.Option(help="Multiplies the background traffic. Default: 1, or 0 in a scenario."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The background traffic's seed.")] = 0,
    loss: Annotated[
        list[str] | None,
        typer.Option(help="Random loss: 0.01 on every link, or U,V=0.01 on one. Repeatable."),
    ] = None,
    policy: Annotated[
        Path | None,
        typer.Option(help="A policy file or a checkpoint folder. Default: the packaged policy."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The router. Default: the controller's.")
    ] = None,
    snapshots: Annotated[
        Path | None, typer.Option(help="Route on a snapshot of this file, and measure nothing.")
    ] = None,
    snapshot: Annotated[
        str | None, typer.Option(help="The label of the snapshot to route on. Default: the last.")
    ] = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    packets: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="The length of the scenario's stream.")
    ] = None,
    as_json: JsonOption = False,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Run ryu-manager on an emulated network: play a scenario, record, or explore. Needs root."""
    from rllib_m4mr.controller.config import FileUnits
    from rllib_m4mr.envs import InputError
    from rllib_m4mr.lab.plan import LabError, LabPlan
    from rllib_m4mr.lab.sandbox import require

    group = parse_group(source, receivers)
    if (record or stay) and (scenario or packets or as_json):
        raise InputError(
            "--scenario, --packets and --json don't go with --record or --stay. Leave one out."
        )
    if seconds and not (record or stay):
        raise InputError("--seconds is for --record and --stay. For a scenario, give --packets.")
    if record and snapshots:
        raise InputError("With --snapshots nothing is measured to --record. Give --topology.")
    require()
    from rllib_m4mr.lab import sessions

    plan = LabPlan(
        topology=topology,
        snapshots=snapshots,
        snapshot=snapshot,
        units=FileUnits(
            bw=bw_unit, delay=delay_unit, loss=loss_unit, columns=columns, bad_readings=bad_readings
        ),
        source=group.source if group else None,
        receivers=group.receivers if group else (),
        method=method,
        policy=policy,
        loss=tuple(loss or ()),
    )
    try:
        if record or stay:
            load = float(not snapshots) if load is None else load
            sessions.keep_up(plan, load, seed, seconds, record, port if stay else None)
            return
        report = sessions.play(plan, scenario or "deliver", packets, load or 0, seed)
    except LabError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(1) from error
    if as_json:
        print(json.dumps(report))
    else:
        sessions.show(report)
