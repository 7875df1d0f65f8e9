"""`m4mr train`: training one policy."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rllib_m4mr.cli.exit_codes import EXIT_INTERRUPTED
from rllib_m4mr.cli.inputs import (
    collect_read_options,
    load_training_data,
    parse_group,
    without_none,
)
from rllib_m4mr.cli.options import (
    BadReadingsOption,
    BwUnitOption,
    ColumnsOption,
    DelayUnitOption,
    LoadAsOption,
    LossUnitOption,
    ReceiversOption,
    SnapshotsOption,
    SourceOption,
    TraceOption,
    TrainingTopologyOption,
)


def train(
    out: Annotated[Path, typer.Option("--out", help="The folder for checkpoints and the policy.")],
    recipe: Annotated[
        str, typer.Argument(help="The training settings: a built-in recipe's name, or a YAML file.")
    ] = "default",
    snapshots: SnapshotsOption = None,
    topology: TrainingTopologyOption = None,
    trace: TraceOption = None,
    source: SourceOption = None,
    receivers: ReceiversOption = None,
    minutes: Annotated[float | None, typer.Option(help="Train for this many minutes.")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Train for this many environment steps.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="The random seed. Default: the recipe's.")
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="PyTorch's threads. Default: one for every 64 samples in a batch, "
            "as far as there are cores.",
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")] = False,
    bw_unit: BwUnitOption = None,
    delay_unit: DelayUnitOption = None,
    loss_unit: LossUnitOption = None,
    columns: ColumnsOption = None,
    bad_readings: BadReadingsOption = None,
    load_as: LoadAsOption = None,
) -> None:
    """Train a routing policy with RLlib, and export it.

    The recipe `delivery` trains a forecast for streams, by supervised learning. The others train a
    policy for single trees.
    Ctrl-C stops training, and exports the best model so far.
    """
    from rllib_m4mr import training

    overrides = without_none(minutes=minutes, steps=steps, seed=seed)
    read_options = collect_read_options(bw_unit, delay_unit, loss_unit, columns, bad_readings)
    data = load_training_data(snapshots, topology, trace, read_options, load_as)
    result = training.train(
        training.load_recipe(recipe).changed(overrides, "The command line"),
        out=out,
        **data,
        group=parse_group(source, receivers),
        threads=threads,
        resume=resume,
        on_report=_print_progress,
    )
    validation = result.manifest.validation
    split = "training" if validation["seen_in_training"] else "held-out"
    unit = "steps" if result.manifest.for_streams else "snapshots"
    digits = _number_format(validation["regret_against"])
    typer.echo(
        f"Best at step {result.manifest.steps:,}: score {validation['score']:{digits}}, from "
        f"{validation[unit]} {split} {unit}.\n"
        f"{result.manifest.training_summary}\n"
        f"Policy: {result.policy}\nCheckpoint: {result.checkpoint}"
    )
    if not result.finished:
        typer.echo("Stopped early. Add --resume to the same command to go on.")
        raise typer.Exit(EXIT_INTERRUPTED)


def _number_format(regret_against: str) -> str:
    """Returns the format of scores. Those of a user's objective may be of any size."""
    from rllib_m4mr.envs.problem.objective import BEST_TREE_FOUND
    from rllib_m4mr.evaluation.tables import OBJECTIVE_FORMAT

    return OBJECTIVE_FORMAT if regret_against == BEST_TREE_FOUND else ".4f"


def _print_progress(metrics: dict[str, Any]) -> None:
    digits = _number_format(metrics["regret_against"])
    # Only a DQN explores by ε.
    exploration = f"ε {metrics['epsilon']:.2f}  " if "epsilon" in metrics else ""
    typer.echo(
        f"{metrics['progress']:4.0%}  step {metrics['steps']:>9,}  {metrics['seconds']:5.0f} s  "
        f"{exploration}validation score {metrics['validation_score']:{digits}} "
        f"(best {metrics['best_validation_score']:{digits}})  "
        f"regret {metrics['validation_regret']:{digits}} against {metrics['regret_against']}"
    )
