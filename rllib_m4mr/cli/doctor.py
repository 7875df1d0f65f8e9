"""`m4mr doctor`: checking the installation."""

import json
import subprocess
import sys

import typer

from rllib_m4mr.cli.exit_codes import EXIT_FAILURE
from rllib_m4mr.cli.options import JsonOption

REINSTALL_ADVICE = "Install rllib-m4mr again with pip, in a new virtual environment."


def doctor(as_json: JsonOption = False) -> None:
    """Check the installation, and say how to get anything that is missing.

    Routing, training, the dashboard, the controller and the lab are each checked. The exit code
    is 1 if any of them is not ready.
    """
    from rllib_m4mr.lab.sandbox import missing_requirements

    problems_by_feature = {
        "routing": _import_problems(["numba", "onnxruntime"], REINSTALL_ADVICE),
        "training": _import_problems(["torch", "ray.rllib", "onnxscript"], REINSTALL_ADVICE),
        "dashboard": _import_problems(
            ["ray.dashboard.optional_deps"], "Run `pip install 'ray[default]'`."
        ),
        "ryu-manager": _import_problems(["ryu.cmd.manager"], "Run `m4mr install-ryu`."),
        "m4mr controller": _import_problems(
            ["os_ken.base.app_manager"], "Run `pip install os-ken`."
        ),
        "lab": missing_requirements(),
    }
    if as_json:
        typer.echo(json.dumps(problems_by_feature))
    else:
        for feature, problems in problems_by_feature.items():
            typer.echo(f"{feature:<16} {'not ready' if problems else 'ready'}")
            for problem in problems:
                typer.echo(f"    {problem}")
    if any(problems_by_feature.values()):
        raise typer.Exit(EXIT_FAILURE)


def _import_problems(modules: list[str], fix: str) -> list[str]:
    """Imports the modules in a new process, since a package can be present and yet not load."""
    if "onnxruntime" in modules:
        # The policy module turns off ONNX Runtime's telemetry, and must come before it.
        modules = ["rllib_m4mr.routing.policy", *modules]
    command = [sys.executable, "-P", "-c", f"import {', '.join(modules)}"]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode == 0:
        return []
    _, _, last_line = result.stderr.strip().rpartition("\n")
    cause = last_line or f"Exit status {result.returncode}"
    return [f"{cause}. {fix}"]
