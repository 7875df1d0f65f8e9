"""`m4mr evaluate`: comparing routers on the same requests."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.inputs import collect_read_options, parse_group, snapshots_or_path
from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    JsonOption,
    LossUnitOption,
    ReceiversOption,
    RequestsOption,
    SnapshotsArgument,
    SourceOption,
    WeightsOption,
)


def evaluate(
    snapshots: SnapshotsArgument,
    out: Annotated[Path, typer.Option(help="The folder for the CSV, JSON and HTML results.")],
    policy: Annotated[
        list[Path] | None,
        typer.Option(
            help="A policy file, or `packaged`, the default. Repeat it to compare several."
        ),
    ] = None,
    methods: Annotated[
        str | None,
        typer.Option(help="The routers to compare, as A,B,C. Default: all that can run."),
    ] = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    requests: RequestsOption = None,
    groups: Annotated[
        int | None,
        typer.Option(help="How many random groups to route on each snapshot. Default: 4."),
    ] = None,
    group_size: Annotated[
        str | None,
        typer.Option(help="How many receivers a random group has, as 3 or 2-5. Default: 2-5."),
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the random groups.")] = 0,
    weights: WeightsOption = "1,1,1",
    objective: Annotated[
        str | None,
        typer.Option(
            help="Your own function to measure trees by, as module:name. Default: the score."
        ),
    ] = None,
    exact: Annotated[
        bool,
        typer.Option(
            help="Find each optimal tree, to measure regret against. The time for that triples "
            "with each receiver."
        ),
    ] = True,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace any results already in --out.")
    ] = False,
    as_json: JsonOption = False,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Compare routers with the best possible trees, and write a report."""
    from rich.console import Console

    from rllib_m4mr import evaluation
    from rllib_m4mr.evaluation.report import REPORT_HTML, summary_tables

    read_options = collect_read_options(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    result = evaluation.evaluate(
        snapshots_or_path(snapshots, read_options),
        policy=policy,
        methods=methods,
        group=parse_group(source, receivers),
        requests=requests,
        groups=groups,
        group_size=group_size,
        seed=seed,
        weights=weights,
        objective=objective,
        exact=exact,
        out=out,
        overwrite=overwrite,
    )
    if as_json:
        typer.echo(json.dumps(result.as_dict()))
        return
    typer.echo(f"{result.description}\n")
    for table in summary_tables(result):
        typer.echo(table.title)
        table.print_to(Console())
    typer.echo("\n".join([*result.notes, f"Report: {out / REPORT_HTML}"]))
