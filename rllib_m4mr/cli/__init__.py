"""The `m4mr` command. Each command imports what it needs when it runs, so `--help` is quick."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from rllib_m4mr.cli import (
    compile,
    controller,
    convert,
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

FOR_TRAINING = ("ray", "torch", "onnx", "onnxscript", "optuna", "tensorboardX")

app = typer.Typer(
    help="Learned multicast routing for software-defined networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(replay.replay)
app.command()(sweep.sweep)
app.command()(train.train)
app.command()(export.export)
app.command()(route.route)
app.command()(evaluate.evaluate)
app.command()(simulate.simulate)
app.command()(convert.convert)
app.command()(topology.topology)
app.command()(controller.controller)
app.command()(lab.lab)
app.command()(install_ryu.install_ryu)
app.command("compile")(compile.compile_searches)
app.command()(doctor.doctor)


def main(args: Sequence[str] | None = None) -> None:
    if args is None:
        # Importing makes many objects that last. Looking through them costs a short command dearly.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings():
            _show_input_warnings_plainly()
            app(args, prog_name="m4mr")
    except ModuleNotFoundError as error:
        if (package := str(error.name).partition(".")[0]) not in FOR_TRAINING:
            raise
        print(
            f"Error: this needs {package}, which the light install leaves out. "
            "Run `pip install .` in the checkout.",
            file=sys.stderr,
        )
        sys.exit(2)
    except ValueError as error:
        from rllib_m4mr.envs import InputError

        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _show_input_warnings_plainly() -> None:
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if category.__name__ == "InputWarning":  # By name: importing it would slow --help.
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show_others(message, category, *rest)

    warnings.showwarning = show  # type: ignore[assignment]
