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
) -> None:
    """Run the multicast controller on os-ken, with no need for Ryu."""
    from rllib_m4mr.controller.frameworks.os_ken_launcher import run_on_os_ken

    # The app reads these variables, as it does under ryu-manager.
    if config:
        os.environ["M4MR_CONFIG"] = str(config)
    if policy:
        os.environ["M4MR_POLICY"] = str(policy)
    run_on_os_ken()
