"""`m4mr doctor`."""

import json
import subprocess
import sys

import typer

from rllib_m4mr.cli.options import JsonOption

REINSTALL = "Install rllib-m4mr again with pip, in a new virtual environment."


def doctor(as_json: JsonOption = False) -> None:
    """Say what each job lacks here, and how to get it. Exits 1 if anything is missing."""
    from rllib_m4mr.lab.sandbox import missing_requirements

    findings = {
        "routing": _lacks(["numba", "onnxruntime"], REINSTALL),
        "training": _lacks(["torch", "ray.rllib", "onnxscript"], REINSTALL),
        "dashboard": _lacks(["ray.dashboard.optional_deps"], "Run `pip install 'ray[default]'`."),
        "ryu-manager": _lacks(["ryu.cmd.manager"], "Run `m4mr install-ryu`."),
        "m4mr controller": _lacks(["os_ken.base.app_manager"], "Run `pip install os-ken`."),
        "lab": missing_requirements(),
    }
    if as_json:
        typer.echo(json.dumps(findings))
    else:
        for job, problems in findings.items():
            typer.echo(f"{job:<16} {'not ready' if problems else 'ready'}")
            for problem in problems:
                typer.echo(f"    {problem}")
    raise typer.Exit(int(any(findings.values())))


def _lacks(modules: list[str], fix: str) -> list[str]:
    """Imports them in a new process, since a package can be present and yet not load."""
    # The policy module turns off ONNX Runtime's telemetry, and must come before it.
    imports = ["rllib_m4mr.routing.policy"] * ("onnxruntime" in modules) + modules
    command = [sys.executable, "-P", "-c", f"import {', '.join(imports)}"]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode == 0:
        return []
    cause = result.stderr.strip().rpartition("\n")[2] or f"Exit status {result.returncode}"
    return [f"{cause}. {fix}"]
