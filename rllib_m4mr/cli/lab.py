"""`m4mr lab`: running the controller on an emulated network."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.exit_codes import EXIT_FAILURE
from rllib_m4mr.cli.inputs import parse_group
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
)


def lab(
    topology: TopologyOption = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            help="The scenario to play: deliver, join, congest, failover or restart. "
            "Default: deliver."
        ),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(help="Write the controller's snapshots to this CSV file.")
    ] = None,
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep the network running, so that you can explore it.")
    ] = False,
    seconds: Annotated[
        float | None,
        typer.Option(
            min=1, help="How long to run. Default: 120 with --record, and until Ctrl-C with --stay."
        ),
    ] = None,
    port: Annotated[
        int,
        typer.Option(min=0, max=65535, help="With --stay: the port of the controller's live page."),
    ] = 8080,
    load: Annotated[
        float | None,
        typer.Option(
            help="Multiplies the background traffic. "
            "Default: 1, or 0 in a scenario or with --snapshots."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The background traffic's seed.")] = 0,
    loss: Annotated[
        list[str] | None,
        typer.Option(
            help="Random packet loss, as a fraction: 0.01 on every link, or U,V=0.01 on one. "
            "Can be given several times."
        ),
    ] = None,
    policy: Annotated[
        Path | None,
        typer.Option(help="A policy file or a checkpoint folder. Default: the packaged policy."),
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The routing method. Default: the controller's default.")
    ] = None,
    snapshots: Annotated[
        Path | None,
        typer.Option(help="Route on a snapshot from this file, instead of measuring the links."),
    ] = None,
    snapshot: Annotated[
        str | None, typer.Option(help="The label of the snapshot to route on. Default: the last.")
    ] = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    packets: Annotated[
        int | None,
        typer.Option(min=1, max=1_000_000, help="How many packets the scenario's stream has."),
    ] = None,
    as_json: JsonOption = False,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Run the controller on a network emulated by Mininet. Needs root.

    The controller runs under ryu-manager. By default the lab plays a scenario and reports what was
    delivered. It can instead --record snapshots, or --stay up for you to explore.
    """
    from rllib_m4mr.controller.config import FileUnits
    from rllib_m4mr.envs import InputError
    from rllib_m4mr.lab.plan import LabError, LabPlan
    from rllib_m4mr.lab.sandbox import check_requirements

    group = parse_group(source, receivers)
    plays_scenario = not (record or stay)
    if not plays_scenario and (scenario or packets or as_json):
        raise InputError(
            "--scenario, --packets and --json don't go with --record or --stay. Leave one out."
        )
    if seconds and plays_scenario:
        raise InputError("--seconds is for --record and --stay. For a scenario, give --packets.")
    if record and snapshots:
        raise InputError("With --snapshots nothing is measured to --record. Give --topology.")
    check_requirements()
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
        if not plays_scenario:
            if load is None:
                load = 0.0 if snapshots else 1.0
            live_page_port = port if stay else None
            sessions.keep_running(plan, load, seed, seconds, record, live_page_port)
            return
        report = sessions.play_scenario(plan, scenario or "deliver", packets, load or 0, seed)
    except LabError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(EXIT_FAILURE) from error
    if as_json:
        print(json.dumps(report))
    else:
        sessions.print_report(report)
