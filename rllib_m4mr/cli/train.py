"""`m4mr train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LossUnitOption,
    ReceiversOption,
    SnapshotsOption,
    SourceOption,
    TopologyOption,
    TraceOption,
    parse_group,
    reading,
    training_data,
)

INTERRUPTED = 130


def train(
    out: Annotated[Path, typer.Option("--out", help="The folder for checkpoints and the policy.")],
    recipe: Annotated[str, typer.Argument(help="A built-in recipe or a YAML file.")] = "default",
    snapshots: SnapshotsOption = None,
    topology: TopologyOption = None,
    trace: TraceOption = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    minutes: Annotated[float | None, typer.Option(help="Train for this long.")] = None,
    steps: Annotated[int | None, typer.Option(help="Train for this many steps.")] = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the recipe's seed.")] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="Default: one for each 64 of the batch.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")] = False,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
) -> None:
    """Train a policy for trees, or with `delivery` for streams. Ctrl-C exports the best so far."""
    from rllib_m4mr import training

    given = {"minutes": minutes, "steps": steps, "seed": seed}
    changes = {name: value for name, value in given.items() if value is not None}
    data = training_data(
        snapshots, topology, trace, reading(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    )
    result = training.train(
        training.load_recipe(recipe).changed(changes, "The command line"),
        out=out,
        **data,
        group=parse_group(source, receivers),
        threads=threads,
        resume=resume,
        on_report=_show_progress,
    )
    validation = result.manifest.validation
    which = "training" if validation["seen_in_training"] else "held-out"
    unit = "steps" if result.manifest.for_streams else "snapshots"
    typer.echo(
        f"Best at step {result.manifest.steps:,}: score {validation['score']:.4f}, from "
        f"{validation[unit]} {which} {unit}.\n"
        f"Policy: {result.policy}\nCheckpoint: {result.checkpoint}"
    )
    if not result.finished:
        typer.echo("Stopped early. Add --resume to the same command to go on.")
        raise typer.Exit(INTERRUPTED)


def _show_progress(figures: dict[str, Any]) -> None:
    typer.echo(
        f"{figures['progress']:4.0%}  step {figures['steps']:>9,}  {figures['seconds']:5.0f} s  "
        f"ε {figures['epsilon']:.2f}  validation score {figures['validation_score']:.4f} "
        f"(best {figures['best_validation_score']:.4f})  "
        f"regret {figures['validation_regret']:.4f} against {figures['regret_against']}"
    )
