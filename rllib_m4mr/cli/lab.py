"""`m4mr lab`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rllib_m4mr.cli.options import (
    JsonOption,
    ReceiversOption,
    SnapshotsOption,
    SourceOption,
    TopologyOption,
    parse_group,
)


def lab(
    topology: TopologyOption = None,
    scenario: Annotated[str, typer.Option(help="What to play.")] = "deliver",
    policy: Annotated[
        Path | None, typer.Option(help="An exported policy, or an RLlib checkpoint folder.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(help="The router. Default: policy with --policy, else kmb-bw.")
    ] = None,
    snapshots: SnapshotsOption = None,
    snapshot: Annotated[
        str | None, typer.Option(help="The label of the snapshot to route on. Default: the last.")
    ] = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    packets: Annotated[int, typer.Option(min=1, max=1_000_000, help="Packets to send.")] = 500,
    as_json: JsonOption = False,
) -> None:
    """Send a stream through ryu-manager and Open vSwitch, in a private Mininet. Needs root."""
    from rllib_m4mr.lab.plan import LabError, Plan
    from rllib_m4mr.lab.sandbox import run_lab

    group = parse_group(source, receivers)
    plan = Plan(
        scenario=scenario,
        topology=topology,
        snapshots=snapshots,
        snapshot=snapshot,
        source=group.source if group else None,
        receivers=group.receivers if group else (),
        method=method,
        policy=policy,
        packets=packets,
    )
    try:
        report = run_lab(plan)
    except LabError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(1) from error
    if as_json:
        print(json.dumps(report))
    else:
        _show(report)


def _show(report: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(
        f"{report['scenario']}: {report['sent']} packets from {report['source']} over "
        f"{report['switches']} switches, routed by {report['method']} on {report['snapshot']!r}"
    )
    table = Table("Receiver", "Received", "Lost", "Duplicated", "Outage (ms)")
    for node, counts in report["receivers"].items():
        values = (counts[key] for key in ("received", "lost", "duplicated"))
        table.add_row(node, *map(str, values), f"{counts['outage_ms']:.0f}")
    console.print(table)
    console.print(f"Packets at other hosts: {sum(report['others'].values())}")
    console.print("Tree in the switches:", ", ".join(f"{u} → {v}" for u, v in report["links"]))
