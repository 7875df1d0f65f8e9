"""The `m4mr` command line, with a module for each command.

A command's docstring is its `--help`. Each command imports what it needs only when it runs, so that
`--help` is quick.
"""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from rllib_m4mr.cli import (
    benchmark,
    compile,
    controller,
    convert,
    ctl,
    doctor,
    evaluate,
    export,
    install_ryu,
    lab,
    replay,
    route,
    simulate,
    sweep,
    topology,
    train,
)
from rllib_m4mr.cli.exit_codes import EXIT_BAD_INPUT

# The dependencies that the light install leaves out.
TRAINING_DEPENDENCIES = ("ray", "torch", "onnx", "onnxscript", "optuna", "tensorboardX")
# How many new objects set off a garbage collection.
GC_THRESHOLD = 100_000

app = typer.Typer(
    help="Learned multicast routing for software-defined networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(replay.replay)
app.command()(sweep.sweep)
app.command()(train.train)
app.command()(benchmark.benchmark)
app.command()(export.export)
app.command()(route.route)
app.command()(evaluate.evaluate)
app.command()(simulate.simulate)
app.command()(convert.convert)
app.command()(topology.topology)
app.command()(controller.controller)
app.add_typer(ctl.app, name="ctl")
app.command()(lab.lab)
app.command()(install_ryu.install_ryu)
app.command("compile")(compile.compile_searches)
app.command()(doctor.doctor)


def main(args: Sequence[str] | None = None) -> None:
    """Runs one `m4mr` command, and exits. Bad input gives a message, and no traceback.

    Args:
        args: The command line without the program's name. None takes it from `sys.argv`.

    Raises:
        SystemExit: With the command's exit code.
    """
    if args is None:
        # Imports make many long-lived objects, and scanning them for garbage slows a short command.
        # So collect rarely, and not at exit.
        gc.set_threshold(GC_THRESHOLD)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            _show_input_warnings_plainly()
            app(args, prog_name="m4mr")
    except ModuleNotFoundError as error:
        package, _, _ = str(error.name).partition(".")
        if package not in TRAINING_DEPENDENCIES:
            raise
        print(
            f"Error: this needs {package}, which the light install leaves out. "
            "Run `pip install .` in the checkout.",
            file=sys.stderr,
        )
        sys.exit(EXIT_BAD_INPUT)
    except MemoryError as error:
        advice = str(error) or "Allow more, or give less data."  # NumPy says what it asked for.
        print(f"Error: memory ran out. {advice}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except ValueError as error:
        from rllib_m4mr.envs import InputError  # Late: importing it would slow --help.

        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)


def _show_input_warnings_plainly() -> None:
    """Prints each `InputWarning` as one line, without Python's file name and line number."""
    show_other_warning = warnings.showwarning

    def show_warning(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if category.__name__ == "InputWarning":  # By name: importing it would slow --help.
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show_other_warning(message, category, *rest)

    warnings.showwarning = show_warning  # type: ignore[assignment]
