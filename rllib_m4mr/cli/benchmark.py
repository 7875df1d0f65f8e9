"""`m4mr benchmark`: judging recipes and routers on named tasks."""

from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.exit_codes import EXIT_FAILURE, EXIT_INTERRUPTED


def benchmark(
    tasks: Annotated[
        list[str] | None, typer.Argument(help="A task, such as paper-v1, or several.")
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(help="The folder for the results. The same command again continues there."),
    ] = None,
    recipe: Annotated[
        list[str] | None,
        typer.Option(help="A recipe to train: a built-in name or a YAML file. Repeat it for more."),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(help="How many seeds for each recipe and each router of yours. Default: 3."),
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(help="The methods to run, as A,B or module:name. Default: the task's own."),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The folder of files, for a task on other people's data.")
    ] = None,
    address: Annotated[
        str | None, typer.Option(help="A Ray cluster to join: its head's HOST:PORT, or auto.")
    ] = None,
    parallel: Annotated[
        int | None,
        typer.Option(min=1, help="The most jobs to run at once. Default: as many as fit."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the benchmark in --out.")
    ] = False,
    list_tasks: Annotated[bool, typer.Option("--list", help="List the tasks, and stop.")] = False,
    write_data: Annotated[
        Path | None, typer.Option(help="Write the task's data to this folder, and run nothing.")
    ] = None,
) -> None:
    """Train recipes over several seeds, and judge them and the baselines on a fixed test set."""
    from rllib_m4mr.benchmark import run_benchmark, write_benchmark_data
    from rllib_m4mr.envs import InputError

    run_options = {
        "--out": out,
        "--recipe": recipe or None,
        "--seeds": seeds,
        "--methods": methods or None,
        "--address": address,
        "--parallel": parallel,
        "--resume": resume or None,
    }
    given = [name for name, value in run_options.items() if value is not None]
    if list_tasks:
        if given or tasks or data or write_data:
            raise InputError("--list only lists the tasks. Give it alone.")
        _print_tasks()
        return
    if write_data is not None:
        if given:
            raise InputError(f"--write-data runs nothing. Leave out {given[0]}.")
        if not tasks or len(tasks) > 1:
            raise InputError("--write-data writes the data of one task. Name one.")
        write_benchmark_data(tasks[0], write_data, data=data)
        print(f"Wrote the data of {tasks[0]} to {write_data}.")
        return
    if out is None:
        raise InputError("Give a task, and a folder for its results as --out. --list lists them.")

    try:
        results = run_benchmark(
            tasks or (),
            out=out,
            recipes=recipe or (),
            seeds=seeds,
            methods=",".join(methods) if methods else None,
            data=data,
            address=address,
            parallel=parallel,
            resume=resume,
        )
    except KeyboardInterrupt:
        raise typer.Exit(EXIT_INTERRUPTED) from None
    if any(result.failures for result in results.values()):
        raise typer.Exit(EXIT_FAILURE)


def _print_tasks() -> None:
    from rich.console import Console

    from rllib_m4mr.benchmark.tasks.catalogue import TASKS
    from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable

    headings = ("Task", "Figure", "Data", "What it is")
    rows = [
        [name, task.figure, "--data" if task.needs_folder else "packaged", task.summary]
        for name, task in TASKS.items()
    ]
    ReportTable("Tasks", [ReportColumn(each, each) for each in headings], rows).print_to(Console())
