"""`m4mr controller`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from rllib_m4mr.cli.options import PolicyOption


def controller(
    config: Annotated[
        Path | None, typer.Option(help="The config file. Default: discover the network.")
    ] = None,
    policy: PolicyOption = None,
) -> None:
    """Run the multicast controller on os-ken, with no need for Ryu."""
    from rllib_m4mr.controller.frameworks.os_ken_launcher import run_on_os_ken

    for variable, path in (("M4MR_CONFIG", config), ("M4MR_POLICY", policy)):
        if path:
            os.environ[variable] = str(path)
    run_on_os_ken()
