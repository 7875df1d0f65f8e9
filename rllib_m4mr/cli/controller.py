"""`m4mr controller`: running the SDN controller."""

import os
from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import PolicyOption


def controller(
    config: Annotated[
        Path | None,
        typer.Option(help="The controller's YAML config. Default: discover the network."),
    ] = None,
    policy: PolicyOption = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Check the config and the files that it names, and exit."),
    ] = False,
) -> None:
    """Run the multicast controller on os-ken, with no need for Ryu. SIGHUP reloads its config."""
    # The app reads these variables, as it does under ryu-manager.
    variables = {"M4MR_CONFIG": config, "M4MR_POLICY": policy}
    given = {name: str(path) for name, path in variables.items() if path}
    if check:
        _check({**os.environ, **given})
        return

    from rllib_m4mr.controller.frameworks.os_ken_launcher import run_on_os_ken

    os.environ.update(given)
    run_on_os_ken()


def _check(environ: dict[str, str]) -> None:
    from rllib_m4mr.controller.service.checking import check_config
    from rllib_m4mr.envs import InputError

    if not environ.get("M4MR_CONFIG"):
        raise InputError("There is no config to check. Give --config FILE, or set M4MR_CONFIG.")
    startup = check_config(environ)
    network = f"{len(startup.topology.nodes)} switches" if startup.topology else "discovered"
    print(
        f"{environ['M4MR_CONFIG']} is valid. "
        f"Network: {network}. Static groups: {len(startup.config.groups)}."
    )
